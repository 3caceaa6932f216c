"""Depth 2: screen each root's cuts with histograms, then sweep only what might win.

`search_roots` and the functions below it make few calls, each to a kernel. They run as plain
Python for one search, which keeps the first compilation short. A deeper search needs thousands
of them, and compiles the same functions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Bools, Ints
from .grid import Grid
from .kernel import LOOSE, NEVER, ORDERED, either, int64, kernel
from .roots import Line, Roots, line_up
from .sample import Sample
from .screen import Screen, band_width, screen
from .sweep import CUT, FIRST, HIGH, LAST, LOW, ROWS, narrow_to_allowed, sweep_cuts, sweep_levels

VALUE, ROW, BOUND = 0, 1, 2
"""What is found for a root: its best value, the last row left of that cut, and an upper bound."""

_STRETCHES = 24
"""A sweep chooses its range of codes anew up to this many times."""


class Bench(NamedTuple):
    """One thread's working arrays."""

    screen: Screen
    subtrees: Ints
    """(2, cuts) the best value so far on each side of each root cut."""
    queries: Ints
    sums: Ints
    tree: Ints
    loads: Ints
    treated: Bools
    spare: Ints

    @classmethod
    def empty(cls, sample: Sample, grid: Grid) -> Bench:
        size, (limits, _, bins) = int(sample.sizes.max()), grid.sums.shape
        return cls(
            Screen.empty(grid),
            np.empty((2, size), np.int64),
            np.empty((size, 6), np.int32),
            np.empty(size, np.int64),
            np.empty((2 << size.bit_length(), 2), np.int64),
            np.empty((limits - 2, bins), np.int64),
            np.empty(bins, bool),
            np.empty((2, limits - 2), np.int64),
        )


def search_roots(
    sample: Sample,
    grid: Grid,
    roots: Roots,
    chosen: Ints,
    line: Line,
    bench: Bench,
    floor: Ints,
    stop: Ints,
    found: Ints,
) -> None:
    """Fill in `found` for the chosen roots, and raise `floor[0]` to the best value.

    A root's best cut is found if it reaches the floor. Threads share the floor without a lock:
    an update may be lost, but a floor that is too low costs only time.
    """
    for root in chosen:
        if stop[0]:
            return
        cuts = line.cuts[: line_up(sample, roots, root, line)]
        count, top = screen(sample, grid, line, cuts, floor[0], bench.screen)
        found[root, BOUND] = top
        if top < floor[0]:
            continue
        start_with_leaves(line.gain, cuts, bench.subtrees)
        # The first round sweeps only the most promising block, to lift the floor for the second.
        for final in range(2):
            settle(sample, grid, line, bench, cuts, count, floor[0] if final else top, stop)
            best, value = _best_cut(bench.subtrees, len(cuts))
            found[root, VALUE] = value - sample.penalty
            found[root, ROW] = line.order[cuts[best] - 1]
            floor[0] = max(floor[0], found[root, VALUE])
        if not stop[0]:
            found[root, BOUND] = found[root, VALUE]


@either
def settle(
    sample: Sample,
    grid: Grid,
    line: Line,
    bench: Bench,
    cuts: Ints,
    blocks: int,
    floor: int,
    stop: Ints,
) -> None:
    """Make `bench.subtrees` exact at every root cut whose best tree reaches the floor."""
    order, kinds, least, penalty = line.order, sample.kinds, sample.least, sample.penalty
    bounds, edges = bench.screen.bounds[:blocks], bench.screen.blocks[: blocks + 1]
    task = _next_task(bounds, floor, int64(0))
    while task >= 0 and not stop[0]:
        column, right, treat_upper = task // 4, task // 2 % 2 == 1, task % 2 == 1
        starts = grid.starts[column, : grid.counts[column] + 1]
        count = _list_queries(bounds, task, floor, starts, cuts, edges, len(order), bench.queries)
        codes, sums = sample.codes[column], bench.sums[: sample.sizes[column]]
        queries, best = bench.queries[:count], bench.subtrees[int(right)]
        if kinds[column] == ORDERED:
            for limit in range(len(least)):
                load = line.load[limit]
                narrow_to_allowed(codes, order, load, least[limit], right, queries, sums)
            gain, tree = line.gain, bench.tree
            sweep_cuts(codes, order, gain, right, treat_upper, penalty, queries, sums, tree, best)
        else:
            limits = 0 if kinds[column] == LOOSE else len(least)
            sweep_levels(
                codes, order, line.gain, line.load, least[:limits], right, penalty, queries,
                sums, bench.loads, bench.treated, bench.spare, best,
            )  # fmt: skip
        task = _next_task(bounds, floor, task + 1)


@kernel
def _next_task(bounds: Ints, floor: int, start: int) -> int:
    """The next of 4 * column + 2 * side + treated leaf with a bound that reaches the floor."""
    for task in range(start, 4 * bounds.shape[2]):
        column, side, leaf = task // 4, task // 2 % 2, task % 2
        for block in range(len(bounds)):
            for band in range(bounds.shape[4]):
                if bounds[block, side, column, leaf, band] >= floor:
                    return task
    return -1


@kernel
def _list_queries(
    bounds: Ints,
    task: int,
    floor: int,
    starts: Ints,
    cuts: Ints,
    blocks: Ints,
    n: int,
    queries: Ints,
) -> int:
    """List the root cuts at which a task's bounds reach the floor, and strike those bounds off."""
    column, right, leaf = task // 4, task // 2 % 2, task % 2
    bins, count, total = len(starts) - 1, 0, len(blocks) - 1
    width, stretch = band_width(bins, bounds.shape[4]), max(total // _STRETCHES, 12)
    for begin in range(0, total, stretch):
        low, high, listed = bins, 0, count
        for k in range(begin, min(begin + stretch, total)):
            block, alive = total - 1 - k if right else k, False
            for band in range(bounds.shape[4]):
                if bounds[block, right, column, leaf, band] >= floor:
                    bounds[block, right, column, leaf, band] = NEVER
                    low, high, alive = min(low, band * width), max(high, (band + 1) * width), True
            for j in range(blocks[block + 1] - blocks[block] if alive else 0):
                cut = blocks[block + 1] - 1 - j if right else blocks[block] + j
                queries[count, CUT] = cut
                queries[count, ROWS] = n - cuts[cut] if right else cuts[cut]
                count += 1
        for query in range(listed, count):
            queries[query, LOW], queries[query, HIGH] = starts[low], starts[min(high, bins)]
            queries[query, FIRST], queries[query, LAST] = 0, starts[bins] - 2
    return count


@kernel
def start_with_leaves(gain: Ints, cuts: Ints, subtrees: Ints) -> None:
    """Give each side of each cut the value of a leaf."""
    total = prefix = joined = 0
    for amount in gain:
        total += amount
    for cut in range(len(cuts)):
        while joined < cuts[cut]:
            prefix, joined = prefix + gain[joined], joined + 1
        subtrees[0, cut], subtrees[1, cut] = max(prefix, 0), max(total - prefix, 0)


@kernel
def _best_cut(subtrees: Ints, count: int) -> tuple[int, int]:
    best, value = 0, NEVER
    for cut in range(count):
        if subtrees[0, cut] + subtrees[1, cut] > value:
            best, value = cut, subtrees[0, cut] + subtrees[1, cut]
    return best, value


compiled_search_roots = kernel(search_roots)
