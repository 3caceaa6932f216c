"""The validated, frozen sample that every later stage reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.columns import clean_table, is_factor, require_columns
from .._data.observations import Observations
from .._exceptions import DataError, listing
from .._outcomes.adjusted import AdjustedScore
from .._outcomes.base import Outcome, StudyScore
from .._outcomes.dropout import DropoutScore
from .._populations.population import Population
from .._populations.weighting import Weighting
from .._types import Bools, Floats, Price


@dataclass(frozen=True, eq=False)
class Sample(Observations):
    """The rows, and the question that is asked of them."""

    outcome: Outcome
    population: Population
    weighting: Weighting
    sign: float
    """1 where a larger outcome is better, else -1."""
    prices: tuple[Price, ...]
    """What each arm costs, as the user gave it."""
    costs: Floats
    """(n, arms), and 0 outside the population being valued."""

    @cached_property
    def score(self) -> StudyScore:
        """The outcome's own score, within those for any dropout and any `adjust`."""
        score: StudyScore = self.outcome
        if (self.source & ~self.outcome.seen).any():
            score = DropoutScore(score, self.outcome)
        return AdjustedScore(score) if self.recorded.adjusted else score

    @property
    def mass(self) -> Floats:
        """Each row's weight in the population being valued."""
        return self.population.mass

    @cached_property
    def in_target(self) -> Bools:
        """The rows that stand for the target, to which a concept shift applies."""
        return self.valued & ~self.source if self.population.includes_source else self.valued

    @property
    def before_costs(self) -> Sample:
        return replace(self, prices=(0.0,) * len(self.arms), costs=np.zeros_like(self.costs))

    @property
    def priced(self) -> bool:
        return any(price != 0 for price in self.prices)

    @property
    def visible(self) -> pd.DataFrame:
        """The columns that a rule may read: those that both samples record, less the hidden."""
        frame = self.frame.drop(columns=list(self._hidden))
        present = frame.notna().to_numpy()
        samples = [rows for rows in (self.source, ~self.source) if rows.any()]
        return frame.loc[:, np.logical_and.reduce([present[rows].any(axis=0) for rows in samples])]

    def share(self, rows: Bools) -> float:
        """The part of the population that the rows hold."""
        return float(self.mass.compress(rows).sum() / self.mass.sum())

    def features(self, names: Iterable[str]) -> pd.DataFrame:
        """Cleaned columns for a policy or a subgroup. They must be known in both samples."""
        names = list(names)
        require_columns(
            self.frame, [n for n in names if not isinstance(n, str) or n not in self.table]
        )
        if used := [name for name in names if self.needs_source([name])]:
            raise DataError(
                f"A rule or a subgroup cannot use {listing(used)}, which adjust= says that only "
                "the source records. If both samples do, move it to the formula."
            )
        if used := [name for name in names if name in self._hidden]:
            raise DataError(
                f"A rule or a subgroup cannot use {listing(used)}: the outcome and the treatment "
                "are not known when the decision is made. Use covariates."
            )
        # Numbers that only some model's own terms put in C() are still numbers to a rule.
        factors = [n for n in names if n in self.table and is_factor(self.table[n])]
        recast = {n for n in factors if self.frame[n].dtype.kind in "iuf"} - {*self.covariates}
        others = clean_table(self.frame, [n for n in names if n not in self.table or n in recast])
        for name in others.columns:
            for rows, where in ((self.source, "source"), (~self.source, "target")):
                if rows.any() and others[name][rows].isna().all():
                    raise DataError(
                        f"Column {name!r} has no values in the {where}. A rule or a subgroup can "
                        "use only what both samples record."
                    )
        columns = {
            name: others[name] if name in others else self.recorded.raw(name) for name in names
        }
        return pd.DataFrame(columns, index=self.table.index, copy=False)

    @property
    def _hidden(self) -> set[str]:
        confounders = self.recorded.confounders.columns.intersection(self.frame.columns)
        return {self.arms.column, *self.outcome.columns, *confounders} - set(self.table.columns)
