"""Depth 2: screen each root's cuts with histograms, then sweep only what might win."""

from __future__ import annotations

import numpy as np

from .._arrays import Ints
from .grid import Grid
from .kernel import NEVER, ORDERED, kernel, step
from .sample import Roots, Sample
from .screen import screen
from .stump import allowed_cuts, tally
from .sweep import sweep_cuts, sweep_levels

VALUE, ROW, BOUND = 0, 1, 2
"""What is found for a root: its best value, the last row left of that cut, and an upper bound."""


@kernel
def search_roots(
    sample: Sample, grid: Grid, roots: Roots, chosen: Ints, floor: Ints, stop: Ints, found: Ints
) -> None:
    """Fill in `found` for the chosen roots, and raise `floor[0]` to the best value.

    A root's best cut is found if it reaches the floor. Threads share the floor without a lock:
    whatever one reads there is a value that some tree has, so no winner is ever pruned.
    """
    for root in chosen:
        order, cuts = sort_rows(sample, roots, root)
        if len(cuts) == 0:
            found[root, BOUND] = NEVER
        else:
            _search_root(sample, grid, order, cuts, floor, stop, found[root])


@kernel
def sort_rows(sample: Sample, roots: Roots, root: int) -> tuple[Ints, Ints]:
    """The rows in a root's order, and for each allowed cut the number of rows before it."""
    column, n = roots.columns[root], len(sample.gain)
    key, size = sample.codes[column], sample.sizes[column]
    order = np.zeros(n, np.uint32)
    if sample.kinds[column] != ORDERED:
        key = np.zeros(n, np.uint32)
        for row in range(n):
            key[row] = roots.ranks[root, sample.codes[column, row]]
    ends = np.zeros(size + 1, np.uint32)
    for row in range(n):
        order[row] = row
        ends[key[row] + 1] += 1
    first, last = 0, size - 2
    if len(sample.least):
        load = tally(key, size, sample.gain, sample.load, order)[1]
        first, last = allowed_cuts(load, sample.least)
    cuts, count = np.zeros(size, np.int64), 0
    for code in range(size):
        occupied = ends[code + 1] > 0
        ends[code + 1] += ends[code]
        if occupied and first <= code <= last and ends[code + 1] < n:
            cuts[count], count = ends[code + 1], count + 1
    for row in range(n):
        order[ends[key[row]]] = row
        ends[key[row]] += 1
    return order, cuts[:count]


@step
def _search_root(
    sample: Sample, grid: Grid, order: Ints, cuts: Ints, floor: Ints, stop: Ints, found: Ints
) -> None:
    n = len(order)
    sums, positives = np.zeros(n + 1, np.int64), np.zeros(n + 1, np.int64)
    for i in range(n):
        sums[i + 1] = sums[i] + sample.gain[order[i]]
        positives[i + 1] = positives[i] + max(sample.gain[order[i]], 0)
    blocks = _group(cuts, n // grid.resolution if len(cuts) > grid.resolution else 0)
    bounds = screen(sample, grid, order, cuts, blocks, sums, stop)
    if stop[0]:
        return
    top = _bound_trees(bounds, cuts, blocks, sums, positives, sample.penalty)
    found[BOUND] = top
    if top < floor[0]:
        return

    # The best subtree so far on each side of each cut starts as a leaf. The first round sweeps
    # only the most promising block, which lifts the floor for the second.
    subtrees = np.zeros((2, len(cuts)), np.int64)
    for i in range(len(cuts)):
        subtrees[0, i], subtrees[1, i] = max(sums[cuts[i]], 0), max(sums[n] - sums[cuts[i]], 0)
    for final in range(2):
        _settle(sample, order, cuts, blocks, bounds, floor[0] if final else top, stop, subtrees)
        found[VALUE] = NEVER
        for i in range(len(cuts)):
            value = subtrees[0, i] + subtrees[1, i] - sample.penalty
            if value > found[VALUE]:
                found[VALUE], found[ROW] = value, order[cuts[i] - 1]
        floor[0] = max(floor[0], found[VALUE])
    if not stop[0]:
        found[BOUND] = min(top, max(found[VALUE], floor[0]))


@step
def _group(cuts: Ints, width: int) -> Ints:
    """Where each block of cuts starts, and the last ends. A block spans at most `width` rows."""
    blocks, count = np.zeros(len(cuts) + 1, np.int64), 0
    for i in range(len(cuts)):
        if cuts[i] - cuts[blocks[count]] > width:
            count += 1
            blocks[count] = i
    blocks[count + 1] = len(cuts)
    return blocks[: count + 2]


@step
def _bound_trees(
    bounds: Ints, cuts: Ints, blocks: Ints, sums: Ints, positives: Ints, penalty: int
) -> int:
    """Turn each stump's bound into one for the whole trees that hold it. Return the largest.

    A tree of two leaves is left out: the floor is above it already.
    """
    top = NEVER
    for block in range(len(bounds)):
        first, last = cuts[blocks[block]], cuts[blocks[block + 1] - 1]
        left, right = max(sums[first], 0), max(sums[len(sums) - 1] - sums[last], 0)
        for column in range(bounds.shape[2]):
            left = max(left, bounds[block, 0, column] - penalty)
            right = max(right, bounds[block, 1, column] - penalty)
        between = positives[last] - positives[first] - 2 * penalty
        for column in range(bounds.shape[2]):
            bounds[block, 0, column] += between + right
            bounds[block, 1, column] += between + left
            top = max(top, max(bounds[block, 0, column], bounds[block, 1, column]))
    return top


@step
def _settle(
    sample: Sample,
    order: Ints,
    cuts: Ints,
    blocks: Ints,
    bounds: Ints,
    floor: int,
    stop: Ints,
    subtrees: Ints,
) -> None:
    """Sweep the blocks, sides and columns whose bounds reach the floor, and strike them off."""
    n = len(order)
    which, stops = np.zeros(len(cuts), np.int64), np.zeros(len(cuts), np.int64)
    backward = np.zeros(n, np.uint32)
    for i in range(n):
        backward[i] = order[n - 1 - i]
    for side in range(2):
        joining = backward if side else order  # The right side grows from the far end.
        for column in range(bounds.shape[2]):
            count = 0
            for j in range(len(bounds)):
                block = len(bounds) - 1 - j if side else j
                if bounds[block, side, column] >= floor:
                    bounds[block, side, column] = NEVER
                    for k in range(blocks[block + 1] - blocks[block]):
                        i = blocks[block + 1] - 1 - k if side else blocks[block] + k
                        which[count], stops[count] = i, n - cuts[i] if side else cuts[i]
                        count += 1
            if count == 0 or stop[0]:
                continue
            if sample.kinds[column] == ORDERED:
                best = sweep_cuts(sample, column, joining, stops[:count])
            else:
                best = sweep_levels(sample, column, joining, stops[:count])
            for j in range(count):
                subtrees[side, which[j]] = max(subtrees[side, which[j]], best[j] - sample.penalty)
