"""Cox's partial likelihood, with weights and Efron's rule for ties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats, Ints
from ..models import glm

_MOST_LOG_RISK = 100.0
_RIDGE = 1e-6
"""It keeps a fit finite where a term separates the failures, and moves no other."""


def relative_risk(X: Floats, coef: Floats) -> Floats:
    return bounded_risk(X @ coef)


def bounded_risk(log_risk: Floats) -> Floats:
    return np.exp(np.clip(log_risk, -_MOST_LOG_RISK, _MOST_LOG_RISK))


class RiskSets:
    """Who failed at, and who outlived, each of the m distinct times of failure.

    Every sum over risk sets is one running sum, so all work is linear in the rows.
    """

    def __init__(self, time: Floats, failed: Bools) -> None:
        self.times = np.unique(time[failed])
        self.outlived: Ints = np.searchsorted(self.times, time, side="right") - failed
        """For each row, how many of those times it outlived."""
        order = np.argsort(self.outlived, kind="stable")
        self.failures: Ints = order[failed[order]]
        """The rows that failed, in order of time."""
        self.step: Ints = self.outlived[self.failures]
        """For each of those, the position of its time."""
        self.ties: Ints = np.bincount(self.step, minlength=len(self.times))
        self.first: Ints = np.cumsum(self.ties) - self.ties

    def over_failures(self, values: Floats) -> Floats:
        """(m, ...) sums of values that are given for each of `failures`."""
        return np.add.reduceat(values, self.first, axis=0)

    def over_survivors(self, values: Floats) -> Floats:
        """(m, ...) sums over the rows that outlived each time."""
        if values.ndim == 2:
            sums = np.array([self.over_survivors(column) for column in values.T])
            return sums.reshape(values.shape[1], len(self.times)).T
        by_count = np.bincount(self.outlived, values, minlength=len(self.times) + 1)
        return np.cumsum(by_count[:0:-1])[::-1]

    def over_outlived(self, values: Floats) -> Floats:
        """(n, ...) each row's sum of (m, ...) values over the times that it outlived."""
        start = np.zeros((1, *values.shape[1:]))
        return np.concatenate([start, np.cumsum(values, axis=0)])[self.outlived]


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """The k-th of d tied failures faces the survivors and the part 1 - k / d of all d."""

    X: Floats
    weights: Floats
    sets: RiskSets

    def solve(self) -> glm.Solution:
        start = np.zeros(self.X.shape[1])
        if len(start) == 0:
            return glm.Solution(start, True)
        return glm.newton(self._deviance, self._derivatives, start, 1e-14)

    def influence(self, coef: Floats) -> Floats:
        """(n, p) the derivative of the coefficients in the log of each row's weight."""
        X, sets, rows = self.X, self.sets, self.sets.failures
        if len(coef) == 0:
            return X
        risk, total, mean = self._faced(coef)
        hazard = self._tie_weight / total
        scores = self._exposure(hazard[:, None] * mean) - X * self._exposure(hazard)[:, None]
        scores *= risk[:, None]
        usual = (sets.over_failures(mean) / sets.ties[:, None])[sets.step]
        scores[rows] += self.weights[rows, None] * (X[rows] - usual)
        return scores @ glm.pseudo_inverse(self._derivatives(coef)[1])

    @property
    def _remaining(self) -> Floats:
        sets = self.sets
        return 1 - (np.arange(len(sets.step)) - sets.first[sets.step]) / sets.ties[sets.step]

    @property
    def _tie_weight(self) -> Floats:
        sets = self.sets
        return (sets.over_failures(self.weights[sets.failures]) / sets.ties)[sets.step]

    def _over_faced(self, values: Floats) -> Floats:
        """For each failure, the sum over the rows that it faces."""
        sets = self.sets
        tied = sets.over_failures(values[sets.failures])[sets.step]
        return sets.over_survivors(values)[sets.step] + (tied.T * self._remaining).T

    def _exposure(self, values: Floats) -> Floats:
        """For each row, the sum over the failures that face it."""
        sets = self.sets
        total = sets.over_outlived(sets.over_failures(values))
        total[sets.failures] += sets.over_failures((values.T * self._remaining).T)[sets.step]
        return total

    def _faced(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's weighted risk, and the total risk and mean inputs that each failure faces."""
        risk = self.weights * relative_risk(self.X, coef)
        total = self._over_faced(risk)
        return risk, total, self._over_faced(risk[:, None] * self.X) / total[:, None]

    def _deviance(self, coef: Floats) -> float:
        rows, risk = self.sets.failures, relative_risk(self.X, coef)
        faced = self._tie_weight @ np.log(self._over_faced(self.weights * risk))
        return float(2 * (faced - self.weights[rows] @ np.log(risk[rows])) + _RIDGE * coef @ coef)

    def _derivatives(self, coef: Floats) -> tuple[Floats, Floats, float]:
        X, rows, tie_weight = self.X, self.sets.failures, self._tie_weight
        risk, total, mean = self._faced(coef)
        score = self.weights[rows] @ X[rows] - tie_weight @ mean - _RIDGE * coef
        information = glm.weighted_gram(X, risk * self._exposure(tie_weight / total))
        information += _RIDGE * np.eye(len(coef)) - glm.weighted_gram(mean, tie_weight)
        return score, information, float(tie_weight.sum())
