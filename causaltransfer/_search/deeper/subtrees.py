"""The search of depth 2 on a subset of an instance's rows, from end to end in one kernel.

A bisection makes hundreds of these. With Python between the steps, as in `depth_two.bounded`,
its threads would spend much of their time waiting for each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..depth_one import best_cuts
from ..depth_two.bounds import bound_roots, number_roots
from ..depth_two.grid import BinGrid, fill_grid, shift_for
from ..depth_two.layout import Channels
from ..depth_two.solve import BEST, GUESS, VALUE, solve_roots
from ..depth_two.workspace import LEFT, RIGHT, Workspace
from ..encoding import Columns, counting_sort, sorting_room, unsorted
from ..instance import Instance
from ..kernel import NEVER, int64, kernel, long_step, unsigned
from ..partition import Incumbent, Sketch
from ..roots import Roots
from ..workers import Workers

_SOLVED = 3 * NEVER
"""Below every root's peak."""


class _Whole(NamedTuple):
    """What all subsets share."""

    codes: Ints
    channels: Channels
    """With the gains as they are in the instance."""
    roots: Roots
    root_of: Ints
    stop: Ints


class _Tables(NamedTuple):
    """What the kernel writes for one subset, besides its columns, grid and workspace."""

    amounts: Ints
    sorting: Ints
    totals: Ints
    """(arms,)"""
    stumps: Ints
    bounds: Ints
    peaks: Ints
    highest: Ints
    """(roots,) the highest peak."""
    task: Ints
    """The floor, and the root to solve."""
    found: Ints

    @classmethod
    def empty(cls, columns: Columns, grid: BinGrid, roots: int) -> _Tables:
        (count, channels, _, blocks), n = grid.totals.shape, grid.bin_of.shape[1]
        return cls(
            amounts=np.empty((channels, n), np.int64),
            sorting=sorting_room(columns),
            totals=np.empty(grid.sums.shape[1], np.int64),
            stumps=np.empty((count, 2), np.int64),
            bounds=np.full((roots, count + 1, 2, blocks), NEVER),
            peaks=np.empty((roots, blocks), np.int64),
            highest=np.empty(roots, np.int64),
            task=np.empty(2, np.int64),
            found=np.full((roots, 3), NEVER),
        )


class SubtreeSearch:
    """A `Solve` for an instance with no factors. Any number of threads may call it."""

    def __init__(self, instance: Instance, roots: Roots, workers: Workers) -> None:
        columns, gains, loads, least, penalty = instance
        channels = Channels(np.concatenate([gains, loads]), len(gains), least, penalty)
        root_of = number_roots(columns, roots)
        self._whole = _Whole(columns.codes, channels, roots, root_of, workers.stop)
        self._columns, self._shift = columns, shift_for(gains)

    def __call__(self, rows: Ints, counted: Bools, floor: int) -> Incumbent:
        whole, (_, sizes, kinds, features, _, _) = self._whole, self._columns
        codes = np.empty((len(sizes), len(rows)), np.uint32)
        columns = unsorted(codes, sizes.copy(), kinds, features)
        grid = BinGrid.empty(columns, len(whole.channels.amounts), whole.channels.arms, self._shift)
        tables = _Tables.empty(columns, grid, len(whole.roots.columns))
        workspace = Workspace.empty(grid, has_factors=False)
        best, ceiling, base = _search(whole, rows, counted, floor, columns, grid, workspace, tables)
        root, sketch = int(tables.found[:, VALUE].argmax()), None
        value, _, row = tables.found[root].tolist()
        if value != NEVER:
            best, sketch = value + base, Sketch(root, int(rows[row]))
        return Incumbent(best, sketch, ceiling if whole.stop[0] else max(best, floor - 1))


