"""Branch and bound over each root's cuts: halve a range of them, and drop what cannot win.

            best subtree L         open rows         best subtree R
      |------------------------a...............b------------------------|

No cut between a and b beats L + R + the gain of giving each open row its own best arm. With
limits on leaf sizes, more rows can allow a subtree that was not allowed before. So L and R are
found in a relaxation, where the open rows count toward the sizes but gain nothing.
"""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..instance import Instance
from ..partition import Incumbent, Sketch
from ..roots import Roots, allowed_cuts, root_key
from ..workers import Workers

Solve = Callable[[Ints, Bools, int], Incumbent]
"""A search of some rows, of which only those in the mask gain anything. Below the given floor, it
need only prove that no tree reaches it."""


class _Range(NamedTuple):
    """The cuts of a root strictly between `low` and `high`. The heap yields the best first."""

    minus_bound: int
    root: int
    low: int
    high: int
    left: int
    """A bound on the subtree left of `low`."""
    right: int
    """A bound on the subtree right of `high`."""


class _Cuts(NamedTuple):
    """A root's allowed cuts, after one with no row on its left and before one with every row."""

    rows: Ints
    """The last row on the left of each cut."""
    ideal: Ints
    """The gain on its left, if each row had its own best arm."""


class Bisection:
    """One search, on which any number of threads may call `work`."""

    def __init__(
        self,
        instance: Instance,
        roots: Roots,
        workers: Workers,
        best: Incumbent,
        floor: int,
        solve: Solve,
    ) -> None:
        """`best` is the result at one less depth, and `solve` searches at that depth."""
        self._instance, self._roots, self._workers, self._solve = instance, roots, workers, solve
        self._best, self._rank = best, (max(best.value, floor - 1), 1, 0)
        self._changed = threading.Condition()
        self._open: list[_Range] = []
        self._busy: list[_Range] = []
        self._cuts: list[_Cuts] = []
        best_gains = instance.gains.max(axis=0)
        top = int(best_gains.sum()) - instance.penalty
        for root in range(len(roots.columns)):
            order, cuts = allowed_cuts(instance, roots, root)
            cuts = np.concatenate([[0], cuts, [instance.n]])
            ideal = np.concatenate([[0], best_gains.take(order).cumsum()])
            self._cuts.append(_Cuts(order[cuts - 1], ideal[cuts]))
            self._push(root, 0, len(cuts) - 1, 0, 0, top)
        self._total = sum(len(cuts.rows) - 2 for cuts in self._cuts)
        self._hint = best.sketch

    def work(self, _: object = None) -> None:
        while task := self._take():
            try:
                self._bisect(task)
            except BaseException:
                self._workers.stop[0] = 1
                raise
            finally:
                with self._changed:
                    if not self._workers.stop[0]:  # A range that was cut short keeps its bound.
                        self._busy.remove(task)
                    self._changed.notify_all()

    def progress(self) -> float:
        """The share of the root cuts that are settled."""
        with self._changed:
            ranges = [r for r in self._open + self._busy if self._may_win(-r.minus_bound)]
        # A busy range may be counted twice, once its halves are on the heap.
        return max(0, 1 - sum(r.high - r.low - 1 for r in ranges) / max(self._total, 1))

    def result(self) -> Incumbent:
        bounds = [-task.minus_bound for task in self._open + self._busy]
        return self._best._replace(bound=max([self._rank[0], *bounds]))

    def _take(self) -> _Range | None:
        """The most promising range, waiting for one if other threads may still add some."""
        with self._changed:
            while not self._workers.out_of_time():
                if self._open and self._may_win(-self._open[0].minus_bound):
                    self._busy.append(heapq.heappop(self._open))
                    return self._busy[-1]
                if not self._busy:
                    break
                self._changed.wait(0.1)
        return None

    def _may_win(self, bound: int) -> bool:
        # A tie with a tree of this depth is looked at, so that the order of work cannot matter.
        return (bound, 0, 0) >= self._rank

    def _bisect(self, task: _Range) -> None:
        _, root, low, high, _, _ = task
        key, (rows, ideal) = root_key(self._instance, self._roots, root), self._cuts[root]
        middle = (low + high) // 2
        if self._hint and (root, high - low + 1) == (self._hint.root, len(rows)):
            # The shallower tree's cut is likely to be good, and a good tree prunes the most.
            middle = int(key[rows[1:-1]].searchsorted(key[self._hint.row])) + 1
        goes_left = key <= key[rows[middle]]
        exact = len(self._instance.least) == 0 or high - low == 2
        # Each subtree serves to bound one half of the range. If it is too poor for that half
        # to win, then neither can the middle cut, and its exact value does not matter.
        needed = self._rank[0] + self._instance.penalty
        left_floor = needed - task.right - int(ideal[high] - ideal[middle])
        right_floor = needed - task.left - int(ideal[middle] - ideal[low])
        left = self._subtree(goes_left, left_floor, None if exact else key <= key[rows[high - 1]])
        right = self._subtree(~goes_left, right_floor, None if exact else key > key[rows[low + 1]])
        with self._changed:
            self._push(root, low, middle, task.left, right.bound, -task.minus_bound)
            self._push(root, middle, high, left.bound, task.right, -task.minus_bound)
        if not exact:
            if left.bound + right.bound < needed:
                return
            left = self._subtree(goes_left, needed - right.bound)
            if left.bound + right.bound < needed:
                return
            right = self._subtree(~goes_left, needed - left.bound)
        value = left.value + right.value - self._instance.penalty
        with self._changed:
            if (rank := (value, -root, -middle)) > self._rank:
                sketch = Sketch(root, int(rows[middle]), left.sketch, right.sketch)
                self._best, self._rank = Incumbent(value, sketch, value), rank

    def _subtree(self, side: Bools, floor: int, may_join: Bools | None = None) -> Incumbent:
        rows = (side if may_join is None else may_join).nonzero()[0]
        return self._solve(rows, side, floor)

    def _push(self, root: int, low: int, high: int, left: int, right: int, cap: int) -> None:
        ideal = self._cuts[root].ideal
        between = int(ideal[high] - ideal[low])
        bound = min(cap, left + right + between - self._instance.penalty)
        if high - low > 1 and self._may_win(bound):
            heapq.heappush(self._open, _Range(-bound, root, low, high, left, right))
