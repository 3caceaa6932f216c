"""The exact best split of an ordered column, at every cut of a block, in the cells that may win."""

from __future__ import annotations

from ..._types import Bools, Ints
from ..kernel import NEVER, inlined, int64, step, unsigned
from .histograms import Histograms
from .workspace import BEFORE, LEFT, LOWER, UPPER, Workspace

# A measure is a sum over a side's rows, which takes one channel in the lower leaf and another in
# the upper, less a constant. The first measure is the split's value. Each further one is a leaf's
# load above its least, and must not be negative.
_LOW, _HIGH, _LESS, _SHIFT = range(4)


@inlined
def solve_cuts(
    histograms: Histograms,
    work: Workspace,
    open_rows: Ints,
    first: int,
    side: int,
    column: int,
    floor: int,
) -> int:
    """Raise `work.best` by the splits worth `floor` or more. Return a count of the cells.

    That is -1 if some cell needs solving, and the block is too wide for it.
    """
    arms, bins, solved = histograms.arms, histograms.counts[column], 0
    pooled, starts, measures = histograms.pooled[column], histograms.starts[column], work.measures
    for pair in range(arms * arms):
        low, high = pair // arms, pair % arms
        measures[0, _LOW], measures[0, _HIGH], measures[0, _LESS] = low, high, histograms.penalty
        end = int64(0 if low != high else bins)
        while end < bins:
            start, end, count = _next_run(
                work.leaves, pooled, bins, histograms.least, work.open_loads,
                histograms.reference, floor + histograms.penalty, end, measures,
            )  # fmt: skip
            if count and len(open_rows) > histograms.width:
                solved, end = -(2**32), bins
            elif count:
                below = start if pooled[start] else end
                _start_run(
                    histograms.amounts, histograms.bin_of, work.leaves, open_rows,
                    side, column, below, bins, measures[:count], work.by_offset,
                )  # fmt: skip
                _solve_run(
                    histograms.amounts, histograms.order[column], histograms.is_cut[column],
                    starts[below], starts[end], work.place, first, len(open_rows), side,
                    measures[:count], work.by_offset, work.best[side],
                )  # fmt: skip
                solved += 1 + end - start
    return max(solved, -1)


@step
def _next_run(
    leaves: Ints,
    pooled: Ints,
    bins: int,
    least: Ints,
    open_loads: Ints,
    reference: int,
    floor: int,
    start: int,
    measures: Ints,
) -> tuple[int, int, int]:
    """The start and end of the next bins where the first measure may reach `floor`.

    Also list their other measures and count them all, or give 0 if no bin is left. A bin stands
    alone if it is one code, or if a leaf's size may bind in it.
    """
    lower, upper = leaves[measures[0, _LOW], LOWER], leaves[measures[0, _HIGH], UPPER]
    end = start
    while end < bins:
        at, count = unsigned(end), 1
        possible = lower[at] + upper[at] >= floor
        for size in range(2 * len(least) if possible else 0):
            limit, is_upper = size // 2, size % 2
            channel = len(leaves) - len(least) + limit
            load = leaves[channel]
            possible &= load[LOWER + is_upper, at] >= least[limit]
            outside = load[BEFORE, bins] - load[BEFORE, end + 1] if is_upper else load[BEFORE, at]
            if outside - open_loads[limit] < least[limit]:
                # The other leaf takes the reference arm's channel, which is all zeros.
                measures[count, is_upper], measures[count, 1 - is_upper] = channel, reference
                measures[count, _LESS], count = least[limit], count + 1
        if possible and count == 1 and pooled[at]:
            end += 1
        elif start < end:
            break
        elif possible:
            return start, end + 1, count
        else:
            start = end = end + 1
    return start, end, int64(start < end)


@step
def _start_run(
    amounts: Ints,
    bin_of: Ints,
    leaves: Ints,
    open_rows: Ints,
    side: int,
    column: int,
    below: int,
    bins: int,
    measures: Ints,
    by_offset: Ints,
) -> None:
    """Work out each measure at each root cut, with `below` bins in the lower leaf."""
    for measure in range(len(measures)):
        low, high = unsigned(measures[measure, _LOW]), unsigned(measures[measure, _HIGH])
        sure = leaves[low, BEFORE, below] + leaves[high, BEFORE, bins] - leaves[high, BEFORE, below]
        moved = by_offset[measure, 0] = 0
        for i in range(len(open_rows)):
            row = open_rows[i]
            amount = amounts[low if bin_of[row, column] < below else high, row]
            sure, moved = sure - max(amount, 0), moved + amount
            by_offset[measure, i + 1] = moved if side == LEFT else -moved
        measures[measure, _SHIFT] = sure - measures[measure, _LESS] + (0 if side == LEFT else moved)


@step
def _solve_run(
    amounts: Ints,
    order: Ints,
    is_cut: Bools,
    i: int,
    stop: int,
    places: Ints,
    first: int,
    width: int,
    side: int,
    measures: Ints,
    by_offset: Ints,
    best: Ints,
) -> None:
    """Try every pair of cuts, as the column's rows from `i` to `stop` move to the lower leaf.

    A measure at a root cut is `by_offset + shift`. Few of these rows are open. The others change
    all root cuts alike, so they touch only the shift. Its peak is passed on to the root cuts when
    an open row comes, or when the leaves are large enough at only some of them.
    """
    lower, upper, peak = amounts[measures[0, _LOW]], amounts[measures[0, _HIGH]], NEVER
    while i <= stop:
        shift = measures[0, _SHIFT]
        while i < stop and len(measures) == 1:  # With no size to watch, hurry to an open row.
            row = order[unsigned(i)]
            place = places[row] - first
            if (place >= 0) & (place < width):
                break
            peak = max(peak, shift if is_cut[unsigned(i)] else NEVER)
            shift, i = shift + ((lower[row] - upper[row]) & _on_side(place, side)), i + 1
        measures[0, _SHIFT] = shift

        # A leaf's load moves one way with the offset, so the two ends tell most cases.
        at_first = is_cut[i] & _fits(measures, by_offset, int64(0))
        at_last = is_cut[i] & _fits(measures, by_offset, width)
        if at_first & at_last:
            peak = max(peak, shift)
        row = order[i - (i == stop)]
        place = places[row] - first
        is_open, in_part = (place >= 0) & (place < width), at_first != at_last
        if is_open | in_part | (i == stop):
            for offset in range(width + 1):
                added = peak
                if in_part and _fits(measures, by_offset, offset):
                    added = max(peak, shift)
                best[offset] = max(best[offset], by_offset[0, offset] + added)
            peak = NEVER
        for measure in range(len(measures)):
            moved = amounts[unsigned(measures[measure, _LOW]), row]
            moved -= amounts[unsigned(measures[measure, _HIGH]), row]
            measures[measure, _SHIFT] += moved & _on_side(place, side)
            offset = place if is_open else width
            while offset < width:
                offset += 1
                by_offset[measure, unsigned(offset)] += moved if side == LEFT else -moved
        i += 1


@step
def _on_side(place: int, side: int) -> int:
    """All bits set if a row is on this side of the block's first cut. A branch would mispredict."""
    return (place >> 63) ^ -side


@step
def _fits(measures: Ints, by_offset: Ints, offset: int) -> bool:
    for measure in range(1, len(measures)):
        if by_offset[unsigned(measure), unsigned(offset)] + measures[unsigned(measure), _SHIFT] < 0:
            return False
    return True
