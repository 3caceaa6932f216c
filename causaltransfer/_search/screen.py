"""Upper bounds from histograms, for blocks of neighbouring root cuts.

Within a block, the rows before its first cut are surely on the left and those after its last
cut are surely on the right. A tree gains at most what its two stumps gain on the sure rows,
plus the positive gains of the rows in between. Leaf sizes are judged as if those rows were on
both sides, so no allowed stump is overlooked. With one cut in a block and one code in a bin,
the bound is the exact value.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Ints
from .grid import Grid
from .kernel import NEVER, ORDERED, kernel, step


@kernel
def group_cuts(cuts: Ints, n: int, resolution: int, blocks: Ints) -> int:
    """Note where each block of cuts starts, and where the last ends. Return their number."""
    width = n // resolution if len(cuts) > resolution else 0
    count = blocks[0] = 0
    for i in range(len(cuts)):
        if cuts[i] - cuts[blocks[count]] > width:
            count += 1
            blocks[count] = i
    blocks[count + 1] = len(cuts)
    return count + 1


@kernel
def screen(
    grid: Grid,
    kinds: Ints,
    least: Ints,
    penalty: int,
    order: Ints,
    gain: Ints,
    load: Ints,
    cuts: Ints,
    blocks: Ints,
    left: Ints,
    spans: Ints,
    bounds: Ints,
) -> int:
    """Bound the trees of each kind, and return the largest bound.

    `bounds[block, side, column, treated leaf, band]` is for the trees that cut the root in that
    block, and split that side in that band of that column. A root with two leaves is left out,
    since depth 1 has covered it. `left` is room for the histograms of the left side.
    """
    left[:] = 0
    top, moved, left_total, total = NEVER, np.int64(0), 0, 0
    for amount in gain:
        total += amount
    for block in range(len(blocks) - 1):
        first, last = np.int64(cuts[blocks[block]]), np.int64(cuts[blocks[block + 1] - 1])
        left_total += _add_gains(left, grid.bins, order, gain, moved, first)[0]
        _add_loads(left, grid.bins, order, load, moved, first)
        _allowed_bins(grid.sums, left, np.bool_(True), grid.counts, least, spans[1])
        _add_loads(left, grid.bins, order, load, first, last)
        _allowed_bins(grid.sums, left, np.bool_(False), grid.counts, least, spans[0])

        on_left = _bound_splits(
            grid, kinds, left, np.bool_(False), left_total, spans[0], bounds[block, 0]
        )
        between, positive = _add_gains(left, grid.bins, order, gain, first, last)
        rest = total - left_total - between
        on_right = _bound_splits(
            grid, kinds, left, np.bool_(True), rest, spans[1], bounds[block, 1]
        )

        # A split of one side goes with the best that the other side can do, leaf or split.
        with_left = positive - 2 * penalty + max(max(rest, 0), on_right - penalty)
        with_right = positive - 2 * penalty + max(max(left_total, 0), on_left - penalty)
        _raise(bounds[block, 0], with_left)
        _raise(bounds[block, 1], with_right)
        top = max(top, max(on_left + with_left, on_right + with_right))
        moved, left_total = last, left_total + between
    return top


@step
def _add_gains(
    left: Ints, bins: Ints, order: Ints, gain: Ints, start: int, end: int
) -> tuple[int, int]:
    """Move some rows to the left. Return the sum of their gains, and of the positive ones."""
    total = positive = 0
    for i in range(start, end):
        amount, row = gain[i], bins[order[i]]
        total, positive = total + amount, positive + max(amount, 0)
        sums = left[np.uint64(amount < 0)]
        for column in range(len(row)):
            sums[column, row[column]] += abs(amount)
    return total, positive


@step
def _add_loads(left: Ints, bins: Ints, order: Ints, load: Ints, start: int, end: int) -> None:
    for limit in range(len(load)):
        sums = left[2 + limit]
        for i in range(start, end):
            amount, row = load[limit, i], bins[order[i]]
            for column in range(len(row)):
                sums[column, row[column]] += amount


@step
def _on_side(whole: Ints, left: Ints, right: bool, at: int) -> int:
    index = np.uint64(at)  # Unsigned, to spare the check for a negative index.
    return whole[index] - left[index] if right else left[index]


@step
def _allowed_bins(
    whole: Ints, left: Ints, right: bool, counts: Ints, least: Ints, spans: Ints
) -> None:
    """The first bin that can end the lower leaf, and the last that can start the upper one."""
    for column in range(len(counts)):
        first, last = 0, counts[column] - 1
        for limit in range(len(least)):
            all_load, left_load = whole[2 + limit, column], left[2 + limit, column]
            low, below = np.int64(-1), 0
            while below < least[limit] and low < last:
                low += 1
                below += _on_side(all_load, left_load, right, low)
            high, above = counts[column], 0
            while above < least[limit] and high > low:
                high -= 1
                above += _on_side(all_load, left_load, right, high)
            first, last = max(first, low), min(last, high if above >= least[limit] else -1)
        spans[column, 0], spans[column, 1] = first, last


@step
def _bound_splits(
    grid: Grid, kinds: Ints, left: Ints, right: bool, total: int, spans: Ints, bounds: Ints
) -> int:
    """Bound the gain of splitting one side, whose own gain is `total`. Return the largest."""
    best = NEVER
    for column in range(len(kinds)):
        all_up, all_down = grid.sums[0, column], grid.sums[1, column]
        left_up, left_down, single = left[0, column], left[1, column], grid.single[column]
        first, last = spans[column, 0], spans[column, 1]
        if kinds[column] != ORDERED:  # At best, just the levels that gain are treated.
            value = 0
            for at in range(grid.counts[column]):
                up = _on_side(all_up, left_up, right, at)
                value += max(up - _on_side(all_down, left_down, right, at), 0)
            bounds[column] = NEVER
            bounds[column, 0, 0] = value
            best = max(best, value)
            continue
        # The upper leaf needs some of the last bin, so a cut there must fall inside it.
        end = last if last < 0 or single[last] else last + 1
        prefix = 0
        for at in range(min(first, end)):
            prefix += _on_side(all_up, left_up, right, at)
            prefix -= _on_side(all_down, left_down, right, at)
        width = band_width(grid.counts[column], grid.bands)
        for band in range(grid.bands):
            high, low = NEVER, -NEVER
            for at in range(max(first, band * width), min(end, (band + 1) * width)):
                up = _on_side(all_up, left_up, right, at)
                down = _on_side(all_down, left_down, right, at)
                # At best, a cut inside a bin parts its positive from its negative gains.
                high = max(high, prefix + up - (down & single[np.uint64(at)]))
                low = min(low, prefix - down + (up & single[np.uint64(at)]))
                prefix += up - down
            bounds[column, 0, band], bounds[column, 1, band] = high, total - low
            best = max(best, max(high, total - low))
    return best


@step
def band_width(bins: int, bands: int) -> int:
    return (bins + bands - 1) // bands


@step
def _raise(bounds: Ints, amount: int) -> None:
    flat = bounds.flat
    for i in range(bounds.size):
        flat[i] += amount
