"""A problem's rewards as a model of the effect, and what that model leaves."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from .._data.columns import sums_by_code
from .._types import Floats, Ints
from .effect.model import Effect
from .pseudo_outcomes import PseudoOutcomes

_LEAST_TRUST = 0.08
"""The share of the model's residuals that is always kept, to place the cuts within its bins."""
_HALF_TRUST_ROWS = 200_000
"""With this many effective rows, at least half of them are kept."""
# What a split must gain, in standard errors of the effect: always, and with all residuals kept.
_LEAST_PRICE, _NOISE_PRICE = 0.02, 0.1
_ODDS_OF_VARYING = 2.0


class Denoised:
    def __init__(
        self,
        rewards: Floats,
        pseudo: PseudoOutcomes,
        effect: Effect,
        doubt_price: float,
        visible: Floats | None = None,
    ) -> None:
        """`doubt_price` is what a split must gain besides, where the effect is surely constant.

        `visible` stands in for the effect's means in the population, but not in the residuals.
        """
        self._doubt_price = doubt_price
        means, self._log_factor, explained = effect
        self._modelled = (
            rewards
            - pseudo.estimated
            + pseudo.population[:, None] * (means if visible is None else visible)
        )
        residuals = np.where(pseudo.carry[:, None] > 0, pseudo.scores - means, 0.0)
        self._residuals = pseudo.carry[:, None] * (residuals - residuals.mean(axis=1)[:, None])
        self._cluster = pseudo.cluster
        weight = self._by_unit(pseudo.carry)
        self.rows = float((weight.sum() / (_norm(weight) or 1.0)) ** 2)
        """The effective number of independent rows."""
        # Many rows, or little noise, leave the model's bins as the larger source of error.
        by_size = self.rows / (self.rows + _HALF_TRUST_ROWS)
        self.least_trust = max(_LEAST_TRUST, by_size, explained**2)

    def rewards(self, trust: float) -> Floats:
        """The model's rewards, with this share of its residuals."""
        return self._modelled + trust * self._residuals

    def price(self, trust: float) -> float:
        """What a split must add to the sum of those rewards."""
        by_arm = np.array([self._by_unit(column) for column in self._residuals.T])
        error = _norm(by_arm) * math.sqrt(2 / (len(by_arm) - 1))
        doubt = expit(-self._log_factor - math.log(_ODDS_OF_VARYING))
        return float(error * (_LEAST_PRICE + _NOISE_PRICE * trust + self._doubt_price * doubt))

    def chi_square(self, better: Ints, worse: Ints) -> float:
        """The squared lead of some decisions over others, in its standard errors; 0 for none."""
        lead = lead_of(self.rewards(1.0), better, worse).sum()
        error = _norm(self._by_unit(lead_of(self._residuals, better, worse)))
        return float((lead / error) ** 2) if lead > 0 and error > 0 else 0.0

    def _by_unit(self, values: Floats) -> Floats:
        return values if self._cluster is None else sums_by_code(self._cluster, values)


def lead_of(rewards: Floats, better: Ints, worse: Ints) -> Floats:
    """(n,) what some decisions gain over others."""
    rows = np.arange(len(rewards))
    return rewards[rows, better] - rewards[rows, worse]


def _norm(values: Floats) -> float:
    """The root of the sum of squares, even where the squares would overflow or vanish."""
    unit = np.abs(values).max() or 1.0
    return float(unit * np.sqrt(((values / unit) ** 2).sum()))
