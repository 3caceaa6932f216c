"""What a scan does for a factor, which is split by a subset of its levels."""

from __future__ import annotations

from ..._types import Bools, Ints
from ..depth_one.subsets import best_subset
from ..kernel import LOOSE, int64, step
from .bounds import bound_levels, level_sum
from .histograms import Histograms
from .workspace import BEFORE, LEFT, FactorWorkspace, Workspace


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
    amounts, leaves, best = histograms.amounts, work.leaves, work.best[side]
    arms, levels, penalty = histograms.arms, histograms.counts[column], histograms.penalty
    limits = 0 if histograms.kinds[column] == LOOSE else len(histograms.least)
    gain, loads, least = factors.gain[:levels], factors.loads, histograms.least[:limits]
    bin_of, width = histograms.bin_of, len(open_rows)
    for second in range(arms):
        for first in range(second):
            if bound_levels(leaves, first, second, levels) - penalty < floor:
                continue
            for level in range(levels):
                gain[level] = level_sum(leaves, second, level) - level_sum(leaves, first, level)
                for limit in range(limits):
                    loads[limit, level] = level_sum(leaves, arms + limit, level)
            untreated = leaves[first, BEFORE, levels] - penalty
            for row in open_rows:  # The sums hold their positive amounts. Take those out.
                level, hoped = bin_of[row, column], max(amounts[first, row], 0)
                gain[level] -= max(amounts[second, row], 0) - hoped
                untreated -= hoped
                for limit in range(limits):
                    loads[limit, level] -= amounts[arms + limit, row]
            for joined in range(width + 1):
                offset = joined if side == LEFT else width - joined
                if joined > 0:
                    row = open_rows[offset - 1 if side == LEFT else offset]
                    level = bin_of[row, column]
                    gain[level] += amounts[second, row] - amounts[first, row]
                    untreated += amounts[first, row]
                    for limit in range(limits):
                        loads[limit, level] += amounts[arms + limit, row]
                if is_cut[offset]:
                    needed = max(best[offset], floor - 1) - untreated
                    added = best_subset(gain, loads, least, needed, factors.treated, factors.spare)
                    best[offset] = max(best[offset], untreated + added)
