"""One search problem, in the form that the algorithms read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Bools, Ints
from .encoding import Columns, select_rows
from .kernel import EXHAUSTIVE_LEVELS, LOOSE, ORDERED
from .partition import Partition, count_splits, total


class Instance(NamedTuple):
    """A tree's value is the sum of its rows' gains, less `penalty` for each split."""

    columns: Columns
    gains: Ints
    """(arms, n) each arm's reward over that of the control, whose own gains are zero."""
    loads: Ints
    """(limits, n) what each row adds to each limit on the size of a leaf."""
    least: Ints
    """(limits,) the load that every leaf must reach."""
    penalty: int

    @property
    def n(self) -> int:
        return self.gains.shape[1]

    def restrict(self, rows: Ints) -> Instance:
        gains, loads = self.gains.take(rows, axis=1), self.loads.take(rows, axis=1)
        return Instance(select_rows(self.columns, rows), gains, loads, self.least, self.penalty)

    def large_factors(self) -> Bools:
        """The columns with too many levels to search every subset."""
        return (self.columns.kinds != ORDERED) & (self.columns.sizes > EXHAUSTIVE_LEVELS)

    def relax_large_factors(self) -> Instance:
        """The relaxation in which a last split on a large factor ignores the leaf sizes."""
        kinds = np.where(self.large_factors(), LOOSE, self.columns.kinds)
        return self._replace(columns=self.columns._replace(kinds=kinds))

    def value_of(self, tree: Partition) -> int:
        return total(self.gains, tree) - count_splits(tree) * self.penalty

    def ceiling(self) -> int:
        """The gain of giving each row its own best arm, which no tree exceeds."""
        return int(self.gains.max(axis=0).sum())

    def sums_by_level(self, column: int, amounts: Ints) -> Ints:
        """(k, levels) the sums of some (k, n) amounts over each level of a factor."""
        sums = np.zeros((len(amounts), self.columns.sizes[column]), np.int64)
        for by_level, by_row in zip(sums, amounts, strict=True):
            np.add.at(by_level, self.columns.codes[column], by_row)
        return sums
