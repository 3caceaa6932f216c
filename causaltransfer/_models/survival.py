"""Models of a time to failure: the curves that each gives, and scikit-survival's estimators."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._data.formula.matrices import Design
from .._data.observations import Observations
from .._exceptions import DataError, import_extra
from .._types import Bools, Floats, Ints
from .base import MatrixModel
from .learners.estimator import refusing
from .learners.protocol import estimator_name, set_seeds
from .learners.routing import GROUPS, WEIGHTS, Route, find_routes

_BLOCK_CELLS = 1 << 16


class SurvivalCurves(Protocol):
    """The chance of outliving a time, for each of b rows."""

    def at(self, times: Floats) -> Floats:
        """(b, times)"""

    def each(self, times: Floats) -> Floats:
        """(b,) each row at a time of its own."""


class FittedCurves(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def width(self) -> int:
        """How many numbers its curves hold for each row."""

    def curves(self, inputs: Any) -> SurvivalCurves: ...


class LogDerivatives(NamedTuple):
    """The derivatives of one number for each row in the log of that row's curve.

    Either (b, g) `derivatives` at g shared `times`, or (b,) derivatives at a time for each row.
    """

    times: Floats
    derivatives: Floats


def blocks(rows: Ints, width: int) -> Iterator[Ints]:
    """Runs of rows so short that no array of rows by times is ever large."""
    size = max(_BLOCK_CELLS // width, 128)
    return (rows[first : first + size] for first in range(0, len(rows), size))


def failures_in(y: Floats, open_ended: bool) -> Bools:
    """Who failed, by a response whose two columns are the time and 1 for a failure.

    Where all of the last rows are censored together, the study simply ended. That says nothing of
    who is censored, and would end the curve at zero, so an `open_ended` model leaves it out.
    """
    failed, last = y[:, 1] == 1, y[:, 0] == y[:, 0].max()
    return failed & ~last if open_ended and failed[last].all() else failed


def just_before(times: Floats | float) -> Floats:
    return np.nextafter(np.atleast_1d(times), -np.inf)


@dataclass(frozen=True)
class StepCurves:
    times: Floats
    chances: Floats
    """(b, 1 + times) before the first time, and from each time on."""

    def at(self, times: Floats) -> Floats:
        return self.chances[:, np.searchsorted(self.times, times, side="right")]

    def each(self, times: Floats) -> Floats:
        steps = np.searchsorted(self.times, times, side="right")
        return self.chances[np.arange(len(times)), steps]


@dataclass(frozen=True)
class FittedSurvivalLearner:
    estimator: Any
    """None where no training row failed."""
    name: str
    width: int

    def curves(self, inputs: Floats) -> StepCurves:
        start = np.ones((len(inputs), 1))
        if self.estimator is None:
            return StepCurves(np.zeros(0), start)
        with refusing(f"{self.name} gives no survival curves", "Use another learner."):
            functions = self.estimator.predict_survival_function(inputs)
            chances = np.array([each.a * each.y + each.b for each in functions])
        return StepCurves(functions[0].x, np.hstack([start, chances]))


@dataclass(frozen=True)
class SurvivalLearner(MatrixModel):
    """Its response has two columns: the time, and 1 for a failure."""

    route: Route
    units: Ints
    open_ended: bool

    @property
    def name(self) -> str:
        return estimator_name(self.route.estimator)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Any:
        from sklearn import clone, config_context

        if not (failed := failures_in(y, self.open_ended)).any():
            return FittedSurvivalLearner(None, self.name, 1)
        response = np.empty(len(y), dtype=[("event", bool), ("time", np.float64)])
        response["event"], response["time"] = failed, np.maximum(y[:, 0], 0)
        route, extras = self.route, {WEIGHTS: weights / weights.mean(), GROUPS: self.units[rows]}
        options = {key: extras[name] for key, name in route.arguments.items()}
        advice = "Change its settings, or use fewer folds."
        with (
            refusing(f"{self.name} cannot be fitted on {len(y):,} rows", advice),
            config_context(enable_metadata_routing=route.routed),
        ):
            fitted = clone(route.estimator).fit(self.inputs(rows, arm), response, **options)
        chosen = getattr(fitted, "best_estimator_", fitted)
        return FittedSurvivalLearner(chosen, self.name, len(np.unique(y[:, 0])))

    def show(
        self, fitted: FittedSurvivalLearner, sample: Observations, rows: Ints, y: Floats
    ) -> Any:
        return copy.deepcopy(fitted.estimator)


def survival_learner(
    estimator: Any, role: str, design: Design, sample: Observations, seed: int, open_ended: bool
) -> SurvivalLearner:
    """Check that an estimator gives survival curves, then clone and seed it."""
    searched = estimator.estimator if hasattr(estimator, "refit") else estimator
    if not hasattr(searched, "predict_survival_function"):
        given = repr(estimator) if isinstance(estimator, str) else type(estimator).__name__
        raise DataError(
            f"{role}={given} gives no survival curves. With a Surv(...) outcome, use a right-hand "
            "side for a Cox model, or a scikit-survival estimator such as RandomSurvivalForest."
        )
    sklearn = import_extra("sklearn", "ml", "A learner")
    with refusing(f"{role} must be an estimator that can be cloned", "Check it."):
        estimator = sklearn.clone(estimator)
    set_seeds(estimator, seed)
    weighted, clustered = "source" in sample.design.weighted, sample.design.cluster is not None
    route = find_routes(estimator, role, weighted=weighted, clustered=clustered)[0]
    return SurvivalLearner(design, route, sample.design.unit, open_ended)
