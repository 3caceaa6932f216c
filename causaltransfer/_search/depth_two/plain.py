"""The search with no bounds, which sweeps every split at every root cut.

It is several times slower than the one with bounds, but has a small part of its code to compile.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..._types import Ints
from ..instance import Instance
from ..kernel import LOOSE, NEVER, ORDERED, kernel
from ..partition import Sketch
from ..roots import Roots, allowed_cuts
from ..workers import Workers
from .factors import solve_subsets
from .solve import best_first
from .sweep import Box, allow, sweep
from .workspace import LEFT, RIGHT, FactorRoom, SweepRoom

_allow, _sweep, _solve_subsets = kernel(allow), kernel(sweep), kernel(solve_subsets)
_STEPS_IN_A_CALL = 200


def count_steps(instance: Instance, roots: Roots) -> int:
    arms, columns = len(instance.gains), len(instance.columns.sizes)
    return 2 * arms * (arms - 1) * len(roots.columns) * columns * (instance.n + _STEPS_IN_A_CALL)


class PlainSearch:
    def __init__(self, instance: Instance, roots: Roots, workers: Workers) -> None:
        self._instance, self._roots, self._workers = instance, roots, workers
        self._room = SweepRoom.empty(instance.n)

    def best(self, floor: int, order: Ints) -> tuple[int, Sketch]:
        cuts = self.good_cuts(floor, 1)
        value, root, row = cuts[0].tolist() if len(cuts) else (NEVER, 0, 0)
        return value, Sketch(root, row)

    def good_cuts(self, floor: int, most: int) -> Ints:
        listed: list[Ints] = [np.empty((0, 3), np.int64)]
        for root in range(len(self._roots.columns)):
            order, cuts = allowed_cuts(self._instance, self._roots, root)
            if len(cuts) and not self._workers.out_of_time():
                values = self._values(order, cuts)
                found = np.column_stack([values, np.full_like(cuts, root), order[cuts - 1]])
                listed.append(found[values >= floor])
                floor = max(floor, values.max()) if most == 1 else floor
        return best_first(np.concatenate(listed), most)

    def _values(self, order: Ints, cuts: Ints) -> Ints:
        """The value of the best tree at each of a root's cuts."""
        instance = self._instance
        amounts = np.concatenate([instance.gains, instance.loads]).take(order, axis=1)
        left = np.zeros((len(instance.gains), instance.n + 1), np.int64)
        amounts[: len(left)].cumsum(axis=1, out=left[:, 1:])
        best = left.max(axis=0), (left[:, -1:] - left).max(axis=0)
        for column, kind in enumerate(instance.columns.kinds.tolist()):
            codes = instance.columns.codes[column].take(order)
            split = self._split_at_cuts if kind == ORDERED else self._split_by_levels
            for side in LEFT, RIGHT:
                split(column, codes, amounts, cuts, side, best[side])
        return (best[LEFT] + best[RIGHT])[cuts] - instance.penalty

    def _split_at_cuts(
        self, column: int, codes: Ints, amounts: Ints, cuts: Ints, side: int, best: Ints
    ) -> None:
        (columns, gains, _, least, penalty), (_, nodes, allowed) = self._instance, self._room
        box = Box(side, int(cuts[0]), int(cuts[-1]), 0, int(columns.sizes[column]))
        if len(least):
            _allow(box, codes, amounts[len(gains) :], least, nodes, allowed)
        for lower, upper in itertools.permutations(amounts[: len(gains)], 2):
            _sweep(box, codes, lower, upper, penalty, len(least) > 0, allowed, nodes, best)

    def _split_by_levels(
        self, column: int, codes: Ints, amounts: Ints, cuts: Ints, side: int, best: Ints
    ) -> None:
        columns, gains, _, least, penalty = self._instance
        levels, is_cut = int(columns.sizes[column]), np.zeros(len(best), bool)
        is_cut[cuts] = True
        _solve_subsets(
            side, cuts[[0, -1]], np.array([NEVER]), is_cut, codes, levels, amounts, len(gains),
            least[:0] if columns.kinds[column] == LOOSE else least, penalty,
            FactorRoom.empty(len(amounts), len(least), levels), best,
        )  # fmt: skip
