"""The kernel that moves a block along each root, and settles the blocks that might win."""

from __future__ import annotations

from ..._types import Ints
from ..kernel import LARGEST_TOTAL, ORDERED, inlined, int64, kernel, step
from ..roots import Roots, allowed_range
from .blocks import BOUNDED, next_block, next_task, offer_leaves, widen_bounds
from .bounds import bound_any_column, bound_leaves, bound_two_arms, sum_side
from .factors import solve_subsets, sort_by_levels
from .histograms import Histograms, add_rows
from .refine import solve_cuts
from .workspace import LEFT, RIGHT, FactorWorkspace, Workspace

VALUE, ROOT, ROW = 0, 1, 2
"""A root cut that was found: its two subtrees' value, its root, and the last row on its left."""


@kernel
def scan_roots(
    histograms: Histograms,
    work: Workspace,
    factors: FactorWorkspace | None,
    roots: Roots,
    chosen: Ints,
    stride: int,
    floor: Ints,
    stop: Ints,
    found: Ints,
    list_all: bool,
) -> int:
    """Find the cuts of the chosen roots whose two best subtrees together reach `floor[0]`.

    With `list_all`, they go in `found`, and their number is returned. Otherwise `found[root]`
    gets each root's first best cut, and the floor rises to it. Threads share the floor without a
    lock: an update may be lost, but a floor that is too low costs only time.

    A `stride` above 0 tries only single cuts, that many rows apart. With two arms and no factor,
    `factors` is None, and Numba leaves out the code that only those need.
    """
    amounts, arms, reference = histograms.amounts, histograms.arms, histograms.reference
    solvable, widest = histograms.width, 0 if stride else work.best.shape[1] - 1
    width, listed = min(solvable // 2, widest), 0
    for root in chosen:
        column = roots.columns[root]
        order, is_cut = histograms.order[column], histograms.is_cut[column]
        if factors is not None and histograms.kinds[column] != ORDERED:
            order, is_cut = factors.order, factors.is_cut
            sort_by_levels(histograms, column, roots.levels[root], order, is_cut)
        _start_root(work.left, work.left_totals, work.bounds)
        first, most = allowed_range(order, amounts[arms:], histograms.least)
        first, last = next_block(is_cut, first + stride // 2, width, most)
        gains_added = loads_added = passed = 0
        while first <= most and not stop[0]:
            open_rows = order[first:last]
            _open_block(histograms, work, order[gains_added:first], order[passed:last], open_rows)

            gains_added, passed = first, last
            side, passes, cells = int64(-1), 0, 0
            while True:
                side, column, needed = next_task(
                    work.bounds, work.states, work.best, work.sides, last - first, floor[0], side
                )
                if side < 0:
                    break
                work.states[side, column] += 1
                pooled, bins = histograms.pooled[column], histograms.counts[column]
                if work.states[side, column] == BOUNDED:
                    if factors is None:
                        sum_side(histograms, work, open_rows, side, column, 1 - reference)
                        bound = bound_two_arms(
                            work.side_sums, pooled, histograms.spans[column], bins
                        )
                    else:
                        bound = bound_any_column(histograms, work, open_rows, side, column)
                    work.bounds[side, column] = bound - histograms.penalty
                    passes += 1
                    continue
                if loads_added < first:  # Most roots never come this far.
                    _prepare_to_solve(histograms, work, order, loads_added, first, last)
                    loads_added = first
                for channel in range(len(amounts)):
                    if channel != reference:
                        sum_side(histograms, work, open_rows, side, column, channel)
                        bound_leaves(work.side_sums, pooled, bins, work.leaves[channel])
                        passes += 2
                if factors is not None and histograms.kinds[column] != ORDERED:
                    cuts = is_cut[first:]
                    solve_subsets(histograms, work, factors, open_rows, cuts, side, column, needed)
                    continue
                solved = solve_cuts(histograms, work, open_rows, first, side, column, needed)
                if solved < 0:
                    break
                cells += solved

            finished = side < 0  # If not, the block was too wide to solve, and is tried again.
            for offset in range(len(open_rows) + 1 if finished else 0):
                value = work.best[LEFT, offset] + work.best[RIGHT, offset]
                if value >= floor[0] and is_cut[first + offset]:
                    slot = listed if list_all else root
                    if list_all or value > found[slot, VALUE]:
                        found[slot, VALUE], found[slot, ROOT] = value, root
                        found[slot, ROW], listed = order[first + offset - 1], listed + 1
                    if not list_all:
                        floor[0] = value

            # A wider block needs fewer passes over the bins, but leaves more cells to solve.
            if not finished or cells > passes:
                width = max(width // 2, solvable // 8)
            elif width < solvable or (
                last > first and cells == 0 and passes > len(histograms.counts)
            ):
                width = min(width + width // 4 + 1, solvable if cells else widest)
            width = min(width, widest)
            first, last = next_block(is_cut, last + 1 + stride if finished else first, width, most)
    return listed


@step
def _start_root(left: Ints, left_totals: Ints, bounds: Ints) -> None:
    flat = left.flat
    for i in range(left.size):
        flat[i] = 0
    for channel in range(len(left_totals)):
        left_totals[channel] = 0
    for column in range(bounds.shape[1]):
        bounds[LEFT, column] = bounds[RIGHT, column] = 2 * LARGEST_TOTAL


@inlined
def _open_block(
    histograms: Histograms, work: Workspace, new_rows: Ints, passed: Ints, open_rows: Ints
) -> None:
    """Move rows to the left side, widen the bounds, and start each side as a leaf."""
    widen_bounds(work.bounds, work.states, histograms.highest, histograms.lowest, passed)
    for arm in range(histograms.arms):
        if arm != histograms.reference:
            gains, afresh = histograms.amounts[arm], arm == (histograms.reference == 0)
            left = work.left_totals[arm] + add_rows(
                work.left[arm], gains, histograms.bin_of, new_rows
            )
            work.left_totals[arm] = left
            offer_leaves(work.best, gains, open_rows, left, histograms.totals[arm], afresh)


@inlined
def _prepare_to_solve(
    histograms: Histograms, work: Workspace, order: Ints, added: int, first: int, last: int
) -> None:
    """Bring the loads up to this block, from the `added` rows. With none yet, place the rows."""
    for limit in range(len(histograms.least)):
        channel, total = histograms.arms + limit, 0
        loads = histograms.amounts[channel]
        add_rows(work.left[channel], loads, histograms.bin_of, order[added:first])
        for row in order[first:last]:
            total += loads[row]
        work.open_loads[limit] = total
    for i in range(0 if added else len(order)):
        work.place[order[i]] = i
