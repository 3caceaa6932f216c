"""From plain values to the arguments of `transport`, its policy included."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import DECLARED, Arguments, is_side
from .._data.columns import require_columns
from .._data.conditions import Condition
from .._data.formula.safety import check_formula
from .._exceptions import DataError, import_extra, suggest
from .._policies.plugin import PlugIn
from .._policies.ranking import Ranking
from .._policies.rules import Rules
from .._policies.smooth.classes import MLP, Logistic
from .._policies.storage import load_policy
from .._policies.tree.exact import Threshold, Tree
from .._policies.tree.stable import StableTree
from .._populations.margins import Margins
from .._results.results import TransportResults
from .._transport import transport
from .keys import NUMBER, Kinds, check_keys

MODEL_KEYS: dict[str, Kinds] = {name: each.kinds for name, each in DECLARED.items() if each.kinds}
CHANGEABLE: dict[str, Kinds] = MODEL_KEYS | {"policy": (str, dict), "margins": (dict,)}
"""What a variant may set."""
BY_ARM: dict[str, Kinds] = {"cost": (*NUMBER, str), "propensity": (*NUMBER, dict)}
"""The arguments that may be a table by arm, and what each arm's value may be."""
DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(transport).parameters.items()
    if parameter.default is not parameter.empty and name != "target"
}
_PAIRS = {
    "ensemble": ("RandomForest", "ExtraTrees", "GradientBoosting", "HistGradientBoosting"),
    "neighbors": ("KNeighbors",),
    "neural_network": ("MLP",),
}
_LINEAR = "LinearRegression RidgeCV LassoCV ElasticNetCV LogisticRegression LogisticRegressionCV"
_LEARNERS = dict.fromkeys(_LINEAR.split(), "linear_model") | {
    stem + task: module
    for module, stems in _PAIRS.items()
    for stem in stems
    for task in ("Regressor", "Classifier")
}
CLASSES: dict[str, Any] = {
    "tree": Tree,
    "stable_tree": StableTree,
    "threshold": Threshold,
    "logistic": Logistic,
    "mlp": MLP,
    "plugin": PlugIn,
    "ranking": Ranking,
    "rules": Rules,
}
_OTHER_SPELLINGS = dict.fromkeys(("stable", "stable-tree", "stabletree"), "stable_tree")
_POLICY_TYPES = (*CLASSES, "fixed", "saved", "none")


@dataclasses.dataclass(frozen=True, repr=False)
class ValuesInColumn:
    """Values, one for each row, that stand in a column of the data."""

    name: str

    def __repr__(self) -> str:
        return f"column {self.name}"

    def values(self, data: pd.DataFrame, target: pd.DataFrame | None) -> np.ndarray:
        require_columns(data, [self.name])
        if target is None:
            return data[self.name].to_numpy()
        rest = target[self.name] if self.name in target else [None] * len(target)
        return np.array([*data[self.name], *rest], dtype=object)


def arguments_of(
    settings: Mapping[str, Any],
    locate: Callable[[str], Path],
    from_file: bool,
    labelled: bool = False,
) -> dict[str, Any]:
    """Turn model keys, "policy" and "margins" into arguments.

    `locate` finds a file that they name. `labelled` says that `control` is set elsewhere.
    """
    check_keys(dict(settings), CHANGEABLE)
    arguments = {}
    for key, value in settings.items():
        if key == "policy":
            arguments[key] = policy_of(value, locate, labelled or "control" in settings)
        elif key != "margins":
            arguments[key] = _argument(key, value, from_file)
    Arguments(**{"formula": "", "treat": "", **DEFAULTS, **arguments})  # It refuses a bad value.
    if "margins" in settings:
        arguments["target"] = margins_of(settings["margins"])
    return arguments


def margins_of(table: Any) -> Margins:
    """A target's published figures."""
    check_keys(table, {"n": NUMBER} | dict.fromkeys(("means", "sds", "medians", "shares"), (dict,)))
    return Margins(**table)


