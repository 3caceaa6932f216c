"""The best subset of a factor's levels, at the last split of a tree.

The choice is between two arms. The levels that get the second are said to be treated.
"""

from __future__ import annotations

import numpy as np

from ..._types import Bools, Ints
from ..kernel import EXHAUSTIVE_LEVELS, NEVER, int64, step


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
