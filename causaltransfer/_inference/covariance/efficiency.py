"""The efficiency bound, which is the interface of every `cov_type`, and the sandwich."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arguments import Arguments
from ..._estimator.rewards import Rewards
from ..._estimator.sample import Sample
from ..._fitting.cross_fitting import Fit, Plan
from ..._fitting.nuisance import Nuisance
from ..._notes import Note
from ..._types import Floats
from ..query import Query, estimate_with_influence
from .nuisance_influence import add_mixed, fitting_influence, span


class Linearized(NamedTuple):
    """k estimates under one split of the rows."""

    values: Floats
    influence: Floats
    """(k, n). The sampling design turns it into their covariance."""
    df: Floats
    trials: Floats
    """The effective number of rows behind a risk whose interval must allow for skew, else NaN."""


@dataclass(eq=False)
class EfficiencyBound:
    """The spread of the influence values, as if the models were known to be true.

    Notes
    -----
    For independent rows the variance is sum_i phi_i**2 / n**2, with the phi of
    `estimate_with_influence`. That estimates the semiparametric efficiency bound over n.
    `SamplingDesign.covariance` takes the sum, and allows for any clusters and strata.

    References
    ----------
    Liu, Yang, Tian, Guo and Wu (2025), Optimal policy adaptation under covariate shift, IJCAI.
    """

    sample: Sample
    plan: Plan
    fits: tuple[Fit, ...]
    rewards: Sequence[Rewards]
    arguments: Arguments

    @property
    def counted(self) -> list[Nuisance]:
        """The nuisances whose fitting adds to the influence values."""
        return [each for each in self.plan.used_by("se") if each.always_counted]

    def influence(
        self, repeat: int, queries: Sequence[Query], counted: Sequence[Nuisance]
    ) -> tuple[Floats, Floats]:
        """One repeat's estimates, and influence values that count the fitting of some nuisances."""
        values, influence = estimate_with_influence(self.rewards[repeat], queries)
        if counted:
            basis, mix = span(queries)
            fitting = fitting_influence(self.rewards[repeat], self.fits[repeat], basis, counted)
            add_mixed(influence, mix, fitting.influence)
        return values, influence

    def linearize(self, repeat: int, queries: Sequence[Query]) -> Linearized:
        values, influence = self.influence(repeat, queries, self.counted)
        degrees, rows = self.sample.design.usual_degrees, (query.rows for query in queries)
        df = np.array(list(map(degrees, influence, rows)))
        return Linearized(values, influence, df, np.full(len(queries), np.nan))

    def covariance(self, queries: Sequence[Query], linear: Floats) -> tuple[Floats, list[Note]]:
        """The (k, k) covariance and any notes, given that of the influence values."""
        return linear, []


class Sandwich(EfficiencyBound):
    """Counts the fitting of every formula model, and so also holds if one side is wrong.

    It adds the `fitting_influence` of each to the influence values.
    """

    @property
    def counted(self) -> list[Nuisance]:
        return self.plan.used_by("se")
