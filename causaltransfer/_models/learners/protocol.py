"""What an estimator is and what it wraps, as scikit-learn's own protocol tells it."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np


def estimator_type(estimator: Any) -> str | None:
    """Its declared type, such as "classifier". One that declares none goes by its methods."""
    declared = _tag(estimator, "estimator_type") or getattr(estimator, "_estimator_type", None)
    if declared is not None:
        return str(declared)
    if any(hasattr(estimator, sign) for sign in ("predict_proba", "decision_function", "classes_")):
        return "classifier"
    return "regressor" if hasattr(estimator, "predict") else None


def steps(estimator: Any) -> list[tuple[str, Any]]:
    """A pipeline's innermost steps, each with the prefix of its parameters, or else itself."""
    from sklearn.pipeline import Pipeline

    if not isinstance(estimator, Pipeline):
        return [("", estimator)]
    real = [(name, step) for name, step in estimator.steps if hasattr(step, "fit")]
    inner = [(f"{name}__{prefix}", each) for name, step in real for prefix, each in steps(step)]
    return inner or [("", None)]


def estimator_name(estimator: Any) -> str:
    return type(steps(estimator)[-1][1]).__name__


def wrapped(estimator: Any) -> list[Any]:
    """The estimators among its own parameters."""
    return [part for part in _parameters(estimator) if hasattr(part, "fit")]


def is_learner(part: Any) -> bool:
    """Whether it predicts a response. Some wrappers show that only once they are fitted."""
    kind = estimator_type(part)
    if kind is None and not hasattr(part, "transform"):
        return any(map(is_learner, wrapped(part)))
    return kind in ("regressor", "classifier")


def gives_curves(estimator: Any) -> bool:
    """Whether it, or a learner that it wraps, predicts survival curves."""
    final = steps(estimator)[-1][1]
    inner = (part for part in [*wrapped(final), *alternatives(final)] if is_learner(part))
    return hasattr(final, "predict_survival_function") or any(map(gives_curves, inner))


def is_frozen(part: Any) -> bool:
    """Whether it was fitted beforehand and stays so, as a FrozenEstimator does."""
    return any(kind.__name__ == "FrozenEstimator" for kind in type(part).__mro__)


def everything(estimator: Any) -> Iterator[Any]:
    """The estimator, and all estimators and splitters that fitting it may use, also from a grid."""
    yield estimator
    for part in () if is_frozen(estimator) else _parameters(estimator, grids=True):
        yield from everything(part)


def candidates(estimator: Any) -> Iterator[Any]:
    """The estimator, and what each search in it fits when it swaps a part or turns a switch."""
    yield estimator
    for search in everything(estimator):
        yield from alternatives(search)


def alternatives(search: Any) -> Iterator[Any]:
    """A search's estimator with each part or switch of its grid in place, one at a time."""
    from sklearn.base import clone

    own = getattr(search, "__dict__", {})
    grids = own.get("param_grid") or own.get("param_distributions") or []
    for grid in grids if isinstance(grids, list | tuple) else [grids]:
        for name, values in grid.items() if isinstance(grid, dict) else ():
            for value in values if isinstance(values, list | tuple) else ():
                if isinstance(value, bool) or hasattr(value, "fit"):
                    with contextlib.suppress(AttributeError, ValueError):  # it needs another swap
                        yield clone(search.estimator).set_params(**{name: value})


def needs_groups(part: Any) -> bool:
    """Whether it is a splitter by group."""
    if not (hasattr(part, "get_n_splits") and hasattr(part, "get_metadata_routing")):
        return False
    return bool(part.get_metadata_routing().consumes("split", ["groups"]))


def picks_columns(estimator: Any) -> bool:
    """Whether its input goes to a step that chooses among the columns or encodes labels."""
    from sklearn.compose import ColumnTransformer

    first = steps(estimator)[0][1]
    if isinstance(first, ColumnTransformer) or _encodes_labels(first):
        return True
    # A stack's last estimator reads predictions, and a target's transformer the response.
    apart = [getattr(first, name, None) for name in ("final_estimator", "transformer")]
    return any(picks_columns(part) for part in wrapped(first) if all(part is not a for a in apart))


def seeded_copy(estimator: Any, seed: int) -> Any:
    """A clone that shares nothing with the original, with a seed in each part that had none."""
    from sklearn.base import clone

    own, theirs = clone(estimator), list(everything(estimator))
    if any(part is other for part in everything(own) for other in theirs):
        own = copy.deepcopy(own)  # a frozen part is its own clone
    for part in everything(own):
        if not hasattr(part, "get_params"):
            if getattr(part, "random_state", 0) is None:  # a splitter, which clone has copied
                part.random_state = random_state(seed)
        elif part.get_params(deep=False).get("random_state", 0) is None:
            part.set_params(random_state=random_state(seed))
    return own


def random_state(seed: int) -> int:
    """The seed itself or, where it is too large for scikit-learn, a hash of all of its digits."""
    return seed if seed < 2**32 else int(np.random.SeedSequence(seed).generate_state(1)[0]) // 2


def reweights_classes(estimator: Any) -> str | None:
    """The parameter, if any, by which a classifier's probabilities are tilted on purpose."""
    from sklearn.calibration import CalibratedClassifierCV

    final = steps(estimator)[-1][1]
    if isinstance(final, CalibratedClassifierCV) or not hasattr(final, "get_params"):
        return None
    given = final.get_params(deep=False)
    for name in ("class_weight", "is_unbalance", "scale_pos_weight"):
        if given.get(name) and (name, given[name]) != ("scale_pos_weight", 1):
            return name
    deciding = [final.final_estimator] if "final_estimator" in given else wrapped(final)
    return next(filter(None, map(reweights_classes, deciding)), None)


def _parameters(estimator: Any, grids: bool = False) -> Iterator[Any]:
    def unpack(value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple) or (grids and isinstance(value, dict)):
            for item in value.values() if isinstance(value, dict) else value:
                yield from unpack(item)
        elif not isinstance(value, type) and any(
            hasattr(value, method) for method in ("get_params", "get_n_splits")
        ):
            yield value

    if hasattr(estimator, "get_params"):
        yield from unpack(list(estimator.get_params(deep=False).values()))


def _encodes_labels(step: Any) -> bool:
    if not hasattr(step, "transform") or hasattr(step, "predict"):
        return False
    if (inputs := _tag(step, "input_tags")) is not None:
        return bool(inputs.categorical)
    older: dict[str, Any] = getattr(step, "_get_tags", dict)()  # the tags before scikit-learn 1.6
    return "categorical" in older.get("X_types", ())


def _tag(estimator: Any, name: str) -> Any:
    try:
        return getattr(estimator.__sklearn_tags__(), name)
    except AttributeError:
        return None
