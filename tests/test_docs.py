"""The examples in the README and the docs run, and so do the vignettes."""

import contextlib
import inspect
import io
import re
from pathlib import Path

import matplotlib
import pytest

import causaltransfer as ct

matplotlib.use("agg")
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    """A text block straight after a Python block is its output. A line "..." marks a cut."""
    monkeypatch.chdir(tmp_path)
    text, names, printed, end = page.read_text(encoding="utf-8"), {}, "", 0
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(block[2], page.name, "exec"), names)
            printed, end = output.getvalue(), block.end()
        elif block[1] == "text" and end and not text[end : block.start()].strip():
            for part in block[2].split("...\n"):
                assert part in printed
    for link in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists(), link


def test_the_reference_names_all_that_is_public():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    members = [name for name in dir(ct.TransportResults) if not name.startswith("_")]
    names = [*ct.__all__, *members, *inspect.signature(ct.transport).parameters]
    assert [name for name in names if not re.search(rf"`(ct\.)?{name}\b", page)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "vignettes").glob("*.ipynb")), ids=lambda p: p.stem)
def test_vignettes_run_from_scratch(path, tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("text/html" in each for each in shown) and any("image/png" in each for each in shown)