@kernel
def _search(
    whole: _Whole,
    rows: Ints,
    counted: Bools,
    floor: int,
    columns: Columns,
    grid: BinGrid,
    workspace: Workspace,
    tables: _Tables,
) -> tuple[int, int, int]:
    """Fill in `found` with the trees that reach the floor and beat every stump.

    Return the best stump's value, the ceiling, and what to add to the values in `found`.
    """
    codes, (all_amounts, arms, least, penalty), roots, root_of, stop = whole
    amounts, sorting, totals, stumps, bounds, peaks, highest, task, found = tables
    layout, histograms, room, factors = workspace
    zero = int64(0)  # As in their calls from Python, so that the kernels are compiled once.

    _take(codes, all_amounts, arms, rows, counted, columns.codes, amounts)
    counting_sort(columns, zero, len(codes), np.True_, sorting)
    constant, ceiling = _measure_from_best_arm(amounts[:arms], totals)
    best_cuts(
        columns.order, columns.is_cut, columns.kinds, amounts[:arms], totals, amounts[arms:],
        least, layout.best, stumps,
    )  # fmt: skip
    stump = constant
    for column in range(len(stumps)):
        stump = max(stump, constant + stumps[column, 0] - penalty)
    floor, base = max(floor, stump + 1), constant - penalty
    if floor > ceiling - 2 * penalty:
        return stump, ceiling, base

    channels = Channels(amounts, arms, least, penalty)
    fill_grid(columns, amounts, grid, zero, len(codes))
    bound_roots(
        columns, channels, grid, roots, root_of, zero, len(bounds),
        layout, histograms, room, factors, stop, bounds,
    )  # fmt: skip
    _find_peaks(bounds, peaks, highest)
    task[0] = floor - base
    for turn in range(len(bounds) + 1):
        task[1] = _first_highest(highest)
        solve_roots(
            columns, channels, grid, roots, bounds, peaks, task[1:], layout, histograms, room,
            factors, task[:1], stop, found, int64(BEST if turn else GUESS),
        )  # fmt: skip
        if turn:
            highest[task[1]] = _SOLVED
    return stump, ceiling, base


@long_step
def _take(
    all_codes: Ints,
    all_amounts: Ints,
    arms: int,
    rows: Ints,
    counted: Bools,
    codes: Ints,
    amounts: Ints,
) -> None:
    for column in range(len(codes)):
        for i in range(len(rows)):
            codes[column, i] = all_codes[column, unsigned(rows[i])]
    for channel in range(len(amounts)):
        for i in range(len(rows)):
            row = unsigned(rows[i])
            amounts[channel, i] = all_amounts[channel, row] * (counted[row] | (channel >= arms))


@long_step
def _measure_from_best_arm(gains: Ints, totals: Ints) -> tuple[int, int]:
    """Restate the gains as `make_channels` does, and total them.

    Return the value of that arm, and the ceiling.
    """
    for arm in range(len(gains)):
        total = 0
        for gain in gains[arm]:
            total += gain
        totals[arm] = total
    reference = _first_highest(totals)
    constant = ceiling = totals[reference]
    for row in range(gains.shape[1]):
        own, best = gains[reference, row], 0
        for arm in range(1, len(gains)):
            gains[arm, row] = (0 if arm == reference else gains[arm, row]) - own
            best = max(best, gains[arm, row])
        ceiling += best
    for arm in range(1, len(gains)):
        totals[arm] = (0 if arm == reference else totals[arm]) - constant
    return constant, ceiling


@long_step
def _find_peaks(bounds: Ints, peaks: Ints, highest: Ints) -> None:
    for root in range(len(bounds)):
        top = 2 * NEVER
        for block in range(peaks.shape[1]):
            left = right = NEVER
            for column in range(bounds.shape[1]):
                left = max(left, bounds[root, column, LEFT, block])
                right = max(right, bounds[root, column, RIGHT, block])
            peaks[root, block], top = left + right, max(top, left + right)
        highest[root] = top


@long_step
def _first_highest(values: Ints) -> int:
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[best] else best
    return best
