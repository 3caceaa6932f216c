"""The best tree within a cap, by Lagrangian relaxation.

Drop the cap, and charge a price for each unit spent. Whatever the price, a tree within the cap
is worth at most the best priced tree's value plus the price of the whole cap:

    value |          bound __x--'o over        the line's slope is the price,
          |          __--''  :                 and no tree lies above it
          |  under o'      . :  .
          |     .      .     :
          +------------------+--------> spent
                            cap

The lowest such bound gives the gap. At depth 2 the same bound holds for each root cut. The cuts
that it leaves open are solved exactly, best first, which usually closes the gap.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._types import Bools
from ..depth_two.search import depth_two
from ..exact import best_tree
from ..instance import Instance
from ..kernel import LARGEST_TOTAL
from ..partition import Fork, Partition, prune, total
from ..roots import Roots, feature_of, left_of
from ..workers import Workers
from .frontier import Shortcut, Spending, make_frontier, share_cap

_MOST_PRICES = 20
_CELLS_FOR_CUTS = 3e6
"""Root cuts are solved exactly until they have read this many cells of the table."""


def best_within_budget(
    instance: Instance,
    roots: Roots,
    depth: int,
    workers: Workers,
    budget: Spending,
    unlimited: Partition,
    bound: int,
) -> tuple[Partition, int]:
    """The best tree found and a bound, given the best tree and the bound without a budget."""
    search = _Relaxation(instance, roots, workers, budget)
    search.offer(unlimited)
    stumps = make_frontier(instance, budget, search.everyone, Shortcut(slack=0), thorough=True)
    search.offer(stumps.stump(-1))
    if depth == 1:
        return search.best, search.value if stumps.exhaustive else bound
    for level in range(2, depth + 1):
        over = unlimited if level == depth else best_tree(instance, roots, level, workers)[0]
        priced_bound = search.deepen(level, over)
    return search.best, min(bound, priced_bound) if search.is_exact else bound


class _Relaxation:
    def __init__(
        self, instance: Instance, roots: Roots, workers: Workers, budget: Spending
    ) -> None:
        self._instance, self._roots, self._workers, self._budget = instance, roots, workers, budget
        self.is_exact = not instance.large_factors().any()
        """Whether a priced search covers every tree."""
        self.everyone = np.ones(instance.n, bool)
        self.best: Partition = 0
        self.value = 0

    def offer(self, tree: Partition) -> None:
        """Keep a tree if it is within the cap and the best so far."""
        if self._spent(tree) <= self._budget.cap:
            tree = prune(tree, self.everyone)
            if (value := self._instance.value_of(tree)) > self.value:
                self.best, self.value = tree, value

    def deepen(self, depth: int, over: Partition) -> int:
        """Search at one depth, starting from its best tree without a cap. Return a bound."""
        self.offer(over)
        if self._spent(over) <= self._budget.cap:
            return LARGEST_TOTAL
        shallower = self.best
        bound, price, neighbours = self._find_price(depth, over)
        for tree in (*neighbours, shallower):
            shortcut = self._shortcut(price, bound) if depth == 2 else Shortcut()
            self._refit_last_level(tree, depth, shortcut)
        return min(bound, self._solve_root_cuts(price)) if depth == 2 else bound

    def _spent(self, tree: Partition) -> int:
        return total(self._budget.usage, tree)

    def _priced(self, price: float) -> tuple[Instance, int]:
        """The instance net of the price, and the price of the cap. Rounding favours the bound."""
        gains = self._instance.gains - (price * self._budget.usage).astype(np.int64)
        return self._instance._replace(gains=gains), int(price * self._budget.cap) + 1

    def _shortcut(self, price: float, bound: int) -> Shortcut:
        """A better tree loses less than the gap on either side, against the best priced stump."""
        margin = 4 * self._instance.penalty + 1e-12 * bound
        return Shortcut(price, bound - self.value + margin if self.is_exact else math.inf)

    def _find_price(
        self, depth: int, over: Partition
    ) -> tuple[int, float, tuple[Partition, Partition]]:
        """The lowest bound, its price, and the trees that it leaves on either side of the cap.

        This is the cutting-plane method. Each price makes a tree over the cap tie with one under
        it. A tree that beats both at that price replaces one of them, until none does.
        """
        under, lowest = self.best, (LARGEST_TOTAL, 0.0)
        highest_price = LARGEST_TOTAL / 2 / int(self._budget.usage.max(axis=0).sum())
        for _ in range(_MOST_PRICES):
            gained = self._instance.value_of(over) - self._instance.value_of(under)
            price = min(max(gained, 0) / (self._spent(over) - self._spent(under)), highest_price)
            priced, refund = self._priced(price)
            tie = max(priced.value_of(over), priced.value_of(under))
            floor = tie if self.is_exact else 0
            tree, bound = best_tree(priced, self._roots, depth, self._workers, floor)
            lowest = min(lowest, (bound + refund, price))
            self.offer(tree)
            if priced.value_of(tree) <= tie or self._workers.out_of_time():
                break
            over, under = (tree, under) if self._spent(tree) > self._budget.cap else (over, tree)
        return *lowest, (over, under)

    def _refit_last_level(self, tree: Partition, depth: int, shortcut: Shortcut) -> None:
        """Keep a tree's upper splits, and share the cap anew between pairs of its last ones."""
        places = list(_last_level(tree, self.everyone, depth))
        stumps, cap = [stump for _, stump in places], self._budget.cap
        for i, j in itertools.combinations(range(len(places)), 2):
            if self._workers.out_of_time():
                break
            trial = [0 if k in (i, j) else stump for k, stump in enumerate(stumps)]
            left_over = cap - self._spent(_graft(tree, iter(trial), depth))
            if left_over >= 0:
                _, trial[i], trial[j] = self._share(places[i][0], places[j][0], left_over, shortcut)
                self.offer(_graft(tree, iter(trial), depth))
                # A tree that starts over the cap is cut down in each possible place in turn.
                stumps = trial if self._spent(tree) <= cap else stumps

    def _share(
        self, first: Bools, second: Bools, cap: int, shortcut: Shortcut
    ) -> tuple[int, Partition, Partition]:
        budget = self._budget._replace(cap=cap)
        sides = [make_frontier(self._instance, budget, rows, shortcut) for rows in (first, second)]
        return share_cap(sides[0], sides[1], cap)

    def _solve_root_cuts(self, price: float) -> int:
        """Solve the root cuts that might still win, best first. Return a bound on the others."""
        instance, roots, cap = self._instance, self._roots, self._budget.cap
        allowance = max(
            4, int(_CELLS_FOR_CUTS / (len(instance.columns.sizes) * (instance.n + 500)))
        )
        priced, refund = self._priced(price)
        search = depth_two(priced, roots, self._workers)
        cuts = search.good_cuts(self.value + 1 - refund, allowance + 1)
        if self._workers.stop[0]:
            return LARGEST_TOTAL
        for solved, (priced_value, root, row) in enumerate(cuts.tolist()):
            bound = priced_value + refund
            if bound <= self.value:
                break
            if solved == allowance or self._workers.out_of_time():
                return bound
            goes_left = left_of(instance, roots, root, row)
            value, *sides = self._share(goes_left, ~goes_left, cap, self._shortcut(price, bound))
            if value - instance.penalty > self.value:
                self.offer(Fork(feature_of(instance, roots, root), goes_left, *sides))
        return self.value


def _last_level(tree: Partition, reach: Bools, depth: int) -> Iterator[tuple[Bools, Partition]]:
    """The rows and the subtree of each place where a tree has room for one split at most."""
    if depth == 1 or not isinstance(tree, Fork):
        yield reach, tree
    else:
        yield from _last_level(tree.left, reach & tree.goes_left, depth - 1)
        yield from _last_level(tree.right, reach & ~tree.goes_left, depth - 1)


def _graft(tree: Partition, stumps: Iterator[Partition], depth: int) -> Partition:
    """The tree with new subtrees in those places."""
    if depth == 1 or not isinstance(tree, Fork):
        return next(stumps)
    left, right = _graft(tree.left, stumps, depth - 1), _graft(tree.right, stumps, depth - 1)
    return Fork(tree.feature, tree.goes_left, left, right)
