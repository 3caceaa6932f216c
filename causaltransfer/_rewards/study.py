"""The study step: T_a = mu_a + 1{A = a} (Y - mu_a) / e_a for each source row and arm."""

from __future__ import annotations

import numpy as np

from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._nuisance.records.scores import of_own_arm
from .._types import Bools, Floats


class StudyScores:
    """Each arm's T as a `level`, which is known in every row, and a `deviation` from it.

    All arrays are (n,). `present` marks the source rows that count, as in a bootstrap draw.
    """

    def __init__(self, sample: Sample, predictions: Predictions, present: Bools) -> None:
        self.sample, self.predictions = sample, predictions
        self.chance = np.where(present, of_own_arm(predictions["propensity"], sample.arm), 1.0)
        """Each source row's chance of being observed as it was."""

    def assigned(self, arm: int) -> Floats:
        """1{A = a} / e_a."""
        return self.sample.in_arm[arm] / self.chance

    def inverse(self, arm: int) -> Floats:
        """One over the chance of being in the arm with a known outcome, in the rows that are."""
        return self.assigned(arm)

    def level(self, estimator: str, arm: int) -> Floats:
        """The mean of T_a, given what the target records."""
        return (
            np.zeros(self.sample.n) if estimator == "ipw" else self.predictions["outcome"][:, arm]
        )

    def deviation(self, estimator: str, arm: int) -> Floats:
        """T_a less its level, and 0 in the target."""
        if estimator == "direct":
            return np.zeros(self.sample.n)
        return self.inverse(arm) * (self.sample.outcome.values - self.level(estimator, arm))

    @property
    def residual(self) -> Floats:
        """Each source row's outcome less its own arm's mean, and 0 in the target."""
        fitted = of_own_arm(self.predictions["outcome"], self.sample.arm)
        return np.where(self.sample.source, self.sample.outcome.values - fitted, 0.0)

    @property
    def squared_residual(self) -> Floats:
        """Its mean over the source is that of the squared residual, were no outcome lost."""
        return self.residual**2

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
        inverse = self.inverse(arm)
        if estimator != "ipw":
            slopes["outcome"][:, arm] += in_level
        if estimator == "se":
            slopes["outcome"][:, arm] -= in_deviation * inverse
        if estimator != "direct":
            if "observed" in slopes:  # the derivative in each row's own outcome, for robust errors
                slopes["observed"] += in_deviation * inverse
            through = in_deviation * self.deviation(estimator, arm) + in_inverse * inverse
            slopes["propensity"][:, arm] -= through / self.chance
