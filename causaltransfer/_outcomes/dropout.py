"""Outcomes that are missing at random, given the arm and the covariates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._exceptions import DataError
from .._fitting.chunk import Chunk, of_own_arm, once_per_chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Output, Predictions, Slot
from .._fitting.propensity import LEAST_OWN_PROBABILITY, LEAST_PROBABILITY, Chance
from .._notes import Note
from .._types import Bools, Floats, Ints
from .base import Outcome, StudyScore
from .regression import OutcomeNuisance

_SLIM_PROBABILITY = 0.02
_MOST_SLIM_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class FollowUpModel(OutcomeNuisance):
    """Predicts (n, arms) chances that an outcome becomes known, which the weights divide by."""

    estimators = ("se", "ipw")

    @cached_property
    def source_only(self) -> bool:
        return True

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        return np.maximum(values, clip or LEAST_PROBABILITY)

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:
        known = self.outcome.known
        own = of_own_arm(clipped[self.name], self.sample.arm)
        impossible = (known if counts is None else known & (counts > 0)) & ~(
            own > LEAST_OWN_PROBABILITY
        )
        if impossible.any():
            raise DataError(
                f"The {self.name} model gives {impossible.sum():,} source rows no chance of being "
                "followed as long as they were, so their weights are infinite. Use fewer terms in "
                f"{self.name}=, a smoother model, or bound the chances with clip=0.01."
            )

    def cautions(self, predictions: Predictions) -> list[Note]:
        """Rows of a kind whose outcome is never known leave no trace in the weights."""
        sample, rows = self.sample, self.rows
        own = of_own_arm(predictions[self.outputs[0].slot.name], sample.arm)[rows]
        share = np.average(own < _SLIM_PROBABILITY, weights=sample.weights[rows])
        if share <= _MOST_SLIM_SHARE:
            return []
        return [
            Note(
                "no_follow_up",
                f"By the {self.name} model, {share:.0%} of the source has almost no chance of a "
                "known outcome. For rows like those the estimates rest on the outcome model "
                "alone.",
            )
        ]


@dataclass(frozen=True, eq=False)
class DropoutModel(FollowUpModel, Chance):
    @property
    def weighted_rows(self) -> Bools:
        return self.outcome.seen

    @property
    def response_name(self) -> str:
        return "seen"

    @property
    def outputs(self) -> list[Output]:
        return [
            Output(title, Slot(self.name, arm), self.sample.in_arm[arm], self.response, True)
            for arm, title in enumerate(self.sample.arms.titles("seen"))
        ]


@dataclass(frozen=True, eq=False)
class DropoutScore(StudyScore):
    """Another score, weighted by the inverse probability that the outcome is seen.

    Notes
    -----
    With p_a(X) that probability, the augmentation is the inner one times 1{seen} / p_a(X). The
    score is right if the outcome regression is, or if both p and the inner score's weights are.
    """

    inner: StudyScore
    outcome: Outcome

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        found, sample, outcome = self.inner.nuisances(maker), maker.sample, self.outcome
        model, label = maker.model("dropout", 2), "Dropout model"
        data, is_clipped = (sample, sample.source, outcome.seen, model), bool(maker.arguments.clip)
        own = DropoutModel("dropout", label, *data, outcome=outcome, is_clipped=is_clipped)
        return [*found, own]

    @property
    def losses(self) -> tuple[str, ...]:
        return (*self.inner.losses, "dropout")

    @once_per_chunk
    def follow_up(self, chunk: Chunk) -> dict[str, Floats]:
        seen = chunk.present & self.outcome.seen[chunk.rows]
        return {"dropout": chunk.of_own_arm("dropout", seen)} | self.inner.follow_up(chunk)

    def augmentation(self, chunk: Chunk, arm: int) -> Floats:
        return self.inner.augmentation(chunk, arm) * self._weight(chunk)

    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_augmentation: Floats
    ) -> None:
        self.inner.add_derivatives(chunk, arm, derivatives, in_augmentation * self._weight(chunk))
        if "dropout" in derivatives:
            in_log = in_augmentation * self.augmentation(chunk, arm)
            derivatives["dropout"][:, arm] -= in_log / self.follow_up(chunk)["dropout"]

    def _weight(self, chunk: Chunk) -> Floats:
        return self.outcome.seen[chunk.rows] / self.follow_up(chunk)["dropout"]
