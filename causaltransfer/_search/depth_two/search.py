"""The two questions that are put to the scan: the best root cut, and all the good ones."""

from __future__ import annotations

import threading

import numpy as np

from ..._types import Ints
from ..instance import Instance
from ..kernel import NEVER
from ..partition import Sketch
from ..roots import Roots
from ..workers import Workers
from .histograms import make_histograms
from .scan import ROW, VALUE, scan_roots
from .workspace import FactorWorkspace, Workspace

_FIRST_GUESSES = 8


class DepthTwo:
    """The search of one instance. Any number of threads may scan its roots."""

    def __init__(self, instance: Instance, roots: Roots, workers: Workers) -> None:
        self._instance, self._roots, self._workers = instance, roots, workers
        self._histograms, constant = make_histograms(instance)
        self._base = constant - instance.penalty
        """A tree's value, less that of its two subtrees in the scan's terms."""
        self._workspaces: dict[int, tuple[Workspace, FactorWorkspace | None]] = {}
        rewards = instance.n * (len(instance.gains) - 1)
        self._work = 3.0 * len(roots.columns) * len(instance.columns.sizes) * rewards

    def best(self, floor: int, order: Ints, threaded: bool) -> tuple[int, Sketch]:
        """The best tree and its value, which is NEVER if none reaches the floor.

        Roots are scanned in the given order. Ties go to the first root, and then the first cut.
        """
        found, shared = np.full((len(order), 3), NEVER), self._floor(floor)
        # A few cuts of the likeliest root give a good tree early, and that prunes the most.
        self._scan(order[:1], shared, found.copy(), 1 + self._instance.n // _FIRST_GUESSES)
        self._workers.each_range(
            lambda start, stop: self._scan(order[start:stop], shared, found),
            len(order),
            self._work if threaded else 0,
        )
        root = int(found[:, VALUE].argmax())
        value, row = int(found[root, VALUE]), int(found[root, ROW])
        return NEVER if value == NEVER else value + self._base, Sketch(root, row)

    def good_cuts(self, floor: int, most: int) -> Ints:
        """(cuts, 3) the value, root and row of the best root cuts that reach the floor."""
        count, shared = len(self._roots.columns), self._floor(floor)
        listed = [np.empty((0, 3), np.int64)] * count

        def best_first(cuts: Ints) -> Ints:
            return cuts[np.argsort(-cuts[:, VALUE], kind="stable")[:most]]

        def list_cuts(root: int) -> None:
            found = np.empty((self._instance.n, 3), np.int64)
            reached = self._scan(np.array([root], np.int64), shared, found, list_all=True)
            listed[root] = cuts = best_first(found[:reached])
            if len(cuts) == most:  # No cut below these can be among the best.
                shared[0] = max(shared[0], cuts[-1, VALUE])

        self._workers.each(list_cuts, range(count), self._work)
        return best_first(np.concatenate(listed)) + np.array([self._base, 0, 0])

    def _floor(self, value: int) -> Ints:
        """What the two sides must be worth together, for a tree to have this value."""
        return np.array([value - self._base], np.int64)

    def _scan(
        self, chosen: Ints, floor: Ints, found: Ints, stride: int = 0, list_all: bool = False
    ) -> int:
        histograms, thread = self._histograms, threading.get_ident()
        if thread not in self._workspaces:
            work = Workspace.empty(histograms)
            factors = (
                FactorWorkspace.empty(histograms)
                if histograms.arms > 2 or histograms.kinds.any()
                else None
            )
            self._workspaces[thread] = work, factors
        work, factors = self._workspaces[thread]
        stop = self._workers.stop
        return scan_roots(
            histograms, work, factors, self._roots, chosen, stride, floor, stop, found, list_all
        )
