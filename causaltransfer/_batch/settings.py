"""From plain values to the arguments of `transport`."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import DECLARED, Arguments, is_side
from .._data.conditions import Condition
from .._data.formula.safety import check_formula
from .._data.frames import require_columns
from .._errors import DataError, import_extra, suggest
from .._policies.plugin import PlugIn
from .._policies.rules import Rules
from .._policies.smooth.classes import MLP, Logistic
from .._policies.storage import load_policy
from .._policies.tree.classes import Threshold, Tree
from .._results.results import TransportResults
from .._transport import transport
from .keys import Kinds, check_keys

MODEL_KEYS: dict[str, Kinds] = {name: each.kinds for name, each in DECLARED.items() if each.kinds}
DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(transport).parameters.items()
    if parameter.default is not parameter.empty and name != "target"
}
_CLASSES: dict[str, Any] = {
    "tree": Tree,
    "threshold": Threshold,
    "logistic": Logistic,
    "mlp": MLP,
    "plugin": PlugIn,
    "rules": Rules,
}
_POLICY_TYPES = (*_CLASSES, "fixed", "saved", "none")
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
    settings: Mapping[str, Any], locate: Callable[[str], Path], from_file: bool
) -> dict[str, Any]:
    """Turn model keys, and "policy", into arguments. `locate` finds a file that they name."""
    check_keys(dict(settings), MODEL_KEYS | {"policy": (str, dict)})
    arguments = {
        key: _policy(value, locate) if key == "policy" else _argument(key, value, from_file)
        for key, value in settings.items()
    }
    Arguments(**{"formula": "", "treat": "", **DEFAULTS, **arguments})  # It refuses a bad value.
    return arguments


def _argument(key: str, value: Any, from_file: bool) -> Any:
    declared = DECLARED[key]
    if value == declared.none:
        return None
    if declared.by_row and isinstance(value, dict) and "column" in value:
        check_keys(value, {"column": (str,)})
        return ValuesInColumn(value["column"])
    if declared.is_model and (isinstance(value, dict) or value in _LEARNERS):
        return _learner(value if isinstance(value, dict) else {"learner": value})
    if key == "folds" and not isinstance(value, int):
        raise DataError(f'folds must be a number, "default" or {{column = "..."}}, not {value!r}.')
    if from_file and (key == "formula" or (declared.is_model and is_side(value))):
        check_formula(value)
    return value


def fit_tables(
    data: pd.DataFrame, target: pd.DataFrame | None, **arguments: Any
) -> TransportResults:
    """`transport`, with the columns that the arguments name filled in."""
    columns = {
        k: v.values(data, target) for k, v in arguments.items() if isinstance(v, ValuesInColumn)
    }
    arguments.update(columns)
    return transport(data=data, target=target, **arguments)


def _policy(settings: str | dict[str, Any], locate: Callable[[str], Path]) -> Any:
    options = {"type": settings} if isinstance(settings, str) else dict(settings)
    implied = {"rule": "fixed", "rules": "rules", "file": "saved"}
    kind = options.pop("type", next((implied[k] for k in implied if k in options), "tree"))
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
        check({"rule": (str, int)}, "rule")
        rule = options["rule"]
        return Condition(rule).text if isinstance(rule, str) else rule
    cls = _CLASSES[kind]
    check(
        {f.name: () for f in dataclasses.fields(cls) if f.init},
        *(["rules"] if kind == "rules" else []),
    )
    return cls(**options)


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
