"""The Pareto frontier of the stumps on some rows: the most value for each amount spent.

    value |            o----
          |      o-----'  .        o  on the frontier
          |  o---'   .       .     .  dominated: another spends no more, and gains as much
          o--'  .
          +-----------------|---> spent
                           cap

Two places in a tree share a cap by taking one stump from the frontier of each.
"""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..instance import Instance
from ..kernel import EXHAUSTIVE_LEVELS, NEVER, ORDERED, kernel, unsigned
from ..partition import Fork, Partition
from ..roots import allowed_range

# A stump is a row of a table. Its CUT counts rows in the column's order, or picks a subset of
# a factor's levels. A leaf has a COLUMN of -1.
_SPENT, _VALUE, _COLUMN, _LEFT_ARM, _RIGHT_ARM, _CUT = range(6)
_MOST_KNAPSACK_CELLS = 2 * 10**8


class Spending(NamedTuple):
    usage: Ints
    """(arms, n) what each arm uses up for each row. The control uses nothing."""
    cap: int


class Shortcut(NamedTuple):
    """Skip the stumps whose value, less `price` for each unit spent, is `slack` below the best."""

    price: float = 0.0
    slack: float = math.inf


@dataclass(frozen=True)
class Frontier:
    instance: Instance
    stumps: Ints
    """In order: each spends no less than the last, and gains more."""
    subsets: dict[tuple[int, int, int], Bools]
    """For a factor's column and two arms, the sets of levels that may go left."""
    exhaustive: bool

    def stump(self, index: int) -> Partition:
        column, left, right, cut = self.stumps[index, _COLUMN:].tolist()
        if column < 0:
            return left
        columns = self.instance.columns
        codes = columns.codes[column]
        if columns.kinds[column] == ORDERED:
            goes_left = codes <= codes[columns.order[column, cut - 1]]
        else:
            goes_left = self.subsets[column, left, right][cut][codes]
        return Fork(int(columns.features[column]), goes_left, left, right)


def make_frontier(
    instance: Instance, budget: Spending, reach: Bools, shortcut: Shortcut, thorough: bool = False
) -> Frontier:
    """The frontier up to the cap. If `thorough`, large factors are solved exactly too."""
    amounts = instance.gains, budget.usage, instance.loads
    gains, usage, loads = (np.where(reach, amount, 0) for amount in amounts)
    totals = np.array([usage.sum(axis=1), gains.sum(axis=1)])
    leaves = [[*totals[:, arm], -1, arm, arm, 0] for arm in range(len(gains))]
    tables, subsets, exhaustive = [np.array(leaves, np.int64)], {}, True

    columns, count, room = instance.columns, -1, 512
    while count < 0:
        room *= 8
        cuts = np.empty((room, 6), np.int64)
        count = _list_cuts(
            columns.order, columns.is_cut, columns.kinds, gains, usage, totals, loads,
            instance.least, instance.penalty, budget.cap, *map(float, shortcut), cuts,
        )  # fmt: skip
    tables.append(cuts[:count])

    for column in columns.kinds.nonzero()[0].tolist():
        sums = [instance.sums_by_level(column, amount) for amount in (usage, gains, loads)]
        for right, left in itertools.combinations(range(len(gains)), 2):
            spent, gain = (by_level[left] - by_level[right] for by_level in sums[:2])
            cap = budget.cap - int(totals[0, right])
            sets, complete = list_subsets(spent, gain, sums[2], instance.least, cap, thorough)
            subsets[column, left, right], exhaustive = sets, exhaustive and complete
            table = np.full((len(sets), 6), [0, -instance.penalty, column, left, right, 0])
            table[:, :_COLUMN] += sets @ np.column_stack([spent, gain]) + totals[:, right]
            table[:, _CUT] = np.arange(len(sets))
            tables.append(table)
    return Frontier(instance, _undominated(np.concatenate(tables), budget.cap), subsets, exhaustive)


def share_cap(first: Frontier, second: Frontier, cap: int) -> tuple[int, Partition, Partition]:
    """The best stump from each of two frontiers that must share a cap, and their joint value."""
    left_over = cap - first.stumps[:, _SPENT]
    partners = second.stumps[:, _SPENT].searchsorted(left_over, side="right") - 1
    values = first.stumps[:, _VALUE] + second.stumps[partners, _VALUE]
    best = int(values.argmax())
    return int(values[best]), first.stump(best), second.stump(partners[best])


def _undominated(stumps: Ints, cap: int) -> Ints:
    useful = (stumps[:, _SPENT] <= cap) & (stumps[:, _VALUE] > 0)
    useful[0] = True  # Giving everyone the control is always possible.
    stumps = stumps[useful]
    stumps = stumps[np.lexsort((stumps[:, _COLUMN], stumps[:, _SPENT]))]
    record = np.maximum.accumulate(stumps[:, _VALUE])
    return stumps[np.concatenate([[True], record[1:] > record[:-1]])]