def _argument(key: str, value: Any, from_file: bool) -> Any:
    declared = DECLARED[key]
    if value == declared.none:
        return None
    if key in BY_ARM and isinstance(value, dict) and not _names_a_model(key, value):
        check_keys(value, dict.fromkeys(value, BY_ARM[key]))
        return {arm: _in_column(v) if isinstance(v, dict) else v for arm, v in value.items()}
    if declared.by_row and isinstance(value, dict) and "column" in value:
        return _in_column(value)
    if declared.is_model and (isinstance(value, dict) or value in _LEARNERS):
        return _learner(value if isinstance(value, dict) else {"learner": value})
    if key == "folds" and not isinstance(value, int):
        raise DataError(f'folds must be a number, "default" or {{column = "..."}}, not {value!r}.')
    if from_file and (key == "formula" or (declared.is_model and is_side(value))):
        check_formula(value)
    return value


def _names_a_model(key: str, table: dict[str, Any]) -> bool:
    """Whether a table is a learner or a column, and not a value for each arm."""
    named = table.get("learner", table.get("column"))
    return DECLARED[key].is_model and (isinstance(named, str) or len(table) < 2)


def _in_column(table: dict[str, Any]) -> ValuesInColumn:
    check_keys(table, {"column": (str,)}, ["column"])
    return ValuesInColumn(table["column"])


def fit_tables(
    data: pd.DataFrame, rows: pd.DataFrame | None, /, **arguments: Any
) -> TransportResults:
    """`transport`, with the columns that the arguments name filled in. `rows` are the target's."""

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {arm: filled(each) for arm, each in value.items()}
        return value.values(data, rows) if isinstance(value, ValuesInColumn) else value

    return transport(data=data, **{"target": rows} | filled(arguments))


def _learner(settings: dict[str, Any]) -> Any:
    """One of the listed scikit-learn estimators. A file can name no other code."""
    parameters = dict(settings)
    if not isinstance(name := parameters.pop("learner", None), str):
        raise DataError('A model given as a table needs learner = "..." or column = "...".')
    if name not in _LEARNERS:
        raise DataError(f"There is no learner {name!r}. {suggest(name, _LEARNERS)}")
    cls = getattr(import_extra(f"sklearn.{_LEARNERS[name]}", "ml", f"The learner {name}"), name)
    check_keys(parameters, dict.fromkeys(inspect.signature(cls).parameters, ()))
    return cls(**parameters)


def policy_of(settings: str | dict[str, Any], locate: Callable[[str], Path], labelled: bool) -> Any:
    """What to pass as `policy`. With `labelled` arms, a rule may be a label."""
    options = {"type": settings} if isinstance(settings, str) else dict(settings)
    implied = {"rule": "fixed", "rules": "rules", "file": "saved"}
    kind = options.pop("type", next((implied[k] for k in implied if k in options), "tree"))
    if isinstance(kind, str):
        kind = _OTHER_SPELLINGS.get(kind, kind)
    if kind not in _POLICY_TYPES:
        raise DataError(f"There is no policy type {kind!r}. {suggest(str(kind), _POLICY_TYPES)}")

    def check(known: Mapping[str, Kinds], *required: str) -> None:
        for key in options.keys() - known.keys():
            hint = suggest(key, [*known, "type"])
            raise DataError(f"A policy of type {kind!r} has no option {key!r}. {hint}")
        check_keys(options, known, required)

    if kind == "none":
        return check({})
    if kind == "saved":
        check({"file": (str,)}, "file")
        return load_policy(locate(options["file"]))
    if kind == "fixed":
        check({"rule": (str, *NUMBER) if labelled else (str, int)}, "rule")
        rule = options["rule"]
        return Condition(rule).text if isinstance(rule, str) and not labelled else rule
    cls = CLASSES[kind]
    required = ["rules"] if kind == "rules" else []
    check({f.name: () for f in dataclasses.fields(cls) if f.init}, *required)
    return cls(**options)
