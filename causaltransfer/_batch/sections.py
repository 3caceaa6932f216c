"""The sections of an analysis file that each stand for a method of the results."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from .._analyses.sensitivity.confounding import benchmark_sets
from .._analyses.sensitivity.shifts import LINKS, MAX_POINTS, USUAL_PARAMETERS, read_grid
from .._data.conditions import Condition
from .._exceptions import DataError, check_choice, check_count, check_share
from .._inference.terms import TWO_ARM_TERMS
from .keys import NUMBER, Kinds, check_keys, within

_GRID: Kinds = (*NUMBER, list, dict)
_GRID_BY_ARM: Kinds = (dict,)
_MAX_STEPS = 10_000

METHODS: dict[str, dict[str, Kinds]] = {
    "sensitivity": dict.fromkeys(USUAL_PARAMETERS, _GRID)
    | dict.fromkeys(("scale", "shift"), _GRID_BY_ARM)
    | {"relearn": (bool,), "link": (str,), "alpha": NUMBER},
    "tipping_point": {"parameter": (str,), "term": (str,), "link": (str,), "alpha": NUMBER},
    "worst_case": {"gamma": _GRID, "baseline": (str, *NUMBER), "alpha": NUMBER},
    "confounding": {"cf_y": _GRID, "cf_d": _GRID, "rho": NUMBER, "alpha": NUMBER}
    | {"term": (str,), "benchmark": (str, list)},
    "by_study": {"column": (str,), "term": (str,), "alpha": NUMBER},
    "stability": {"draws": (int,)},
    "survival_curves": {"times": _GRID, "alpha": NUMBER},
    "ratios": {"alpha": NUMBER},
    "table_one": {},
    "report": {"draws": (int,), "alpha": NUMBER},
}
_REQUIRED = {"worst_case": ["gamma"], "by_study": ["column"]}


@dataclass(frozen=True)
class Call:
    """A method of the results, with its arguments."""

    method: str
    arguments: dict[str, Any]


def call_of(method: str, table: Any, homes: dict[str, str], labelled: bool) -> Call:
    """The call that a section asks for. `labelled` says whether the arms may go by their labels."""
    known = METHODS[method]
    check_keys(table, known, _REQUIRED.get(method, ()), homes)
    _check_values(table, labelled)
    if "draws" in table:
        check_count("draws", table["draws"], 0 if method == "report" else 2)
    arguments, axes = dict(table), []
    for key, given in table.items():
        if known[key] is _GRID:
            arguments[key] = _values(key, given)
            axes.append(arguments[key])
        elif known[key] is _GRID_BY_ARM:
            arguments[key] = {arm: _values(f"{key}.{arm}", each) for arm, each in given.items()}
            axes.extend(arguments[key].values())
    _check_size(method, table, math.prod(len(axis) for axis in axes if isinstance(axis, list)))
    return Call(method, arguments)


def _check_values(table: dict[str, Any], labelled: bool) -> None:
    """What can be known to be wrong without the data."""
    choices = {
        "parameter": (USUAL_PARAMETERS, r"(scale|shift)\[.+\]"),
        "term": ([*TWO_ARM_TERMS, "gain_vs_lottery"], r"(all|ate|gain_vs)\[.+\]"),
    }
    for key, (usual, for_one_arm) in choices.items():
        if key in table and not re.fullmatch(for_one_arm, table[key]):
            check_choice(key, table[key], usual)
    check_choice("link", table.get("link", "identity"), LINKS)
    check_share("alpha", table.get("alpha", 0.05))
    if isinstance(table.get("baseline"), str) and not labelled:
        Condition(table["baseline"])
    benchmark_sets(table.get("benchmark", ()))


def _check_size(method: str, table: dict[str, Any], points: int) -> None:
    if method == "worst_case" or table.get("relearn"):
        most = MAX_POINTS["relearned"]
    else:
        most = MAX_POINTS["log-odds" if table.get("link") == "logit" else "linear"]
    if points > most:
        raise DataError(f"Its grid has {points:,} points, past the limit of {most:,}. Use fewer.")


def _values(key: str, given: Any) -> Any:
    """A number, a list of numbers, or the list that {from, to, steps} describes."""
    if isinstance(given, dict):
        with within(key):
            check_keys(
                given, {"from": NUMBER, "to": NUMBER, "steps": (int,)}, ("from", "to", "steps")
            )
        if not 2 <= (steps := given["steps"]) <= _MAX_STEPS:
            raise DataError(f"The steps of {key} must be from 2 to {_MAX_STEPS:,}, not {steps}.")
        start, span = given["from"], given["to"] - given["from"]
        points = [start + span * k / (steps - 1) for k in range(steps)]
        return [0.0 if abs(x) < 1e-12 * abs(span) else float(f"{x:.14g}") for x in points]
    if isinstance(given, list) and not (given and all(type(each) in NUMBER for each in given)):
        raise DataError(f"{key} must list one or more numbers, not {given!r}.")
    read_grid(key, given)
    return given
