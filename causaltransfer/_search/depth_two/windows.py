"""Boxes round the cells of one side and column that may win, each to be swept at once."""

from __future__ import annotations

from ..._types import Ints
from ..kernel import int32, long_step, step
from .grid import BARRED, padded
from .histograms import slots
from .workspace import HOPELESS, LOWER, UPPER

START, END, SAFE_START, SAFE_END = range(4)
"""A window is a range of bins. With it goes the range in which no leaf can be too small."""

_PASSING, _STARTING = 1 / 8, 1 / 16
"""The cost of a row outside the window, and of each row at the start, beside that of one inside."""


@step
def mark_windows(
    leaves: Ints,
    spans: Ints,
    barred: Ints,
    block: int,
    side: int,
    bins: int,
    needed: int,
    windows: Ints,
) -> None:
    """For each arm of the lower leaf and of the upper, the bins whose bound reaches `needed`."""
    largest, smallest = slots(block, side)
    first, last = int32(spans[largest, side, LOWER]), int32(spans[largest, side, UPPER])
    surely, least = spans[smallest, side], int32(min(max(needed, 0), -BARRED))
    for one in range(len(leaves)):
        for other in range(len(leaves)):
            lower, upper = leaves[one, side, LOWER], leaves[other, side, UPPER]
            start, end, place = last, int32(0), int32(0)
            for at in range(padded(bins) if one != other else 0):
                reaches = int32(lower[at] + upper[at] + barred[at]) >= least
                reaches &= (place >= first) & (place < last)
                start = min(start, place if reaches else last)
                place = int32(place + 1)
                end = max(end, place if reaches else int32(0))
            window = windows[one, other, block]
            window[START], window[END] = start, end
            window[SAFE_START], window[SAFE_END] = surely[LOWER] + 1, surely[UPPER] - 1


@long_step
def next_box(
    windows: Ints, needed: Ints, cuts: Ints, edges: Ints, first: int
) -> tuple[int, int, int, int, bool]:
    """The next range of blocks from `first` on, their joint window, and whether a size may bind.

    The range is empty when none is left. A sweep starts with a pass over the side's rows, so
    blocks are joined until the rows that are swept in vain would cost more than that.
    """
    blocks = len(needed)
    n, last, start, end, useful = cuts[blocks], first, 0, 0, 0.0
    safe_start, safe_end = 0, len(edges)
    for block in range(first, blocks):
        window = windows[block]
        if needed[block] == HOPELESS or window[START] >= window[END]:
            continue
        if start == end:
            first, start, end = block, window[START], window[END]
        wider_start, wider_end = min(start, window[START]), max(end, window[END])
        own = edges[window[END]] - edges[window[START]]
        useful += (cuts[block + 1] - cuts[block]) * (own / n + _PASSING)
        joint = edges[wider_end] - edges[wider_start]
        if (cuts[block + 1] - cuts[first]) * (joint / n + _PASSING) - useful > _STARTING * n:
            break
        last, start, end = block + 1, wider_start, wider_end
        safe_start, safe_end = max(safe_start, window[SAFE_START]), min(safe_end, window[SAFE_END])
    return first, last, start, end, start < safe_start or end > safe_end
