"""Models of a time to failure: the curves that each gives, and scikit-survival's estimators."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .._data.formula.matrices import Design
from .._data.observations import Observations
from .._exceptions import DataError
from .._types import Bools, Floats, Ints
from .learners.estimator import FittedLearner, LearnerModel, own_copy
from .learners.features import Form
from .learners.protocol import estimator_name, gives_curves, steps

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
class FittedSurvivalLearner(FittedLearner):
    """What it predicts is curves. Its estimator is None where no training row failed."""

    width: int = 1

    def curves(self, inputs: Any) -> StepCurves:
        curves: StepCurves = self.predict(inputs)
        return curves

    def apply(self, rows: Any) -> StepCurves:
        start = np.ones((len(rows), 1))
        if self.estimator is None:
            return StepCurves(np.zeros(0), start)
        functions = _survival_functions(self.estimator, rows)
        chances = np.array([each.a * each.y + each.b for each in functions])
        return StepCurves(functions[0].x, np.hstack([start, chances]))


def _survival_functions(estimator: Any, rows: Any) -> Any:
    """A search does not pass the method on, so neither does a pipeline that ends in one."""
    if not hasattr(estimator, "predict_survival_function"):
        *before, (_, final) = steps(estimator)
        for _, step in before:
            rows = step.transform(rows)
        if not hasattr(final, "predict_survival_function"):
            return _survival_functions(
                getattr(final, "estimator_", None) or final.best_estimator_, rows
            )
        estimator = final
    return estimator.predict_survival_function(rows)


@dataclass(frozen=True)
class SurvivalLearner(LearnerModel):
    """Its response has two columns: the time, and 1 for a failure."""

    # Both keep the numbers of release 0.2.0, where a column's position was among the terms.
    forms_for_picking: ClassVar[tuple[Form, ...]] = ("array", "columns")
    takes_equal_weights = False

    open_ended: bool

    def encode(self, y: Floats) -> tuple[Any, FittedLearner]:
        if not (failed := failures_in(y, self.open_ended)).any():
            return None, FittedSurvivalLearner(None, self.name, 0)
        response = np.empty(len(y), dtype=[("event", bool), ("time", np.float64)])
        response["event"], response["time"] = failed, np.maximum(y[:, 0], 0)
        return response, FittedSurvivalLearner(None, self.name, 0, width=len(np.unique(y[:, 0])))

    def show(
        self, fitted: FittedSurvivalLearner, sample: Observations, rows: Ints, y: Floats
    ) -> Any:
        """Of a search, the winner, which alone gives curves."""
        return copy.deepcopy(getattr(fitted.estimator, "best_estimator_", fitted.estimator))


def survival_learner(
    estimator: Any, role: str, design: Design, sample: Observations, seed: int, open_ended: bool
) -> SurvivalLearner:
    """Clone and seed an estimator, and check that it gives survival curves."""
    if hasattr(estimator, "fit"):
        estimator = own_copy(estimator, role, seed)
    if not (hasattr(estimator, "fit") and gives_curves(estimator)):
        given = repr(estimator) if isinstance(estimator, str) else estimator_name(estimator)
        raise DataError(
            f"{role}={given} gives no survival curves. With a Surv(...) outcome, use a right-hand "
            "side for a Cox model, or a scikit-survival estimator such as RandomSurvivalForest."
        )
    return SurvivalLearner.of(estimator, role, design, sample, 0, seed, open_ended=open_ended)
