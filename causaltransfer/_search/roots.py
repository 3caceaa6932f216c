"""The splits above a tree's last level, as cuts in orders of the rows."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Ints
from .kernel import EXHAUSTIVE_LEVELS, ORDERED, kernel
from .sample import Sample
from .stump import enough_load


class Roots(NamedTuple):
    """The orders of the rows in which a split above the last level may cut."""

    columns: Ints
    """(roots,)"""
    ranks: Ints
    """(roots, levels) for a factor, each level's place in the order."""


class Line(NamedTuple):
    """Room for the rows in one root's order."""

    order: Ints
    gain: Ints
    load: Ints
    cuts: Ints
    """For each allowed cut, the number of rows on its left."""
    ends: Ints

    @classmethod
    def empty(cls, sample: Sample) -> Line:
        n, gain, load = len(sample.gain), np.empty_like(sample.gain), np.empty_like(sample.load)
        ends = np.empty(sample.sizes.max() + 1, np.uint32)
        return cls(np.empty(n, np.uint32), gain, load, np.empty(n, np.int32), ends)


def list_roots(sample: Sample) -> Roots:
    """One order for an ordered column, and for a factor enough to reach its subsets."""
    orders: list[tuple[int, Sequence[int] | Ints]] = []
    for column in np.flatnonzero(sample.sizes > 1).tolist():
        size = sample.sizes[column]
        if sample.kinds[column] == ORDERED:
            orders.append((column, ()))
        elif size <= EXHAUSTIVE_LEVELS:
            orders += [(column, order) for order in covering_orders(size)]
        else:
            orders += [(column, order) for order in _promising_orders(sample, column)]
    ranks = np.zeros((len(orders), max((len(order) for _, order in orders), default=0)), np.uint32)
    for root, (_, order) in enumerate(orders):
        ranks[root, : len(order)] = np.argsort(order)
    return Roots(np.array([column for column, _ in orders], np.int64), ranks)


def _promising_orders(sample: Sample, column: int) -> Iterator[Ints]:
    """A large factor's levels by mean gain, and by how the gain moves with each ordered column."""
    codes, size = sample.codes[column], sample.sizes[column]
    rows = np.maximum(np.bincount(codes, minlength=size), 1)

    def by_mean(gain: Ints) -> Ints:
        sums = np.zeros(size, np.int64)
        np.add.at(sums, codes, gain)
        return np.argsort(sums / rows, kind="stable")

    yield by_mean(sample.gain)
    for other in np.flatnonzero((sample.kinds == ORDERED) & (sample.sizes > 1)):
        upper_half = sample.codes[other] >= sample.sizes[other] // 2
        yield by_mean(np.where(upper_half, sample.gain, -sample.gain))


@functools.cache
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


def left_of(sample: Sample, roots: Roots, root: int, row: int) -> Bools:
    """The rows that go left when a root is cut just after `row`."""
    key = root_key(sample, roots, root)
    return key <= key[row]


@kernel
def line_up(sample: Sample, roots: Roots, root: int, line: Line) -> int:
    """Sort the rows in a root's order, by counting. Return the number of allowed cuts."""
    column, n = roots.columns[root], len(sample.gain)
    codes, size, ranks = sample.codes[column], sample.sizes[column], roots.ranks[root]
    ordered, ends = sample.kinds[column] == ORDERED, line.ends
    ends[: size + 1] = 0
    for code in codes:
        ends[(code if ordered else ranks[code]) + 1] += 1
    for key in range(size):
        ends[key + 1] += ends[key]
    for row in range(n):
        key = codes[row] if ordered else ranks[codes[row]]
        line.order[ends[key]] = row
        ends[key] += 1
    for i in range(n):
        line.gain[i] = sample.gain[line.order[i]]

    first, last = 1, n - 1  # The fewest and the most rows that may go left.
    for limit in range(len(sample.least)):
        load = line.load[limit]
        for i in range(n):
            load[i] = sample.load[limit, line.order[i]]
        low, high = enough_load(load, sample.least[limit])
        first, last = max(first, low), min(last, high)
    count = 0
    for key in range(size):
        if first <= ends[key] <= last:
            line.cuts[count] = ends[key]
            first, count = ends[key] + 1, count + 1
    return count
