"""The kernel that bounds each side of each block, for each root and each column.

Two ordered columns make the same four leaves whichever is the root. So one pass serves both the
root and its *twin*, which is the root of the other column.
"""

from __future__ import annotations

import numpy as np

from ..._types import Ints
from ..encoding import Columns
from ..kernel import NEVER, ORDERED, int32, int64, kernel, long_step, step
from ..roots import Roots
from .factors import bound_subsets
from .grid import BARRED, BinGrid, padded
from .histograms import bound_leaves, move_to
from .layout import Channels, lay_out, range_by_block
from .own_column import split_own_column
from .workspace import LEFT, LOWER, RIGHT, UPPER, FactorRoom, Histograms, RootLayout, SweepRoom


def number_roots(columns: Columns, roots: Roots) -> Ints:
    """The root that each ordered column has among these, and -1 for other columns."""
    root_of = np.full(len(columns.kinds), -1)
    root_of[roots.columns] = np.arange(len(roots.columns))
    root_of[columns.kinds != ORDERED] = -1
    return root_of


@kernel
def bound_roots(
    columns: Columns,
    channels: Channels,
    grid: BinGrid,
    roots: Roots,
    root_of: Ints,
    first: int,
    last: int,
    layout: RootLayout,
    histograms: Histograms,
    room: SweepRoom,
    factors: FactorRoom | None,
    stop: Ints,
    bounds: Ints,
) -> None:
    """Raise the (roots, columns + 1, side, blocks) `bounds` from NEVER, for a range of the roots.

    The last place among the columns is for no split, and is left at NEVER if the block is barred.
    `root_of` is from `number_roots`.
    """
    leaves, crosswise, n = histograms.leaves, histograms.crosswise, len(layout.order)
    for root in range(first, last):
        blocks = lay_out(columns, channels, grid.resolution, roots, root, layout, factors)
        own = roots.columns[root]
        # With few values, each has a bin of its own. The cells are then exact, and quicker.
        solves_own = root_of[own] == root and columns.sizes[own] > grid.resolution
        for side in range(2):
            best, barred = layout.best[side], layout.barred[:blocks]
            _note_best(best, layout.edges, barred, bounds[root, -1, side])
            if solves_own:
                split_own_column(layout, channels, room, side, n, n // (2 * grid.resolution))
                _note_best(best, layout.edges, barred, bounds[root, own, side])
        for column in range(len(root_of)):
            twin = root_of[column] if root_of[own] == root else -1
            done = 0 <= twin < root or (solves_own and column == own)
            if done or columns.sizes[column] < 2 or stop[0]:
                continue
            bins, reached = grid.counts[column], int64(-1)
            for at in range(padded(bins)):
                crosswise[LEFT, at] = crosswise[RIGHT, at] = BARRED
            for block in range(blocks):
                if layout.barred[block]:
                    continue
                reached = move_to(histograms, layout, grid, column, channels.least, reached, block)
                if factors is not None and columns.kinds[column] != ORDERED:
                    left, right = bound_subsets(histograms.sums, grid.sums[column], block, bins)
                else:
                    bound_leaves(histograms.sums, grid.sums[column], block, bins, leaves)
                    left, right = _bound_cells(
                        leaves, histograms.spans, grid.barred[column], block, bins, crosswise
                    )
                bounds[root, column, LEFT, block] = _value(left, grid.shift, channels.penalty)
                bounds[root, column, RIGHT, block] = _value(right, grid.shift, channels.penalty)
            for side in range(2 if twin > root else 0):
                for at in range(bins):
                    rounded = crosswise[side, at] + grid.barred[column, at]
                    bounds[twin, own, side, at] = _value(rounded, grid.shift, channels.penalty)


@long_step
def _note_best(best: Ints, edges: Ints, barred: Ints, bounds: Ints) -> None:
    for block in range(len(barred)):
        if not barred[block]:
            bounds[block] = range_by_block(best, edges, block)[1]


@step
def _value(rounded: int, shift: int, penalty: int) -> int:
    return (int64(rounded) << shift) - penalty if rounded >= 0 else NEVER


@step
def _bound_cells(
    leaves: Ints, spans: Ints, barred: Ints, block: int, bins: int, crosswise: Ints
) -> tuple[int, int]:
    """The highest bound of each side's cells, where every leaf takes its best arm.

    For the twin, the two lower leaves are the left side. Its bounds go into `crosswise`.
    """
    best = leaves[1]
    for arm in range(2, len(leaves)):
        for leaf in range(4):
            highest, own = best[leaf >> 1, leaf & 1], leaves[arm, leaf >> 1, leaf & 1]
            for at in range(padded(bins)):
                highest[at] = max(highest[at], own[at])
    left_span, right_span = spans[~block & 1, LEFT], spans[block & 1, RIGHT]
    left_start, left_end = int32(left_span[LOWER]), int32(left_span[UPPER])
    right_start, right_end = int32(right_span[LOWER]), int32(right_span[UPPER])
    left = right = int32(BARRED)
    place = int32(0)
    for at in range(padded(bins)):
        left_lower = _leaf(best[LEFT, LOWER, at], place >= left_start)
        left_upper = _leaf(best[LEFT, UPPER, at], place < left_end)
        right_lower = _leaf(best[RIGHT, LOWER, at], place >= right_start)
        right_upper = _leaf(best[RIGHT, UPPER, at], place < right_end)
        left = max(left, int32(left_lower + left_upper + barred[at]))
        right = max(right, int32(right_lower + right_upper + barred[at]))
        crosswise[LEFT, at] = max(crosswise[LEFT, at], int32(left_lower + right_lower))
        crosswise[RIGHT, at] = max(crosswise[RIGHT, at], int32(left_upper + right_upper))
        place = int32(place + 1)
    return int64(left), int64(right)


@step
def _leaf(bound: int, large_enough: bool) -> int:
    return max(bound, int32(0)) if large_enough else int32(BARRED)
