"""The splits above a tree's last level, as cuts in orders of the rows.

An ordered column has one such order. A factor has several, each an order of its levels. Every
order is called a *root*, since it is tried at the root of each subtree.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Ints
from .instance import Instance
from .kernel import EXHAUSTIVE_LEVELS, ORDERED, step


class Roots(NamedTuple):
    columns: Ints
    """(roots,)"""
    levels: Ints
    """(roots, levels) for a factor, its levels in this root's order."""


def list_roots(instance: Instance) -> Roots:
    """One order for an ordered column, and for a factor enough to reach its subsets."""
    orders: list[tuple[int, Sequence[int] | Ints]] = []
    kinds = instance.columns.kinds.tolist()
    for column, size in enumerate(instance.columns.sizes.tolist()):
        if kinds[column] == ORDERED:
            if size > 1:
                orders.append((column, ()))
        elif size <= EXHAUSTIVE_LEVELS:
            orders += [(column, order) for order in covering_orders(size)]
        else:
            orders += [(column, order) for order in _promising_orders(instance, column)]
    levels = np.zeros((len(orders), max((len(order) for _, order in orders), default=0)), np.int64)
    for root, (_, order) in enumerate(orders):
        if len(order):
            levels[root, : len(order)] = order
    return Roots(np.array([column for column, _ in orders], np.int64), levels)


def _promising_orders(instance: Instance, column: int) -> Iterator[Ints]:
    """A large factor's levels by mean gain, and by how the gain moves with each ordered column."""
    codes, sizes, kinds = instance.columns[:3]
    rows = np.maximum(np.bincount(codes[column], minlength=sizes[column]), 1)

    def by_mean(gains: Ints) -> Ints:
        return np.argsort(instance.sums_by_level(column, gains) / rows, kind="stable")

    gains = instance.gains[1:]
    yield from by_mean(gains)
    for other in np.flatnonzero((kinds == ORDERED) & (sizes > 1)):
        yield from by_mean(np.where(codes[other] >= sizes[other] // 2, gains, -gains))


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


def root_key(instance: Instance, roots: Roots, root: int) -> Ints:
    """Each row's place in a root's order. Rows with one key are never parted."""
    column, columns = roots.columns[root], instance.columns
    if columns.kinds[column] == ORDERED:
        return columns.codes[column]
    return roots.levels[root, : columns.sizes[column]].argsort()[columns.codes[column]]


def left_of(instance: Instance, roots: Roots, root: int, row: int) -> Bools:
    """The rows that go left when a root is cut just after `row`."""
    key = root_key(instance, roots, root)
    return key <= key[row]


def feature_of(instance: Instance, roots: Roots, root: int) -> int:
    return int(instance.columns.features[roots.columns[root]])


def allowed_cuts(instance: Instance, roots: Roots, root: int) -> tuple[Ints, Ints]:
    """The rows in a root's order, and for each allowed cut the number of them on its left."""
    key, column = root_key(instance, roots, root), roots.columns[root]
    ordered = instance.columns.kinds[column] == ORDERED
    order = instance.columns.order[column] if ordered else key.argsort(kind="stable")
    allowed = np.diff(key.take(order)) > 0
    for load, least in zip(instance.loads, instance.least, strict=True):
        left = load.take(order).cumsum()
        allowed &= (left[:-1] >= least) & (left[-1] - left[:-1] >= least)
    return order, np.flatnonzero(allowed) + 1


@step
def allowed_range(order: Ints, loads: Ints, least: Ints) -> tuple[int, int]:
    """The fewest and the most rows that can go left, so that both sides are large enough."""
    n = len(order)
    fewest, most = 1, n - 1
    for limit in range(len(least)):
        low = below = above = 0
        high = n
        while below < least[limit] and low < n:
            below += loads[limit, order[low]]
            low += 1
        while above < least[limit] and high > 0:
            high -= 1
            above += loads[limit, order[high]]
        fewest, most = max(fewest, low), min(most, high)
    return fewest, most
