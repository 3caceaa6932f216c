import ast
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

import causaltransfer as ct

PACKAGE = Path(ct.__file__).parent
STAGES = [
    "_types _exceptions",
    "_parallel _arguments _chunks _notes _report",
    "_data _search",
    "_io _models",
    "_fitting",
    "_outcomes _populations",
    "_estimator",
    "_policies",
    "_inference datasets metrics",
    "_analyses",
    "_results",
    "_transport _comparisons",
    "_batch _replicate",
    "_cli",
    "__init__ __main__",
]
DATA_STEPS = "columns codings tables formula conditions arms costs membership model_terms "
DATA_STEPS += "covariates sampling survey observations"
LEVEL = {name: level for level, names in enumerate(STAGES) for name in names.split()}


def imports():
    """Each source file with every module that it imports, at the top or inside a function."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                name = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(name, ".".join(parts[:-1]))
                yield from ((parts, f"{base}.{alias.name}") for alias in node.names)


def test_imports_run_one_way():
    wrong = []
    for parts, name in imports():
        package, _, rest = name.partition(".")
        stage = rest.partition(".")[0]
        if package == "causaltransfer" and stage not in (parts[1], "__version__"):
            highest = LEVEL["_parallel"] if parts[1] == "_search" else LEVEL[parts[1]] - 1
            wrong += [("/".join(parts), name)] * (LEVEL.get(stage, len(STAGES)) > highest)
    assert not wrong


def test_a_table_passes_through_the_data_stage_once():
    steps, backwards = DATA_STEPS.split(), []
    for parts, name in imports():
        to = name.split(".")
        if parts[1] == "_data" and to[:2] == ["causaltransfer", "_data"]:
            backwards += [(parts, name)] * (steps.index(to[2]) > steps.index(parts[2]))
    assert not backwards


@pytest.mark.parametrize(
    ("module", "outside_users"),
    [
        ("_outcomes.survival", {"_analyses/survival_curves"}),
        ("_outcomes.censoring", set()),
        ("_populations.published", set()),
        ("_populations.balancing", set()),
        ("_populations.margins", {"__init__", "_transport", "_batch/settings"}),
    ],
)
def test_a_kind_is_known_only_to_its_own_stage(module, outside_users):
    """The exceptions are the analysis of that very kind, and the places where users name it."""
    users = {
        "/".join(parts[1:])
        for parts, name in imports()
        if name.startswith(f"causaltransfer.{module}.") and parts[1] != module.partition(".")[0]
    }
    assert users == outside_users


def test_each_heavy_library_has_one_door():
    doors = {
        "formulaic": ("_data", "formula", "engines"),
        "patsy": ("_data", "formula", "engines"),
        "numba": ("_search",),
    }
    for parts, name in imports():
        door = doors.get(name.partition(".")[0], ())
        assert parts[1 : 1 + len(door)] == door, (parts, name)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, causaltransfer; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numba", "sklearn", "matplotlib", "statsmodels"} & set(loaded.stdout.split())


def test_everything_that_is_not_exported_is_private():
    assert {name for name in vars(ct) if not name.startswith("_")} == set(ct.__all__)
