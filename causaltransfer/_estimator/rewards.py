"""The transport step: from the study's scores to a reward for each row and arm.

A policy's value is the sum of the rewards that it picks over the sum of the mass. `Query` takes
that ratio, and the searches maximize it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import get_args

import numpy as np

from .._chunks import chunks, masked
from .._fitting.chunk import Chunk, of_own_arm
from .._fitting.nuisance import Derivatives, Predictions
from .._populations.weighting import MASS
from .._types import Bools, Estimator, Floats, Ints
from .sample import Sample
from .shift import Shift

ESTIMATORS = get_args(Estimator)
ESTIMATOR_NAMES = {"se": "SE", "direct": "Direct", "ipw": "IPW"}
OUTCOME = "observed"
"""The name of the derivatives in each row's own outcome, which the robust covariance needs."""


class ChunkRewards:
    """The estimator in one chunk of rows. Arrays have one value for each of those."""

    def __init__(self, rewards: Rewards, rows: slice) -> None:
        sample, self.rows, self.scale = rewards.sample, rows, rewards.scale
        self.sample, self.score, self.weighting = sample, sample.score, sample.weighting
        self.weights, self.mass = rewards.weights[rows], rewards.mass[rows]
        self.chunk = Chunk(sample, rewards.predictions, rows, self.weights > 0)

    def reward(self, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """Each row's reward for one arm, net of cost and on the outcome's own scale.

        Notes
        -----
        Let M be a row's `mass` in the population, v its survey weight, G = 1 in the source, w the
        `ratio` of the weighting, and T_a the study score with its `mean` m_a. The reward is

            R_a = M (m_a - c_a) + v G w (T_a - m_a),

        where c_a is the arm's cost, negated if smaller is better. `normalize` multiplies the second
        term by the arm's `scale`. By default, m_a is the outcome regression mu_a, M = 1 - G, and
        w = (1 - s) / s for the sampling score s. With the propensity score e_a, that is transported
        AIPW, which the paper calls SE, for semiparametric efficient:

            R_a = (1 - G) mu_a + G (1 - s) / s * 1{A = a} (Y - mu_a) / e_a.

        Direct (g-computation) keeps the first term alone, and IPW sets mu_a to zero. Under a
        concept shift psi, the target's part has psi(m_a) for m_a, and its odds are multiplied by
        psi'(m_a).

        References
        ----------
        Liu, Yang, Tian, Guo and Wu (2025), Optimal policy adaptation under covariate shift, IJCAI.
        """
        mean, slope = self.mean(estimator, arm), None
        reward = self.mass * mean
        if shift is not None:
            moved, slope, _ = shift.expand(arm, mean)
            reward += self.target_mass * (moved - mean)
        if estimator != "direct":
            reward += self._scaled(arm) * self.ratio(arm, slope) * self.augmentation(estimator, arm)
        if self.sample.prices[arm] != 0:
            reward -= self._cost(arm) * self.mass
        return reward

    def mean(self, estimator: str, arm: int) -> Floats:
        """m_a, as the estimator has it."""
        return np.zeros(len(self.mass)) if estimator == "ipw" else self.score.mean(self.chunk, arm)

    def augmentation(self, estimator: str, arm: int) -> Floats:
        """T_a - m_a, as the estimator has it. It is 0 in the target."""
        if estimator == "se":
            return self.score.augmentation(self.chunk, arm)
        if estimator == "direct":
            return np.zeros(len(self.mass))
        return self.inverse_probability(arm) * self.sample.outcome.values[self.rows]

    def ratio(self, arm: int, slope: Floats | float | None = None) -> Floats:
        """w, where psi has this slope."""
        odds, own = self.odds(arm) if slope is None else self.odds(arm) * slope, self.weighting.own
        return own + odds if own else odds

    def odds(self, arm: int) -> Floats:
        return self.weighting.odds(self.chunk, arm)

    @cached_property
    def target_mass(self) -> Floats:
        return self.mass * self.sample.in_target[self.rows]

    @cached_property
    def follow_up_weight(self) -> Floats | float:
        """One over the probability of a known outcome, in the rows that have one."""
        if not (followed := self.score.follow_up(self.chunk)):
            return 1.0
        return self.sample.outcome.known[self.rows] / np.prod(list(followed.values()), axis=0)

    def inverse_probability(self, arm: int) -> Floats:
        """One over the probability of being in the arm with a known outcome, in rows that are."""
        inverse = self.chunk.inverse_propensity[arm]
        return inverse * self.follow_up_weight if self.score.losses else inverse

    def assigned_weights(self, arm: int) -> Floats:
        return self.weights * self.ratio(arm) * self.chunk.inverse_propensity[arm]

    def arm_weights(self, arm: int) -> Floats:
        return self._scaled(arm) * self.ratio(arm) * self.inverse_probability(arm)

    @property
    def residual(self) -> Floats:
        """Each known outcome less its own arm's mean, and 0 in all other rows."""
        values, known = self.sample.outcome.values[self.rows], self.sample.outcome.known[self.rows]
        return masked(values - self.chunk.of_own_arm("outcome", known), known)

    def transported(self, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """The part of `reward` that is in proportion to the arm's `scale`."""
        slope = None if shift is None else shift.expand(arm, self.mean(estimator, arm))[1]
        return self._scaled(arm) * self.ratio(arm, slope) * self.augmentation(estimator, arm)

    def add_derivatives(
        self,
        derivatives: Derivatives,
        estimator: str,
        arm: int,
        shift: Shift | None,
        pick: Floats,
        level: float,
    ) -> None:
        """Add the derivatives of the sum of `pick` times `reward` to those that are wanted.

        Where the weights are normalized, `level` is the sum over all rows of `pick` times
        `transported`, over that of the mass. Else it is zero.
        """
        weights, moved, slope = self._scaled(arm), self.mean(estimator, arm), None
        in_mean, weighted_pick = pick * self.mass, pick * weights
        if shift is not None:
            moved, slope, bend = shift.expand(arm, moved)
            bent = weights * self.odds(arm) * bend * self.augmentation(estimator, arm)
            in_mean += pick * (self.target_mass * (slope - 1) + bent)
        if MASS in derivatives:
            derivatives[MASS] += self.weights * (pick * (moved - self._cost(arm)) + level)
        if estimator != "ipw" and self.score.mean_name in derivatives:
            derivatives[self.score.mean_name][:, arm] += in_mean
        if estimator == "direct":
            return
        if self.weighting.name in derivatives:
            in_odds = weighted_pick * self.augmentation(estimator, arm)
            if slope is not None:
                in_odds *= slope
            if level:
                in_odds -= level * weights * self.inverse_probability(arm)
            self.weighting.add_derivatives(self.chunk, arm, derivatives, in_odds)
        in_augmentation = weighted_pick * self.ratio(arm, slope)
        if OUTCOME in derivatives:
            derivatives[OUTCOME] += in_augmentation * self.inverse_probability(arm)
        if estimator == "se":
            self.score.add_derivatives(self.chunk, arm, derivatives, in_augmentation)
        else:
            in_inverse = in_augmentation * self.sample.outcome.values[self.rows]
            self._add_through_probabilities(derivatives, arm, in_inverse)
        if level:
            self._add_through_probabilities(derivatives, arm, -level * weights * self.ratio(arm))

    def _add_through_probabilities(
        self, derivatives: Derivatives, arm: int, in_inverse: Floats
    ) -> None:
        """The chain rule, from `inverse_probability` to each probability that it divides by."""
        probabilities = {"propensity": self.chunk.propensity} | self.score.follow_up(self.chunk)
        for name, probability in probabilities.items():
            if name in derivatives:
                in_log = in_inverse * self.inverse_probability(arm)
                derivatives[name][:, arm] -= in_log / probability

    def _scaled(self, arm: int) -> Floats:
        return self.weights if self.scale[arm] == 1 else self.scale[arm] * self.weights

    def _cost(self, arm: int) -> Floats:
        return self.sample.sign * self.sample.costs[self.rows, arm]


class Rewards:
    """The rewards and the weights of a whole sample, worked out a chunk of rows at a time."""

    def __init__(
        self,
        sample: Sample,
        predictions: Predictions,
        normalize: bool,
        counts: Ints | Bools | None = None,
    ) -> None:
        """`counts` says how often each row is there."""
        self.sample, self.predictions, self.normalize = sample, predictions, normalize
        self.weights, self.mass = sample.weights, sample.population.fitted_mass(sample, predictions)
        if counts is not None:
            self.weights, self.mass = self.weights * counts, self.mass * counts
        self.scale: Floats = np.ones(len(sample.arms))
        """For each arm, the factor that normalizes its weights, as in Hajek's estimator."""
        if normalize:
            self.scale = self.mass.sum() / self.arm_weights().sum(axis=1)

    def chunks(self, shifts: Iterable[Shift | None] = ()) -> Iterator[ChunkRewards]:
        """All rows, in runs to which any of the shifts can be applied."""
        divisible = all(shift is None or shift.is_row_wise for shift in shifts)
        runs = chunks(self.sample.n) if divisible else [slice(0, self.sample.n)]
        return (ChunkRewards(self, rows) for rows in runs)

    @property
    def whole(self) -> ChunkRewards:
        """All rows at once."""
        return ChunkRewards(self, slice(None))

    @property
    def ratio(self) -> Floats:
        """(n,) w for each source row's score in its own arm."""
        return self.sample.weighting.own + self.odds

    @property
    def odds(self) -> Floats:
        """(n,) the part of `ratio` that takes a row to the target."""
        return of_own_arm(self._by_arm(ChunkRewards.odds).T, self.sample.arm)

    @property
    def source_weights(self) -> Floats:
        return self.sample.weighting.source_weights(self.sample, self.predictions)

    @property
    def density_ratio(self) -> Floats:
        return self.sample.weighting.density_ratio(self.sample, self.predictions)

    def assigned_weights(self) -> Floats:
        """(arms, n) the weights with which all rows of each arm stand for the population."""
        return self._by_arm(ChunkRewards.assigned_weights)

    def arm_weights(self) -> Floats:
        """(arms, n) the full weights of each arm's outcomes, with any for dropout or censoring."""
        return self._by_arm(ChunkRewards.arm_weights)

    def table(self, estimator: str, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards, net of cost, on the outcome's own scale. Do not write to it."""
        if (estimator, shift) == ("se", None):
            return self._usual_table
        return self._by_arm(lambda chunk, arm: chunk.reward(estimator, arm, shift), shift).T

    def column(self, chunk: ChunkRewards, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """One arm's rewards in one of the `chunks`."""
        if (estimator, shift) == ("se", None):
            return self._usual_table[chunk.rows, arm]
        return chunk.reward(estimator, arm, shift)

    @cached_property
    def _usual_table(self) -> Floats:
        """Nearly every question needs it, so it is the one table that is kept."""
        table = self._by_arm(lambda chunk, arm: chunk.reward("se", arm, None)).T
        table.flags.writeable = False
        return table

    def _by_arm(
        self, values: Callable[[ChunkRewards, int], Floats], shift: Shift | None = None
    ) -> Floats:
        found = np.empty((len(self.sample.arms), self.sample.n))
        for chunk in self.chunks([shift]):
            for arm, of_arm in enumerate(found):
                of_arm[chunk.rows] = values(chunk, arm)
        return found
