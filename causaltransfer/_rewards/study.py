"""The study step: T_a = mu_a + 1{A = a} (Y* - mu_a) / e_a for each source row and arm.

Y* is the outcome itself where none is lost. With a chance p of being seen, Y* - mu is
seen (Y - mu) / p, and under censoring the survival models' correction takes the place of Y - mu.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._nuisance.records.scores import of_own_arm
from .._types import Bools, Floats

_FOLLOW_UP = ("dropout", "censoring")


class StudyScores:
    """Each arm's T as a `level`, which is known in every row, and a `deviation` from it.

    All arrays are (n,). `present` marks the source rows that count, as in a bootstrap draw.
    """

    def __init__(self, sample: Sample, predictions: Predictions, present: Bools) -> None:
        self.sample, self.predictions, self.present = sample, predictions, present
        self.chance = self._own("propensity", present)
        """Each source row's chance of the arm that it is in."""
        self.levels = "adjust" if "adjust" in predictions else "outcome"
        """The name of the predictions that hold the levels."""
        known = present & sample.outcome.known
        rows = {"dropout": present & sample.outcome.seen, "censoring": known}
        self.followed = {n: self._own(n, rows[n]) for n in _FOLLOW_UP if n in predictions}
        """By cause of loss, each row's chance of escaping it. It is 1 in the rows that did not."""

    @cached_property
    def follow_up_weight(self) -> Floats | float:
        """One over the chance of a known outcome, in the rows that have one."""
        if not self.followed:
            return 1.0
        return self.sample.outcome.known / np.prod(list(self.followed.values()), axis=0)

    def assigned(self, arm: int) -> Floats:
        """1{A = a} / e_a."""
        return self.sample.in_arm[arm] / self.chance

    def inverse(self, arm: int) -> Floats:
        """One over the chance of being in the arm with a known outcome, in the rows that are."""
        return self.assigned(arm) * self.follow_up_weight if self.followed else self.assigned(arm)

    def level(self, estimator: str, arm: int) -> Floats:
        """The mean of T_a, given what the target records."""
        if estimator == "ipw":
            return np.zeros(self.sample.n)
        return self.predictions[self.levels][:, arm]

    def deviation(self, estimator: str, arm: int) -> Floats:
        """T_a less its level, and 0 in the target."""
        if estimator == "direct":
            return np.zeros(self.sample.n)
        weighted = self._weighted(estimator, arm)
        if estimator == "ipw" or self.levels == "outcome":
            return weighted
        confounded = self.predictions["outcome"][:, arm] - self.level(estimator, arm)
        return weighted + np.where(self.sample.source, confounded, 0.0)

    @property
    def residual(self) -> Floats:
        """Each known outcome less its own arm's mean, and 0 in all other rows."""
        outcome = self.sample.outcome
        fitted = of_own_arm(self.predictions["outcome"], self.sample.arm)
        return np.where(outcome.known, outcome.values - fitted, 0.0)

    @property
    def squared_residual(self) -> Floats:
        """Its mean over the source is that of the squared residual, were no outcome lost."""
        return self.follow_up_weight * self.residual**2

    def add_slopes(
        self,
        slopes: dict[str, Floats],
        estimator: str,
        arm: int,
        in_level: Floats,
        in_deviation: Floats,
        in_inverse: Floats | float,
    ) -> None:
        """The chain rule: from an estimate's derivatives in this step's results to predictions."""
        if estimator != "ipw":
            slopes[self.levels][:, arm] += in_level
        if estimator == "direct":
            return
        if "observed" in slopes:  # the derivative in each row's own outcome, for robust errors
            slopes["observed"] += in_deviation * self.inverse(arm)
        if estimator == "se":
            in_residual = in_deviation * self._seen_weight(arm)
            if "correction" in slopes:
                slopes["correction"][:, arm] += in_residual
            else:
                slopes["outcome"][:, arm] -= in_residual
            if self.levels != "outcome":
                slopes["outcome"][:, arm] += in_deviation * self.sample.source
                slopes[self.levels][:, arm] -= in_deviation * self.sample.source
        # Each chance divides the weights, but the correction holds its own weights for censoring.
        normalizing = in_inverse * self.inverse(arm)
        through = normalizing + in_deviation * self._weighted(estimator, arm)
        for name, chance in {"propensity": self.chance, **self.followed}.items():
            inside = name == "censoring" and estimator == "se"
            slopes[name][:, arm] -= (normalizing if inside else through) / chance

    def _own(self, name: str, rows: Bools) -> Floats:
        return np.where(rows, of_own_arm(self.predictions[name], self.sample.arm), 1.0)

    def _seen_weight(self, arm: int) -> Floats:
        if "dropout" not in self.followed:
            return self.assigned(arm)
        return self.assigned(arm) * self.sample.outcome.seen / self.followed["dropout"]

    def _weighted(self, estimator: str, arm: int) -> Floats:
        """The part of the deviation that the inverse chances multiply."""
        outcome, predictions = self.sample.outcome, self.predictions
        if estimator == "ipw":
            return self.inverse(arm) * outcome.values
        if "correction" in predictions:
            residual = predictions["correction"][:, arm]
        else:
            residual = outcome.values - predictions["outcome"][:, arm]
        return np.where(self.sample.in_arm[arm], self._seen_weight(arm) * residual, 0.0)
