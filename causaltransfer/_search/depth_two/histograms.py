"""Upper bounds on the four leaves of each cell in a block.

Each leaf is bounded by itself. A row that surely is in it counts in full. A row that may be in it,
because it is in the block or in the bin, counts only if that helps. With an empty block and an
empty bin, the bound is the exact value, but for rounding.
"""

from __future__ import annotations

from ..._types import Ints
from ..kernel import inlined, step, unsigned
from .grid import NEGATIVE, POSITIVE, BinGrid, cumulate, padded
from .workspace import LEFT, LOWER, RIGHT, UPPER, Histograms, RootLayout

_SPARE = 2
ROUNDING = 4
"""A leaf's bound adds up at most this many sums that were rounded down."""


@inlined
def move_to(
    histograms: Histograms,
    layout: RootLayout,
    grid: BinGrid,
    column: int,
    least: Ints,
    reached: int,
    block: int,
) -> int:
    """Bring the sums to both edges of a block, from the edge `reached`, which is -1 at first."""
    bin_of, bins = grid.bin_of[column], grid.counts[column]
    for edge in range(max(block, reached + 1), block + 2):
        start = layout.edges[reached] if reached >= 0 else -1
        _add_rows(
            layout.amounts, layout.order, bin_of, start, layout.edges[edge], bins,
            histograms.bins, histograms.passed,
        )  # fmt: skip
        cumulate(histograms.passed, bins, grid.shift, histograms.sums[edge & 1])
        _find_spans(histograms.passed, grid.totals[column], bins, least, histograms.spans[edge & 1])
        reached = edge
    return reached


@step
def _add_rows(
    amounts: Ints,
    order: Ints,
    bin_of: Ints,
    start: int,
    stop: int,
    bins: int,
    room: Ints,
    passed: Ints,
) -> None:
    first = max(start, 0)
    for i in range(stop - first):  # In a loop of their own, these scattered reads overlap.
        room[i] = bin_of[order[unsigned(first + i)]]
    for channel in range(1, len(amounts)):
        by_sign, in_order = passed[channel], amounts[channel]
        for at in range(bins if start < 0 else 0):
            by_sign[POSITIVE, at] = by_sign[NEGATIVE, at] = 0
        for i in range(stop - first):
            amount = in_order[unsigned(first + i)]
            by_sign[unsigned(amount < 0), room[i]] += abs(amount)


@step
def _find_spans(passed: Ints, whole: Ints, bins: int, least: Ints, spans: Ints) -> None:
    for side in range(2):
        for leaf in range(2):
            most = 0  # The most bins that any limit needs, from this leaf's end of the column.
            for limit in range(len(least)):
                channel, load, taken = unsigned(len(passed) - len(least) + limit), 0, 0
                while load < least[limit] and taken < bins:
                    at = unsigned(taken if leaf == LOWER else bins - 1 - taken)
                    left, both = passed[channel, POSITIVE, at], whole[channel, POSITIVE, at]
                    load, taken = load + (left if side == LEFT else both - left), taken + 1
                most = max(most, taken - (load >= least[limit]))
            spans[side, leaf] = most if leaf == LOWER else bins - most


@step
def slots(block: int, side: int) -> tuple[int, int]:
    """The slot of the edge at which a side is largest, and of that at which it is smallest."""
    return (block + 1 - side) & 1, (block + side) & 1


@step
def bound_leaves(sums: Ints, whole: Ints, block: int, bins: int, leaves: Ints) -> None:
    """Fill in `leaves`, whatever their sizes. The right side is the `whole` less the left."""
    for arm in range(1, len(leaves)):
        before, after, both = sums[block & 1, arm], sums[~block & 1, arm], whole[arm]
        _bound_side(after[POSITIVE], before[NEGATIVE], bins, leaves[arm, LEFT])
        up, down = sums[_SPARE, arm, POSITIVE], sums[_SPARE, arm, NEGATIVE]
        for edge in range(padded(bins)):
            up[edge] = both[POSITIVE, edge] - before[POSITIVE, edge]
        for edge in range(padded(bins)):
            down[edge] = both[NEGATIVE, edge] - after[NEGATIVE, edge]
        up[bins] = both[POSITIVE, bins] - before[POSITIVE, bins]
        down[bins] = both[NEGATIVE, bins] - after[NEGATIVE, bins]
        _bound_side(up, down, bins, leaves[arm, RIGHT])


@step
def _bound_side(up: Ints, down: Ints, bins: int, leaves: Ints) -> None:
    """From the gains of the rows that may be on a side, and the losses of those that surely are."""
    total = up[bins] - down[bins]
    for at in range(padded(bins)):
        leaves[LOWER, at] = up[unsigned(at + 1)] - down[at] + ROUNDING
    for at in range(padded(bins)):
        leaves[UPPER, at] = total - up[at] + down[unsigned(at + 1)] + ROUNDING