@kernel
def _list_cuts(
    orders: Ints,
    is_cut: Bools,
    kinds: Ints,
    gains: Ints,
    usage: Ints,
    totals: Ints,
    loads: Ints,
    least: Ints,
    penalty: int,
    cap: int,
    price: float,
    slack: float,
    stumps: Ints,
) -> int:
    """List the cuts of ordered columns that may be on the frontier. Return -1 if out of room.

    All rows start on one arm, and a later arm takes them over from either end of the order.
    """
    count, needed, n = 0, -slack, orders.shape[1]
    for column in range(len(kinds)):
        order = orders[column]
        fewest, most = allowed_range(order, loads, least)
        for walk in range(2 * len(gains) ** 2 if kinds[column] == ORDERED else 0):
            old, new, backward = walk // 2 // len(gains), walk // 2 % len(gains), walk % 2
            spent, value = totals[0, old], totals[1, old] - penalty
            last_spent = last_value = 0
            for k in range(n - 1 if new > old else 0):
                row = order[unsigned(n - 1 - k if backward else k)]
                spent += usage[unsigned(new), row] - usage[unsigned(old), row]
                value += gains[unsigned(new), row] - gains[unsigned(old), row]
                if spent > cap and old == 0:
                    break
                if value - price * spent < needed or spent > cap:
                    continue
                cut = n - 1 - k if backward else k + 1
                if value <= 0 or not (fewest <= cut <= most and is_cut[column, cut]):
                    continue
                if spent >= last_spent and value <= last_value:
                    if backward and spent == last_spent and value == last_value:
                        stumps[count - 1, _CUT] = cut  # A tie goes to the lower cut.
                    continue
                if count == len(stumps):
                    return -1
                stumps[count, _SPENT], stumps[count, _VALUE] = spent, value
                stumps[count, _COLUMN], stumps[count, _CUT] = column, cut
                stumps[count, _LEFT_ARM + backward], stumps[count, _RIGHT_ARM - backward] = new, old
                count, last_spent, last_value = count + 1, spent, value
                needed = max(needed, value - price * spent - slack)
    return count


def list_subsets(
    spent: Ints, gain: Ints, loads: Ints, least: Ints, cap: int, thorough: bool
) -> tuple[Bools, bool]:
    """The (subsets, levels) candidates that leave both leaves large enough, from sums by level.

    The flag says whether the best subset within the cap is surely among them.
    """
    subsets = _all_subsets(len(gain)) if len(gain) <= EXHAUSTIVE_LEVELS else None
    if subsets is None and thorough:
        subsets = _best_subset(spent, gain, loads, least, cap)
    complete = subsets is not None
    if subsets is None:  # Greedily, by the gain for each unit spent.
        places = np.argsort(np.argsort(-gain / np.maximum(spent, 1e-9), kind="stable"))
        subsets = places <= np.arange(len(gain))[:, None]
    moved = subsets @ loads.T
    allowed = ((moved >= least) & (loads.sum(axis=1) - moved >= least)).all(axis=1)
    return subsets[allowed], complete


@functools.cache
def _all_subsets(size: int) -> Bools:
    return np.arange(2**size)[:, None] >> np.arange(size) & 1 > 0


def _best_subset(spent: Ints, gain: Ints, loads: Ints, least: Ints, cap: int) -> Bools | None:
    """None unless one small count, such as that of the rows, is all that the limits depend on."""
    if not spent.any():  # The two arms use the same, so only the leaf sizes bind.
        if len(loads) == 0:
            return (gain > 0)[None]
        spent, cap = loads[0], int(loads[0].sum())
    fewest = int(least.max(initial=0))
    most = min(cap, int(spent.sum()) - fewest)
    if (loads != spent).any() or (spent < 0).any() or len(gain) * most > _MOST_KNAPSACK_CELLS:
        return None
    return _knapsack(spent, gain, fewest, most)[None]


def _knapsack(sizes: Ints, gain: Ints, fewest: int, most: int) -> Bools:
    """The best subset with a total size from `fewest` to `most`, by dynamic programming."""
    subset = np.zeros(len(gain), bool)
    if most < fewest:
        return subset
    best = np.concatenate([[0], np.full(most, NEVER)])  # For exactly each size.
    taken = np.zeros((len(gain), most + 1), bool)
    for level in np.flatnonzero(sizes <= most).tolist():
        with_level = best[: most + 1 - sizes[level]] + gain[level]
        taken[level, sizes[level] :] = with_level > best[sizes[level] :]
        best[sizes[level] :] = np.maximum(with_level, best[sizes[level] :])
    size = fewest + int(best[fewest:].argmax())
    for level in reversed(range(len(gain))):
        if taken[level, size]:
            subset[level] = True
            size -= sizes[level]
    return subset
