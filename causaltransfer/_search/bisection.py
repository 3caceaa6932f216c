"""Depth 3 and beyond: bisect each root's cuts, and drop the ranges that cannot win.

Let L(a) and R(b) be the best subtrees left of cut a and right of cut b. No cut between them
beats L(a) + R(b) + the positive gains between a and b. With limits on leaf sizes, more rows can
allow a subtree that was not allowed before. So L and R are found with the rows that may yet
join counting toward the sizes, but gaining nothing.
"""

from __future__ import annotations

import heapq
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Bools, Ints
from .crew import Crew
from .plan import Sketch
from .roots import Line, Roots, line_up, root_key
from .sample import Sample, ceiling, large_factors, loosen, restrict


class Found(NamedTuple):
    """The best tree found, and a bound on all trees, which equals its value if it is the best."""

    value: int
    sketch: Sketch | None
    bound: int


class _Range(NamedTuple):
    """The cuts of a root strictly between `low` and `high`. The heap yields the best first."""

    minus_bound: int
    root: int
    low: int
    high: int
    left: int
    right: int


class _Cuts(NamedTuple):
    """A root's allowed cuts, after one with no row on its left and before one with every row."""

    rows: Ints
    positives: Ints


class Bisection:
    """One search, on which any number of threads may call `work`."""

    def __init__(
        self,
        sample: Sample,
        roots: Roots,
        crew: Crew,
        best: Found,
        solve: Callable[[Sample], Found],
    ) -> None:
        """`best` is the result at one less depth, and `solve` searches at that depth."""
        self._sample, self._roots, self._crew, self._solve = sample, roots, crew, solve
        self._best, self._rank = best, (best.value, 1, 0)
        self._exact_bounds = len(sample.least) == 0
        self._changed = threading.Condition()
        self._open: list[_Range] = []
        self._busy: list[_Range] = []
        self._cuts: list[_Cuts] = []
        line, top = Line.empty(sample), ceiling(sample) - sample.penalty
        for root in range(len(roots.columns)):
            cuts = line.cuts[: line_up(sample, roots, root, line)]
            cuts = np.concatenate([[0], cuts, [len(line.order)]])
            positives = np.concatenate([[0], np.maximum(line.gain, 0).cumsum()])
            self._cuts.append(_Cuts(line.order[cuts - 1], positives[cuts]))
            self._push(root, 0, len(cuts) - 1, 0, 0, top)
        self._total = self._remaining()

    def work(self, report: bool) -> None:
        while task := self._take():
            try:
                self._bisect(task)
            except BaseException:
                self._crew.stop[0] = 1
                raise
            finally:
                with self._changed:
                    if not self._crew.stop[0]:  # A range that was cut short keeps its bound.
                        self._busy.remove(task)
                    if report:
                        self._crew.done = 1 - self._remaining() / self._total
                    self._changed.notify_all()

    def result(self) -> Found:
        bounds = [-task.minus_bound for task in self._open + self._busy]
        return self._best._replace(bound=max([self._best.value, *bounds]))

    def _take(self) -> _Range | None:
        """The most promising range, waiting for one if other threads may still add some."""
        with self._changed:
            while not self._crew.out_of_time():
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
        middle, penalty = (low + high) // 2, self._sample.penalty
        key, rows = root_key(self._sample, self._roots, root), self._cuts[root].rows
        goes_left = key <= key[rows[middle]]
        exact = self._exact_bounds or high - low == 2
        if exact:
            left, right = self._subtree(goes_left), self._subtree(~goes_left)
        else:
            left = self._subtree(goes_left, key <= key[rows[high - 1]])
            right = self._subtree(~goes_left, key > key[rows[low + 1]])
        with self._changed:
            self._push(root, low, middle, task.left, right.bound, -task.minus_bound)
            self._push(root, middle, high, left.bound, task.right, -task.minus_bound)
        if not exact:
            if not self._may_win(left.bound + right.bound - penalty):
                return
            left, right = self._subtree(goes_left), self._subtree(~goes_left)
        value = left.value + right.value - penalty
        with self._changed:
            if (rank := (value, -root, -middle)) > self._rank:
                sketch = Sketch(root, int(rows[middle]), left.sketch, right.sketch)
                self._best, self._rank = Found(value, sketch, value), rank

    def _subtree(self, side: Bools, may_join: Bools | None = None) -> Found:
        rows = (side if may_join is None else may_join).nonzero()[0].astype(np.uint32)
        part = restrict(self._sample, rows)
        if may_join is not None:
            np.multiply(part.gain, side[rows], out=part.gain)
            part = loosen(part) if large_factors(part).any() else part
        found = self._solve(part)
        return found._replace(sketch=found.sketch and found.sketch.renumber(rows))

    def _push(self, root: int, low: int, high: int, left: int, right: int, cap: int) -> None:
        positives = self._cuts[root].positives
        between = int(positives[high] - positives[low])
        bound = min(cap, left + right + between - self._sample.penalty)
        if high - low > 1 and self._may_win(bound):
            heapq.heappush(self._open, _Range(-bound, root, low, high, left, right))

    def _remaining(self) -> float:
        """A measure of the work to come, for the progress bar."""
        ranges = self._open + self._busy
        return sum(r.high - r.low - 1 for r in ranges if self._may_win(-r.minus_bound)) or 1e-9
