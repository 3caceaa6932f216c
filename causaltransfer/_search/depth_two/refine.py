"""The exact best split of an ordered column, at every cut of a block, one cell at a time."""

from __future__ import annotations

from ..._types import Ints
from ..kernel import NEVER, int64, step, unsigned
from .histograms import Histograms
from .workspace import BEFORE, LEFT, LOWER, RIGHT, UPPER, Workspace

# A measure is a sum over a side's rows, which takes one channel in the lower leaf and another in
# the upper, less a constant. The first measure is the split's value. Each further one is a leaf's
# load above its least, and must not be negative.
_LOW, _HIGH, _LESS, _SHIFT = range(4)


@step
def next_cell(
    histograms: Histograms, work: Workspace, side: int, column: int, floor: int, start: int
) -> tuple[int, int, int]:
    """Find the next cell whose splits may be worth `floor`, and list its measures.

    Return the position of the last cell in its run, which counts through the pairs of arms and
    then the bins; its bin; and the number of measures, which is 0 when no cell is left.
    """
    leaves, measures, least = work.leaves[side, column], work.measures, histograms.least
    arms, bins = histograms.arms, histograms.counts[column]
    floor += histograms.penalty
    for pair in range(start // bins, arms * arms):
        low, high = unsigned(pair // arms), unsigned(pair % arms)
        for at in range(max(start - pair * bins, 0), bins if low != high else 0):
            if leaves[low, LOWER, unsigned(at)] + leaves[high, UPPER, unsigned(at)] < floor:
                continue
            measures[0, _LOW], measures[0, _HIGH], measures[0, _LESS] = (
                low,
                high,
                histograms.penalty,
            )
            count, possible = 1, True
            for size in range(2 * len(least)):
                limit, upper = size // 2, size % 2
                load = leaves[arms + limit]
                possible &= load[LOWER + upper, at] >= least[limit]
                sure = load[BEFORE, bins] - load[BEFORE, at + 1] if upper else load[BEFORE, at]
                if sure - (work.open_loads[limit] if side == RIGHT else 0) < least[limit]:
                    # The other leaf takes the reference arm's channel, which is all zeros.
                    measures[count, upper] = arms + limit
                    measures[count, 1 - upper] = histograms.reference
                    measures[count, _LESS] = least[limit]
                    count += 1
            if possible:
                # Take the next cells along, while they are as promising and no size can bind.
                end = at + 1
                while end < bins and count == 1 and histograms.pooled[column, end - 1]:
                    if leaves[low, LOWER, end] + leaves[high, UPPER, end] < floor:
                        break
                    safe = histograms.pooled[column, end] != 0
                    for limit in range(len(least)):
                        load = leaves[arms + limit]
                        sure = load[BEFORE, bins] - load[BEFORE, end + 1]
                        safe &= (
                            sure - (work.open_loads[limit] if side == RIGHT else 0) >= least[limit]
                        )
                    if not safe:
                        break
                    end += 1
                return pair * bins + end - 1, at, count
    return 0, 0, 0


@step
def solve_cell(
    histograms: Histograms,
    work: Workspace,
    open_rows: Ints,
    first: int,
    side: int,
    column: int,
    at: int,
    until: int,
    count: int,
) -> None:
    """Try every pair of cuts in a cell, moving the bin's rows one by one to the lower leaf.

    A measure at a root cut is `by_offset + shift`. Few of the bin's rows are open. The others
    change all root cuts alike, so they touch only the shift. Its peak is passed on to the root
    cuts when an open row comes, or when the set of allowed root cuts may have changed.
    """
    amounts, leaves = histograms.amounts, work.leaves[side, column]
    measures, by_offset = work.measures, work.by_offset
    width, sign, bins = len(open_rows), 1 if side == LEFT else -1, histograms.counts[column]
    below = at if histograms.pooled[column, at] else at + 1
    for measure in range(count):
        low, high = unsigned(measures[measure, _LOW]), unsigned(measures[measure, _HIGH])
        value = leaves[low, BEFORE, below] - measures[measure, _LESS]
        value += leaves[high, BEFORE, bins] - leaves[high, BEFORE, below]
        by_offset[measure, 0], measures[measure, _SHIFT] = value, 0
        for i in range(width):
            row = open_rows[i]
            value += sign * amounts[low if histograms.bin_of[row, column] < below else high, row]
            by_offset[measure, i + 1] = value

    i, end, peak = histograms.starts[column, below], histograms.starts[column, until + 1], NEVER
    while i <= end:
        if count == 1:
            shift, lower, upper = (
                measures[0, _SHIFT],
                amounts[measures[0, _LOW]],
                amounts[measures[0, _HIGH]],
            )
            while i < end:
                row = histograms.order[column, unsigned(i)]
                place = work.place[row] - first
                if unsigned(place) < unsigned(width):
                    break
                peak = max(peak, shift if histograms.is_cut[column, unsigned(i)] else NEVER)
                shift += (lower[row] - upper[row]) & ((place >> 63) ^ -side)
                i += 1
            measures[0, _SHIFT] = shift
        # A leaf's load moves one way with the offset, so the two ends tell most cases.
        at_first = _fits(measures, by_offset, count, int64(0))
        at_last = _fits(measures, by_offset, count, width)
        is_cut = histograms.is_cut[column, unsigned(i)]
        if is_cut and at_first and at_last:
            peak = max(peak, measures[0, _SHIFT])
        row = histograms.order[column, unsigned(i - (i == end))]
        place = work.place[row] - first
        is_open, in_part = (place >= 0) & (place < width), is_cut and at_first != at_last
        if is_open or in_part or i == end:
            for offset in range(width + 1):
                shift = peak
                if in_part and _fits(measures, by_offset, count, offset):
                    shift = max(peak, measures[0, _SHIFT])
                work.best[side, offset] = max(work.best[side, offset], by_offset[0, offset] + shift)
            peak = NEVER
        on_side = -int64((place < 0) == (side == LEFT))  # A mask, as no branch could be foreseen.
        for measure in range(count):
            moved = amounts[unsigned(measures[measure, _LOW]), row]
            moved -= amounts[unsigned(measures[measure, _HIGH]), row]
            measures[measure, _SHIFT] += moved & on_side
            offset = place
            while is_open and offset < width:
                offset += 1
                by_offset[measure, unsigned(offset)] += sign * moved
        i += 1


@step
def _fits(measures: Ints, by_offset: Ints, count: int, offset: int) -> bool:
    for measure in range(1, count):
        if by_offset[unsigned(measure), unsigned(offset)] + measures[unsigned(measure), _SHIFT] < 0:
            return False
    return True
