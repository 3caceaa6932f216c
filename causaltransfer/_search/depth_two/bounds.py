"""Upper bounds on the splits of one side of a block, from its histograms.

Each leaf is bounded by itself. A row that surely is in it counts in full. A row that may be in
it, because it is in the block or in the bin, counts only if that helps. With one cut in the block
and one code in the bin, the bound is the exact value.
"""

from __future__ import annotations

from ..._types import Ints
from ..kernel import NEVER, step
from .histograms import NEGATIVE, POSITIVE, Histograms
from .workspace import BEFORE, LOWER, RIGHT, UPPER, Workspace


@step
def bound_leaves(
    histograms: Histograms, work: Workspace, open_rows: Ints, side: int, column: int, channel: int
) -> int:
    """Fill in `work.leaves` for one channel, and return the largest bound on a leaf."""
    whole, left, helpful = histograms.sums, work.left, work.helpful
    leaves, total, sign = work.leaves[side, column, channel], work.left_totals[channel], 1
    if side == RIGHT:  # It starts with all the open rows, and may lose them.
        total, sign = histograms.totals[channel] - total, -1
    for i in range(len(open_rows)):
        row = open_rows[i]
        amount = max(sign * histograms.amounts[channel, row], 0)
        helpful[histograms.bin_of[row, column]] += amount
        total += amount
    exact, prefix, peak = 0, 0, NEVER
    for at in range(histograms.counts[column]):
        up, down = left[channel, POSITIVE, column, at], left[channel, NEGATIVE, column, at]
        if side == RIGHT:
            up = whole[channel, POSITIVE, column, at] - up
            down = whole[channel, NEGATIVE, column, at] - down
            exact += up - down
            down -= helpful[at]
        else:
            exact += up - down
            up += helpful[at]
        helpful[at] = 0
        prefix += up - down
        inside = histograms.pooled[column, at]
        lower, upper = prefix + (down & inside), total - prefix + (up & inside)
        leaves[BEFORE, at + 1], leaves[LOWER, at], leaves[UPPER, at] = exact, lower, upper
        peak = max(peak, max(lower, upper))
    return peak


@step
def bound_other_pairs(leaves: Ints, arms: int, reference: int, bins: int) -> int:
    """Bound the cuts of an ordered column that give neither leaf the reference arm."""
    peak = NEVER
    for low in range(arms):
        for high in range(arms):
            if low != high and low != reference and high != reference:
                for at in range(bins):
                    peak = max(peak, leaves[low, LOWER, at] + leaves[high, UPPER, at])
    return peak
