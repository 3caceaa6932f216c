"""Each column's codes pooled into bins, for the histograms of a search of depth 2."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Ints
from .kernel import ORDERED, kernel
from .sample import Sample


class Grid(NamedTuple):
    """A factor, or a column with few codes, has a bin for each code.

    Neighbouring bins form `bands`, for each of which the screen reports a bound.
    """

    bins: Ints
    """(n, columns)"""
    counts: Ints
    """(columns,) the number of bins."""
    starts: Ints
    """(columns, bins + 1) each bin's first code."""
    single: Ints
    """(columns, bins) all bits set where the bin is one code, so that no cut falls inside it."""
    sums: Ints
    """(2 + limits, columns, bins) the positive gains, the sizes of the negative, and the loads."""
    resolution: int
    """About how many bins a column with many codes has."""
    bands: int


def make_grid(sample: Sample) -> Grid:
    columns, n = sample.codes.shape
    resolution, bands = _fineness(n)
    sizes = sample.sizes.tolist()
    most = max(
        min(size, 2 * resolution) if kind == ORDERED else size
        for size, kind in zip(sizes, sample.kinds.tolist(), strict=True)
    )
    grid = Grid(
        np.empty((n, columns), np.uint16),
        np.empty(columns, np.int64),
        np.empty((columns, most + 1), np.int64),
        np.empty((columns, most), np.int64),
        np.zeros((2 + len(sample.least), columns, most), np.int64),
        resolution,
        bands if most > resolution else 1,
    )
    _pool(sample, grid, np.empty(max(sizes), np.uint32))
    return grid


def _fineness(n: int) -> tuple[int, int]:
    """Filling a histogram costs n, and reading it at every block costs resolution squared."""
    resolution = min(max(int(2 * math.sqrt(n)), 24), 2048)
    return resolution, min(resolution // 16, 32) or 1


@kernel
def _pool(sample: Sample, grid: Grid, bin_of: Ints) -> None:
    columns, n = sample.codes.shape
    for column in range(columns):
        codes, size = sample.codes[column], sample.sizes[column]
        pooled = size > grid.resolution and sample.kinds[column] == ORDERED
        room = n // grid.resolution + 1 if pooled else -1
        bin_of[:size] = 0
        for code in codes:
            bin_of[code] += 1
        # Codes share a bin while their rows fit. Any two neighbouring bins overflow the room,
        # so there are at most twice `resolution` of them.
        count, filled = 0, room + 1
        for code in range(size):
            filled += bin_of[code]
            if filled > room:
                grid.starts[column, count], grid.single[column, count] = code, -1
                count, filled = count + 1, bin_of[code]
            else:
                grid.single[column, count - 1] = 0
            bin_of[code] = count - 1
        grid.counts[column], grid.starts[column, count] = count, size
        for row in range(n):
            grid.bins[row, column] = at = bin_of[codes[row]]
            grid.sums[np.uint64(sample.gain[row] < 0), column, at] += abs(sample.gain[row])
        for limit in range(len(sample.least)):
            for row in range(n):
                grid.sums[2 + limit, column, bin_of[codes[row]]] += sample.load[limit, row]
