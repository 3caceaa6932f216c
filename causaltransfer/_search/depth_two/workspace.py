"""The arrays that one thread writes as it works on a root."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..kernel import NEVER
from .grid import BinGrid

LEFT, RIGHT = 0, 1
LOWER, UPPER = 0, 1
HOPELESS = -NEVER
"""The value that is needed of a split, in a block where none can matter."""
SPARE_NODES = 8


class RootLayout(NamedTuple):
    """The rows in one root's order. A *cut* is the number of them that go left."""

    order: Ints
    is_cut: Bools
    edges: Ints
    """(blocks + 1,)"""
    barred: Ints
    """(blocks,) BARRED for a block with no allowed cut of its own."""
    amounts: Ints
    """(channels, n)"""
    best: Ints
    """(side, n + 1) the value of the best subtree so far at each cut."""
    ranges: Ints
    """(side, 3, blocks) the lowest and the highest of those, and the value needed of a split."""


class Histograms(NamedTuple):
    """One column's sums, as a block moves along a root. Its two edges take turns in two slots."""

    bins: Ints
    """(n,) room for the bins of the rows between two edges."""
    passed: Ints
    """(channels, sign, bins) the totals of the rows before the latest edge."""
    sums: Ints
    """(3, arms, sign, bins + 1) those totals as in `BinGrid.sums`: two slots, and a spare."""
    spans: Ints
    """(slot, side, 2) the first bin with which the LOWER leaf can be large enough, and the end of
    those with which the UPPER can."""
    leaves: Ints
    """(arms, side, leaf, bins) rounded upper bounds in each cell of the block."""
    crosswise: Ints
    """(side, bins) the highest bounds so far, were the column the root."""
    windows: Ints
    """(arms, arms, blocks, 4) see `windows`."""


class SweepRoom(NamedTuple):
    codes: Ints
    """(n,) one column's codes, in the root's order."""
    nodes: Ints
    """(nodes, 2) a segment tree."""
    allowed: Ints
    """(n + 1, 2) the range of the splits that the leaf sizes allow, at each cut of a box."""

    @classmethod
    def empty(cls, n: int) -> SweepRoom:
        nodes = np.empty(((2 << n.bit_length()) + SPARE_NODES, 2), np.int64)
        return cls(np.empty(n, np.uint32), nodes, np.empty((n + 1, 2), np.int32))


class FactorRoom(NamedTuple):
    """Further arrays for factors. Without them, the code for factors is not compiled."""

    sums: Ints
    """(channels, levels)"""
    gain: Ints
    """(levels,)"""
    treated: Bools
    spare: Ints

    @classmethod
    def empty(cls, channels: int, limits: int, levels: int) -> FactorRoom:
        return cls(
            np.empty((channels, levels), np.int64),
            np.empty(levels, np.int64),
            np.empty(levels, bool),
            np.empty((2, limits), np.int64),
        )


class Workspace(NamedTuple):
    layout: RootLayout
    histograms: Histograms
    room: SweepRoom
    factors: FactorRoom | None

    @classmethod
    def empty(cls, grid: BinGrid, has_factors: bool) -> Workspace:
        (_, channels, _, bins), arms, n = (
            grid.totals.shape,
            grid.sums.shape[1],
            grid.bin_of.shape[1],
        )
        layout = RootLayout(
            np.empty(n, np.uint32),
            np.empty(n + 1, bool),
            np.empty(bins + 1, np.int64),
            np.empty(bins, np.int32),
            np.zeros((channels, n), np.int64),
            np.empty((2, n + 1), np.int64),
            np.empty((2, 3, bins), np.int64),
        )
        histograms = Histograms(
            np.empty(n, np.uint16),
            np.empty((channels, 2, bins), np.int64),
            np.zeros((3, arms, 2, bins), np.int32),
            np.empty((2, 2, 2), np.int64),
            np.zeros((arms, 2, 2, bins), np.int32),
            np.empty((2, bins), np.int32),
            np.empty((arms, arms, bins, 4), np.int64),
        )
        factors = FactorRoom.empty(channels, channels - arms, bins) if has_factors else None
        return cls(layout, histograms, SweepRoom.empty(n), factors)
