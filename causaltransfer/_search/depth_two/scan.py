"""The kernel that moves a block along each root, and settles the blocks that might win.

A column's bound is kept from block to block, and only widened by the gains of the rows that
change sides. It is made anew only when it stands in the way, so most blocks cost little more
than adding their rows to the histograms.
"""

from __future__ import annotations

from ..._types import Ints
from ..kernel import LARGEST_TOTAL, NEVER, ORDERED, int64, kernel, step, unsigned
from ..roots import Roots, allowed_range
from .bounds import bound_leaves, bound_other_pairs
from .factors import bound_subsets, solve_subsets, sort_by_levels
from .histograms import Histograms, add_rows
from .refine import next_cell, solve_cell
from .workspace import LEFT, RIGHT, FactorWorkspace, Workspace

VALUE, ROOT, ROW = 0, 1, 2
"""A root cut that was found: its two subtrees' value, its root, and the last row on its left."""

_STALE, _BOUNDED, _SETTLED = 0, 1, 2
_COLUMN, _BOUND, _LOWEST, _HIGHEST = range(4)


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
    amounts, arms, bin_of = histograms.amounts, histograms.arms, histograms.bin_of
    widest = 0 if stride else histograms.width
    width, listed = widest // 4, 0
    for root in chosen:
        column = roots.columns[root]
        order, is_cut = histograms.order[column], histograms.is_cut[column]
        if factors is not None and histograms.kinds[column] != ORDERED:
            order, is_cut = factors.order, factors.is_cut
            sort_by_levels(histograms, column, roots.levels[root], order, is_cut)
        _reset(work.left, work.left_totals, work.bounds)
        first, most = allowed_range(order, amounts[arms:], histograms.least)
        first += stride // 2
        gains_added = loads_added = passed = 0
        while first <= most and not stop[0]:
            if not is_cut[unsigned(first)]:
                first += 1
                continue
            last = min(first + width, most)
            while not is_cut[last]:
                last -= 1
            open_rows, rows = order[first:last], order[gains_added:first]
            for arm in range(arms):
                if arm != histograms.reference:
                    work.left_totals[arm] += add_rows(work.left[arm], amounts[arm], bin_of, rows)
            _open_block(histograms, work, order[passed:last], open_rows)
            gains_added, passed = first, last

            balance, changed = 0, int64(-1)
            while True:
                side, column, needed = _next_task(work, len(open_rows), floor[0], changed)
                if side < 0:
                    break
                stale, changed = work.states[side, column] == _STALE, side
                work.states[side, column] += 1
                if not stale and loads_added < first:  # Most roots never come this far.
                    _prepare_to_solve(histograms, work, order, loads_added, first, last)
                    loads_added = first
                bound = NEVER
                for channel in range(0 if stale else arms, arms if stale else len(amounts)):
                    if channel != histograms.reference:
                        peak = bound_leaves(histograms, work, open_rows, side, column, channel)
                        bound = max(bound, peak)
                bins = histograms.counts[column]
                if factors is not None:
                    leaves, cuts = work.leaves[side, column], is_cut[first : last + 1]
                    if histograms.kinds[column] == ORDERED:
                        if stale:
                            peak = bound_other_pairs(leaves, arms, histograms.reference, bins)
                            bound = max(bound, peak)
                    elif stale:
                        bound = bound_subsets(leaves, arms, bins)
                    else:
                        solve_subsets(
                            histograms, work, factors, open_rows, cuts, side, column, needed
                        )
                        continue
                if stale:
                    work.bounds[side, column] = bound - histograms.penalty
                    balance += 1
                    continue
                cell, count = int64(-1), 1
                while count:
                    cell, at, count = next_cell(histograms, work, side, column, needed, cell + 1)
                    if count:
                        solve_cell(
                            histograms, work, open_rows, first, side, column, at, cell % bins, count
                        )
                        balance -= 2 + cell % bins - at

            # A wider block needs fewer bounds, but leaves more cells to solve.
            width = width + width // 4 + 1 if balance >= 0 else max(width // 2, widest // 16)
            width = min(width, widest)
            for offset in range(len(open_rows) + 1):
                value = work.best[LEFT, offset] + work.best[RIGHT, offset]
                slot = listed if list_all else root
                if value >= floor[0] and is_cut[first + offset]:
                    if list_all or value > found[slot, VALUE]:
                        found[slot, VALUE], found[slot, ROOT] = value, root
                        found[slot, ROW] = order[first + offset - 1]
                        listed += 1
                    if not list_all:
                        floor[0] = value
            first = last + 1 + stride
    return listed


