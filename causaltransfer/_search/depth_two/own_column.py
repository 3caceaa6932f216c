"""The best split of a side on the root's own column, which takes a running maximum and no sweep.

        outer leaf       inner leaf
    |----------------+---------------|
                   split            cut

The bounds of its cells are the loosest of any column's, since the inner leaf may hold all rows of
both a block and a bin. So this also serves in their place.
"""

from __future__ import annotations

from ..._types import Bools, Ints
from ..kernel import NEVER, inlined, long_step, step, unsigned
from .layout import Channels
from .workspace import LEFT, RootLayout, SweepRoom


@inlined
def split_own_column(
    layout: RootLayout, channels: Channels, room: SweepRoom, side: int, most: int, leeway: int
) -> None:
    """Raise a side's best values at the cuts that leave it up to `most` rows.

    With a `leeway`, the inner leaf may be so many rows too small, and the values are upper bounds.
    """
    _split(
        side, most, leeway, layout.is_cut, layout.amounts, channels.arms, channels.least,
        channels.penalty, room.nodes, layout.best[side],
    )  # fmt: skip


@long_step
def _split(
    side: int,
    most: int,
    leeway: int,
    is_cut: Bools,
    amounts: Ints,
    arms: int,
    least: Ints,
    penalty: int,
    room: Ints,
    best: Ints,
) -> None:
    """The rows are read from the side's far end. `is_cut` bars an outer leaf that is too small."""
    inward = 1 if side == LEFT else -1
    is_split, values = is_cut[::inward], best[::inward]
    # By the side's last row: how many rows the outer leaf may take. By that number: the most
    # that it gains with up to so many.
    widest, peaks = room[:most, 0], room[:, 1]
    for row in range(most):
        widest[row] = row
    for limit in range(len(least)):
        _leave_enough(amounts[arms + limit, ::inward], least[limit], leeway, widest)
    peaks[0] = NEVER
    for pair in range(arms * arms):
        outer, inner = amounts[pair // arms, ::inward], amounts[pair % arms, ::inward]
        gain, peak, total = 0, NEVER, -penalty
        for row in range(most if pair // arms != pair % arms else 0):
            size = unsigned(row + 1)
            gain, total = gain + outer[row] - inner[row], total + inner[row]
            peaks[size] = peak = max(peak, gain if is_split[size] else NEVER)
            values[size] = max(values[size], total + peaks[unsigned(widest[row])])


@step
def _leave_enough(loads: Ints, least: int, leeway: int, widest: Ints) -> None:
    """Lower `widest` to leave the inner leaf its least load.

    Where loads are uneven, the processor mispredicts how far the split moves. The leeway lets it
    move once for several rows.
    """
    load = taken = added = 0
    for row in range(len(widest)):
        if added == row:
            while added <= min(row + leeway, len(widest) - 1):
                load, added = load + loads[unsigned(added)], added + 1
            while load >= least:
                load, taken = load - loads[unsigned(taken)], taken + 1
        widest[row] = min(widest[row], max(taken - 1, 0))
