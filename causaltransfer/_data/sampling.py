"""How the rows were sampled: their weights and clusters, and all that follows from those.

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

    @cached_property
    def unit(self) -> Ints:
        """Each row's unit."""
        return np.arange(len(self.arm)) if self.cluster is None else self.cluster

    @property
    def unit_word(self) -> str:
        return "rows" if self.cluster is None else "clusters"

    def units(self, rows: Bools) -> int:
        """How many units the rows hold."""
        return int(rows.sum()) if self.cluster is None else len(np.unique(self.cluster[rows]))

    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values."""
        correction = 1.0
        if self.cluster is not None:
            influence = np.array([np.bincount(self.cluster, row) for row in influence])
            correction = influence.shape[1] / (influence.shape[1] - 1)
        return influence @ influence.T * (correction / len(self.arm) ** 2)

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
        return [ordered[kinds == value] for value in np.sort(pd.unique(kinds))]

    def deal(self, rng: np.random.Generator) -> Ints:
        """Each row's turn when the shuffled groups are dealt out one after another.

        The turn modulo k is a balanced split into k parts.
        """
        sequence = np.concatenate([rng.permutation(group) for group in self.groups()])
        turn = np.empty(len(sequence), dtype=np.int64)
        turn[sequence] = np.arange(len(sequence))
        return turn[self.unit]

    def draw(self, groups: Sequence[Ints], rng: np.random.Generator) -> Ints:
        """How often each row is in one bootstrap draw from each of the groups."""
        # A group of one would be drawn as it is every time, and its noise would be lost.
        groups = sorted(groups, key=len)
        while len(groups) > 1 and len(groups[0]) < 2:
            groups = sorted([np.concatenate(groups[:2]), *groups[2:]], key=len)
        drawn = np.concatenate([rng.choice(group, len(group)) for group in groups])
        return np.bincount(drawn, minlength=self.unit.max() + 1)[self.unit]


def _ranks(column: pd.Series | np.ndarray) -> Ints:
    """Dense ranks. A factor is ranked by its labels, so its declared order does not matter."""
    if isinstance(column, pd.Series) and is_factor(column):
        labels = np.array([level_label(level) for level in column.cat.categories])
        return _ranks(labels)[column.cat.codes.to_numpy()]
    return np.unique(np.asarray(column), return_inverse=True)[1].astype(np.int64)


def kish_size(weights: Floats) -> float:
    """How many equally weighted rows would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
