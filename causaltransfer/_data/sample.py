"""The validated, frozen sample that every later stage reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Floats, Ints, Price
from .arms import Arms
from .columns import clean_table, is_factor
from .covariates import Covariates
from .frames import require_columns
from .outcome import Outcome
from .published import PublishedTarget
from .rows import Rows
from .sampling import SamplingDesign
from .target import valued_rows


@dataclass(frozen=True, eq=False)
class Sample:
    """The n rows that are analysed, of both samples."""

    frame: pd.DataFrame
    """The user's columns as they came, on the user's index."""
    recorded: Covariates
    covariates: tuple[str, ...]
    """Those in the formula's own terms, which a policy reads by default."""
    arms: Arms
    arm: Ints
    """Each source row's arm, and -1 in the target."""
    outcome: Outcome
    sign: float
    """1 where a larger outcome is better, else -1."""
    prices: tuple[Price, ...]
    """What each arm costs, as the user gave it."""
    costs: Floats
    """(n, arms), and 0 outside the population being valued."""
    population: str
    design: SamplingDesign
    rows: Rows
    published: PublishedTarget | None = None
    """A target known by its margins. It has no rows, so the tilted source stands for it."""

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def table(self) -> pd.DataFrame:
        """The cleaned columns that any model uses and both samples record. They have no gaps."""
        return self.recorded.shared

    @property
    def with_confounders(self) -> Sample:
        """The same, with the columns of `adjust` in its table. They are NaN in the target."""
        # Cached, `self` would form a cycle, and its memory would wait for the garbage collector.
        return self._merged if self.recorded.adjusted else self

    @cached_property
    def _merged(self) -> Sample:
        return replace(self, recorded=self.recorded.merged())

    def needs_source(self, columns: Iterable[str]) -> bool:
        """Whether any of the columns is one that only the source records."""
        return any(name in self.recorded.confounders for name in columns)

    @property
    def weights(self) -> Floats:
        return self.design.weights

    @cached_property
    def source(self) -> Bools:
        return self.arm >= 0

    @cached_property
    def valued(self) -> Bools:
        """The rows of the population being valued."""
        return self.source if self.published else valued_rows(self.source, self.population)

    @cached_property
    def mass(self) -> Floats:
        """Each row's weight in the population being valued."""
        return self.published.mass if self.published else self.weights * self.valued

    @cached_property
    def in_target(self) -> Bools:
        """The rows that stand for the target."""
        return self.source if self.published else ~self.source

    @property
    def target_mass(self) -> Floats:
        return self.mass * self.in_target

    @cached_property
    def in_arm(self) -> list[Bools]:
        """The source rows of each arm."""
        return [self.arm == arm for arm in range(len(self.arms))]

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

    def smallest_group(self) -> tuple[int, str]:
        """The fewest independent units in an arm or in the target, and words for them."""
        groups = {self.arms.phrase(arm): rows for arm, rows in enumerate(self.in_arm)}
        if not self.source.all():
            groups["target"] = ~self.source
        count, where = min((self.design.units(rows), where) for where, rows in groups.items())
        return count, f"the {where} has only {count} {self.design.unit_word}"

    def features(self, names: Iterable[str]) -> pd.DataFrame:
        """Cleaned columns for a policy or a subgroup. They must be known in both samples."""
        names = list(names)
        require_columns(self.frame, [name for name in names if name not in self.table])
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
