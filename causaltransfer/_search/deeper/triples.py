"""Depth 3 when there are few splits, as with binary features.

`table[channel, a, b, c]` sums an arm's gains, or a limit's loads, over the rows that are left of
all three splits a, b and c. Every leaf of every tree is a difference of such sums.
"""

from __future__ import annotations

import numpy as np

from ..._chunks import chunks
from ..._types import Ints
from ..instance import Instance
from ..kernel import NEVER, kernel
from ..partition import Sketch
from ..roots import Roots, allowed_cuts, left_of
from ..workers import Workers

_MOST_CELLS = 2**24
_CHUNK = 4096


def triples_work(n: float, splits: float, channels: int) -> float:
    """About how many nanoseconds the table takes, or infinity if it would not fit."""
    cells = (splits + 1) ** 3 * channels
    return cells * (0.02 * n + 30) + 2e5 * splits if cells <= _MOST_CELLS else np.inf


def triples_are_faster(instance: Instance) -> bool:
    if instance.large_factors().any():
        return False
    columns, n = instance.columns.codes.shape
    sizes = zip(instance.columns.sizes.tolist(), instance.columns.kinds.tolist(), strict=True)
    splits = sum(2 ** (size - 1) - 1 if factor else size - 1 for size, factor in sizes)
    arms = len(instance.gains)
    bisection = splits * ((arms - 1) * n * columns * (columns + 10) + 4e5)
    return triples_work(n, splits, arms - 1 + len(instance.least)) < bisection


def search_triples(instance: Instance, roots: Roots, workers: Workers) -> tuple[int, Sketch | None]:
    """The best tree of depth 3 and its value, which is NEVER if the time ran out."""
    splits, sides = _list_splits(instance, roots)
    amounts, size = np.vstack([instance.gains[1:], instance.loads]), len(sides)
    table = np.zeros((len(amounts), size, size, size), np.int64)
    values = np.full(size, NEVER)

    def fill(first: int) -> None:
        rows = np.flatnonzero(sides[first]).astype(np.uint32)
        room = np.empty((size, _CHUNK), np.int8), np.empty((2, _CHUNK), np.int64)
        for chunk in chunks(len(rows), _CHUNK):
            if not workers.out_of_time():
                _add_triples(sides, amounts, rows[chunk], first, *room, table)
        _mirror(table, first)

    def judge(chunk: slice) -> None:
        values[chunk] = _split_values(instance, table[:, :1], table[:, chunk], 2)

    work = triples_work(instance.n, size, len(amounts))
    workers.each(fill, range(size), work)
    step = 1 + 2**15 // size**2
    workers.each(judge, chunks(size, step), work)
    if workers.out_of_time():
        return NEVER, None

    def sketch(sums: Ints, values: Ints) -> Sketch:
        """The best root of a table, and below it those that do better than one split."""
        best = int(values.argmax())
        halves: list[Sketch | None] = [None, None]
        for side, half in enumerate([sums[:, best], sums[:, 0] - sums[:, best]]):
            if sums is table:
                below = _split_values(instance, half[:, :1], half, 1)
                if below.max() > _best_values(instance, half[:, 0], 1):
                    halves[side] = sketch(half, below)
        return Sketch(*splits[best], *halves)

    return (int(values.max()), sketch(table, values)) if values.max() >= 0 else (NEVER, None)


def _list_splits(instance: Instance, roots: Roots) -> tuple[list[tuple[int, int]], Ints]:
    """The distinct splits as (root, row), and one side of each as a mask of all bits or none.

    Split 0 has every row on its left, so that the table also holds pairs, singles and totals.
    """
    everyone = np.ones(instance.n, bool)
    found = {np.packbits(everyone).tobytes(): ((0, 0), everyone)}
    for root in range(len(roots.columns)):
        order, cuts = allowed_cuts(instance, roots, root)
        for row in order[cuts - 1].tolist():
            side = left_of(instance, roots, root, row)
            found.setdefault(np.packbits(side).tobytes(), ((root, row), side))
    splits, sides = zip(*found.values(), strict=True)
    return list(splits), -np.array(sides, np.int8)


def _best_values(instance: Instance, sums: Ints, depth: int) -> Ints:
    """The best tree's value in each cell. The last `depth` axes of `sums` run over splits."""
    if depth == 0:
        treatments = len(instance.gains) - 1
        large = (np.moveaxis(sums[treatments:], 0, -1) >= instance.least).all(axis=-1)
        return np.where(large, sums[:treatments].max(axis=0, initial=0), NEVER)
    whole = sums[(..., slice(1)) + (slice(None),) * (depth - 1)]
    leaf = _best_values(instance, sums[(...,) + (0,) * depth], 0)
    return np.maximum(leaf, _split_values(instance, whole, sums, depth - 1).max(axis=-1))


def _split_values(instance: Instance, whole: Ints, left: Ints, below: int) -> Ints:
    """The value of each split, with the best trees of depth `below` on its two sides."""
    sides = _best_values(instance, left, below) + _best_values(instance, whole - left, below)
    return sides - instance.penalty


@kernel
def _add_triples(
    sides: Ints, amounts: Ints, rows: Ints, first: int, masks: Ints, room: Ints, table: Ints
) -> None:
    """Add rows that are left of split `first` to the cells with first <= second <= third."""
    for split in range(first, len(sides)):
        side, mask = sides[split], masks[split]
        for i in range(len(rows)):
            mask[i] = side[rows[i]]
    amount, both = room[0], room[1]
    for channel in range(len(amounts)):
        for i in range(len(rows)):
            amount[i] = amounts[channel, rows[i]]
        for second in range(first, len(sides)):
            mask = masks[second]
            for i in range(len(rows)):
                both[i] = amount[i] & mask[i]
            for third in range(second, len(sides)):
                mask, total = masks[third], 0
                for i in range(len(rows)):
                    total += both[i] & mask[i]
                table[channel, first, second, third] += total


@kernel
def _mirror(table: Ints, a: int) -> None:
    """Copy the cells whose smallest index is `a` to every order of their indexes."""
    for channel in range(len(table)):
        cube = table[channel]
        for b in range(a, len(cube)):
            for c in range(b, len(cube)):
                cube[a, c, b] = cube[b, a, c] = cube[b, c, a] = cube[a, b, c]
                cube[c, a, b] = cube[c, b, a] = cube[a, b, c]
