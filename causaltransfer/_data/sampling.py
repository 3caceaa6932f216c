"""How the rows were sampled: their weights, clusters and strata, and all that follows from those.

Variances, folds, blocks and bootstrap draws must agree on what the independent units are, so they
all come from one object.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Ints
from .columns import is_factor, level_label
from .strata import Strata

FEW_UNITS = 30
FOLDS, BLOCKS, DRAWS = range(3)
"""The independent random streams that one seed feeds."""


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """A unit is a cluster or, without clusters, a row."""

    weights: Floats
    """Survey weights with mean one."""
    weighted: tuple[str, ...]
    """The samples that came with weights: "source", "target", both or none."""
    cluster: Ints | None
    arm: Ints
    """Splits and draws are balanced on it. It is -1 in the target."""
    contents: Sequence[pd.Series | np.ndarray]
    """Columns that tell the rows apart, for `order`."""
    strata: Strata | None = None

    @cached_property
    def unit(self) -> Ints:
        """Each row's unit."""
        return np.arange(len(self.arm)) if self.cluster is None else self.cluster

    @property
    def unit_word(self) -> str:
        return "rows" if self.cluster is None else "clusters"

    def units(self, rows: Bools) -> int:
        """How many units the rows hold."""
        return int(np.count_nonzero(rows if self.cluster is None else self._holding(rows)))

    def strata_in(self, rows: Bools) -> int:
        """How many strata the rows are in."""
        if self.strata is None:
            return 0
        return int((np.unique(self.strata.of_unit[self.unit[rows]]) >= 0).sum())

    def totals(self, values: Floats) -> Floats:
        """(k, units) sums of (k, n) values. Where the units are the rows, the array itself."""
        if self.cluster is None and self.strata is None:
            return values
        return np.array([np.bincount(self.unit, row, self._count) for row in values])

    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values."""
        deviations = self._deviations(influence)
        return deviations @ deviations.T / len(self.arm) ** 2

    @cached_property
    def in_study(self) -> Bools:
        """The units that hold source rows, or share a stratum with one that does."""
        held = self._holding(self.arm >= 0)
        if self.strata is None:
            return held
        stratum = self.strata.of_unit
        return held | np.isin(stratum, stratum[held & (stratum >= 0)])

    @cached_property
    def sample_factor(self) -> Floats:
        """For each unit, sqrt(m / (m - 1)) with m units in its sample. Strata have their own."""
        free = np.ones(self._count, bool) if self.strata is None else self.strata.of_unit < 0
        sizes = np.maximum([(free & ~self.in_study).sum(), (free & self.in_study).sum()], 2)
        target, study = np.sqrt(sizes / (sizes - 1))
        return np.where(free, np.where(self.in_study, study, target), 1.0)

    @property
    def factor(self) -> Floats:
        """What `covariance` multiplies each unit's total by, unless the unit has a stratum."""
        if self.strata is not None:
            return self.sample_factor
        ratio = 1.0 if self.cluster is None else self._count / (self._count - 1)
        return np.broadcast_to(np.sqrt(ratio), self._count)

    def degrees(self, influence: Floats, rows: Bools | None, most: float = np.inf) -> float:
        """The degrees of freedom of the variance of (n,) influence values, for a mean over `rows`.

        Each sample has its units less its strata, and the source has at `most` so many.
        Satterthwaite's rule joins the two by their shares of the variance.
        """
        deviations = self._deviations(influence[None])[0]
        study, target = (part @ part for part in map(deviations.take, self._sides))
        if not (total := study + target) > 0:
            return np.inf
        counts = self._all_degrees if rows is None else self._free_units(self._holding(rows))
        inverse = (study / total) ** 2 / min(counts[0], most) + (target / total) ** 2 / counts[1]
        return round(float(1 / inverse), 10)

    @cached_property
    def _sides(self) -> tuple[Ints, Ints]:
        return np.flatnonzero(self.in_study), np.flatnonzero(~self.in_study)

    @cached_property
    def _all_degrees(self) -> list[int]:
        return self._free_units(self._holding(np.ones(len(self.arm), bool)))

    def _free_units(self, present: Bools) -> list[int]:
        """The units less the strata among those present, in the source and in the target."""
        counts = []
        for units in (present & self.in_study, present & ~self.in_study):
            means = 1 if self.strata is None else len(pd.unique(self.strata.of_unit[units]))
            counts.append(max(int(np.count_nonzero(units)) - means, 1))
        return counts

    def _holding(self, rows: Bools) -> Bools:
        """The units that hold any of the rows."""
        if self.cluster is None and self.strata is None:
            return rows
        held = np.zeros(self._count, dtype=bool)
        held[self.unit[rows]] = True
        return held

    @cached_property
    def _count(self) -> int:
        if self.strata is not None:
            return len(self.strata.of_unit)
        return len(self.arm) if self.cluster is None else int(self.cluster.max()) + 1

    def _deviations(self, influence: Floats) -> Floats:
        if self.cluster is None and self.strata is None:
            return influence
        totals = self.totals(influence) * self.factor
        if self.strata is not None:
            self.strata.centre(totals, self.in_study)
        return totals

    @cached_property
    def order(self) -> Ints:
        """The rows in an order that their contents fix, whatever order they came in.

        Random splits start from it. The outcome only breaks ties between otherwise equal rows,
        which a uniformly random permutation then treats alike.
        """
        n = len(self.arm)
        rank = np.zeros(n, dtype=np.int64)
        for column in self.contents:
            values = _ranks(column)
            rank = _ranks(rank * n + values) if rank.any() else values
            if rank.max() == n - 1:
                order = np.empty(n, dtype=np.int64)
                order[rank] = np.arange(n)
                return order
        return np.argsort(rank, kind="stable")

    def groups(self, by_arm: bool = True) -> list[Ints]:
        """The units, grouped by the samples and, if asked, the arms that their rows are in."""
        kind = 1 << (self.arm + 1 if by_arm else self.arm >= 0).astype(np.int64)
        ordered = self.order
        if self.cluster is not None:
            ordered, of_rows = pd.unique(self.cluster[ordered]), kind
            kind = np.zeros(len(ordered), dtype=np.int64)
            np.bitwise_or.at(kind, self.cluster, of_rows)
        kinds = kind[ordered]
        return [ordered.compress(kinds == value) for value in np.sort(pd.unique(kinds))]

    def deal(self, rng: np.random.Generator) -> Ints:
        """Each row's turn when the shuffled groups are dealt out one after another.

        The turn modulo k is a balanced split into k parts, which spreads each stratum over them.
        """
        shuffled = [rng.permutation(group) for group in self.groups()]
        if self.strata is not None:
            rank = rng.permutation(len(self.strata.labels) + 1)[self.strata.of_unit]
            shuffled = [group[np.argsort(rank[group], kind="stable")] for group in shuffled]
        sequence = np.concatenate(shuffled)
        turn = np.empty(len(sequence), dtype=np.int64)
        turn[sequence] = np.arange(len(sequence))
        return turn if self.cluster is None else turn[self.cluster]

    def draw(self, groups: Sequence[Ints], rng: np.random.Generator) -> Ints:
        """How often each row is in one bootstrap draw from each stratum, or else each group."""
        counts = np.zeros(self._count, dtype=np.int64)
        if self.strata is not None:
            emptied = np.arange(sum(map(len, groups)), self._count)
            counts = self.strata.half_sample(np.concatenate([*groups, emptied]), rng)
            groups = [group[self.strata.of_unit[group] < 0] for group in groups]
        # A group of one would be drawn as it is every time, and its noise would be lost.
        groups = sorted(filter(len, groups), key=len)
        while len(groups) > 1 and len(groups[0]) < 2:
            groups = sorted([np.concatenate(groups[:2]), *groups[2:]], key=len)
        for group in groups:
            counts += np.bincount(rng.choice(group, len(group)), minlength=self._count)
        return counts[self.unit]


def _ranks(column: pd.Series | np.ndarray) -> Ints:
    """Dense ranks. A factor is ranked by its labels, so its declared order does not matter."""
    if isinstance(column, pd.Series) and is_factor(column):
        labels = np.array([level_label(level) for level in column.cat.categories])
        return _ranks(labels)[column.cat.codes.to_numpy()]
    return np.unique(np.asarray(column), return_inverse=True)[1].astype(np.int64, copy=False)


def kish_size(weights: Floats) -> float:
    """How many equally weighted rows would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
