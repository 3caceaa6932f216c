"""The exact best split in a window of a column's codes, at each of a range of root cuts.

The rows join the side one by one. A segment tree over the window keeps, for each code, what its
rows gain in the lower leaf over the upper. The best split is then its largest prefix sum. As the
side only grows, so does the range of splits that leave both leaves large enough.

A *turn* counts the rows that have joined since the box's first cut, and a *place* is a code less
the window's first. Codes, gains and loads all come in the root's order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Ints
from ..kernel import NEVER, int64, long_step, prefetch, step, unsigned
from .workspace import LEFT, SPARE_NODES

_SUM, _PEAK = 0, 1
_BEGIN, _STOP = 0, 1
_YES = np.True_
"""A plain True would have Numba compile a step once more, for that constant."""
_LOOK_AHEAD = 48
_BEYOND_CACHE = 2**13


class Box(NamedTuple):
    """The root cuts from `first` to `last`, and the splits after `width` codes from `low` on."""

    side: int
    first: int
    last: int
    low: int
    width: int


@long_step
def allow(box: Box, codes: Ints, loads: Ints, least: Ints, nodes: Ints, allowed: Ints) -> None:
    """Fill in `allowed` with the splits that meet every limit. The `nodes` serve as scratch."""
    side, first, last, low, width = box
    start, end, onward = (0, first, 1) if side == LEFT else (len(codes) - 1, last - 1, -1)
    for limit in range(len(least)):
        for place in range(width + SPARE_NODES):
            nodes[place, _SUM] = 0
        # The loads of the leaves that the next split would make, on each side of those allowed.
        below = above = 0
        at, begin, stop = start, width, 0
        # The rows that are on the side at all of the box's cuts join in the turns below zero.
        for turn in range((start - end) * onward, last - first + 1):
            if turn >= 0:
                while below >= least[limit] and begin > 0:
                    begin -= 1
                    below -= nodes[unsigned(begin), _SUM]
                while above >= least[limit] and stop < width:
                    stop += 1
                    above -= nodes[unsigned(stop), _SUM]
                allowed[turn, _BEGIN] = max(begin, allowed[turn, _BEGIN] if limit else 0)
                allowed[turn, _STOP] = min(stop, allowed[turn, _STOP] if limit else width)
                if turn == last - first:
                    break
            place, load = codes[unsigned(at)] - low, loads[limit, unsigned(at)]
            below, above = below + load * (place < begin), above + load * (place > stop)
            # Rows outside the window go to several spare nodes, so that none waits for another.
            nodes[min(unsigned(place), unsigned(width + at % SPARE_NODES)), _SUM] += load
            at += onward


@long_step
def sweep(
    box: Box,
    codes: Ints,
    lower: Ints,
    upper: Ints,
    penalty: int,
    limited: bool,
    allowed: Ints,
    nodes: Ints,
    best: Ints,
) -> None:
    """Raise `best` at the box's cuts, from each leaf's gains. If `limited`, keep to `allowed`."""
    side, first, last, low, width = box
    size = int64(1)
    while size < width:
        size *= 2
    for node in range(size, 2 * size + SPARE_NODES):
        nodes[unsigned(node), _SUM] = 0

    base = -penalty  # The value of a split before the whole window.
    for i in range(first if side == LEFT else len(codes) - last):
        at = unsigned(i if side == LEFT else last + i)
        place, gain = codes[at] - low, lower[at] - upper[at]
        base += upper[at] + (gain & (place >> 63))
        nodes[unsigned(size) + min(unsigned(place), unsigned(size + i % SPARE_NODES)), _SUM] += gain
    begin, stop = (allowed[0, _BEGIN], allowed[0, _STOP]) if limited else (0, width)
    _build(nodes, size, begin, stop)

    cut, onward = (first, 1) if side == LEFT else (last, -1)
    for turn in range(last - first + 1):
        if turn > 0:
            at, cut = unsigned(cut - side), cut + onward
            place, gain = codes[at] - low, lower[at] - upper[at]
            base += upper[at] + (gain & (place >> 63))
            if size > _BEYOND_CACHE and _LOOK_AHEAD <= cut < len(codes) - _LOOK_AHEAD:
                coming = unsigned(codes[unsigned(cut + onward * _LOOK_AHEAD)] - low)
                for level in range(3):
                    prefetch(
                        nodes, (unsigned(size) + min(coming, unsigned(width))) >> unsigned(level)
                    )
            if unsigned(place) < unsigned(width):
                _update(nodes, size + place, gain, (begin <= place) & (place < stop))
        if limited and (allowed[turn, _BEGIN] < begin or allowed[turn, _STOP] > stop):
            _widen(nodes, size, begin, stop, allowed[turn, _BEGIN], allowed[turn, _STOP])
            begin, stop = allowed[turn, _BEGIN], allowed[turn, _STOP]
        best[unsigned(cut)] = max(best[unsigned(cut)], base + nodes[1, _PEAK])


@step
def _build(nodes: Ints, size: int, begin: int, stop: int) -> None:
    """Node k has the children 2k and 2k + 1, and the places start at node `size`."""
    for node in range(2 * size - 1, 0, -1):
        at, left, right = unsigned(node), unsigned(2 * node), unsigned(2 * node + 1)
        if node >= size:
            nodes[at, _PEAK] = nodes[at, _SUM] if begin <= node - size < stop else NEVER
        else:
            nodes[at, _SUM] = nodes[left, _SUM] + nodes[right, _SUM]
            nodes[at, _PEAK] = max(nodes[left, _PEAK], nodes[left, _SUM] + nodes[right, _PEAK])


@step
def _widen(nodes: Ints, size: int, begin: int, stop: int, new_begin: int, new_stop: int) -> None:
    """Allow more places. One with no gain repeats the place before it, and can wait for a row."""
    place = new_begin if new_begin < begin or begin >= stop else stop
    while place < new_stop:
        if place == new_begin or nodes[unsigned(size + place), _SUM]:
            _update(nodes, size + place, int64(0), _YES)
        place = stop if place + 1 == begin < stop else place + 1


@step
def _update(nodes: Ints, node: int, gain: int, allowed: bool | np.bool_) -> None:
    total = nodes[unsigned(node), _SUM] + gain
    peak = total if allowed else NEVER
    while True:
        nodes[unsigned(node), _SUM], nodes[unsigned(node), _PEAK] = total, peak
        if node == 1:
            return
        other, other_peak = nodes[unsigned(node ^ 1), _SUM], nodes[unsigned(node ^ 1), _PEAK]
        second = -(node & 1)  # All bits set for a right child. A branch would mispredict.
        peak = max(peak + (other & second), other_peak + (total & ~second))
        total, node = total + other, node >> 1
