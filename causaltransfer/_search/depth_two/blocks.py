"""The bookkeeping of a scan: what is known of each side of a block, and what to do next.

A column's bound is kept from block to block, and only widened by the gains of the rows that
change sides. It is made anew only when it stands in the way.
"""

from __future__ import annotations

from ..._types import Bools, Ints
from ..kernel import NEVER, step, unsigned
from .workspace import LEFT, RIGHT

STALE, BOUNDED, SETTLED = 0, 1, 2
"""The stages of a column in one block. Each task moves a column on by one."""

_COLUMN, _BOUND, _LOWEST, _HIGHEST = range(4)


@step
def next_block(is_cut: Bools, start: int, width: int, most: int) -> tuple[int, int]:
    """The first cut from `start` on, which is past `most` if none is left, and its block's last."""
    while start <= most and not is_cut[unsigned(start)]:
        start += 1
    last = min(start + width, most)
    while last > start and not is_cut[unsigned(last)]:
        last -= 1
    return start, last


@step
def widen_bounds(bounds: Ints, states: Ints, highest: Ints, lowest: Ints, passed: Ints) -> None:
    """Allow for rows that may have joined the left side and left the right one."""
    joining = leaving = 0
    for i in range(len(passed)):
        joining += max(highest[passed[i]], 0)
        leaving -= min(lowest[passed[i]], 0)
    for side in range(2):
        for column in range(bounds.shape[1]):
            bounds[side, column] += joining if side == LEFT else leaving
            states[side, column] = STALE


@step
def offer_leaves(
    best: Ints, gains: Ints, open_rows: Ints, left: int, total: int, afresh: bool
) -> None:
    """Raise `best` to one arm's value on each side. `afresh` starts from the reference arm's."""
    offset = 0
    while True:
        at = unsigned(offset)
        best[LEFT, at] = max(left, 0 if afresh else best[LEFT, at])
        best[RIGHT, at] = max(total - left, 0 if afresh else best[RIGHT, at])
        if offset == len(open_rows):
            return
        left, offset = left + gains[open_rows[at]], offset + 1


@step
def next_task(
    bounds: Ints, states: Ints, best: Ints, sides: Ints, width: int, floor: int, changed: int
) -> tuple[int, int, int]:
    """The side and column to work on, best first, and the least value that would be of use there.

    The side is -1 once no split can matter. Renewing a stale bound is cheap, so it goes first.
    `changed` is the side of the last task, or -1 in a new block.
    """
    for side in range(2):
        if changed == 1 - side:
            continue
        if changed < 0 or states[side, sides[side, _COLUMN]] == SETTLED:
            low, high = -NEVER, NEVER
            for offset in range(width + 1):
                low, high = min(low, best[side, offset]), max(high, best[side, offset])
            sides[side, _LOWEST], sides[side, _HIGHEST] = low, high
        likeliest, highest = 0, NEVER
        for column in range(bounds.shape[1]):
            bound = bounds[side, column]
            if (states[side, column] != SETTLED) & (bound > highest):
                likeliest, highest = column, bound
        sides[side, _COLUMN], sides[side, _BOUND] = likeliest, highest
    left, right = sides[LEFT], sides[RIGHT]
    for_left = max(floor - max(right[_BOUND], right[_HIGHEST]), left[_LOWEST] + 1)
    for_right = max(floor - max(left[_BOUND], left[_HIGHEST]), right[_LOWEST] + 1)
    left_matters, right_matters = left[_BOUND] >= for_left, right[_BOUND] >= for_right
    if left_matters and (not right_matters or states[RIGHT, right[_COLUMN]] != STALE):
        return LEFT, left[_COLUMN], for_left
    return RIGHT if right_matters else -1, right[_COLUMN], for_right
