"""The rows put in one root's order, with each side as a leaf."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..encoding import Columns
from ..instance import Instance
from ..kernel import NEVER, ORDERED, inlined, long_step, step, unsigned
from ..roots import Roots, allowed_range
from .factors import sort_by_levels
from .grid import BARRED, place_edges
from .workspace import LEFT, RIGHT, FactorRoom, RootLayout


class Channels(NamedTuple):
    """A *channel* is an amount to sum: an arm's gains, or a limit's loads.

    Gains are measured from the best arm for all rows together, which comes first. Most leaves of a
    weak tree take that arm, and their bound of zero is then exact.
    """

    amounts: Ints
    """(channels, n) the arms, and then the limits."""
    arms: int
    least: Ints
    penalty: int


def make_channels(instance: Instance) -> tuple[Channels, int]:
    """The channels, and the value of giving every row the first one's arm."""
    gains = instance.gains
    values = gains.sum(axis=1)
    reference, amounts = int(values.argmax()), np.concatenate([gains, instance.loads])
    if reference > 0:
        amounts[1 : len(gains)] -= gains[reference]
        np.negative(gains[reference], out=amounts[reference])
    return Channels(amounts, len(gains), instance.least, instance.penalty), int(values[reference])


@inlined
def lay_out(
    columns: Columns,
    channels: Channels,
    resolution: int,
    roots: Roots,
    root: int,
    layout: RootLayout,
    factors: FactorRoom | None,
) -> int:
    """Fill in the layout, and return its number of blocks."""
    column = roots.columns[root]
    _copy_order(columns.order[column], columns.is_cut[column], layout.order, layout.is_cut)
    if factors is not None and columns.kinds[column] != ORDERED:
        levels = roots.levels[root, : columns.sizes[column]]
        sort_by_levels(columns.codes[column], levels, factors.gain, layout.order, layout.is_cut)
    blocks = place_edges(layout.is_cut, resolution, layout.edges, layout.barred)
    loads = channels.amounts[channels.arms :]
    fewest, most = allowed_range(layout.order, loads, channels.least)
    _bar_cuts(fewest, most, layout.is_cut, layout.edges, layout.barred, blocks)
    _gather(channels.amounts, channels.arms, layout.order, layout.amounts, layout.best)
    return blocks


@long_step
def _copy_order(order: Ints, is_cut: Bools, to_order: Ints, to_is_cut: Bools) -> None:
    for i in range(len(order)):
        to_order[i] = order[i]
    for i in range(len(is_cut)):
        to_is_cut[i] = is_cut[i]


@long_step
def _bar_cuts(
    fewest: int, most: int, is_cut: Bools, edges: Ints, barred: Ints, blocks: int
) -> None:
    for cut in range(len(is_cut)):
        is_cut[cut] &= (cut >= fewest) & (cut <= most)
    for block in range(blocks):
        if edges[block + 1] < fewest or edges[block] > most:
            barred[block] = BARRED


@long_step
def _gather(amounts: Ints, arms: int, order: Ints, in_order: Ints, best: Ints) -> None:
    best[LEFT, 0] = best[RIGHT, len(order)] = 0
    for channel in range(1, len(amounts)):
        source, target, left, right = amounts[channel], in_order[channel], 0, 0
        for i in range(len(order)):
            target[i] = source[order[i]]
            right += target[i]
        for i in range(len(order) if channel < arms else 0):
            best[RIGHT, i] = max(right, best[RIGHT, i] if channel > 1 else 0)
            left, right, after = left + target[i], right - target[i], unsigned(i + 1)
            best[LEFT, after] = max(left, best[LEFT, after] if channel > 1 else 0)


@step
def range_by_block(values: Ints, edges: Ints, block: int) -> tuple[int, int]:
    """The least and the greatest of the values at a block's cuts."""
    lowest, highest = -NEVER, NEVER
    for i in range(edges[block + 1] - edges[block] + 1):
        value = values[unsigned(edges[block] + i)]
        lowest, highest = min(lowest, value), max(highest, value)
    return lowest, highest
