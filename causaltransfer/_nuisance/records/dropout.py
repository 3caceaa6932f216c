"""The chance that a source row's outcome is seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import DataError
from ..._types import Floats, Ints
from .base import Output, Predictions, Slot
from .by_arm import ByArm
from .scores import of_own_arm

LEAST_CHANCE = 1e-12
_LEAST_OWN_CHANCE = 1e-8
_SLIM_CHANCE = 0.02
_MOST_SLIM_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class FollowUp(ByArm):
    """Predicts (n, arms) chances that an outcome becomes known, which the weights divide by."""

    estimators = ("se", "ipw")

    @cached_property
    def source_only(self) -> bool:
        return True

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        return np.maximum(values, clip or LEAST_CHANCE)

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:
        known = self.sample.outcome.known
        own = of_own_arm(clipped[self.name], self.sample.arm)
        impossible = (known if counts is None else known & (counts > 0)) & ~(
            own > _LEAST_OWN_CHANCE
        )
        if impossible.any():
            raise DataError(
                f"The {self.name} model gives {impossible.sum():,} source rows no chance of being "
                "followed as long as they were, so their weights are infinite. Use fewer terms in "
                f"{self.name}=, a smoother model, or bound the chances with clip=0.01."
            )

    def cautions(self, predictions: Predictions) -> list[str]:
        """Rows of a kind whose outcome is never known leave no trace in the weights."""
        sample, rows = self.sample, self.rows
        own = of_own_arm(predictions[self.outputs[0].slot.name], sample.arm)[rows]
        share = np.average(own < _SLIM_CHANCE, weights=sample.weights[rows])
        if share <= _MOST_SLIM_SHARE:
            return []
        return [
            f"By the {self.name} model, {share:.0%} of the source has almost no chance of a known "
            "outcome. For rows like those the estimates rest on the outcome model alone."
        ]


@dataclass(frozen=True, eq=False)
class Dropout(FollowUp):
    @property
    def response_name(self) -> str:
        return "seen"

    @property
    def outputs(self) -> list[Output]:
        return [
            Output(title, Slot(self.name, arm), self.sample.in_arm[arm], self.response, True)
            for arm, title in enumerate(self.titles("seen"))
        ]
