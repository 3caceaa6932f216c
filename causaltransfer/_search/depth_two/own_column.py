"""The best split of a side on the root's own column, which takes a running maximum and no sweep.

        outer leaf       inner leaf
    |----------------+---------------|
                   split            cut

The bounds of its cells are the loosest of any column's, since the inner leaf may hold all rows of
both a block and a bin. So its exact values also serve in their place.
"""

from __future__ import annotations

from ..._types import Bools, Ints
from ..kernel import NEVER, inlined, long_step, unsigned
from .layout import Channels
from .workspace import LEFT, RootLayout, SweepRoom


@inlined
def split_own_column(
    layout: RootLayout, channels: Channels, room: SweepRoom, side: int, first: int, last: int
) -> None:
    """Raise a side's best values, at least in the blocks from `first` up to `last`."""
    most = layout.edges[last] if side == LEFT else len(layout.order) - layout.edges[first]
    _split(
        side, most, layout.is_cut, layout.amounts, channels.arms, channels.least,
        channels.penalty, room.nodes, layout.best[side],
    )  # fmt: skip


@long_step
def _split(
    side: int,
    most: int,
    is_cut: Bools,
    amounts: Ints,
    arms: int,
    least: Ints,
    penalty: int,
    room: Ints,
    best: Ints,
) -> None:
    """Raise `best` at the cuts that leave up to `most` rows on the side.

    The rows are read from the side's far end. `is_cut` must bar an outer leaf that is too small.
    """
    inward = 1 if side == LEFT else -1
    is_split, values = is_cut[::inward], best[::inward]
    # By the number of rows on the side: how many the outer leaf may take, and the most that it
    # gains with up to so many.
    widest, peaks = room[:, 0], room[:, 1]
    for size in range(most + 1):
        widest[size] = max(size - 1, 0)
    for limit in range(len(least)):
        loads, load, taken = amounts[arms + limit, ::inward], 0, 0
        for size in range(most):
            load += loads[size]
            while load >= least[limit]:
                load, taken = load - loads[unsigned(taken)], taken + 1
            widest[unsigned(size + 1)] = min(widest[unsigned(size + 1)], max(taken - 1, 0))

    peaks[0] = NEVER
    for pair in range(arms * arms):
        outer, inner = amounts[pair // arms, ::inward], amounts[pair % arms, ::inward]
        gain, peak, total = 0, NEVER, -penalty
        for row in range(most if pair // arms != pair % arms else 0):
            size = unsigned(row + 1)
            gain, total = gain + outer[row] - inner[row], total + inner[row]
            peaks[size] = peak = max(peak, gain if is_split[size] else NEVER)
            values[size] = max(values[size], total + peaks[unsigned(widest[size])])
