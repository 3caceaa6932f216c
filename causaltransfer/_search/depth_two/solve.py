"""The kernel that finds a root's best cuts, by solving the columns that its bounds leave open."""

from __future__ import annotations

from ..._types import Ints
from ..encoding import Columns
from ..kernel import LOOSE, NEVER, ORDERED, inlined, int32, int64, kernel, long_step, step, unsigned
from ..roots import Roots
from .factors import solve_subsets
from .grid import BARRED, BinGrid, padded
from .histograms import bound_leaves, move_to, slots
from .layout import Channels, lay_out, range_by_block
from .own_column import split_own_column
from .sweep import Box, allow, sweep
from .workspace import (
    HOPELESS,
    LEFT,
    LOWER,
    RIGHT,
    UPPER,
    FactorRoom,
    Histograms,
    RootLayout,
    SweepRoom,
)

VALUE, CUT, ROW = 0, 1, 2
"""A root cut that was found: its two subtrees' value, its place, and the last row on its left."""

GUESS, BEST, LIST = range(3)
"""What to put in `found`: each root's first best cut, in its likeliest block or in all of them, to
which the floor rises; or else every cut that reaches the floor, whose number is returned."""

_LOWEST, _HIGHEST, _NEEDED = range(3)
START, END, SAFE_START, SAFE_END = range(4)
"""A window is a range of bins. With it goes the range in which no leaf can be too small."""

_PASSING, _STARTING = 1 / 8, 1 / 16
"""The cost of a row outside the window, and of each row at the start, beside that of one inside."""


def best_first(cuts: Ints, most: int) -> Ints:
    """The `most` cuts of the highest value. Ties keep their order."""
    return cuts[(-cuts[:, VALUE]).argsort(kind="stable")[:most]]


@kernel
def solve_roots(
    columns: Columns,
    channels: Channels,
    grid: BinGrid,
    roots: Roots,
    bounds: Ints,
    peaks: Ints,
    chosen: Ints,
    layout: RootLayout,
    histograms: Histograms,
    room: SweepRoom,
    factors: FactorRoom | None,
    floor: Ints,
    stop: Ints,
    found: Ints,
    mode: int,
) -> int:
    """Find the cuts of the chosen roots whose two best subtrees together reach `floor[0]`.

    `peaks` bounds that value in each block. The `bounds` of what has been solved fall to NEVER.
    Threads share the floor without a lock: an update may be lost, but a floor that is too low
    costs only time.
    """
    listed = 0
    for root in chosen:
        first, last = _hopeful(peaks[root], floor[0], mode == GUESS)
        if first >= last:
            continue
        blocks = lay_out(columns, channels, grid.resolution, roots, root, layout, factors)
        for side in range(2):
            _measure_side(layout.best[side], layout.edges, first, last, layout.ranges[side])
        while not stop[0]:
            side, column = _next_task(
                bounds[root], layout.barred, blocks, first, last, floor[0], layout.ranges
            )
            if side < 0:
                break
            _gather(columns.codes[column], layout.order, room.codes)
            needed = layout.ranges[side, _NEEDED, :blocks]
            _take_up(bounds[root, column, side], needed, first, last)
            if factors is not None and columns.kinds[column] != ORDERED:
                limits = 0 if columns.kinds[column] == LOOSE else len(channels.least)
                solve_subsets(
                    side, layout.edges, needed, layout.is_cut, room.codes, columns.sizes[column],
                    layout.amounts, channels.arms, channels.least[:limits], channels.penalty,
                    factors, layout.best[side],
                )  # fmt: skip
            elif column == roots.columns[root]:
                start, end = layout.edges[first], layout.edges[last]
                most = end if side == LEFT else len(layout.order) - start
                split_own_column(layout, channels, room, side, most, int64(0))
            else:
                _solve_cuts(columns, channels, grid, layout, histograms, room, side, column, needed)
            _measure_side(layout.best[side], layout.edges, first, last, layout.ranges[side])

        for cut in range(layout.edges[first], layout.edges[last] + 1):
            value = layout.best[LEFT, unsigned(cut)] + layout.best[RIGHT, unsigned(cut)]
            if value >= floor[0] and layout.is_cut[cut]:
                slot = found[listed if mode == LIST else root]
                if value > slot[VALUE] or (value == slot[VALUE] and cut < slot[CUT]):
                    slot[VALUE], slot[CUT], slot[ROW] = value, cut, layout.order[cut - 1]
                    listed += 1
                if mode != LIST:
                    floor[0] = value
    return listed


@long_step
def _hopeful(peaks: Ints, floor: int, best_alone: bool) -> tuple[int, int]:
    """The range of the blocks that may reach the floor."""
    first, last = len(peaks), 0
    for block in range(len(peaks)):
        if peaks[block] >= floor:
            first, last = block if best_alone else min(first, block), block + 1
            floor = peaks[block] if best_alone else floor
    return first, last


@long_step
def _gather(codes: Ints, order: Ints, in_order: Ints) -> None:
    for i in range(len(order)):
        in_order[i] = codes[order[i]]


@long_step
def _measure_side(best: Ints, edges: Ints, first: int, last: int, ranges: Ints) -> None:
    for block in range(first, last):
        ranges[_LOWEST, block], ranges[_HIGHEST, block] = range_by_block(best, edges, block)


