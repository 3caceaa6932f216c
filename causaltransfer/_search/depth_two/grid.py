"""Each column's cuts pooled into bins, and the sums of the rows up to each bin."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..encoding import Columns
from ..kernel import ORDERED, kernel, long_step, step, unsigned
from ..workers import Workers

POSITIVE, NEGATIVE = 0, 1
BARRED = -(2**29)
"""A rounded bound is below 2**28, so with this added, even thrice, it is a negative int32."""
_ROUNDED_BITS = 26
_LANES = 16


class BinGrid(NamedTuple):
    """A bin stands for the cuts inside it and at both of its edges. A factor's bins are levels."""

    resolution: int
    shift: int
    """Bounds are worked out in 32 bits, from sums that have lost this many."""
    counts: Ints
    """(columns,) the number of bins."""
    edges: Ints
    """(columns, bins + 1) where each bin starts in the column's order."""
    barred: Ints
    """(columns, bins) BARRED for a bin of tied rows, whose edges are left to its neighbours."""
    bin_of: Ints
    """(columns, n)"""
    totals: Ints
    """(columns, channels, sign, bins) the POSITIVE amounts, and the sizes of the NEGATIVE."""
    sums: Ints
    """(columns, arms, sign, bins + 1) the totals before each edge, rounded."""

    @classmethod
    def empty(cls, columns: Columns, channels: int, arms: int, shift: int) -> BinGrid:
        count, n = columns.codes.shape
        resolution = resolution_for(n, count)
        sizes = zip(columns.sizes.tolist(), columns.kinds.tolist(), strict=True)
        most = max(
            max(2 * min(size, resolution), 0 if kind == ORDERED else size) for size, kind in sizes
        )
        room = most + 1 + _LANES
        return cls(
            resolution,
            shift,
            counts=np.empty(count, np.int64),
            edges=np.empty((count, room), np.int64),
            barred=np.zeros((count, room), np.int32),
            bin_of=np.empty((count, n), np.uint16),
            totals=np.zeros((count, channels, 2, room), np.int64),
            sums=np.zeros((count, arms, 2, room), np.int32),
        )


def make_grid(columns: Columns, amounts: Ints, arms: int, workers: Workers) -> BinGrid:
    count = len(columns.sizes)
    grid = BinGrid.empty(columns, len(amounts), arms, shift_for(amounts[:arms]))
    fill = functools.partial(fill_grid, columns, amounts, grid)
    workers.each_range(fill, count, work=1.5 * count * amounts.size, finish=True)
    return grid


def shift_for(gains: Ints) -> int:
    """A shift that suits any subset of the rows, whichever arm the gains are measured from."""
    return max(int(np.ptp(gains, axis=0).sum()).bit_length() - _ROUNDED_BITS, 0)


def resolution_for(n: int, columns: int) -> int:
    """About how many bins a column gets.

    A bound errs by the gains of a bin and of a block, and trees differ by some multiple of √n.
    With many columns, few come near the best, so coarser bounds will do.
    """
    bins = 3.2 * n**0.43 * min(10 / columns, 1) ** 0.25
    return _LANES * min(max(round(bins / _LANES), 1), 256)


@long_step
def place_edges(is_cut: Bools, resolution: int, edges: Ints, barred: Ints) -> int:
    """Cut an order into bins, at most twice the `resolution` and one more. Return their number.

    A long run of tied rows would spoil a bound, so it gets a barred bin to itself. Between two such
    bins stands an empty one, for the cut that parts them.
    """
    n = len(is_cut) - 1
    room, count, start = n // resolution + 1, 0, 0
    edges[0] = 0
    while start < n:
        end = min(start + room, n)
        before = end
        while not is_cut[unsigned(end)]:
            end += 1
        while before > start and not is_cut[unsigned(before)]:
            before -= 1
        tied = end - before >= room
        if tied and (before > start or (count > 0 and barred[count - 1])):
            edges[count + 1], barred[count], count = before, 0, count + 1
        edges[count + 1], barred[count], count = end, BARRED if tied else 0, count + 1
        start = end
    return count


@step
def padded(bins: int) -> int:
    """A loop over this many bins has no remainder to do one by one."""
    return (bins + _LANES - 1) & -_LANES


@step
def cumulate(totals: Ints, bins: int, shift: int, sums: Ints) -> None:
    for arm in range(1, len(sums)):
        up = down = 0
        for at in range(bins):
            up, down = up + totals[arm, POSITIVE, at], down + totals[arm, NEGATIVE, at]
            sums[arm, POSITIVE, unsigned(at + 1)] = up >> (shift & 63)
            sums[arm, NEGATIVE, unsigned(at + 1)] = down >> (shift & 63)


@kernel
def fill_grid(columns: Columns, amounts: Ints, grid: BinGrid, start: int, stop: int) -> None:
    resolution, shift, counts, edges, barred, bin_of, totals, sums = grid
    for column in range(start, stop):
        bins, order = bin_of[column], columns.order[column]
        if columns.kinds[column] == ORDERED:
            count = place_edges(columns.is_cut[column], resolution, edges[column], barred[column])
            for at in range(count):
                for i in range(edges[column, at], edges[column, at + 1]):
                    bins[order[unsigned(i)]] = at
        else:
            count = columns.sizes[column]
            for row in range(len(bins)):
                bins[row] = columns.codes[column, row]
        counts[column] = count
        for channel in range(1, len(amounts)):
            by_sign = totals[column, channel]
            for row in range(len(bins)):
                amount = amounts[channel, row]
                by_sign[unsigned(amount < 0), bins[row]] += abs(amount)
        cumulate(totals[column], count, shift, sums[column])
