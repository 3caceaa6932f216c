"""What a scan does for a factor, which is split by a subset of its levels."""

from __future__ import annotations

from ..._types import Bools, Ints
from ..depth_one.subsets import best_subset
from ..kernel import LOOSE, NEVER, int64, step
from .histograms import Histograms
from .workspace import BEFORE, LEFT, LOWER, FactorWorkspace, Workspace


@step
def sort_by_levels(
    histograms: Histograms, column: int, levels: Ints, order: Ints, is_cut: Bools
) -> None:
    """Put the rows in the given order of a factor's levels."""
    filled = int64(0)
    for k in range(histograms.counts[column]):
        level = levels[k]
        for i in range(histograms.starts[column, level], histograms.starts[column, level + 1]):
            order[filled], is_cut[filled + 1] = histograms.order[column, i], False
            filled += 1
        is_cut[filled] = True


@step
def bound_subsets(leaves: Ints, arms: int, levels: int) -> int:
    peak = NEVER
    for second in range(arms):
        for first in range(second):
            peak = max(peak, _bound_pair(leaves, first, second, levels))
    return peak


@step
def _bound_pair(leaves: Ints, first: int, second: int, levels: int) -> int:
    """Bound the splits of a factor between two arms: at best, each level takes its better one."""
    total = before_first = before_second = 0
    for level in range(levels):
        with_first, with_second = leaves[first, LOWER, level], leaves[second, LOWER, level]
        total += max(with_first - before_first, with_second - before_second)
        before_first, before_second = with_first, with_second
    return total


@step
def solve_subsets(
    histograms: Histograms,
    work: Workspace,
    factors: FactorWorkspace,
    open_rows: Ints,
    is_cut: Bools,
    side: int,
    column: int,
    floor: int,
) -> None:
    """Raise `work.best` by the splits worth `floor` or more. They need only the sums by level."""
    amounts, leaves, best = histograms.amounts, work.leaves[side, column], work.best[side]
    arms, levels, penalty = histograms.arms, histograms.counts[column], histograms.penalty
    limits = 0 if histograms.kinds[column] == LOOSE else len(histograms.least)
    gain, loads, least = factors.gain[:levels], factors.loads, histograms.least[:limits]
    sign = 1 if side == LEFT else -1
    for second in range(arms):
        for first in range(second):
            if _bound_pair(leaves, first, second, levels) - penalty < floor:
                continue
            for level in range(levels):
                gain[level] = _level_sum(leaves, second, level) - _level_sum(leaves, first, level)
                for limit in range(limits):
                    loads[limit, level] = _level_sum(leaves, arms + limit, level)
            untreated = leaves[first, BEFORE, levels] - penalty
            for offset in range(len(open_rows) + 1):
                if offset > 0:
                    row = open_rows[offset - 1]
                    level = histograms.bin_of[row, column]
                    gain[level] += sign * (amounts[second, row] - amounts[first, row])
                    untreated += sign * amounts[first, row]
                    for limit in range(limits):
                        loads[limit, level] += sign * amounts[arms + limit, row]
                if is_cut[offset]:
                    needed = max(best[offset], floor - 1) - untreated
                    added = best_subset(gain, loads, least, needed, factors.treated, factors.spare)
                    best[offset] = max(best[offset], untreated + added)


@step
def _level_sum(leaves: Ints, channel: int, level: int) -> int:
    return leaves[channel, BEFORE, level + 1] - leaves[channel, BEFORE, level]
