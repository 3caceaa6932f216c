"""How survey weights and clusters reach the parts of an estimator that need them."""

from __future__ import annotations

import inspect
from dataclasses import dataclass
from typing import Any

from ..._exceptions import DataError
from .protocol import alternatives, everything, is_frozen, is_learner, needs_groups, steps, wrapped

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
    presplit: bool = False
    """Whether its splitter is replaced by the splits, since not every wrapper passes groups."""

    def fit(self, X: Any, y: Any, extras: dict[str, Any], strict: bool = False) -> Any:
        """A fitted clone. `extras` holds the WEIGHTS and the GROUPS.

        A search passes over the candidates that fail, unless it is made `strict`.
        """
        from sklearn.base import clone

        estimator = clone(self.estimator)
        for part in everything(estimator) if strict else ():
            if hasattr(part, "error_score") and not is_frozen(part):
                part.error_score = "raise"
        if self.presplit:
            final = steps(estimator)[-1][1]
            final.cv = list(final.cv.split(X, y, extras[GROUPS]))
        estimator.fit(X, y, **{key: extras[name] for key, name in self.arguments.items()})
        return estimator


def find_routes(estimator: Any, role: str, *, weighted: bool, clustered: bool) -> list[Route]:
    """The ways to try, in order. Which wrappers take which depends on scikit-learn's version."""
    from sklearn import get_config

    routed = bool(get_config()["enable_metadata_routing"])
    if weighted and (reason := why_not_weights(estimator)) is not None:
        raise DataError(f"{role}={reason}")
    splitters = [part for part in everything(estimator) if needs_groups(part)]
    if splitters and not clustered:
        raise DataError(
            f"{role} splits its rows by {type(splitters[0]).__name__}, which needs groups. Name "
            "their column with cluster=, or use another splitter."
        )
    if not (weighted or splitters):
        return [Route(estimator, {}, routed)]
    weights = {WEIGHTS: WEIGHTS} if weighted else {}
    groups, asking = {GROUPS: GROUPS} if splitters else {}, _requesting(estimator, weighted)
    routes = [Route(asking, weights | groups, True)]
    if splitters in ([], [getattr(steps(estimator)[-1][1], "cv", None)]):
        key = _weight_key(estimator) if weighted else None
        if key or not weighted:
            routes.append(Route(estimator, {key: WEIGHTS} if key else {}, False, bool(groups)))
        elif groups:
            routes.append(Route(asking, weights, True, True))
    return routes if routed else routes[::-1]


def _learners_in(final: Any) -> list[Any]:
    """Those that a wrapper must pass the weights to. Bagging and boosting can resample instead."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.ensemble import BaseEnsemble
    from sklearn.linear_model import LinearRegression

    if isinstance(final, TransformedTargetRegressor) and final.regressor is None:
        return [LinearRegression()]
    if isinstance(final, BaseEnsemble) or is_frozen(final):
        return []
    return [part for part in [*wrapped(final), *alternatives(final)] if is_learner(part)]


def why_not_weights(estimator: Any, decides: bool = True) -> str | None:
    """What keeps the first learner in it from honouring survey weights, if anything does.

    One that `decides` gives the predictions themselves, which no later learner calibrates.
    """
    final = steps(estimator)[-1][1]
    if is_frozen(final):
        return None
    name, inner = type(final).__name__, _learners_in(final)
    kinds = [kind.__name__ for kind in type(final).__mro__]
    if not _names(final, WEIGHTS) and not (inner and _takes(final, WEIGHTS)):
        return (
            f"{name} takes no sample_weight, so it cannot use the survey weights. Use a learner "
            "that does, or a formula."
        )
    if any(kind.endswith("GradientBoostingSurvivalAnalysis") for kind in kinds):
        return (
            f"{name} takes sample_weight but fits its baseline hazard without it, so its curves "
            "ignore the survey weights. Use RandomSurvivalForest, or a formula."
        )
    if decides and "BaseSVC" in kinds and final.probability is True:
        return (
            f"{name} takes sample_weight but fits its probabilities without it, so they ignore the "
            "survey weights. Wrap it in CalibratedClassifierCV."
        )
    recalibrates = "CalibratedClassifierCV" in kinds or hasattr(final, "final_estimator")
    last = getattr(final, "final_estimator", None)
    reasons = (why_not_weights(p, decides and (p is last or not recalibrates)) for p in inner)
    return next(filter(None, reasons), None)


def _weight_key(estimator: Any) -> str | None:
    """The argument of `fit` that reaches every learner without routing, if any does."""
    prefix, final = steps(estimator)[-1]
    keys = {_weight_key(part) for part in _learners_in(final)}
    if _names(final, WEIGHTS) or is_frozen(final):
        keys.add(WEIGHTS)
    key = keys.pop()
    return None if keys or key is None else prefix + key


def _requesting(estimator: Any, weighted: bool) -> Any:
    """A clone whose learners and scorers ask for the weights, unless the user has said."""
    from sklearn import config_context
    from sklearn.base import clone
    from sklearn.metrics import get_scorer, get_scorer_names

    estimator = clone(estimator)
    for part in everything(estimator):
        if getattr(part, "scoring", "") is None and hasattr(part, "estimator"):
            score = getattr(steps(part.estimator)[-1][1], "score", None)
            if score is not None and WEIGHTS not in inspect.signature(score).parameters:
                part.scoring = _unrouted_score
    with config_context(enable_metadata_routing=True):
        for part in everything(estimator) if weighted else ():
            _name_last_estimator(part)
            _request(part, "fit", is_learner(part))
            _request(part, "score", True)
            if hasattr(part, "cv") and getattr(part, "scoring", None) in get_scorer_names():
                part.scoring = get_scorer(part.scoring)
                _request(part.scoring, "score", True)
    return estimator


def _unrouted_score(estimator: Any, X: Any, y: Any) -> float:
    """Under routing a pipeline cannot score if its last step's score takes no weights."""
    from sklearn import config_context

    with config_context(enable_metadata_routing=False):
        return float(estimator.score(X, y))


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
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return  # The method takes no weights, or the class cannot route: then the route fails.


def _names(estimator: Any, argument: str) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    return bool(has_fit_parameter(estimator, argument))


def _takes(estimator: Any, argument: str) -> bool:
    given = inspect.signature(estimator.fit).parameters.values()
    return _names(estimator, argument) or any(each.kind is each.VAR_KEYWORD for each in given)
