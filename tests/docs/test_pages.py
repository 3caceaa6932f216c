"""The examples in the README and the docs run."""

import contextlib
import functools
import importlib
import inspect
import io
import re
from pathlib import Path

import matplotlib
import pytest

import causaltransfer as ct
from tests.seams.test_new_outcome import Subsampled
from tests.seams.test_new_population import Reweighted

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


def development(name):
    return (ROOT / "docs" / "development" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", [Subsampled, Reweighted])
def test_the_guide_to_extending_shows_the_code_that_is_tested(kind):
    code = inspect.getsource(kind)
    assert code in development("extending")
    assert code.count("\n") < 100


@pytest.mark.parametrize("page", ["architecture", "extending"])
def test_the_developers_pages_name_files_and_code_that_exist(page):
    prose, package = BLOCK.sub("", development(page)), Path(ct.__file__).parent
    for path in re.findall(r"`((?:_|tests/|docs/)[\w/.]*(?:\.py|\.md|/))`", prose):
        assert ((package if path[0] == "_" else ROOT) / path).exists(), path
    code = "".join(path.stem + path.read_text(encoding="utf-8") for path in package.rglob("*.py"))
    for name in re.findall(r"`(\w+)`", prose):
        assert name in code or name in (
            "CI",
            "CAUSALTRANSFER_DATA",
            "CAUSALTRANSFER_TEST_EFFORT",
        ), name


def test_the_architecture_points_to_each_formula():
    def named(text):
        for path, name in re.findall(r"\| `(_[\w/]+)\.py` \| `([\w.]+)` \|", text):
            module = importlib.import_module("causaltransfer." + path.replace("/", "."))
            yield functools.reduce(getattr, name.split("."), module)

    mathematics, rest = development("architecture").split("## One call")
    assert ["Notes\n" in each.__doc__ for each in named(mathematics)] == [True] * 15
    assert all(map(callable, named(rest)))


def test_the_upgrading_guide_leads_to_this_version():
    page = next(path for path in PAGES if path.name == "upgrading.md")
    assert page.read_text(encoding="utf-8").splitlines()[0].endswith(f" to {ct.__version__}")
