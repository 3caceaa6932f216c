"""The study step: T_a = mu_a + 1{A = a} (Y* - mu_a) / e_a for each source row and arm.

Y* is the outcome itself where none is lost. With a chance p of being seen, Y* - mu is
seen (Y - mu) / p, and under censoring the survival models' correction takes the place of Y - mu.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._chunks import masked
from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._nuisance.records.scores import of_own_arm
from .._types import Bools, Floats


class StudyScores:
    """Each arm's T as a `level`, which is known in every row, and a `deviation` from it.

    It covers a run of the sample's rows, and all arrays have one value for each of those.
    `counted` marks the ones that count, as in a bootstrap draw.
    """

    def __init__(
        self, sample: Sample, predictions: Predictions, rows: slice, counted: Bools
    ) -> None:
        self.sample, self.rows, self.source = sample, rows, sample.source[rows]
        self.present = self.source & counted
        self.predictions = {name: values[rows] for name, values in predictions.items()}
        self.levels = "adjust" if "adjust" in predictions else "outcome"
        """The name of the predictions that hold the levels."""
        outcome, self._in_arm = sample.outcome, [each[rows] for each in sample.in_arm]
        self._y, self._seen = outcome.values[rows], outcome.seen[rows]
        self._known = outcome.known[rows]
        self._weighted_parts: dict[tuple[str, int], Floats] = {}

    @cached_property
    def chance(self) -> Floats:
        """Each source row's chance of the arm that it is in."""
        return self._own("propensity", self.present)

    @cached_property
    def followed(self) -> dict[str, Floats]:
        """By cause of loss, each row's chance of escaping it. It is 1 in the rows that did not."""
        escaped = {"dropout": self._seen, "censoring": self._known}
        causes = (name for name in escaped if name in self.predictions)
        return {name: self._own(name, self.present & escaped[name]) for name in causes}

    @cached_property
    def follow_up_weight(self) -> Floats | float:
        """One over the chance of a known outcome, in the rows that have one."""
        if not self.followed:
            return 1.0
        return self._known / np.prod(list(self.followed.values()), axis=0)

    @cached_property
    def assigned(self) -> list[Floats]:
        """For each arm, 1{A = a} / e_a."""
        inverse = 1 / self.chance
        return [rows * inverse for rows in self._in_arm]

    def inverse(self, arm: int) -> Floats:
        """One over the chance of being in the arm with a known outcome, in the rows that are."""
        return self.assigned[arm] * self.follow_up_weight if self.followed else self.assigned[arm]

    def level(self, estimator: str, arm: int) -> Floats:
        """The mean of T_a, given what the target records."""
        if estimator == "ipw":
            return np.zeros(len(self.source))
        return self.predictions[self.levels][:, arm]

    def deviation(self, estimator: str, arm: int) -> Floats:
        """T_a less its level, and 0 in the target."""
        if estimator == "direct":
            return np.zeros(len(self.source))
        weighted = self._weighted(estimator, arm)
        if estimator == "ipw" or self.levels == "outcome":
            return weighted
        confounded = self.predictions["outcome"][:, arm] - self.level(estimator, arm)
        return weighted + masked(confounded, self.source)

    @property
    def residual(self) -> Floats:
        """Each known outcome less its own arm's mean, and 0 in all other rows."""
        return masked(self._y - self._own("outcome", self._known), self._known)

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
        in_inverse: Floats | None,
    ) -> None:
        """The chain rule: from an estimate's derivatives in this step's results to predictions.

        `slopes` may lack all of the outcome's predictions, or any of the others.
        """
        of_outcome = estimator != "ipw" and "outcome" in slopes
        if of_outcome:
            slopes[self.levels][:, arm] += in_level
        if estimator == "direct":
            return
        if "observed" in slopes:  # the derivative in each row's own outcome, for robust errors
            slopes["observed"] += in_deviation * self.inverse(arm)
        if of_outcome:
            in_residual = in_deviation * self._seen_weight(arm)
            if "correction" in slopes:
                slopes["correction"][:, arm] += in_residual
            else:
                slopes["outcome"][:, arm] -= in_residual
            if self.levels != "outcome":
                slopes["outcome"][:, arm] += in_deviation * self.source
                slopes[self.levels][:, arm] -= in_deviation * self.source
        # Each chance divides the weights, but the correction holds its own weights for censoring.
        for name, chance in {"propensity": self.chance, **self.followed}.items():
            if name in slopes and in_inverse is not None:
                slopes[name][:, arm] -= in_inverse * self.inverse(arm) / chance
            if name in slopes and (name, estimator) != ("censoring", "se"):
                slopes[name][:, arm] -= in_deviation * self._weighted(estimator, arm) / chance

    def _own(self, name: str, rows: Bools) -> Floats:
        """In some source rows, the prediction for the arm that each is in. It is 1 elsewhere."""
        by_arm = self.predictions[name]
        if not np.isfinite(by_arm).all():
            return np.where(rows, of_own_arm(by_arm, self.sample.arm[self.rows]), 1.0)
        own = (~rows).astype(np.float64)
        for values, in_arm in zip(by_arm.T, self._in_arm, strict=True):
            own += values * (rows & in_arm)
        return own

    def _seen_weight(self, arm: int) -> Floats:
        if "dropout" not in self.followed:
            return self.assigned[arm]
        return self.assigned[arm] * self._seen / self.followed["dropout"]

    def _weighted(self, estimator: str, arm: int) -> Floats:
        """The part of the deviation that the inverse chances multiply."""
        if (estimator, arm) not in self._weighted_parts:
            if estimator == "ipw":
                weighted = self.inverse(arm) * self._y
            else:
                weighted = masked(self._seen_weight(arm) * self._error(arm), self._in_arm[arm])
            self._weighted_parts[estimator, arm] = weighted
        return self._weighted_parts[estimator, arm]

    def _error(self, arm: int) -> Floats:
        if "correction" in self.predictions:
            return self.predictions["correction"][:, arm]
        return self._y - self.predictions["outcome"][:, arm]
