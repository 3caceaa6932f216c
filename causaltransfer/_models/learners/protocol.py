"""What an estimator is and what it wraps, as scikit-learn's own protocol tells it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any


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


def everything(estimator: Any) -> Iterator[Any]:
    """The estimator, and all estimators and splitters inside it or in a grid that it searches."""
    yield estimator
    for part in _parameters(estimator, grids=True):
        yield from everything(part)


def picks_columns(estimator: Any) -> bool:
    """Whether its input goes to a step that chooses among the columns or encodes labels."""
    from sklearn.compose import ColumnTransformer

    first = steps(estimator)[0][1]
    if isinstance(first, ColumnTransformer) or _encodes_labels(first):
        return True
    # A stack's last estimator reads predictions, and a target's transformer the response.
    apart = [getattr(first, name, None) for name in ("final_estimator", "transformer")]
    return any(picks_columns(part) for part in wrapped(first) if all(part is not a for a in apart))


def set_seeds(estimator: Any, seed: int) -> None:
    """Seed every part of a clone that the user has left unseeded."""
    for part in everything(estimator):
        if not hasattr(part, "get_params"):
            if getattr(part, "random_state", 0) is None:  # a splitter, which clone has copied
                part.random_state = seed
        elif part.get_params(deep=False).get("random_state", 0) is None:
            part.set_params(random_state=seed)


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
