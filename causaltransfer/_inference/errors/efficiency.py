"""The efficiency bound, and the interface of the other kinds of error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arguments import Arguments
from ..._data.sample import Sample
from ..._nuisance.fit import Fit
from ..._nuisance.plan import Plan
from ..._nuisance.records.base import Nuisance
from ..._rewards.rewards import Rewards
from ..._types import Floats
from ..query import Query, solve
from .fitting import add_mixed, fitting_influence
from .span import span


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
    """The spread of the influence values, as if the models were known to be true."""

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
        values, influence = solve(self.rewards[repeat], queries)
        if counted:
            basis, mix = span(queries)
            fitting = fitting_influence(self.rewards[repeat], self.fits[repeat], basis, counted)
            add_mixed(influence, mix, fitting.influence)
        return values, influence

    def linearize(self, repeat: int, queries: Sequence[Query]) -> Linearized:
        values, influence = self.influence(repeat, queries, self.counted)
        design, df = self.sample.design, np.full(len(queries), np.inf)
        if design.strata is not None:
            df[:] = [design.degrees(row, q.rows) for row, q in zip(influence, queries, strict=True)]
        return Linearized(values, influence, df, np.full(len(queries), np.nan))

    def covariance(self, queries: Sequence[Query], linear: Floats) -> tuple[Floats, list[str]]:
        """The (k, k) covariance and any cautions, given that of the influence values."""
        return linear, []
