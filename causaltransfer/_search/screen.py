"""Upper bounds from histograms, for blocks of neighbouring root cuts.

Within a block, the rows before its first cut are surely on the left and those after its last
cut are surely on the right. A tree gains at most what its two stumps gain on the sure rows,
plus the positive gains of the rows in between. Leaf sizes are judged as if those rows were on
both sides, so no allowed stump is overlooked. With one cut in a block and one code in a bin,
the bound is the exact value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Ints
from .grid import Grid
from .kernel import NEVER, ORDERED, int64, kernel, prefetch, step
from .roots import Line
from .sample import Sample

LEFT, RIGHT = np.False_, np.True_
_LOOK_AHEAD = 12


class Screen(NamedTuple):
    """What a screen finds, and its working arrays."""

    blocks: Ints
    """Each block's first cut, and then the number of cuts."""
    bounds: Ints
    """(blocks, side, column, treated leaf, band) for the trees that cut the root in that block,
    and split that side in that band of that column."""
    left: Ints
    """The histograms of the left side, laid out like the grid's."""
    spans: Ints

    @classmethod
    def empty(cls, grid: Grid) -> Screen:
        blocks, columns = 2 * grid.resolution + 2, len(grid.counts)
        return cls(
            np.empty(blocks + 1, np.int64),
            np.empty((blocks, 2, columns, 2, grid.bands), np.int64),
            np.empty_like(grid.sums),
            np.empty((2, columns, 2), np.int64),
        )


@kernel
def screen(
    sample: Sample, grid: Grid, line: Line, cuts: Ints, floor: int, out: Screen
) -> tuple[int, int]:
    """Bound a root's trees. Return the number of blocks and the largest bound.

    A root with two leaves is left out, since depth 1 has covered it.
    """
    left, spans, kinds, least = out.left, out.spans, sample.kinds, sample.least
    left[:] = 0
    narrowest = len(line.gain) // grid.resolution if len(cuts) > grid.resolution else 0
    top, total = NEVER, 0
    for amount in line.gain:
        total += amount
    block = cut = moved = left_total = slack = int64(0)
    while cut < len(cuts):
        out.blocks[block], first = cut, int64(cuts[cut])
        cut = _end_of_block(line.gain, cuts, cut, narrowest, slack)
        last, bounds = int64(cuts[cut - 1]), out.bounds[block]

        left_total += _add_gains(left, grid.bins, line.order, line.gain, moved, first)[0]
        _add_loads(left, grid.bins, line.order, line.load, moved, first)
        _allowed_bins(grid.sums, left, RIGHT, grid.counts, least, spans[1])
        _add_loads(left, grid.bins, line.order, line.load, first, last)
        _allowed_bins(grid.sums, left, LEFT, grid.counts, least, spans[0])
        on_left = _bound_splits(grid, kinds, left, LEFT, left_total, spans[0], bounds[0])
        between, positive = _add_gains(left, grid.bins, line.order, line.gain, first, last)
        rest = total - left_total - between
        on_right = _bound_splits(grid, kinds, left, RIGHT, rest, spans[1], bounds[1])

        # A split of one side goes with the best that the other side can do, leaf or split.
        shared = positive - 2 * sample.penalty
        with_left = shared + max(max(rest, 0), on_right - sample.penalty)
        with_right = shared + max(max(left_total, 0), on_left - sample.penalty)
        _raise(bounds[0], with_left)
        _raise(bounds[1], with_right)
        best = max(on_left + with_left, on_right + with_right)
        # Far below the floor, a looser bound will do, so the next block may be wider.
        slack = (floor - best + positive) // 2 if best > NEVER // 2 else 0
        top, block, moved, left_total = max(top, best), block + 1, last, left_total + between
    out.blocks[block] = len(cuts)
    return block, top


@step
def _end_of_block(gain: Ints, cuts: Ints, start: int, narrowest: int, slack: int) -> int:
    """A block spans `narrowest` rows, or more while their gains, without signs, fit the slack."""
    row, room = int64(cuts[start]), 2 * slack
    while row < len(gain) and room >= abs(gain[np.uint64(row)]):
        row, room = row + 1, room - abs(gain[np.uint64(row)])
    row, end = max(row, cuts[start] + narrowest), start + 1
    while end < len(cuts) and cuts[np.uint64(end)] <= row:
        end += 1
    return end


@step
def _add_gains(
    left: Ints, bins: Ints, order: Ints, gain: Ints, start: int, end: int
) -> tuple[int, int]:
    """Move some rows to the left. Return the sum of their gains, and of the positive ones."""
    total = positive = 0
    for i in range(start, end):
        _look_ahead(bins, order, i)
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
            _look_ahead(bins, order, i)
            amount, row = load[limit, i], bins[order[i]]
            for column in range(len(row)):
                sums[column, row[column]] += amount


@step
def _look_ahead(bins: Ints, order: Ints, i: int) -> None:
    """The rows come in no order that the processor could foresee, so it is told."""
    prefetch(bins[order[np.uint64(min(i + _LOOK_AHEAD, len(order) - 1))]])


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
            low, below = int64(-1), 0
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
