"""A sample with each column's codes pooled into bins, for a search of depth 2."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Ints
from .kernel import ORDERED, kernel
from .sample import Sample


class Grid(NamedTuple):
    """A factor, or a column with few codes, has a bin for each code."""

    bins: Ints
    """(n, columns)"""
    counts: Ints
    """(columns,) the number of bins."""
    single: Ints
    """(columns, bins) all bits set where the bin is one code, so that no cut falls inside it."""
    gain: Ints
    """(columns, bins, 2) the sums of the positive and of the negative gains, without signs."""
    load: Ints
    """(columns, limits, bins)"""
    resolution: int
    """About how many bins a column with many codes has."""


def make_grid(sample: Sample) -> Grid:
    # Filling a histogram costs n and reading it at every block costs resolution squared.
    resolution = min(max(int(math.sqrt(len(sample.gain))), 32), 512)
    return Grid(*_pool(sample, resolution), resolution)


@kernel
def _pool(sample: Sample, resolution: int) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    columns, n = sample.codes.shape
    most = 1
    for column in range(columns):
        size = sample.sizes[column]
        most = max(most, min(size, 2 * resolution + 1) if sample.kinds[column] == ORDERED else size)
    bins = np.zeros((n, columns), np.uint16)
    counts = np.zeros(columns, np.int64)
    single = np.zeros((columns, most), np.int64)
    gain = np.zeros((columns, most, 2), np.int64)
    load = np.zeros((columns, len(sample.least), most), np.int64)
    for column in range(columns):
        codes, size = sample.codes[column], sample.sizes[column]
        room = n // resolution + 1 if size > resolution and sample.kinds[column] == ORDERED else -1
        bin_of = np.zeros(size, np.uint32)
        for row in range(n):
            bin_of[codes[row]] += 1
        # Codes share a bin while their rows fit. Any two neighbouring bins overflow the room.
        current, filled = -1, n + 1
        for code in range(size):
            rows = np.int64(bin_of[code])
            if filled + rows > room:
                current, filled = current + 1, 0
                single[column, current] = -1
            else:
                single[column, current] = 0
            filled += rows
            bin_of[code] = current
        counts[column] = current + 1
        for row in range(n):
            bins[row, column] = where = bin_of[codes[row]]
            gain[column, where, int(sample.gain[row] < 0)] += abs(sample.gain[row])
            for limit in range(len(sample.least)):
                load[column, limit, where] += sample.load[limit, row]
    return bins, counts, single, gain, load
