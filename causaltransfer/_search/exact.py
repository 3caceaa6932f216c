"""The best tree of a given depth, by whichever algorithm suits the sample."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from .._types import Bools, Ints
from .bisection import Bisection, Found
from .crew import Crew
from .grid import make_grid
from .kernel import NEVER
from .pairs import BOUND, ROW, VALUE, Bench, compiled_search_roots, search_roots
from .plan import Fork, Plan, Sketch, prune
from .roots import Line, Roots, left_of
from .sample import Sample, ceiling, value_of
from .stump import best_stump, stump_values
from .tables import search_tables, tables_are_faster


def best_tree(sample: Sample, roots: Roots, depth: int, crew: Crew) -> tuple[Plan, int]:
    """The best tree of depth 1 or more, and a bound, which is its value unless time ran out."""
    everyone = np.ones(len(sample.gain), bool)
    if depth == 1:
        value, plan = best_stump(sample, everyone)
        return plan, value
    found = _Solver(roots, crew, top=True).solve(sample, depth, 0)
    plan = _complete(sample, roots, found.sketch, everyone)
    if found.bound > found.value:
        plan = prune(_grow(sample, plan, everyone, depth), everyone)
    return plan, max(found.bound, value_of(sample, plan))


def _complete(sample: Sample, roots: Roots, sketch: Sketch | None, reach: Bools) -> Plan:
    if sketch is None:
        return best_stump(sample, reach)[1]
    goes_left = left_of(sample, roots, sketch.root, sketch.row)
    left = _complete(sample, roots, sketch.left, reach & goes_left)
    right = _complete(sample, roots, sketch.right, reach & ~goes_left)
    return Fork(int(sample.features[roots.columns[sketch.root]]), goes_left, left, right)


def _grow(sample: Sample, plan: Plan, reach: Bools, depth: int) -> Plan:
    """Spend the depth that an unfinished search left unused on greedy splits."""
    if depth > 0 and not isinstance(plan, Fork):
        plan = best_stump(sample, reach)[1]
    if not isinstance(plan, Fork):
        return plan
    left = _grow(sample, plan.left, reach & plan.goes_left, depth - 1)
    right = _grow(sample, plan.right, reach & ~plan.goes_left, depth - 1)
    return Fork(plan.feature, plan.goes_left, left, right)


@dataclass(frozen=True)
class _Solver:
    """Only the search at the top uses threads. Those that it starts run in its threads."""

    roots: Roots
    crew: Crew
    top: bool

    def solve(self, sample: Sample, depth: int, floor: int) -> Found:
        """Deepen step by step, so that a deeper tree is taken only if it is better.

        If no tree reaches `floor`, the result is some tree and a bound below the floor.
        """
        stumps, most = stump_values(sample), ceiling(sample)
        value = int(stumps.max())
        best = Found(value, None, value)
        tabulate = depth >= 3 and tables_are_faster(sample)
        for level in range(2, depth + 1):
            # A tree of this depth or more has at least as many splits.
            if max(best.value, floor - 1) >= most - level * sample.penalty:
                return best._replace(bound=max(best.bound, floor - 1))
            if level == 2:
                best = self._depth_two(sample, stumps, best, floor, most)
            elif level == 3 and tabulate:
                value, sketch = search_tables(sample, self.roots, self.crew, self.top)
                if value > best.value:
                    best = Found(value, sketch, value)
                if self.crew.stop[0]:
                    best = best._replace(bound=most)
            else:
                best = self._bisect(sample, level, best, floor)
            if level < depth and self.crew.out_of_time():
                return best._replace(bound=most)
        return best

    def _depth_two(self, sample: Sample, stumps: Ints, best: Found, least: int, most: int) -> Found:
        roots, crew, grid = self.roots, self.crew, make_grid(sample)
        found = np.empty((len(roots.columns), 3), np.int64)
        found[:] = NEVER, 0, most
        floor = np.array([max(best.value + 1, least)])
        # The features that do best alone come first, since they tend to lift the floor most.
        order = (-stumps[roots.columns]).argsort(kind="stable")
        if self.top:
            local = threading.local()

            def search(i: int) -> None:
                if not hasattr(local, "room"):
                    local.room = Line.empty(sample), Bench.empty(sample, grid)
                chosen, (line, bench) = order[i : i + 1], local.room
                search_roots(sample, grid, roots, chosen, line, bench, floor, crew.stop, found)

            crew.each(search, range(len(order)), work=3.0 * len(order) * sample.codes.size)
        else:
            room = Line.empty(sample), Bench.empty(sample, grid)
            compiled_search_roots(sample, grid, roots, order, *room, floor, crew.stop, found)
        root = int(found[:, VALUE].argmax())
        value, row = int(found[root, VALUE]), int(found[root, ROW])
        if value > best.value:
            best = Found(value, Sketch(root, row), value)
        return best._replace(bound=max(best.value, least - 1, int(found[:, BOUND].max())))

    def _bisect(self, sample: Sample, depth: int, best: Found, floor: int) -> Found:
        inner = _Solver(self.roots, self.crew, top=False)

        def solve(part: Sample, floor: int) -> Found:
            return inner.solve(part, depth - 1, floor)

        search = Bisection(sample, self.roots, self.crew, best, floor, solve)
        if self.top:
            self.crew.each(search.work, range(self.crew.threads), np.inf, search.progress)
        else:
            search.work()
        return search.result()