@long_step
def _next_task(
    bounds: Ints, barred: Ints, blocks: int, first: int, last: int, floor: int, ranges: Ints
) -> tuple[int, int]:
    """The side and column whose bound is furthest above what is needed of it, or -1 and -1.

    A split is needed if it beats the side's best so far at some cut of a block, and reaches the
    floor with the most that the other side may be worth.
    """
    chosen_side = chosen_column = furthest = int64(-1)
    for side in range(2):
        needed = ranges[side, _NEEDED]
        for block in range(blocks):
            needed[block] = HOPELESS
            if first <= block < last and not barred[block]:
                other = ranges[1 - side, _HIGHEST, block]
                for column in range(len(bounds) - 1):
                    other = max(other, bounds[column, 1 - side, block])
                needed[block] = max(floor - other, ranges[side, _LOWEST, block] + 1)
        for column in range(len(bounds) - 1):
            margin = NEVER
            for block in range(blocks):
                margin = max(margin, bounds[column, side, block] - needed[block])
            if margin > furthest:
                chosen_side, chosen_column, furthest = side, column, margin
    return chosen_side, chosen_column


@long_step
def _take_up(bounds: Ints, needed: Ints, first: int, last: int) -> None:
    """Keep a task to the blocks where it may matter, and strike out its bounds."""
    for block in range(first, last):
        needed[block] = needed[block] if bounds[block] >= needed[block] else HOPELESS
        bounds[block] = NEVER


@inlined
def _solve_cuts(
    columns: Columns,
    channels: Channels,
    grid: BinGrid,
    layout: RootLayout,
    histograms: Histograms,
    room: SweepRoom,
    side: int,
    column: int,
    needed: Ints,
) -> None:
    """Raise a side's best values by an ordered column's splits that reach what is `needed`."""
    arms, bins, edges, reached = channels.arms, grid.counts[column], grid.edges[column], int64(-1)
    for block in range(len(needed)):
        if needed[block] != HOPELESS:
            reached = move_to(histograms, layout, grid, column, channels.least, reached, block)
            bound_leaves(histograms.sums, grid.sums[column], block, bins, histograms.leaves)
            mark_windows(
                histograms.leaves, histograms.spans, grid.barred[column], block, side, bins,
                (needed[block] + channels.penalty) >> grid.shift, histograms.windows,
            )  # fmt: skip
    codes, order = columns.codes[column], columns.order[column]
    for pair in range(arms * arms):
        lower, upper, last = pair // arms, pair % arms, int64(0)
        while lower != upper:
            first, last, start, end, binds = next_box(
                histograms.windows[lower, upper], needed, layout.edges, edges, last
            )
            if start == end:
                break
            low = int64(codes[order[max(edges[start] - 1, 0)]])
            width = int64(codes[order[edges[end] - 1]]) + 1 - low
            box = Box(side, layout.edges[first], layout.edges[last], low, width)
            limited = binds and len(channels.least) > 0
            if limited:
                loads = layout.amounts[arms:]
                allow(box, room.codes, loads, channels.least, room.nodes, room.allowed)
            sweep(
                box, room.codes, layout.amounts[lower], layout.amounts[upper], channels.penalty,
                limited, room.allowed, room.nodes, layout.best[side],
            )  # fmt: skip


@step
def mark_windows(
    leaves: Ints,
    spans: Ints,
    barred: Ints,
    block: int,
    side: int,
    bins: int,
    needed: int,
    windows: Ints,
) -> None:
    """For each arm of the lower leaf and of the upper, the bins whose bound reaches `needed`."""
    largest, smallest = slots(block, side)
    first, last = int32(spans[largest, side, LOWER]), int32(spans[largest, side, UPPER])
    surely, least = spans[smallest, side], int32(min(max(needed, 0), -BARRED))
    for one in range(len(leaves)):
        for other in range(len(leaves)):
            lower, upper = leaves[one, side, LOWER], leaves[other, side, UPPER]
            start, end, place = last, int32(0), int32(0)
            for at in range(padded(bins) if one != other else 0):
                reaches = int32(lower[at] + upper[at] + barred[at]) >= least
                reaches &= (place >= first) & (place < last)
                start = min(start, place if reaches else last)
                place = int32(place + 1)
                end = max(end, place if reaches else int32(0))
            window = windows[one, other, block]
            window[START], window[END] = start, end
            window[SAFE_START], window[SAFE_END] = surely[LOWER] + 1, surely[UPPER] - 1


@long_step
def next_box(
    windows: Ints, needed: Ints, cuts: Ints, edges: Ints, first: int
) -> tuple[int, int, int, int, bool]:
    """The next range of blocks from `first` on, their joint window, and whether a size may bind.

    The range is empty when none is left. A sweep starts with a pass over the side's rows, so
    blocks are joined until the rows that are swept in vain would cost more than that.
    """
    blocks = len(needed)
    n, last, start, end, useful = cuts[blocks], first, 0, 0, 0.0
    safe_start, safe_end = 0, len(edges)
    for block in range(first, blocks):
        window = windows[block]
        if needed[block] == HOPELESS or window[START] >= window[END]:
            continue
        if start == end:
            first, start, end = block, window[START], window[END]
        wider_start, wider_end = min(start, window[START]), max(end, window[END])
        own = edges[window[END]] - edges[window[START]]
        useful += (cuts[block + 1] - cuts[block]) * (own / n + _PASSING)
        joint = edges[wider_end] - edges[wider_start]
        if (cuts[block + 1] - cuts[first]) * (joint / n + _PASSING) - useful > _STARTING * n:
            break
        last, start, end = block + 1, wider_start, wider_end
        safe_start, safe_end = max(safe_start, window[SAFE_START]), min(safe_end, window[SAFE_END])
    return first, last, start, end, start < safe_start or end > safe_end
