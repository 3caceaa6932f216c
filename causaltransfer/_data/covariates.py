"""The cleaned columns that the models read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._types import Bools, Ints
from .arms import Arms
from .columns import as_factor, clean_table, is_factor, require_one_kind
from .filling import Filling, check_indicator_names, plan_filling
from .model_terms import ModelTerms
from .target import Membership


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each of the tables has the same rows."""

    shared: pd.DataFrame
    """Those that both samples record."""
    confounders: pd.DataFrame
    """Those of `adjust`. They are never read in the target."""
    unfilled: pd.DataFrame
    """The shared columns whose gaps were filled in, as they were before."""
    filling: Filling = field(default_factory=Filling)
    cautions: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def adjusted(self) -> bool:
        return not self.confounders.columns.empty

    @property
    def together(self) -> pd.DataFrame:
        return pd.concat([self.shared, self.confounders], axis=1) if self.adjusted else self.shared

    @property
    def padded(self) -> pd.DataFrame:
        """Both, with some source row's confounders in the target, for sums that skip those rows."""
        return self.together.ffill().bfill() if self.adjusted else self.shared

    def merged(self) -> Covariates:
        """The same, as if the confounders were shared."""
        return replace(self, shared=self.together, confounders=self.confounders[[]])

    def raw(self, name: str) -> pd.Series:
        """A shared column with its gaps, as a policy reads it."""
        return (self.unfilled if name in self.unfilled else self.shared)[name]

    def gaps(self, source: Bools) -> list[tuple[str, Bools]]:
        """Each column's name, and the rows in which it is needed and missing."""
        needs = self._needs(np.ones_like(source), source)
        return [(str(column.name), rows & column.isna().to_numpy()) for column, rows in needs]

    def filled(self, rows: Bools, members: Membership, arm: Ints, arms: Arms) -> Covariates:
        """The same without gaps in some rows. `arm` is -1 where a row has no outcome."""
        needs, valued = self._needs(rows, members.source), rows & members.valued
        arm = np.where(rows, arm, -1).astype(np.int64)
        filling, cautions, notes = plan_filling(needs, arm, arms, valued)
        check_indicator_names(filling, self.together.columns)
        unfilled = self.shared[list(filling.of(self.shared.columns).values)]
        shared, confounders = filling.apply(self.shared), filling.apply(self.confounders)
        return Covariates(shared, confounders, unfilled, filling, cautions, notes)

    def subset(self, rows: Bools) -> Covariates:
        shared, confounders, unfilled = (
            _subset(table, rows) for table in (self.shared, self.confounders, self.unfilled)
        )
        return replace(self, shared=shared, confounders=confounders, unfilled=unfilled)

    def _needs(self, rows: Bools, source: Bools) -> list[tuple[pd.Series, Bools]]:
        needs = [(column, rows) for _, column in self.shared.items()]
        return needs + [(column, rows & source) for _, column in self.confounders.items()]


def read_covariates(frame: pd.DataFrame, terms: ModelTerms, members: Membership) -> Covariates:
    def read(names: Sequence[str], rows: Bools) -> pd.DataFrame:
        return clean_table(_blank(frame, names, rows), names, terms.declared_factors)

    require_one_kind(frame, terms.columns, members.source, members.used)
    shared = read(terms.columns, members.used)
    return Covariates(shared, read(terms.source_only, members.used & members.source), shared[[]])


def _blank(frame: pd.DataFrame, names: Sequence[str], used: Bools) -> pd.DataFrame:
    """The named columns, emptied in the rows that are not used so that those are never read."""
    if used.all():
        return frame
    return pd.DataFrame({name: frame[name].where(used).array for name in names}, index=frame.index)


def _subset(table: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    table = table[rows].reset_index(drop=True)
    columns = {name: as_factor(col) if is_factor(col) else col for name, col in table.items()}
    return pd.DataFrame(columns, index=table.index, copy=False)
