"""The examples in the README and the docs run."""

import contextlib
import inspect
import io
import re
from pathlib import Path

import matplotlib
import pytest

import causaltransfer as ct

matplotlib.use("agg")
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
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


def test_the_reference_lists_all_that_is_public():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    names = {name for name in ct.__all__ if not inspect.ismodule(getattr(ct, name))}
    for module in ("datasets", "metrics"):
        names |= {f"{module}.{name}" for name in getattr(ct, module).__all__}
    assert set(re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)) == names
