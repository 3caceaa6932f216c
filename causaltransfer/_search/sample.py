"""The rows of a search in the form that the kernels read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from .crew import Crew
from .kernel import EXHAUSTIVE_LEVELS, FACTOR, ORDERED, kernel


class Sample(NamedTuple):
    """A tree's value is the gain of the rows it treats, less `penalty` for each split.

    A feature is one column of codes. An ordered feature with missing values is two: one with
    the missing rows last and one with them first.
    """

    codes: Ints
    """(columns, n) each row's rank among the distinct values, or its level."""
    sizes: Ints
    """(columns,) the number of codes."""
    kinds: Ints
    """(columns,) ORDERED, FACTOR or LOOSE."""
    features: Ints
    """(columns,) the feature that each column came from."""
    gain: Ints
    """(n,)"""
    load: Ints
    """(limits, n) what each row adds to each limit on the size of a leaf."""
    least: Ints
    """(limits,) the load that every leaf must reach."""
    penalty: int


class Roots(NamedTuple):
    """The orders of the rows in which a split above the last level may cut."""

    columns: Ints
    """(roots,)"""
    ranks: Ints
    """(roots, levels) for a factor, each level's place in the order."""


def encode(
    values: Sequence[Floats], unordered: Sequence[bool], n: int, crew: Crew
) -> tuple[Ints, Ints, Ints, Ints]:
    """The `codes`, `sizes`, `kinds` and `features` of a sample. NaN is a missing value."""
    twice = [not free and np.isnan(x).any() for x, free in zip(values, unordered, strict=True)]
    features = np.repeat(np.arange(len(values)), np.array(twice, np.int64) + 1)
    codes = np.empty((len(features), n), np.uint32)
    sizes = np.empty(len(features), np.int64)

    def rank(feature: int) -> None:
        column = np.searchsorted(features, feature)
        x = np.array(values[feature], np.float64)
        x[np.isnan(x)] = np.inf
        sizes[column] = size = _dense_ranks(x, np.argsort(x), codes[column])
        if twice[feature]:
            codes[column + 1], sizes[column + 1] = (codes[column] + 1) % size, size

    crew.each(rank, range(len(values)), work=20.0 * n * len(values), finish=True)
    kinds = np.where(np.array(unordered, bool)[features] & (sizes > 2), FACTOR, ORDERED)
    return codes, sizes, kinds.astype(np.int64), features.astype(np.int64)


@kernel
def _dense_ranks(x: Floats, order: Ints, ranks: Ints) -> int:
    rank, previous = 0, x[order[0]]
    for row in order:
        rank += x[row] != previous
        ranks[row], previous = rank, x[row]
    return rank + 1


def list_roots(sample: Sample) -> Roots:
    """One order for an ordered column, and for a factor enough to reach its subsets."""
    orders: list[tuple[int, Sequence[int] | Ints]] = []
    for column in np.flatnonzero(sample.sizes > 1):
        size = sample.sizes[column]
        if sample.kinds[column] == ORDERED:
            orders.append((column, ()))
        elif size <= EXHAUSTIVE_LEVELS:
            orders += [(column, order) for order in covering_orders(size)]
        else:
            orders.append((column, by_mean(sample.codes[column], size, sample.gain)))
    ranks = np.zeros((len(orders), max((len(order) for _, order in orders), default=0)), np.uint32)
    for root, (_, order) in enumerate(orders):
        ranks[root, : len(order)] = np.argsort(order)
    return Roots(np.array([column for column, _ in orders], np.int64), ranks)


def by_mean(codes: Ints, size: int, gain: Ints) -> Ints:
    """The levels in order of their mean gain."""
    sums = np.zeros(size, np.int64)
    np.add.at(sums, codes, gain)
    return np.argsort(sums / np.maximum(np.bincount(codes, minlength=size), 1), kind="stable")


def covering_orders(size: int) -> list[list[int]]:
    """The fewest orders of the levels such that every split in two is a cut in one of them.

    The last level stays on the right. The subsets of the others fall into symmetric chains
    (de Bruijn's construction), and a chain of nested subsets is a run of cuts in one order.
    """
    chains: list[tuple[list[int], list[int]]] = [([], [])]  # (smallest subset, levels that join)
    for level in range(size - 1):
        longer = [(start, [*joining, level]) for start, joining in chains]
        shorter = [([*start, level], joining[:-1]) for start, joining in chains if joining]
        chains = longer + shorter
    return [list(dict.fromkeys([*start, *joining, *range(size)])) for start, joining in chains]


def root_key(sample: Sample, roots: Roots, root: int) -> Ints:
    """Each row's place in a root's order. Rows with one key are never parted."""
    column = roots.columns[root]
    codes = sample.codes[column]
    return codes if sample.kinds[column] == ORDERED else roots.ranks[root][codes]


def value_of(sample: Sample, treated: Bools, splits: int) -> int:
    return int(sample.gain @ treated) - splits * sample.penalty
