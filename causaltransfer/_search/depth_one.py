"""The best stump, which is a tree of at most one split. Each leaf takes its best arm.

A factor is split by a subset of its levels. That choice is between two arms, and the levels that
get the second are said to be treated.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._types import Bools, Ints
from .instance import Instance
from .kernel import (
    EXHAUSTIVE_LEVELS,
    LOOSE,
    NEVER,
    ORDERED,
    int64,
    kernel,
    prefetch,
    step,
    unsigned,
)
from .partition import Fork, Partition
from .roots import allowed_range
from .workers import Workers

_VALUE, _CUT = 0, 1
_LOOK_AHEAD, _BEYOND_CACHE = 32, 2**16


def best_stump(instance: Instance, reach: Bools, workers: Workers) -> tuple[int, Partition]:
    """The best stump on the rows in `reach`, and its value."""
    gains, loads = instance.gains * reach, instance.loads * reach
    totals = gains.sum(axis=1)
    splits, subsets = _best_splits(instance, gains, loads, totals, workers)
    leaf = int(totals.argmax())
    if not len(splits) or splits[:, _VALUE].max() - instance.penalty <= totals[leaf]:
        return int(totals[leaf]), leaf
    column, columns = int(splits[:, _VALUE].argmax()), instance.columns
    value, cut = splits[column].tolist()
    codes = columns.codes[column]
    if column in subsets:
        goes_left = subsets[column][codes]
    else:
        goes_left = codes <= codes[columns.order[column, cut - 1]]
    left = gains @ goes_left
    arms = int(left.argmax()), int((totals - left).argmax())
    return value - instance.penalty, Fork(int(columns.features[column]), goes_left, *arms)


def stump_values(instance: Instance, workers: Workers) -> Ints:
    """For each column, the value of the best stump that splits on it, or not at all."""
    totals = instance.gains.sum(axis=1)
    splits, _ = _best_splits(instance, instance.gains, instance.loads, totals, workers)
    return np.maximum(splits[:, _VALUE] - instance.penalty, totals.max())


def _best_splits(
    instance: Instance, gains: Ints, loads: Ints, totals: Ints, workers: Workers
) -> tuple[Ints, dict[int, Bools]]:
    """Each column's best value and cut, and for each factor the levels that go left."""
    columns, least = instance.columns, instance.least
    splits, subsets = np.empty((len(columns.kinds), 2), np.int64), {}

    def cut(start: int, stop: int) -> None:
        some, room = slice(start, stop), np.empty((2, instance.n), np.int64)
        best_cuts(
            columns.order[some], columns.is_cut[some], columns.kinds[some],
            gains, totals, loads, least, room, splits[some],
        )  # fmt: skip

    workers.each_range(cut, len(splits), work=1.5 * len(splits) * gains[1:].size, finish=True)
    for column in columns.kinds.nonzero()[0].tolist():
        limits = least[:0] if columns.kinds[column] == LOOSE else least
        sums = (instance.sums_by_level(column, amounts) for amounts in (gains, loads))
        splits[column, _VALUE], subsets[column] = _best_levels(next(sums), next(sums), limits)
    return splits, subsets


def _best_levels(gains: Ints, loads: Ints, least: Ints) -> tuple[int, Bools]:
    """The best split of a factor that beats a leaf, from sums by level, over all pairs of arms."""
    totals, spare = gains.sum(axis=1).tolist(), np.empty((2, len(loads)), np.int64)
    value, levels = NEVER, np.zeros(gains.shape[1], bool)
    for first, second in itertools.combinations(range(len(gains)), 2):
        treated, floor = np.empty_like(levels), max(value, *totals) - totals[first]
        added = _best_subset(gains[second] - gains[first], loads, least, floor, treated, spare)
        if added > floor:
            value, levels = totals[first] + added, treated
    return value, levels


