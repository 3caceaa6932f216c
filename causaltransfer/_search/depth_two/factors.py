"""What the search does for a factor, which is split by a subset of its levels."""

from __future__ import annotations

from ..._types import Bools, Ints
from ..depth_one import best_subset
from ..kernel import inlined, int64, long_step, step, unsigned
from .grid import NEGATIVE, POSITIVE
from .histograms import ROUNDING
from .workspace import HOPELESS, LEFT, RIGHT, FactorRoom


@long_step
def sort_by_levels(codes: Ints, levels: Ints, places: Ints, order: Ints, is_cut: Bools) -> None:
    """Put the rows in the given order of a factor's levels, by a counting sort."""
    for level in levels:
        places[level] = 0
    for row in range(len(codes)):
        places[codes[row]] += 1
        is_cut[row] = False
    filled = 0
    for level in levels:
        places[level], filled = filled, filled + places[level]
        is_cut[filled] = True
    for row in range(len(codes)):
        order[unsigned(places[codes[row]])] = row
        places[codes[row]] += 1


@long_step
def bound_subsets(sums: Ints, whole: Ints, block: int, levels: int) -> tuple[int, int]:
    """Rounded bounds on both sides: at best, each level takes the better one of a pair of arms."""
    best_left = best_right = 0
    for second in range(len(whole)):
        for first in range(second):
            left = right = 0
            for level in range(levels):
                one = _bound_level(sums, whole, block, first, level)
                other = _bound_level(sums, whole, block, second, level)
                left += max(one[LEFT], other[LEFT])
                right += max(one[RIGHT], other[RIGHT])
            best_left, best_right = max(best_left, left), max(best_right, right)
    return best_left, best_right


@step
def _bound_level(sums: Ints, whole: Ints, block: int, arm: int, level: int) -> tuple[int, int]:
    before, after, both = sums[block & 1, arm], sums[~block & 1, arm], whole[arm]
    left = _within(after, POSITIVE, level) - _within(before, NEGATIVE, level)
    right = _within(both, POSITIVE, level) - _within(before, POSITIVE, level)
    right -= _within(both, NEGATIVE, level) - _within(after, NEGATIVE, level)
    return (left + ROUNDING, right + ROUNDING) if arm > 0 else (0, 0)


@inlined
def _within(sums: Ints, sign: int, level: int) -> int:
    return int64(sums[sign, level + 1] - sums[sign, level])


@long_step
def solve_subsets(
    side: int,
    edges: Ints,
    needed: Ints,
    is_cut: Bools,
    codes: Ints,
    levels: int,
    amounts: Ints,
    arms: int,
    least: Ints,
    penalty: int,
    room: FactorRoom,
    best: Ints,
) -> None:
    """Raise `best` by the splits that reach what is `needed` in each block."""
    sums, gain, blocks = room.sums, room.gain[:levels], len(needed)
    for channel in range(len(sums)):
        for level in range(levels):
            sums[channel, level] = 0
    cut, onward = (0, 1) if side == LEFT else (len(codes), -1)
    for turn in range(blocks):
        block = turn if side == LEFT else blocks - 1 - turn
        if needed[block] == HOPELESS:
            continue
        first, last = edges[block], edges[block + 1]
        while True:
            for pair in range(arms * arms if first <= cut <= last and is_cut[cut] else 0):
                one, other, untreated = pair // arms, pair % arms, -penalty
                if one < other:
                    for level in range(levels):
                        gain[level] = sums[other, level] - sums[one, level]
                        untreated += sums[one, level]
                    floor = max(best[cut], needed[block] - 1) - untreated
                    added = best_subset(gain, sums[arms:], least, floor, room.treated, room.spare)
                    best[cut] = max(best[cut], untreated + added)
            if cut == (last if side == LEFT else first):
                break
            joining, cut = unsigned(cut - side), cut + onward
            for channel in range(1, len(sums)):
                sums[channel, codes[joining]] += amounts[channel, joining]
