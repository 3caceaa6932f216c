"""A censored outcome's mean and its doubly robust correction, from the curves of the event."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..._errors import DataError
from ..._types import Bools, Floats, Index, Ints
from ..models.base import Fitted
from ..models.surface import Surface, make_surface
from ..survival.cox import CoxGradient, FittedCox
from ..survival.curves import FittedCurves, LogSlopes
from ..survival.horizon import Correction, Horizon
from ..survival.means import mean_model
from .base import Output, Part, Predictions, Slopes, Slot
from .censoring import Censoring, Timed
from .dropout import LEAST_CHANCE
from .outcome import OutcomeMeans
from .scores import of_own_arm

EVENTS_PER_COEFFICIENT = 5


@dataclass(frozen=True)
class FittedEvents:
    """An event model, with the censoring model that goes with it in each arm."""

    event: FittedCurves
    censoring: Mapping[int, tuple[Part, FittedCurves]]

    @property
    def name(self) -> str:
        return self.event.name

    @property
    def converged(self) -> bool:
        return getattr(self.event, "converged", True)


@dataclass(frozen=True, eq=False)
class Events(Timed, OutcomeMeans):
    """Predicts the mean outcome, and the "correction" that stands for a residual in its own arm."""

    estimators = ("se", "direct", "ipw")
    """IPW is listed since the check of the weights must count censoring in the correction."""
    comes_last = True
    censoring: Censoring = field(kw_only=True)
    clip: float | None = field(kw_only=True)
    earlier: Mapping[Part, Any] = field(kw_only=True, default_factory=dict)

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon.of(self.outcome)

    @property
    def outputs(self) -> list[Output]:
        known, values = self.outcome.known, self.outcome.values
        return [replace(each, rows=each.rows & known, response=values) for each in super().outputs]

    def judging_weights(self, predictions: Predictions) -> Floats:
        chance = of_own_arm(predictions[self.censoring.name], self.sample.arm)
        return self.sample.weights / np.maximum(chance, LEAST_CHANCE)

    def beside(self, parts: Mapping[Part, Fitted]) -> Self:
        return replace(self, earlier=parts)

    def train(self, part: Part, counts: Ints | Bools) -> Any:
        pooled, paired = self.censoring.arm_groups == [None], {}
        for arm in self.arms_of(part):
            other = Part(self.censoring.name, None if pooled else arm, part.fold)
            paired[arm] = other, self.earlier[other]
        return FittedEvents(cast(FittedCurves, super().train(part, counts)), paired)

    def means(self, fitted: Any, rows: Index, arm: int) -> Floats:
        means, width = np.zeros(self.sample.n), len(self.horizon.points) + fitted.width
        for block, inputs in self.blocks(rows, arm, width):
            means[block] = self.horizon.pieces(fitted.curves(inputs)).sum(axis=1)
        return means[rows]

    def predict(self, fitted: Any, part: Part, rows: Index) -> dict[Slot, Floats]:
        found = {}
        for arm in self.arms_of(part):
            values = np.zeros(self.sample.n)
            for block, _, _, correction in self._corrections(fitted, rows, arm):
                values[block] = correction.values
            found[Slot(self.name, arm)] = self.means(fitted.event, rows, arm)
            found[Slot("correction", arm)] = values[rows]
        return found

    def influence(
        self, fitted: Any, part: Part, folds: Ints | None, slopes: Slopes
    ) -> tuple[Ints, Floats]:
        """That of the event model and, through the correction, of a Cox model for censoring."""
        k, rows, horizon = len(slopes[self.name]), self.scored(part, folds), self.horizon
        own, pairs = CoxGradient(fitted.event, k), fitted.censoring.values()
        others = {p: CoxGradient(each, k) for p, each in pairs if isinstance(each, FittedCox)}
        for arm in self.arms_of(part):
            in_mean, in_correction = (slopes[name][..., arm] for name in (self.name, "correction"))
            for block, inputs in self.blocks(rows, arm, len(horizon.points)):
                pieces = horizon.pieces(fitted.event.curves(inputs))
                own.add(inputs, in_mean[:, block], [LogSlopes(horizon.points, pieces)])
            if not in_correction.any():
                continue
            other = others.get(fitted.censoring[arm][0])
            for block, inputs, other_inputs, correction in self._corrections(fitted, rows, arm):
                own.add(inputs, in_correction[:, block], correction.in_event())
                if other is not None:
                    other.add(other_inputs, in_correction[:, block], correction.in_censoring())
        total, trained = np.zeros((k, self.sample.n)), np.flatnonzero(self.rows)
        pulls = [self.censoring.pull(gradient, other, folds) for other, gradient in others.items()]
        for rows, values in [self.pull(own, part, folds), *pulls]:
            total[:, rows] += values
        return trained, total[:, trained]

    def export(self, fitted: Any, part: Part, folds: Ints | None) -> Any:
        return super().export(fitted.event, part, folds)

    def fit_alone(self, part: Part, rows: Bools) -> Fitted:
        return Timed.train(self, part, rows)

    def surface(self, rows: Bools) -> Surface:
        model = self.require_model()
        by_arm = [mean_model(each, model, self.horizon) for each in self.fit_by_arm(rows)]
        return make_surface(self.sample, model, by_arm)

    def cautions(self, predictions: Predictions) -> list[str]:
        return []

    def check_model(self, splits: list[Ints | None]) -> list[str]:
        for part, events, terms in self.failures():
            if events <= terms:
                raise DataError(
                    f"Too few events: {self.where(part)} has {events} to fit a Cox model with "
                    f"{terms} coefficients. Use fewer terms, or put the treatment among them to "
                    "fit one model to all arms."
                )
        return super().check_model(splits)

    def size_cautions(self, part: Part, inputs: Floats, rank: int) -> list[str]:
        events = int(self.response[self.training(part, None), 1].sum())
        terms, where = rank - 1, self.where(part)
        if events < EVENTS_PER_COEFFICIENT * terms:
            return [
                f"The event model has {terms} coefficients for the {events} events of {where}, so "
                "the errors tend to be too small. Use folds= or fewer terms."
            ]
        return super().size_cautions(part, inputs, rank)

    def _corrections(
        self, fitted: FittedEvents, rows: Index, arm: int
    ) -> Iterator[tuple[Ints, Any, Any, Correction]]:
        """Runs of an arm's own rows, each with the inputs of both models and its correction."""
        censoring, horizon, least = (
            fitted.censoring[arm][1],
            self.horizon,
            self.clip or LEAST_CHANCE,
        )
        width = len(horizon.ends) + fitted.event.width + censoring.width
        for block, inputs in self.blocks(rows, arm, width, self.rows & self.sample.in_arm[arm]):
            other = self.censoring.require_model().inputs(block, arm)
            curves = fitted.event.curves(inputs), censoring.curves(other)
            yield block, inputs, other, Correction(horizon, *curves, self.outcome, block, least)
