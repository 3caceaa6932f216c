"""The carrying step: from the study's scores T to rewards for the population.

With v the survey weight and m the level of T, arm a's reward is

    in the source's part of the population:  v G m + v G (T - m)
    in the target's part:                    v (1 - G) psi(m) + v G psi'(m) (T - m) (1 - s) / s

The entire population has both parts, and psi is the identity unless there is concept shift. A
policy's value is the sum of its picks over the sum of `mass`.
"""

from __future__ import annotations

from typing import get_args

import numpy as np

from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._types import Estimator, Floats
from .shift import Shift
from .study import StudyScores

ESTIMATORS = get_args(Estimator)
ESTIMATOR_NAMES = {"se": "SE", "direct": "Direct", "ipw": "IPW"}


class Rewards:
    """What every policy and estimator shares. `counts` says how often each row is there."""

    def __init__(
        self,
        sample: Sample,
        predictions: Predictions,
        normalize: bool,
        counts: Floats | None = None,
    ) -> None:
        self.sample, self.predictions, self.normalize = sample, predictions, normalize
        self.weights = sample.weights if counts is None else sample.weights * counts
        self.mass = self.weights * sample.valued
        self.target_mass = self.weights * ~sample.source
        present = sample.source & (self.weights > 0)
        self.study = StudyScores(sample, predictions, present)
        self.sampling = np.where(present, predictions["sampling"], 1.0)
        self.odds = (1 - self.sampling) / self.sampling
        self.own = float(sample.population != "target")
        self.scale = np.ones(len(sample.arms))
        """For each arm, the factor that normalizes its weights."""
        if normalize:
            totals = [self.arm_weights(arm).sum() for arm in range(len(sample.arms))]
            self.scale = self.mass.sum() / np.array(totals)

    @property
    def ratio(self) -> Floats:
        """(n,) the weight that carries a source row to the population."""
        return self.own + self.odds

    @property
    def source_weights(self) -> Floats:
        """(n,) the weights with which the source as a whole stands for the population."""
        return self.weights * self.sample.source * self.ratio

    def arm_weights(self, arm: int) -> Floats:
        """(n,) the full weights with which one arm's rows stand for the population."""
        return self.scale[arm] * self.weights * self.ratio * self.study.inverse(arm)

    def table(self, estimator: str, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards, net of cost, on the outcome's own scale."""
        sample = self.sample
        table = np.empty((sample.n, len(sample.arms)), order="F")
        for arm, column in enumerate(table.T):
            level, ratio = self.study.level(estimator, arm), self.ratio
            np.multiply(self.mass, level, out=column)
            if shift is not None:
                moved, slope, _ = shift.expand(arm, level)
                column += self.target_mass * (moved - level)
                ratio = self.own + self.odds * slope
            if estimator != "direct":
                deviation = self.study.deviation(estimator, arm)
                column += self.scale[arm] * self.weights * ratio * deviation
            if sample.prices[arm] != 0:
                column -= sample.sign * sample.costs[:, arm] * self.mass
        return table

    def add_slopes(
        self, slopes: dict[str, Floats], estimator: str, picks: Floats, shift: Shift | None = None
    ) -> Floats | float:
        """Add the derivatives of the sum of `picks` times `table` in each prediction.

        Returns each row's influence through the factors that normalize the weights.
        """
        normalizing: Floats | float = 0.0
        for arm, pick in enumerate(picks.T):
            if not pick.any():
                continue
            level, deviation = (
                self.study.level(estimator, arm),
                self.study.deviation(estimator, arm),
            )
            _, slope, bend = (level, 1.0, 0.0) if shift is None else shift.expand(arm, level)
            weights = self.scale[arm] * self.weights
            in_deviation = pick * weights * (self.own + self.odds * slope)
            in_odds = pick * weights * slope * deviation
            in_level = pick * self.mass
            if shift is not None:
                bent = weights * self.odds * bend * deviation
                in_level += pick * (self.target_mass * (slope - 1) + bent)
            in_inverse: Floats | float = 0.0
            if self.normalize:
                mean = in_deviation @ deviation / self.mass.sum()
                normalizing = normalizing + mean * (self.mass - self.arm_weights(arm))
                in_inverse = -mean * weights * self.ratio
                in_odds -= mean * weights * self.study.inverse(arm)
            slopes["sampling"] -= in_odds / self.sampling**2
            self.study.add_slopes(slopes, estimator, arm, in_level, in_deviation, in_inverse)
        return normalizing
