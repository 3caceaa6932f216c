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
from .kernel import NEVER, ORDERED, step
from .sample import Sample


@step
def screen(
    sample: Sample, grid: Grid, order: Ints, cuts: Ints, blocks: Ints, sums: Ints, stop: Ints
) -> Ints:
    """(blocks, 2, columns) the most that a split on each column gains on each side's sure rows.

    Cut i sends `order[:cuts[i]]` left, and the gain of those rows is `sums[cuts[i]]`.
    """
    columns = len(sample.sizes)
    upper = np.zeros((len(blocks) - 1, 2, columns), np.int64)
    gain, no_gain = np.zeros(grid.gain.shape, np.int64), np.zeros(grid.gain.shape, np.int64)
    load, no_load = np.zeros(grid.load.shape, np.int64), np.zeros(grid.load.shape, np.int64)
    left_span, right_span = np.zeros((2, columns), np.int64), np.zeros((2, columns), np.int64)
    moved = 0
    for block in range(len(blocks) - 1):
        if stop[0]:
            break
        first, last = cuts[blocks[block]], cuts[blocks[block + 1] - 1]
        _add_gains(gain, grid.bins, sample.gain, order[moved:first])
        _add_loads(load, grid.bins, sample.load, order[moved:first])
        _allowed_bins(grid, grid.load, load, sample.least, right_span)
        _add_loads(load, grid.bins, sample.load, order[first:last])
        _allowed_bins(grid, no_load, load, sample.least, left_span)
        _best_stumps(grid, sample.kinds, no_gain, gain, sums[first], left_span, upper[block, 0])
        _add_gains(gain, grid.bins, sample.gain, order[first:last])
        rest = sums[len(order)] - sums[last]
        _best_stumps(grid, sample.kinds, grid.gain, gain, rest, right_span, upper[block, 1])
        moved = last
    return upper


@step
def _add_gains(histogram: Ints, bins: Ints, gain: Ints, rows: Ints) -> None:
    for row in rows:
        sign, size = np.uint64(gain[row] < 0), abs(gain[row])
        for column in range(bins.shape[1]):
            histogram[column, bins[row, column], sign] += size


@step
def _add_loads(histogram: Ints, bins: Ints, load: Ints, rows: Ints) -> None:
    for limit in range(len(load)):
        for row in rows:
            amount = load[limit, row]
            for column in range(bins.shape[1]):
                histogram[column, limit, bins[row, column]] += amount


@step
def _allowed_bins(grid: Grid, base: Ints, left: Ints, least: Ints, span: Ints) -> None:
    """The range of bins in or after which a cut may be allowed. The side is |base - left|."""
    for column in range(len(grid.counts)):
        count = grid.counts[column]
        first, last = 0, count - 1
        for limit in range(len(least)):
            low, below = -1, 0
            while below < least[limit] and low < count - 1:
                low += 1
                below += abs(base[column, limit, low] - left[column, limit, low])
            high, above = count, 0
            while above < least[limit] and high > 0:
                high -= 1
                above += abs(base[column, limit, high] - left[column, limit, high])
            first, last = max(first, low), min(last, high)
        # The right leaf needs some of the last bin, so a cut can only fall inside it.
        span[0, column], span[1, column] = first, last if grid.single[column, last] else last + 1


@step
def _best_stumps(
    grid: Grid, kinds: Ints, base: Ints, left: Ints, total: int, span: Ints, upper: Ints
) -> None:
    """Bound each column's best split of the side |base - left|, whose gain is `total`."""
    for column in range(len(kinds)):
        if kinds[column] != ORDERED:
            upper[column] = 0
            for level in range(grid.counts[column]):
                up = abs(base[column, level, 0] - left[column, level, 0])
                down = abs(base[column, level, 1] - left[column, level, 1])
                upper[column] += max(up - down, 0)
            continue
        prefix, high, low = 0, NEVER, -NEVER
        for at in range(span[1, column]):
            up = abs(base[column, at, 0] - left[column, at, 0])
            down = abs(base[column, at, 1] - left[column, at, 1])
            if at >= span[0, column]:
                # At best, a cut inside a bin parts its positive from its negative gains.
                high = max(high, prefix + up - (down & grid.single[column, at]))
                low = min(low, prefix - down + (up & grid.single[column, at]))
            prefix += up - down
        upper[column] = max(high, total - low)
