"""What a release promises: its names, parameters and flags, and its numbers for a spread of calls.

`python -m tests.release.surface calls_0_2 FILE` records them from the installed package. A recorded
file is never edited; each release adds its own, with a module of calls.
"""

import contextlib
import importlib
import inspect
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import causaltransfer as ct
from tests.release import calls_0_1
from tests.support import main

COMMANDS = ("demo", "fit", "run", "predict", "replicate")


def plain(value):
    """Text as it is, and anything else as a flat list of numbers."""
    if isinstance(value, str):
        return value
    return [float(f"{number:.12g}") for number in np.asarray(value, dtype=float).ravel()]


def interface():
    """For every public function, class and returned object: its members and their parameters."""
    res = calls_0_1.call(honest=False)
    things = {name: getattr(ct, name) for name in ct.__all__}
    for module in (ct.datasets, ct.metrics):
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    things |= {
        "results": res,
        "summary": res.summary(),
        "tree": res.policy,
        "logistic rule": res.learn(ct.Logistic(starts=1)).policy,
        "estimate": res.evaluate(1),
        "overlap": res.overlap(),
        "robustness": res.robustness(),
        "sensitivity": res.sensitivity(),
        "tipping_point": res.tipping_point(),
        "worst_case": res.worst_case(0.1),
        "confounding": res.confounding(),
        "table": ct.side_by_side([res]),
        "variants": ct.specifications(res, {"other": {"seed": 1}}),
        "recommendation": res.recommendation,
        "stability": res.stability(draws=2),
        "table_one": res.table_one(),
        "by_study": res.by_study("sex"),
        "pooled": ct.pool([res, res.refit(seed=1)]),
        "simulation": ct.datasets.good_overlap(50, 50),
    }
    found = {}
    for name, thing in things.items():
        found[name] = _parameters(thing)
        if inspect.ismodule(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            continue
        for member in dir(thing):
            if not member.startswith("_"):
                found[f"{name}.{member}"] = _parameters(inspect.getattr_static(thing, member))
    return found


def _parameters(thing):
    """Each parameter's name, kind and default."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else _text(each.default)]
        for each in inspect.signature(thing).parameters.values()
        if not each.name.startswith("_")
    ]


def _text(default):
    return f"Tree({default.depth})" if isinstance(default, ct.Tree) else repr(default)


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main([command, "--help"])
    return sorted(set(re.findall(r"^  (--[a-z-]+)", output.getvalue(), re.MULTILINE)))


if __name__ == "__main__":
    calls = importlib.import_module(f"tests.release.{sys.argv[1]}")
    record = {
        "versions": {"numpy": np.__version__, "pandas": pd.__version__},
        "interface": interface(),
        "flags": {command: flags(command) for command in COMMANDS},
        "figures": {
            name: {key: plain(value) for key, value in calls.figures(name).items()}
            for name in calls.CALLS
        },
    }
    sections = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        + "\n }"
        for section, content in record.items()
    )
    Path(sys.argv[2]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
