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

from functools import cached_property
from typing import Any

from .._chunks import masked
from .._types import Floats
from .shift import Shift
from .study import StudyScores


class CarriedScores:
    """The carrying step in the rows of a study step. Arrays have one value for each of those."""

    def __init__(self, study: StudyScores, weights: Floats, mass: Floats, scale: Floats) -> None:
        """`scale` holds, for each arm, the factor that normalizes its weights."""
        self.study, self.weights, self.mass, self.scale = study, weights, mass, scale
        self.sample, self.rows, self.predictions = study.sample, study.rows, study.predictions
        self.own = float(self.sample.population != "target")

    @cached_property
    def target_mass(self) -> Floats:
        return self.mass * self.sample.in_target[self.rows]

    def ratio(self, arm: int, slope: Floats | float | None = None) -> Floats:
        """The weight that carries a source row's score for one arm, where psi has this slope."""
        odds = self.odds(arm) if slope is None else self.odds(arm) * slope
        return self.own + odds if self.own else odds

    def odds(self, arm: int) -> Floats:
        """The part of `ratio` that carries a row to the target."""
        if "tilt" not in self.predictions:
            return self._sampling_odds
        ratio = (self.own + self._sampling_odds) * self.predictions["tilt"][:, arm]
        return masked(ratio - self.own, self.study.present)

    def assigned_weights(self, arm: int) -> Floats:
        return self.weights * self.ratio(arm) * self.study.assigned[arm]

    def arm_weights(self, arm: int) -> Floats:
        return self._scaled(arm) * self.ratio(arm) * self.study.inverse(arm)

    def reward(self, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """Net of cost, on the outcome's own scale."""
        level, slope = self.study.level(estimator, arm), None
        reward = self.mass * level
        if shift is not None:
            moved, slope, _ = shift.expand(arm, level)
            reward += self.target_mass * (moved - level)
        if estimator != "direct":
            deviation = self.study.deviation(estimator, arm)
            reward += self._scaled(arm) * self.ratio(arm, slope) * deviation
        if self.sample.prices[arm] != 0:
            reward -= self._cost(arm) * self.mass
        return reward

    def carried_deviation(self, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """The part of `reward` that is in proportion to the arm's `scale`."""
        slope = None if shift is None else shift.expand(arm, self.study.level(estimator, arm))[1]
        return self._scaled(arm) * self.ratio(arm, slope) * self.study.deviation(estimator, arm)

    def add_slopes(
        self,
        slopes: dict[str, Floats],
        estimator: str,
        arm: int,
        shift: Shift | None,
        pick: Floats,
        mean: float,
    ) -> None:
        """Add the derivatives of the sum of `pick` times `reward` to those in `slopes`.

        Where the weights are normalized, `mean` is the sum over all rows of `pick` times
        `carried_deviation`, over that of the mass. Else it is zero.
        """
        study, weights = self.study, self._scaled(arm)
        moved, slope = study.level(estimator, arm), None
        in_level, weighted_pick = pick * self.mass, pick * weights
        if shift is not None:
            moved, slope, bend = shift.expand(arm, moved)
            bent = weights * self.odds(arm) * bend * study.deviation(estimator, arm)
            in_level += pick * (self.target_mass * (slope - 1) + bent)
        if "population" in slopes:
            slopes["population"] += self.weights * (pick * (moved - self._cost(arm)) + mean)
        if "tilt" in slopes or "sampling" in slopes:
            in_odds = weighted_pick * study.deviation(estimator, arm)
            if slope is not None:
                in_odds *= slope
            if mean:
                in_odds -= mean * weights * study.inverse(arm)
            if "tilt" in slopes:  # any sampling score is then a learner's or known, and is fixed
                slopes["tilt"][:, arm] += in_odds * (self.own + self._sampling_odds)
            else:
                slopes["sampling"] -= in_odds * (1 + self._sampling_odds) ** 2
        in_deviation = weighted_pick * self.ratio(arm, slope)
        in_inverse = -mean * weights * self.ratio(arm) if mean else None
        study.add_slopes(slopes, estimator, arm, in_level, in_deviation, in_inverse)

    @cached_property
    def _sampling_odds(self) -> Any:
        if "sampling" not in self.predictions:  # tilts alone start from a ratio of 1
            return 1 - self.own
        sampling = masked(self.predictions["sampling"], self.study.present, 1.0)
        return (1 - sampling) / sampling

    def _scaled(self, arm: int) -> Floats:
        return self.weights if self.scale[arm] == 1 else self.scale[arm] * self.weights

    def _cost(self, arm: int) -> Floats:
        return self.sample.sign * self.sample.costs[self.rows, arm]
