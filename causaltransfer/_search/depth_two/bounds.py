"""Upper bounds on the splits of one side of a block, from its histograms.

Each leaf is bounded by itself. A row that surely is in it counts in full. A row that may be in
it, because it is in the block or in the bin, counts only if that helps. With one cut in the block
and one code in the bin, the bound is the exact value.
"""

from __future__ import annotations

from ..._types import Ints
from ..kernel import NEVER, ORDERED, inlined, step, unsigned
from .histograms import LUMPY, NEGATIVE, POSITIVE, Histograms
from .workspace import BEFORE, LEFT, LOWER, UPPER, Workspace


@inlined
def sum_side(
    histograms: Histograms, work: Workspace, open_rows: Ints, side: int, column: int, channel: int
) -> None:
    """Fill in `work.side_sums` for one channel of one column."""
    _sum_side(
        histograms.sums[channel], work.left[channel], histograms.amounts[channel],
        histograms.bin_of, open_rows, side, column, histograms.counts[column], work.side_sums,
    )  # fmt: skip


@step
def _sum_side(
    whole: Ints,
    left: Ints,
    amounts: Ints,
    bin_of: Ints,
    open_rows: Ints,
    side: int,
    column: int,
    bins: int,
    sums: Ints,
) -> None:
    for sign in range(2):
        for at in range(bins):
            amount = left[sign, column, at]
            sums[sign, at] = amount if side == LEFT else whole[sign, column, at] - amount
    # The left side may gain the open rows' positive amounts, and the right may lose the negative.
    sign, changed = 1 if side == LEFT else -1, unsigned(POSITIVE if side == LEFT else NEGATIVE)
    for i in range(len(open_rows)):
        row = open_rows[i]
        sums[changed, bin_of[row, column]] += sign * max(sign * amounts[row], 0)


@step
def bound_two_arms(sums: Ints, pooled: Ints, span: Ints, bins: int) -> int:
    """Bound the cuts of a column between two arms. Most of a search's time goes here.

    One leaf takes the reference arm. The other gains a prefix sum, or the total less a prefix sum.
    """
    at = 0
    while span[LUMPY] and at < bins:
        if not pooled[at]:  # No cut parts this bin's positive from its negative gains.
            sums[NEGATIVE, at], sums[POSITIVE, at] = sums[NEGATIVE, at] - sums[POSITIVE, at], 0
        at += 1
    prefix = highest = lowest = at = 0
    for part in range(3):  # Before, in and after the span of allowed cuts.
        high = low = prefix
        end = bins if part == 2 else span[part]
        while at < end:
            up = sums[POSITIVE, unsigned(at)]
            high = max(high, prefix + up)
            prefix -= sums[NEGATIVE, unsigned(at)]
            low = min(low, prefix)
            prefix, at = prefix + up, at + 1
        if part == 1:
            highest, lowest = max(high, prefix), low
    return max(highest, prefix - lowest)


@step
def bound_leaves(sums: Ints, pooled: Ints, bins: int, leaves: Ints) -> None:
    """Fill in one channel's `leaves` from its sums."""
    total = prefix = 0
    for at in range(bins):
        total += sums[POSITIVE, at] - sums[NEGATIVE, at]
    for at in range(bins):
        up, down = sums[POSITIVE, at], sums[NEGATIVE, at]
        prefix += up - down
        leaves[BEFORE, at + 1] = prefix
        leaves[LOWER, at] = prefix + (down & pooled[at])
        leaves[UPPER, at] = total - prefix + (up & pooled[at])


@step
def bound_any_column(
    histograms: Histograms, work: Workspace, open_rows: Ints, side: int, column: int
) -> int:
    """Bound the splits of a column, over all pairs of arms."""
    arms, bins, leaves = histograms.arms, histograms.counts[column], work.leaves
    ordered, pooled, peak = histograms.kinds[column] == ORDERED, histograms.pooled[column], NEVER
    for arm in range(arms):
        if arm != histograms.reference:
            sum_side(histograms, work, open_rows, side, column, arm)
            if ordered and arms == 2:
                return bound_two_arms(work.side_sums, pooled, histograms.spans[column], bins)
            bound_leaves(work.side_sums, pooled, bins, leaves[arm])
    for second in range(arms):
        for first in range(second):
            if not ordered:
                peak = max(peak, bound_levels(leaves, first, second, bins))
                continue
            for at in range(bins):
                one_way = leaves[first, LOWER, at] + leaves[second, UPPER, at]
                other_way = leaves[second, LOWER, at] + leaves[first, UPPER, at]
                peak = max(peak, max(one_way, other_way))
    return peak


@step
def bound_levels(leaves: Ints, first: int, second: int, levels: int) -> int:
    """Bound the splits of a factor between two arms: at best, each level takes its better one."""
    total = 0
    for level in range(levels):
        total += max(level_sum(leaves, first, level), level_sum(leaves, second, level))
    return total


@step
def level_sum(leaves: Ints, channel: int, level: int) -> int:
    return leaves[channel, BEFORE, level + 1] - leaves[channel, BEFORE, level]
