"""The carrying step: from the study's scores T to rewards for the population.

With v the survey weight and m the level of T, arm a's reward is

    in the source's part of the population:  v G m + v G (T - m)
    in the target's part:                    v (1 - G) psi(m) + v G psi'(m) (T - m) (1 - s) / s

The entire population has both parts, and psi is the identity unless there is concept shift. A
policy's value is the sum of its picks over the sum of `mass`.

Balancing gives each arm a tilt, which takes the place of the whole ratio, (1 - s) / s in the target
and 1 / s in the entire population. A target of published margins has no rows: in place of
v (1 - G), each source row has the mass that a tilt of the whole source gives it.
"""

from __future__ import annotations

from typing import Any, get_args

import numpy as np

from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._nuisance.records.scores import of_own_arm
from .._nuisance.records.tilt import population_mass, sampling_ratio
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
        self.mass = population_mass(sample, predictions)
        if counts is not None:
            self.mass = self.mass * counts
        self.target_mass = self.mass * sample.in_target
        self.present = sample.source & (self.weights > 0)
        self.study = StudyScores(sample, predictions, self.present)
        self.own = float(sample.population != "target")
        self.tilted = "tilt" in predictions
        self.sampling: Floats | float = 1 / (2 - self.own)  # tilts alone start from a ratio of 1
        if "sampling" in predictions:
            self.sampling = np.where(self.present, predictions["sampling"], 1.0)
        self._odds = (1 - self.sampling) / self.sampling
        self.scale = np.ones(len(sample.arms))
        """For each arm, the factor that normalizes its weights."""
        if normalize:
            totals = [self.arm_weights(arm).sum() for arm in range(len(sample.arms))]
            self.scale = self.mass.sum() / np.array(totals)

    def ratio_of(self, arm: int) -> Floats:
        """(n,) the weight that carries a source row's score for one arm to the population."""
        return self.own + self._odds_of(arm)

    @property
    def ratio(self) -> Floats:
        """(n,) the same for the arm that each source row is in."""
        return self.own + self.odds

    @property
    def odds(self) -> Floats:
        """(n,) the part of `ratio` that carries a row to the target."""
        if not self.tilted:
            return self._odds_of(0)
        by_arm = np.array([self._odds_of(arm) for arm in range(len(self.sample.arms))])
        return of_own_arm(by_arm.T, self.sample.arm)

    def ratio_anywhere(self, arm: int) -> Floats:
        """(n,) the weight that a source row would get if it were like each row. NaN if unknown."""
        ratio = self.predictions["tilt"][:, arm] if self.tilted else np.ones(self.sample.n)
        if "sampling" not in self.predictions:
            return ratio
        with np.errstate(all="ignore"):
            return ratio * sampling_ratio(self.sample, self.predictions["sampling"])

    @property
    def source_weights(self) -> Floats:
        """(n,) the weights with which the source as a whole stands for the population."""
        if self.sample.published is not None:
            return self.mass
        if not self.tilted:
            return self.weights * self.sample.source * self.ratio
        shares = np.array([self.weights @ rows for rows in self.sample.in_arm])
        by_arm = np.array([self.assigned_weights(arm) for arm in range(len(shares))])
        return shares / shares.sum() @ by_arm

    def assigned_weights(self, arm: int) -> Floats:
        """(n,) the weights with which all rows of one arm stand for the population."""
        return self.weights * self.ratio_of(arm) * self.study.assigned(arm)

    def arm_weights(self, arm: int) -> Floats:
        """(n,) the full weights of one arm's outcomes, with any for dropout or censoring."""
        return self.scale[arm] * self.weights * self.ratio_of(arm) * self.study.inverse(arm)

    def table(self, estimator: str, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards, net of cost, on the outcome's own scale."""
        sample = self.sample
        table = np.empty((sample.n, len(sample.arms)), order="F")
        for arm, column in enumerate(table.T):
            level = self.study.level(estimator, arm)
            slope: Floats | float = 1.0
            np.multiply(self.mass, level, out=column)
            if shift is not None:
                moved, slope, _ = shift.expand(arm, level)
                column += self.target_mass * (moved - level)
            if estimator != "direct":
                ratio = self.own + self._odds_of(arm) * slope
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
            moved, slope, bend = (level, 1.0, 0.0) if shift is None else shift.expand(arm, level)
            weights, odds = self.scale[arm] * self.weights, self._odds_of(arm)
            in_deviation = pick * weights * (self.own + odds * slope)
            in_odds = pick * weights * slope * deviation
            in_level = pick * self.mass
            if shift is not None:
                bent = weights * odds * bend * deviation
                in_level += pick * (self.target_mass * (slope - 1) + bent)
            in_inverse: Floats | float = 0.0
            mean = 0.0
            if self.normalize:
                mean = in_deviation @ deviation / self.mass.sum()
                normalizing = normalizing + mean * (self.mass - self.arm_weights(arm))
                in_inverse = -mean * weights * self.ratio_of(arm)
                in_odds -= mean * weights * self.study.inverse(arm)
            if self.tilted:  # any sampling score is then a learner's or known, and is held fixed
                slopes["tilt"][:, arm] += in_odds * (self.own + self._odds)
            else:
                slopes["sampling"] -= in_odds / self.sampling**2
            if "population" in slopes:
                net = moved - self.sample.sign * self.sample.costs[:, arm]
                slopes["population"] += self.weights * (pick * net + mean)
            self.study.add_slopes(slopes, estimator, arm, in_level, in_deviation, in_inverse)
        return normalizing

    def _odds_of(self, arm: int) -> Any:
        """The part of an arm's ratio that carries it to the target."""
        if not self.tilted:
            return self._odds
        ratio = (self.own + self._odds) * self.predictions["tilt"][:, arm]
        return np.where(self.present, ratio - self.own, 0.0)
