"""How the rows were sampled, with one class for each kind of design.

Variances, degrees of freedom, folds, blocks and bootstrap draws must agree on what the independent
units are, so they all come from one object.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._types import Bools, Floats, Ints
from .columns import is_factor, level_label

FEW_UNITS = 30
FOLDS, BLOCKS, DRAWS, BENEFIT, ROWS = range(5)
"""The independent random streams that one seed feeds."""


@dataclass(frozen=True, eq=False)
class SamplingDesign:
    """Independent rows, and the interface of the other designs."""

    weights: Floats
    """Survey weights with mean one."""
    weighted: tuple[str, ...]
    """The samples that came with weights: "source", "target", both or none."""
    cluster: Ints | None
    """Each row's cluster. A unit is a cluster or, where this is None, a row."""
    arm: Ints
    """Splits and draws are balanced on it. It is -1 in the target."""
    contents: Sequence[pd.Series | np.ndarray]
    """Columns that tell the rows apart, for `order`."""

    @cached_property
    def unit(self) -> Ints:
        """Each row's unit."""
        return np.arange(len(self.arm)) if self.cluster is None else self.cluster

    @property
    def unit_word(self) -> str:
        return "rows" if self.cluster is None else "clusters"

    @property
    def stratum(self) -> Ints | None:
        """Each row's stratum, where there are any. It is -1 in a sample without strata."""
        return None

    def units(self, rows: Bools) -> int:
        """How many units the rows hold."""
        return int(np.count_nonzero(self._holding(rows)))

    def strata_in(self, rows: Bools) -> int:
        """How many strata the rows are in."""
        return 0 if self.stratum is None else int((np.unique(self.stratum[rows]) >= 0).sum())

    def words(self, where: str) -> str:
        """The design of the "source" or of the "target", to follow its number of rows."""
        rows, words = (self.arm >= 0) == (where == "source"), ""
        if where in self.weighted:
            words += ", with survey weights"
        if self.units(rows) < rows.sum():
            words += f", in {self.units(rows):,} clusters"
        if strata := self.strata_in(rows):
            words += f", from {strata:,} strata"
        return words

    def totals(self, values: Floats) -> Floats:
        """(k, units) sums of (k, n) values. Where the units are the rows, the array itself."""
        return values

    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values.

        Notes
        -----
        It is sum_u d_u d_u' / n**2 over the units u. For independent rows, d is a row's influence.
        For m clusters it is a cluster's total times sqrt(m / (m - 1)). In a stratum of m_h units it
        is a unit's total less the stratum's mean, times sqrt(m_h / (m_h - 1)).
        """
        deviations = self._deviations(influence)
        return deviations @ deviations.T / len(self.arm) ** 2

    @cached_property
    def in_study(self) -> Bools:
        """The units that count with the source."""
        return self._holding(self.arm >= 0)

    @cached_property
    def sample_factor(self) -> Floats:
        """For each unit, sqrt(m / (m - 1)) with m units in its sample. Strata have their own."""
        free = self._unstratified
        sizes = np.maximum([(free & ~self.in_study).sum(), (free & self.in_study).sum()], 2)
        target, study = np.sqrt(sizes / (sizes - 1))
        return np.where(free, np.where(self.in_study, study, target), 1.0)

    @property
    def factor(self) -> Floats:
        """What `covariance` multiplies each unit's total by, unless the unit has a stratum."""
        return np.broadcast_to(1.0, self._count)

    def usual_degrees(self, influence: Floats, rows: Bools | None) -> float:
        """The degrees of freedom when no correction for small samples was asked for."""
        return np.inf

    def degrees(self, influence: Floats, rows: Bools | None, most: float = np.inf) -> float:
        """The degrees of freedom of the variance of (n,) influence values, for a mean over `rows`.

        Notes
        -----
        Each sample has d = its units less its strata, and the source has at `most` so many. With p
        each sample's share of the variance, Satterthwaite's rule gives 1 / df = sum(p**2 / d).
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

    @cached_property
    def order(self) -> Ints:
        """The rows in an order that their contents fix, whatever order they came in.

        Random splits start from it. The outcome only breaks ties between otherwise equal rows,
        which a uniformly random permutation then treats alike.
        """
        n = len(self.arm)
        rank: Ints = np.zeros(n, dtype=np.int64)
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
        sequence = np.concatenate(self._shuffled(rng))
        turn = np.empty(len(sequence), dtype=np.int64)
        turn[sequence] = np.arange(len(sequence))
        return turn if self.cluster is None else turn[self.cluster]

    def multipliers(self, groups: Sequence[Ints], rng: np.random.Generator) -> Ints:
        """(n,) the factors on the weights in one bootstrap draw: how often each row is in it."""
        counts = np.zeros(self._count, dtype=np.int64)
        # A group of one would be drawn as it is every time, and its noise would be lost.
        groups = sorted(filter(len, groups), key=len)
        while len(groups) > 1 and len(groups[0]) < 2:
            groups = sorted([np.concatenate(groups[:2]), *groups[2:]], key=len)
        for group in groups:
            counts += np.bincount(rng.choice(group, len(group)), minlength=self._count)
        return counts[self.unit]

    @cached_property
    def _count(self) -> int:
        """The number of units."""
        return len(self.arm)

    @property
    def _unstratified(self) -> Bools:
        """The units that have no stratum."""
        return np.ones(self._count, dtype=bool)

    def _holding(self, rows: Bools) -> Bools:
        """The units that hold any of the rows."""
        return rows

    def _deviations(self, influence: Floats) -> Floats:
        return influence

    def _free_units(self, present: Bools) -> list[int]:
        """The units less the means taken among those present, in the source and in the target."""
        sides = present & self.in_study, present & ~self.in_study
        return [max(int(np.count_nonzero(units)) - self._means(units), 1) for units in sides]

    def _means(self, units: Bools) -> int:
        return 1

    def _shuffled(self, rng: np.random.Generator) -> list[Ints]:
        return [rng.permutation(group) for group in self.groups()]


class ClusterDesign(SamplingDesign):
    """Independent clusters of rows."""

    def totals(self, values: Floats) -> Floats:
        return np.array([np.bincount(self.unit, row, self._count) for row in values])

    @property
    def factor(self) -> Floats:
        return np.broadcast_to(np.sqrt(self._count / (self._count - 1)), self._count)

    @cached_property
    def _count(self) -> int:
        return int(self.unit.max()) + 1

    def _holding(self, rows: Bools) -> Bools:
        held = np.zeros(self._count, dtype=bool)
        held[self.unit[rows]] = True
        return held

    def _deviations(self, influence: Floats) -> Floats:
        return self.totals(influence) * self.factor


@dataclass(frozen=True, eq=False)
class StratifiedDesign(ClusterDesign):
    """Rows or clusters that were drawn within strata, each apart from the others."""

    of_unit: Ints
    """Each unit's stratum, or -1 in a sample without strata.

    The units that lost all their rows come last. They were drawn too, so they count, as zeros.
    """
    labels: tuple[str, ...]

    @cached_property
    def stratum(self) -> Ints:
        return self.of_unit[self.unit]

    @cached_property
    def sizes(self) -> Ints:
        """The number of units in each stratum."""
        return np.bincount(self.of_unit[self.of_unit >= 0], minlength=len(self.labels))

    @cached_property
    def in_study(self) -> Bools:
        """The units that hold source rows, or share a stratum with one that does."""
        held, stratum = self._holding(self.arm >= 0), self.of_unit
        return held | np.isin(stratum, stratum[held & (stratum >= 0)])

    @property
    def factor(self) -> Floats:
        return self.sample_factor

    def usual_degrees(self, influence: Floats, rows: Bools | None) -> float:
        return self.degrees(influence, rows)

    def multipliers(self, groups: Sequence[Ints], rng: np.random.Generator) -> Ints:
        emptied = np.arange(sum(map(len, groups)), self._count)
        halves = self._half_sample(np.concatenate([*groups, emptied]), rng)
        others = [group[self.of_unit[group] < 0] for group in groups]
        return halves[self.unit] + super().multipliers(others, rng)

    def _half_sample(self, ordered: Ints, rng: np.random.Generator) -> Ints:
        """How often each unit is in one draw that takes half of each stratum twice.

        Drawing n of n units with replacement would give (n - 1) / n of the variance, which is half
        of it in most surveys. These counts have mean 1 and variance 1, and so give all of it.
        """
        units = rng.permutation(ordered[self.of_unit[ordered] >= 0])
        units = units[np.argsort(self.of_unit[units], kind="stable")]
        sizes, counts = self.sizes, np.zeros(len(self.of_unit), dtype=np.int64)
        first, stratum = np.cumsum(sizes) - sizes, self.of_unit[units]
        counts[units] = 2 * (np.arange(len(units)) - first[stratum] < sizes[stratum] // 2)
        # An odd stratum has one count left. A quarter of the time it makes a 3, else a 1.
        chance, odd = rng.random(len(sizes)), (sizes % 2 == 1) & (sizes > 1)
        counts[units[np.where(chance < 0.25, first, first + sizes // 2)[odd]]] += 1
        counts[units[first[sizes == 1]]] = 2 * (chance[sizes == 1] < 0.5)
        return counts

    @cached_property
    def _count(self) -> int:
        return len(self.of_unit)

    @property
    def _unstratified(self) -> Bools:
        return self.of_unit < 0

    def _deviations(self, influence: Floats) -> Floats:
        """A stratum with one unit is centred at the mean of all units of its sample."""
        totals, within = super()._deviations(influence), np.flatnonzero(self.of_unit >= 0)
        stratum, side = self.of_unit[within], self.in_study[within].astype(np.int64)
        size = self.sizes[stratum]
        factor = np.sqrt(size / np.maximum(size - 1, 1))
        for row in totals:
            values = row[within]
            own = np.bincount(stratum, values)[stratum] / size
            grand = np.bincount(side, values)[side] / np.bincount(side)[side]
            row[within] = factor * (values - np.where(size > 1, own, grand))
        return totals

    def _means(self, units: Bools) -> int:
        return len(pd.unique(self.of_unit[units]))

    def _shuffled(self, rng: np.random.Generator) -> list[Ints]:
        shuffled = super()._shuffled(rng)
        rank = rng.permutation(len(self.labels) + 1)[self.of_unit]
        return [group[np.argsort(rank[group], kind="stable")] for group in shuffled]


def _ranks(column: pd.Series | np.ndarray) -> Ints:
    """Dense ranks. A factor is ranked by its labels, so its declared order does not matter."""
    if isinstance(column, pd.Series) and is_factor(column):
        labels = np.array([level_label(level) for level in column.cat.categories])
        return _ranks(labels)[column.cat.codes.to_numpy()]
    return np.unique(np.asarray(column), return_inverse=True)[1].astype(np.int64, copy=False)


def kish_size(weights: Floats) -> float:
    """Kish's effective sample size, sum(w)**2 / sum(w**2)."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
