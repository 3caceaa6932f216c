"""The curves of censoring, and what they share with those of the event."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..._data.survival import Survival
from ..._types import Bools, Floats, Index, Ints
from ..survival.cox import CoxGradient, CoxModel, varying_directions
from ..survival.curves import LogSlopes, blocks, failures_in, just_before
from .base import Output, Part, Slopes, Slot
from .by_arm import ByArm
from .dropout import FollowUp


@dataclass(frozen=True, eq=False)
class Timed(ByArm):
    """Its response has two columns: the time, and 1 for a failure of the kind that it models."""

    reads_outcomes = True
    is_plain = False

    @property
    def outcome(self) -> Survival:
        return cast(Survival, self.sample.outcome)

    def blocks(
        self, rows: Index, arm: int, width: int, only: Bools | None = None
    ) -> Iterator[tuple[Ints, Any]]:
        """Runs of the rows, each with the model's inputs under an arm."""
        chosen = np.arange(self.sample.n)[rows]
        for block in blocks(chosen if only is None else chosen[only[chosen]], width):
            yield block, self.require_model().inputs(block, arm)

    def pull(self, gradient: CoxGradient, part: Part, folds: Ints | None) -> tuple[Ints, Floats]:
        """A part's training rows, and their influence on estimates that have this gradient."""
        rows = np.flatnonzero(self.training(part, folds))
        inputs = self.require_model().inputs(rows, self.sample.arm[rows])
        response, weights = self.response[rows], self.sample.weights[rows]
        return rows, gradient.fitted.influence(gradient, inputs, response, weights)

    def export(self, fitted: Any, part: Part, folds: Ints | None) -> Any:
        rows = np.flatnonzero(self.training(part, folds))
        return cast(Any, self.require_model()).show(fitted, self.sample, rows, self.response[rows])

    def failures(self) -> Iterator[tuple[Part, int, int]]:
        """Each Cox model, with the numbers of its failures and of its coefficients."""
        for part in [Part(self.name, arm, None) for arm in self.arm_groups if not self.is_learner]:
            rows = np.flatnonzero(self.training(part, None))
            inputs = self.require_model().inputs(rows, self.sample.arm[rows])
            failed = failures_in(self.response[rows], cast(CoxModel, self.model).open_ended)
            yield part, int(failed.sum()), varying_directions(inputs).shape[1]


@dataclass(frozen=True, eq=False)
class Censoring(Timed, FollowUp):
    """Predicts the chance of staying uncensored for a row's own follow-up, and to the horizon."""

    @property
    def response_name(self) -> str:
        return "censored"

    @property
    def outputs(self) -> list[Output]:
        # An event hides whether a row would have been censored, so there is nothing to judge by.
        none = np.zeros(self.sample.n, dtype=bool)
        titles = enumerate(self.titles("uncensored"))
        return [Output(title, Slot("uncensored", arm), none, none, True) for arm, title in titles]

    def predict(self, fitted: Any, part: Part, rows: Index) -> dict[Slot, Floats]:
        found = {}
        for arm in self.arms_of(part):
            own, at_horizon = np.ones((2, self.sample.n))
            for block, inputs in self.blocks(rows, arm, fitted.width):
                curves = fitted.curves(inputs)
                own[block] = curves.each(self._last_times[block])
                at_horizon[block] = curves.at(just_before(self.outcome.horizon))[:, 0]
            found[Slot(self.name, arm)] = own[rows]
            found[Slot("uncensored", arm)] = at_horizon[rows]
        return found

    def influence(
        self, fitted: Any, part: Part, folds: Ints | None, slopes: Slopes
    ) -> tuple[Ints, Floats]:
        gradient = CoxGradient(fitted, len(slopes[self.name]))
        for arm in self.arms_of(part):
            for block, inputs in self.blocks(self.scored(part, folds), arm, 1):
                times = self._last_times[block]
                through = LogSlopes(times, fitted.curves(inputs).each(times))
                gradient.add(inputs, slopes[self.name][..., arm][:, block], [through])
        return self.pull(gradient, part, folds)

    def check_model(self, splits: list[Ints | None]) -> list[str]:
        return [
            f"In {self.where(part)} only {count} rows are censored, too few for "
            "the censoring model's terms, so Kaplan-Meier's curve is used there."
            for part, count, terms in self.failures()
            if 0 < count <= terms
        ]

    @cached_property
    def _last_times(self) -> Floats:
        return just_before(np.minimum(self.outcome.time, self.outcome.horizon))
