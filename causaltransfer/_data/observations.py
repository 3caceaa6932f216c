"""The rows that are analysed, as the models see them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Ints
from .arms import Arms
from .covariates import Covariates
from .sampling import SamplingDesign
from .tables import Rows


@dataclass(frozen=True, eq=False)
class Observations:
    """The n rows of both samples. `Sample` adds their outcome and the population."""

    frame: pd.DataFrame
    """The user's columns as they came, on the user's index."""
    recorded: Covariates
    covariates: tuple[str, ...]
    """Those in the formula's own terms, which a policy reads by default."""
    arms: Arms
    arm: Ints
    """Each source row's arm, and -1 in the target."""
    valued: Bools
    """The rows that make up the population being valued."""
    design: SamplingDesign
    rows: Rows

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def table(self) -> pd.DataFrame:
        """The cleaned columns that any model uses and both samples record. They have no gaps."""
        return self.recorded.shared

    @property
    def recorded_names(self) -> list[str]:
        """Those columns of `table` that are the user's own covariates."""
        made = (self.arms.column, *self.recorded.filling.indicators)
        return [name for name in self.table.columns if name not in made]

    @property
    def index(self) -> pd.Index:
        """Each row's label, for the tables that users get."""
        return self.rows.labels

    def own_index(self, rows: Bools) -> pd.Index:
        """The same for some rows. Those of one table have its labels, even if it is numbered."""
        given = np.flatnonzero(self.rows.kept)[rows]
        first, *others = self.rows.indexes
        if others and given.min() >= len(first):
            return others[0][given - len(first)]
        return first[given] if given.max() < len(first) else self.index[rows]

    @property
    def with_confounders(self) -> Self:
        """The same, with the columns of `adjust` in its table. They are NaN in the target."""
        # Cached, `self` would form a cycle, and its memory would wait for the garbage collector.
        return self._merged if self.recorded.adjusted else self

    @cached_property
    def _merged(self) -> Self:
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
    def in_arm(self) -> list[Bools]:
        """The source rows of each arm."""
        return [self.arm == arm for arm in range(len(self.arms))]

    def smallest_group(self) -> tuple[int, str]:
        """The fewest independent units in an arm or in the target, and words for them."""
        groups = {self.arms.phrase(arm): rows for arm, rows in enumerate(self.in_arm)}
        if not self.source.all():
            groups["target"] = ~self.source
        count, where = min((self.design.units(rows), where) for where, rows in groups.items())
        return count, f"the {where} has only {count} {self.design.unit_word}"
