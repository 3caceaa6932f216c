"""The arrays that one thread writes as it scans a root."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from .histograms import Histograms

LEFT, RIGHT = 0, 1
BEFORE, LOWER, UPPER = 0, 1, 2
_WIDEST = 8
"""How many times wider a block may be, where bounds alone rule it out."""


class Workspace(NamedTuple):
    """A block's *open* rows lie between its first and its last cut, so their side is undecided.

    Its cuts are counted by an *offset*: the number of open rows that they send left.
    """

    place: Ints
    """(n,) each row's position in the root's order."""
    left: Ints
    """The histograms of the rows before the block, laid out like `Histograms.sums`."""
    left_totals: Ints
    """(channels,)"""
    open_loads: Ints
    """(limits,) the sums over the open rows."""
    leaves: Ints
    """(channels, 3, bins + 1) for one side and column: the sum of `side_sums` BEFORE each
    bin, and upper bounds on the sums of the LOWER and the UPPER leaf over each cell."""
    side_sums: Ints
    """(sign, bins) one side's histogram, with just the positive amounts of the open rows."""
    bounds: Ints
    """(side, columns) a bound on each column's splits."""
    states: Ints
    """(side, columns) how far each column has come in this block."""
    sides: Ints
    """(side, 4) the most promising unsettled column, its bound, and the range of `best`."""
    best: Ints
    """(side, offsets) the best subtree so far at each cut."""
    measures: Ints
    """(1 + 2 limits, 4) see `refine`."""
    by_offset: Ints
    """(1 + 2 limits, offsets)"""

    @classmethod
    def empty(cls, histograms: Histograms) -> Workspace:
        channels, _, columns, bins = histograms.sums.shape
        measures, width = 1 + 2 * len(histograms.least), histograms.width
        return cls(
            np.empty(len(histograms.bin_of), np.int32),
            np.empty_like(histograms.sums),
            np.empty(channels, np.int64),
            np.empty(len(histograms.least), np.int64),
            np.zeros((channels, 3, bins + 1), np.int64),
            np.empty((2, bins), np.int64),
            np.empty((2, columns), np.int64),
            np.empty((2, columns), np.int64),
            np.empty((2, 4), np.int64),
            np.empty((2, _WIDEST * width + 1), np.int64),
            np.empty((measures, 4), np.int64),
            np.empty((measures, width + 1), np.int64),
        )


class FactorWorkspace(NamedTuple):
    """Further arrays for factors. Without them, the code for factors is not compiled."""

    order: Ints
    is_cut: Bools
    gain: Ints
    """(levels,)"""
    loads: Ints
    """(limits, levels)"""
    treated: Bools
    spare: Ints

    @classmethod
    def empty(cls, histograms: Histograms) -> FactorWorkspace:
        n, limits, bins = len(histograms.bin_of), len(histograms.least), histograms.sums.shape[3]
        return cls(
            np.empty(n, np.uint32),
            np.empty(n + 1, bool),
            np.empty(bins, np.int64),
            np.empty((limits, bins), np.int64),
            np.empty(bins, bool),
            np.empty((2, limits), np.int64),
        )
