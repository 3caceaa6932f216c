"""The search that bounds every block first, and then solves those that may win."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._chunks import chunks
from ..._types import Ints
from ..instance import Instance
from ..kernel import NEVER
from ..partition import Sketch
from ..roots import Roots
from ..workers import Workers
from .bounds import bound_roots, number_roots
from .grid import make_grid
from .layout import make_channels
from .solve import BEST, CUT, GUESS, LIST, ROW, VALUE, best_first, solve_roots
from .workspace import Workspace

_MOST_BOUNDS = 2**22


class _Batch(NamedTuple):
    """Some roots that were bounded together."""

    numbers: Ints
    roots: Roots
    bounds: Ints
    """(roots, columns + 1, side, blocks)"""
    peaks: Ints
    """(roots, blocks) a bound on the two sides together."""


class BoundedSearch:
    """Any number of threads may work on its roots."""

    def __init__(self, instance: Instance, roots: Roots, workers: Workers) -> None:
        self._columns, self._roots, self._workers = instance.columns, roots, workers
        self._channels, constant = make_channels(instance)
        self._grid = make_grid(
            instance.columns, self._channels.amounts, self._channels.arms, workers
        )
        self._base = constant - instance.penalty
        """A tree's value, less that of its two subtrees in the kernels' terms."""
        self._idle: list[Workspace] = []
        self._has_factors = any(instance.columns.kinds.tolist())
        self._work_of_root = 5.0 * instance.columns.codes.size * (len(instance.gains) - 1)

    def best(self, floor: int, order: Ints) -> tuple[int, Sketch]:
        found, shared = np.full((len(order), 3), NEVER), np.array([floor - self._base])
        for batch in self._batches(order):
            found[batch.numbers] = self._best_of(batch, shared)
        root = int(found[:, VALUE].argmax())
        value, row = int(found[root, VALUE]), int(found[root, ROW])
        return NEVER if value == NEVER else value + self._base, Sketch(root, row)

    def good_cuts(self, floor: int, most: int) -> Ints:
        count, shared = len(self._roots.columns), np.array([floor - self._base])
        listed = [np.empty((0, 3), np.int64)] * count

        for batch in self._batches(np.arange(count)):

            def list_cuts(root: int, batch: _Batch = batch) -> None:
                found = np.full((self._columns.codes.shape[1], 3), NEVER)
                reached = self._solve(batch, np.array([root]), shared, found, LIST)
                listed[batch.numbers[root]] = cuts = best_first(found[:reached], most)
                cuts[:, CUT] = batch.numbers[root]
                if len(cuts) == most:  # No cut below these can be among the best.
                    shared[0] = max(shared[0], cuts[-1, VALUE])

            ranked = (-batch.peaks.max(axis=1)).argsort().tolist()
            self._workers.each(list_cuts, ranked, self._work_of_root * len(ranked))
        return best_first(np.concatenate(listed), most) + np.array([self._base, 0, 0])

    def _batches(self, order: Ints) -> Iterator[_Batch]:
        size = 1 + _MOST_BOUNDS // (2 * self._grid.barred.size)
        for chunk in chunks(len(order), size):
            batch = self._bound(order[chunk])
            if self._workers.stop[0]:
                return
            yield batch

    def _bound(self, numbers: Ints) -> _Batch:
        columns, (count, blocks) = self._columns, self._grid.barred.shape
        roots = Roots(self._roots.columns[numbers], self._roots.levels[numbers])
        root_of = number_roots(columns, roots)
        bounds = np.full((len(numbers), count + 1, 2, blocks), NEVER)

        def bound(first: int, last: int) -> None:
            workspace = self._borrow()
            bound_roots(
                columns, self._channels, self._grid, roots, root_of, first, last,
                *workspace, self._workers.stop, bounds,
            )  # fmt: skip
            self._idle.append(workspace)

        self._workers.each_range(bound, len(numbers), self._work_of_root * len(numbers))
        sides = bounds.max(axis=1)
        return _Batch(numbers, roots, bounds, sides[:, 0] + sides[:, 1])

    def _best_of(self, batch: _Batch, floor: Ints) -> Ints:
        found, highest = np.full((len(batch.numbers), 3), NEVER), batch.peaks.max(axis=1)
        ranked = (-highest).argsort()
        # The likeliest block gives a good tree early, and that prunes the most.
        self._solve(batch, ranked[:1], floor, found, GUESS)
        hopeful = int(np.count_nonzero(highest >= floor[0]))
        self._workers.each_range(
            lambda start, stop: self._solve(batch, ranked[start:stop], floor, found, BEST),
            hopeful,
            self._work_of_root * hopeful,
        )
        return found

    def _solve(self, batch: _Batch, chosen: Ints, floor: Ints, found: Ints, mode: int) -> int:
        workspace = self._borrow()
        listed = solve_roots(
            self._columns, self._channels, self._grid, batch.roots, batch.bounds, batch.peaks,
            chosen, *workspace, floor, self._workers.stop, found, mode,
        )  # fmt: skip
        self._idle.append(workspace)
        return listed

    def _borrow(self) -> Workspace:
        """A workspace that no other thread is using."""
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace.empty(self._grid, self._has_factors)