@kernel
def best_cuts(
    orders: Ints,
    is_cut: Bools,
    kinds: Ints,
    gains: Ints,
    totals: Ints,
    loads: Ints,
    least: Ints,
    room: Ints,
    splits: Ints,
) -> None:
    """A cut is worth the best arm's prefix sum and the best arm's suffix sum."""
    last_arm, n = len(gains) - 1, gains.shape[1]
    ahead = n if n > _BEYOND_CACHE else 0
    for column in range(len(kinds)):
        if kinds[column] != ORDERED:
            continue
        order, best, best_cut = orders[column], NEVER, 0
        fewest, most = allowed_range(order, loads, least)
        for arm in range(1, len(gains)):
            prefix, total, own = 0, totals[arm], gains[arm]
            for i in range(most):
                if i + _LOOK_AHEAD < ahead:
                    prefetch(own, order[unsigned(i + _LOOK_AHEAD)])
                prefix += own[order[i]]
                lower = max(prefix, room[0, i] if arm > 1 else 0)
                upper = max(total - prefix, room[1, i] if arm > 1 else 0)
                if arm < last_arm:
                    room[0, i], room[1, i] = lower, upper
                elif lower + upper > best and i + 1 >= fewest and is_cut[column, unsigned(i + 1)]:
                    best, best_cut = lower + upper, i + 1
        splits[column, _VALUE], splits[column, _CUT] = best, best_cut


@step
def best_subset(
    gain: Ints, load: Ints, least: Ints, floor: int, treated: Bools, spare: Ints
) -> int:
    """The gain of the best subset, which is marked in `treated`, or NEVER unless above `floor`.

    `gain` and `load` are sums by level. The levels with a positive gain are best if they leave
    both leaves large enough. Otherwise some must change sides, each at the cost of its gain.
    `spare` is room for each side's load above the least, of shape (2, limits).
    """
    value = 0
    for level in range(len(gain)):
        treated[level] = gain[level] > 0
        value += max(gain[level], 0)
    if value <= floor:
        return NEVER
    for limit in range(spare.shape[1]):
        spare[0, limit] = spare[1, limit] = 0
    for limit in range(len(least)):
        spare[0, limit] = spare[1, limit] = -least[limit]
        for level in range(len(gain)):
            spare[int(treated[level]), limit] += load[limit, level]
        if spare[0, limit] + spare[1, limit] < 0:
            return NEVER
    if _shortfall(spare)[0] >= 0:
        if len(gain) <= EXHAUSTIVE_LEVELS:
            value -= _cheapest_moves(gain, load, spare, value - floor, treated)
        else:
            value -= _greedy_moves(gain, load, spare, value - floor, treated)
    return value if value > floor else NEVER


@step
def _shortfall(spare: Ints) -> tuple[int, int]:
    """A side that is too small and the limit that it misses, or (-1, -1)."""
    for side in range(2):
        for limit in range(spare.shape[1]):
            if spare[side, limit] < 0:
                return side, limit
    return -1, -1


@step
def _move(level: int, load: Ints, spare: Ints, treated: Bools) -> None:
    side = int(treated[level])
    treated[level] = not treated[level]
    for limit in range(spare.shape[1]):
        spare[side, limit] -= load[limit, level]
        spare[1 - side, limit] += load[limit, level]


@step
def _cheapest_moves(gain: Ints, load: Ints, spare: Ints, too_dear: int, treated: Bools) -> int:
    """Search the sets of moves depth first, and make the cheapest that mends both leaves."""
    moved = best = cost = level = int64(0)  # `moved` and `best` are sets of levels, one bit each.
    while level < len(gain) or moved:
        if level == len(gain):  # Take back the latest move, and go on without it.
            level -= 1
            while not moved >> level & 1:
                level -= 1
            _move(level, load, spare, treated)
            moved, cost = moved ^ 1 << level, cost - abs(gain[level])
        elif cost + abs(gain[level]) < too_dear:
            _move(level, load, spare, treated)
            moved, cost = moved ^ 1 << level, cost + abs(gain[level])
            if _shortfall(spare)[0] < 0:
                best, too_dear = moved, cost
        level += 1
    for level in range(len(gain)):
        if best >> level & 1:
            _move(level, load, spare, treated)
    return too_dear


@step
def _greedy_moves(gain: Ints, load: Ints, spare: Ints, too_dear: int, treated: Bools) -> int:
    """Fill the small leaf with the levels whose mean gain is nearest to zero."""
    cost = 0
    side, limit = _shortfall(spare)
    while side >= 0 and cost < too_dear:
        cheapest, price = int64(-1), np.inf
        for level in range(len(gain)):
            unmoved = treated[level] == (gain[level] > 0)
            useful = unmoved and treated[level] != side and load[limit, level] > 0
            if useful and abs(gain[level]) / load[limit, level] < price:
                cheapest, price = level, abs(gain[level]) / load[limit, level]
        if cheapest < 0:
            return too_dear
        _move(cheapest, load, spare, treated)
        cost += abs(gain[cheapest])
        side, limit = _shortfall(spare)
    return cost


_best_subset = kernel(best_subset)