@step
def _reset(left: Ints, left_totals: Ints, bounds: Ints) -> None:
    flat = left.flat
    for i in range(left.size):
        flat[i] = 0
    for channel in range(len(left_totals)):
        left_totals[channel] = 0
    for column in range(bounds.shape[1]):
        bounds[LEFT, column] = bounds[RIGHT, column] = 2 * LARGEST_TOTAL


@step
def _open_block(histograms: Histograms, work: Workspace, passed: Ints, open_rows: Ints) -> None:
    """Widen the bounds by the rows passed since the last block, and start each side as a leaf."""
    joining = leaving = 0
    for i in range(len(passed)):
        joining += max(histograms.highest[passed[i]], 0)
        leaving -= min(histograms.lowest[passed[i]], 0)
    for column in range(work.bounds.shape[1]):
        work.bounds[LEFT, column] += joining
        work.bounds[RIGHT, column] += leaving
        work.states[LEFT, column] = work.states[RIGHT, column] = _STALE
    best, started = work.best, False
    for arm in range(histograms.arms):
        if arm != histograms.reference:
            left, total = work.left_totals[arm], histograms.totals[arm]
            for offset in range(len(open_rows) + 1):
                best[LEFT, offset] = max(left, best[LEFT, offset] if started else 0)
                best[RIGHT, offset] = max(total - left, best[RIGHT, offset] if started else 0)
                if offset == len(open_rows):
                    break
                left += histograms.amounts[unsigned(arm), open_rows[offset]]
            started = True


@step
def _prepare_to_solve(
    histograms: Histograms, work: Workspace, order: Ints, added: int, first: int, last: int
) -> None:
    """Bring the loads up to this block, from the `added` rows. With none yet, place the rows."""
    for limit in range(len(histograms.least)):
        channel = histograms.arms + limit
        loads, rows = histograms.amounts[channel], order[added:first]
        work.left_totals[channel] += add_rows(work.left[channel], loads, histograms.bin_of, rows)
        total = 0
        for i in range(first, last):
            total += loads[order[unsigned(i)]]
        work.open_loads[limit] = total
    for i in range(0 if added else len(order)):
        work.place[order[i]] = i


@step
def _next_task(work: Workspace, width: int, floor: int, changed: int) -> tuple[int, int, int]:
    """The side and column to work on, best first, and the least value that would be of use there.

    The side is -1 once no split can matter. Renewing a stale bound is cheap, so it goes first.
    `changed` is the side of the last task, or -1 in a new block.
    """
    sides = work.sides
    for side in range(2):
        if changed == 1 - side:
            continue
        if changed < 0 or work.states[side, sides[side, _COLUMN]] == _SETTLED:
            low, high = -NEVER, NEVER
            for offset in range(width + 1):
                low, high = min(low, work.best[side, offset]), max(high, work.best[side, offset])
            sides[side, _LOWEST], sides[side, _HIGHEST] = low, high
        best, highest = 0, NEVER
        for column in range(work.bounds.shape[1]):
            bound = work.bounds[side, column]
            if (work.states[side, column] != _SETTLED) & (bound > highest):
                best, highest = column, bound
        sides[side, _COLUMN], sides[side, _BOUND] = best, highest
    left, right = sides[LEFT], sides[RIGHT]
    for_left = max(floor - max(right[_BOUND], right[_HIGHEST]), left[_LOWEST] + 1)
    for_right = max(floor - max(left[_BOUND], left[_HIGHEST]), right[_LOWEST] + 1)
    left_matters, right_matters = left[_BOUND] >= for_left, right[_BOUND] >= for_right
    if left_matters and (not right_matters or work.states[RIGHT, right[_COLUMN]] != _STALE):
        return LEFT, left[_COLUMN], for_left
    return RIGHT if right_matters else -1, right[_COLUMN], for_right
