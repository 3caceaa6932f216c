"""The best tree of a given depth, by whichever algorithm suits the instance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Bools, Ints
from .deeper.bisection import Bisection, Solve
from .deeper.subtrees import SubtreeSearch
from .deeper.triples import search_triples, triples_are_faster
from .depth_one import best_stump, stump_values
from .depth_two.search import depth_two, stays_plain
from .instance import Instance
from .partition import Fork, Incumbent, Partition, Sketch, prune
from .roots import Roots, feature_of, left_of
from .workers import Workers

_SUBTREES = 50
"""About the fewest subtrees that a deeper search solves."""


def best_tree(
    instance: Instance, roots: Roots, depth: int, workers: Workers, floor: int = 0
) -> tuple[Partition, int]:
    """The best tree of depth 1 or more, and a bound, which is its value unless time ran out.

    `floor` is a value that some tree is known to reach. It saves time, and changes no result.
    """
    everyone, solver = np.ones(instance.n, bool), _Solver(roots, workers)
    if depth == 1:
        value, tree = best_stump(instance, everyone, workers)
        return tree, value
    found = solver.solve(instance, depth, floor)
    tree = solver.complete(instance, found.sketch, everyone)
    if found.bound == found.value:
        return tree, found.bound
    tree = prune(solver.grow(instance, tree, everyone, depth), everyone)
    return tree, max(found.bound, instance.value_of(tree))


@dataclass(frozen=True)
class _Solver:
    """Only the search at the top is threaded. The searches of subtrees run in its threads."""

    roots: Roots
    workers: Workers

    def solve(self, instance: Instance, depth: int, floor: int) -> Incumbent:
        """Iterative deepening, so that a deeper tree is taken only if it is better.

        If no tree reaches `floor`, the result is some tree and a bound below the floor.
        """
        stumps, ceiling = stump_values(instance, self.workers), instance.ceiling()
        value = int(stumps.max())
        best = Incumbent(value, None, value)
        for level in range(2, depth + 1):
            # A tree of this depth or more has at least as many splits.
            if max(best.value, floor - 1) >= ceiling - level * instance.penalty:
                return best._replace(bound=max(best.bound, floor - 1))
            if level > 3 or (level == 3 and not triples_are_faster(instance)):
                best = self._bisect(instance, level, best, floor)
            else:
                if level == 2:
                    value, sketch = self._depth_two(instance, stumps, max(best.value + 1, floor))
                else:
                    value, sketch = search_triples(instance, self.roots, self.workers)
                if value > best.value:
                    best = Incumbent(value, sketch, value)
                bound = ceiling if self.workers.stop[0] else max(best.value, floor - 1)
                best = best._replace(bound=bound)
            if level < depth and self.workers.out_of_time():
                return best._replace(bound=ceiling)
        return best

    def complete(self, instance: Instance, sketch: Sketch | None, reach: Bools) -> Partition:
        """Give a sketch its last level of splits."""
        if sketch is None:
            return best_stump(instance, reach, self.workers)[1]
        goes_left = left_of(instance, self.roots, sketch.root, sketch.row)
        left = self.complete(instance, sketch.left, reach & goes_left)
        right = self.complete(instance, sketch.right, reach & ~goes_left)
        return Fork(feature_of(instance, self.roots, sketch.root), goes_left, left, right)

    def grow(self, instance: Instance, tree: Partition, reach: Bools, depth: int) -> Partition:
        """Spend the depth that an unfinished search left unused on greedy splits."""
        if depth > 0 and not isinstance(tree, Fork):
            tree = best_stump(instance, reach, self.workers)[1]
        if not isinstance(tree, Fork):
            return tree
        left = self.grow(instance, tree.left, reach & tree.goes_left, depth - 1)
        right = self.grow(instance, tree.right, reach & ~tree.goes_left, depth - 1)
        return Fork(tree.feature, tree.goes_left, left, right)

    def _depth_two(self, instance: Instance, stumps: Ints, floor: int) -> tuple[int, Sketch | None]:
        # The features that do best alone come first, since they tend to lift the floor most.
        order = (-stumps[self.roots.columns]).argsort(kind="stable")
        return depth_two(instance, self.roots, self.workers).best(floor, order)

    def _bisect(self, instance: Instance, depth: int, best: Incumbent, floor: int) -> Incumbent:
        solve = _Solver(self.roots, self.workers.unthreaded())._subtrees(instance, depth - 1)
        search = Bisection(instance, self.roots, self.workers, best, floor, solve)
        self.workers.each(search.work, range(self.workers.threads), np.inf, search.progress)
        return search.result()

    def _subtrees(self, instance: Instance, depth: int) -> Solve:
        plain = stays_plain(instance, self.roots, _SUBTREES)
        if depth == 2 and not (plain or instance.columns.kinds.any()):
            return SubtreeSearch(instance, self.roots, self.workers)
        has_large_factors = instance.large_factors().any()

        def solve(rows: Ints, counted: Bools, floor: int) -> Incumbent:
            part, idle = instance.restrict(rows), ~counted[rows]
            if idle.any():
                np.copyto(part.gains, 0, where=idle)
                part = part.relax_large_factors() if has_large_factors else part
            found = self.solve(part, depth, floor)
            return found._replace(sketch=found.sketch and found.sketch.renumber(rows))

        return solve
