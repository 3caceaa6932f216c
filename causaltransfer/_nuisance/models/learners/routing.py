"""How survey weights and clusters reach the parts of an estimator that need them."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

from ...._errors import DataError
from .protocol import everything, kind, steps, wrapped

WEIGHTS, GROUPS = "sample_weight", "groups"


@dataclass(frozen=True)
class Route:
    """One way to call `fit`."""

    estimator: Any
    """A seeded clone, never fitted itself."""
    arguments: dict[str, str]
    """What to pass, WEIGHTS or GROUPS, by the name of the argument that takes it."""
    routed: bool
    """Whether scikit-learn's metadata routing is on."""


def find_routes(estimator: Any, role: str, *, weighted: bool, clustered: bool) -> list[Route]:
    """The ways to try, in order. Which wrappers take which depends on scikit-learn's version."""
    from sklearn import get_config

    routed = bool(get_config()["enable_metadata_routing"])
    keys = {}
    if weighted:
        if (deaf := _without_weights(estimator)) is not None:
            raise DataError(
                f"{role}={type(deaf).__name__} takes no sample_weight, so it cannot use the survey "
                'weights. Use a learner that does, a formula, or "auto".'
            )
        keys[WEIGHTS] = _weight_key(estimator)
    if splitters := [part for part in everything(estimator) if _needs_groups(part)]:
        if not clustered:
            raise DataError(
                f"{role} splits its rows by {type(splitters[0]).__name__}, which needs groups. "
                "Name their column with cluster=, or use another splitter."
            )
        prefix, final = steps(estimator)[-1]
        is_own = splitters == [getattr(final, "cv", None)] and _takes(final, GROUPS)
        keys[GROUPS] = prefix + GROUPS if is_own else None
    if not keys:
        return [Route(estimator, {}, routed)]
    routes = [Route(_requesting(estimator, weighted), {name: name for name in keys}, True)]
    if None not in keys.values():
        routes.append(Route(estimator, {str(key): name for name, key in keys.items()}, False))
    return routes if routed else routes[::-1]


def _learners_in(final: Any) -> list[Any]:
    """Those that a wrapper must pass the weights to. Bagging and boosting can resample instead."""
    from sklearn.ensemble import BaseEnsemble

    if isinstance(final, BaseEnsemble):
        return []
    return [part for part in wrapped(final) if kind(part) in ("regressor", "classifier")]


def _without_weights(estimator: Any) -> Any:
    """The first learner inside it that has no use for weights, if there is one."""
    final = steps(estimator)[-1][1]
    inner = _learners_in(final)
    if not _names(final, WEIGHTS) and not (inner and _takes(final, WEIGHTS)):
        return final
    return next((deaf for deaf in map(_without_weights, inner) if deaf is not None), None)


def _weight_key(estimator: Any) -> str | None:
    """The argument of `fit` that reaches every learner without routing, if any does."""
    prefix, final = steps(estimator)[-1]
    keys = {_weight_key(part) for part in _learners_in(final)}
    if _names(final, WEIGHTS):
        keys.add(WEIGHTS)
    key = keys.pop()
    return None if keys or key is None else prefix + key


def _requesting(estimator: Any, weighted: bool) -> Any:
    """A clone whose learners and scorers ask for the weights, unless the user has said."""
    from sklearn import config_context
    from sklearn.base import clone
    from sklearn.metrics import get_scorer, get_scorer_names

    estimator = clone(estimator)
    with config_context(enable_metadata_routing=True):
        for part in everything(estimator) if weighted else ():
            _name_last_estimator(part)
            _request(part, "fit", kind(part) in ("regressor", "classifier"))
            _request(part, "score", True)
            if hasattr(part, "cv") and getattr(part, "scoring", None) in get_scorer_names():
                part.scoring = get_scorer(part.scoring)
                _request(part.scoring, "score", True)
    return estimator


def _name_last_estimator(part: Any) -> None:
    """A stack routes no weights to the final estimator that it makes by default."""
    from sklearn.ensemble import StackingClassifier, StackingRegressor
    from sklearn.linear_model import LogisticRegression, RidgeCV

    if isinstance(part, StackingClassifier | StackingRegressor) and part.final_estimator is None:
        is_classifier = isinstance(part, StackingClassifier)
        part.final_estimator = LogisticRegression() if is_classifier else RidgeCV()


def _request(part: Any, method: str, wanted: bool) -> None:
    if not hasattr(part, f"set_{method}_request"):
        return
    try:
        stated = getattr(getattr(part.get_metadata_routing(), method, None), "requests", {})
        if stated.get(WEIGHTS) is None:
            getattr(part, f"set_{method}_request")(sample_weight=wanted)
    except (TypeError, ValueError, NotImplementedError):
        return  # The method takes no weights, or the class does not route.


def _needs_groups(part: Any) -> bool:
    if not (hasattr(part, "get_n_splits") and hasattr(part, "get_metadata_routing")):
        return False
    return bool(part.get_metadata_routing().consumes("split", [GROUPS]))


def _names(estimator: Any, argument: str) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return bool(has_fit_parameter(estimator, argument))


def _takes(estimator: Any, argument: str) -> bool:
    given = inspect.signature(estimator.fit).parameters.values()
    return _names(estimator, argument) or any(each.kind is each.VAR_KEYWORD for each in given)
