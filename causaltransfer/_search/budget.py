"""The best tree that treats no more than a given weight.

Charge a price for each unit of weight treated. A tree within the cap is then worth at most the
best priced tree's value plus the price of the whole cap, whatever the price. That bounds the
gap. At depth 2 the same bound holds for each root cut, and the cuts that it leaves are solved
exactly, best first, which usually closes the gap.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .._types import Bools, Ints
from .crew import Crew
from .exact import best_tree
from .grid import make_grid
from .kernel import LARGEST_TOTAL
from .menus import best_pair, make_menu
from .pairs import Bench, settle, start_with_leaves
from .plan import Fork, Plan, decisions, prune
from .roots import Line, Roots, left_of, line_up
from .sample import Sample, large_factors, value_of
from .screen import screen

_MOST_PRICES = 20
_CELLS_FOR_CUTS = 3e6
"""Root cuts are solved exactly until they have read this many cells of the table."""


def best_within_budget(
    sample: Sample,
    roots: Roots,
    depth: int,
    crew: Crew,
    weight: Ints,
    cap: int,
    free: Plan,
    bound: int,
) -> tuple[Plan, int]:
    """The best tree found and a bound, given the best tree and the bound without a budget."""
    search = _Search(sample, roots, crew, weight, cap)
    search.offer(free)
    menu = make_menu(sample, weight, search.everyone, cap, thorough=True)
    search.offer(menu.plan(-1))
    if depth == 1:
        return search.best, search.value if menu.exhaustive else bound
    for level in range(2, depth + 1):
        over = free if level == depth else best_tree(sample, roots, level, crew)[0]
        priced_bound = search.deepen(level, over)
    return search.best, bound if large_factors(sample).any() else min(bound, priced_bound)


class _Search:
    def __init__(self, sample: Sample, roots: Roots, crew: Crew, weight: Ints, cap: int) -> None:
        self._sample, self._roots, self._crew = sample, roots, crew
        self._weight, self._cap = weight, cap
        self.everyone = np.ones(len(weight), bool)
        self.best: Plan = False
        self.value = 0

    def offer(self, plan: Plan) -> None:
        """Keep a tree if it is within the cap and the best so far."""
        if self._spent(plan) <= self._cap:
            plan = prune(plan, self.everyone)
            if (value := value_of(self._sample, plan)) > self.value:
                self.best, self.value = plan, value

    def deepen(self, depth: int, over: Plan) -> int:
        """Search at one depth, starting from its best tree without a cap. Return a bound."""
        self.offer(over)
        if self._spent(over) <= self._cap:
            return LARGEST_TOTAL
        shallower = self.best
        bound, price, neighbours = self._find_price(depth, over)
        for plan in (*neighbours, shallower):
            self._refit_last_level(plan, depth)
        return min(bound, self._solve_root_cuts(price)) if depth == 2 else bound

    def _spent(self, plan: Plan) -> int:
        return int(self._weight @ decisions(plan, len(self._weight)))

    def _priced(self, price: float) -> tuple[Sample, int]:
        """The sample net of the price, and the price of the cap. Rounding favours the bound."""
        charges = (price * self._weight).astype(np.int64)
        return self._sample._replace(gain=self._sample.gain - charges), int(price * self._cap) + 1

    def _find_price(self, depth: int, over: Plan) -> tuple[int, float, tuple[Plan, Plan]]:
        """The lowest bound, its price, and the trees that it leaves on either side of the cap.

        Each price makes a tree over the cap tie with one under it. A tree that beats both at
        that price replaces one of them, until none does.
        """
        under, lowest = self.best, (LARGEST_TOTAL, 0.0)
        for _ in range(_MOST_PRICES):
            gained = value_of(self._sample, over) - value_of(self._sample, under)
            price = max(gained, 0) / (self._spent(over) - self._spent(under))
            price = min(price, LARGEST_TOTAL / 2 / int(self._weight.sum()))
            priced, refund = self._priced(price)
            plan, bound = best_tree(priced, self._roots, depth, self._crew)
            lowest = min(lowest, (bound + refund, price))
            self.offer(plan)
            tie = max(value_of(priced, over), value_of(priced, under))
            if value_of(priced, plan) <= tie or self._crew.out_of_time():
                break
            over, under = (plan, under) if self._spent(plan) > self._cap else (over, plan)
        return *lowest, (over, under)

    def _refit_last_level(self, plan: Plan, depth: int) -> None:
        """Keep a tree's upper splits, and share the cap anew between pairs of its last ones."""
        cells = list(_last_level(plan, self.everyone, depth))
        stumps = [stump for _, stump in cells]
        if len(cells) == 1:
            return
        for i, j in itertools.combinations(range(len(cells)), 2):
            if self._crew.out_of_time():
                break
            trial = [False if k in (i, j) else stump for k, stump in enumerate(stumps)]
            left = self._cap - self._spent(_graft(plan, iter(trial), depth))
            if left >= 0:
                _, trial[i], trial[j] = self._share(cells[i][0], cells[j][0], left)
                self.offer(_graft(plan, iter(trial), depth))
                # A tree that starts over the cap is cut down in each possible place in turn.
                stumps = trial if self._spent(plan) <= self._cap else stumps

    def _share(self, first: Bools, second: Bools, cap: int) -> tuple[int, Plan, Plan]:
        menus = (make_menu(self._sample, self._weight, reach, cap) for reach in (first, second))
        return best_pair(next(menus), next(menus), cap)

    def _solve_root_cuts(self, price: float) -> int:
        """Solve the root cuts that might still win, best first. Return a bound on the others."""
        sample, (columns, n) = self._sample, self._sample.codes.shape
        allowance = max(4, int(_CELLS_FOR_CUTS / (columns * (n + 500))))
        candidates = self._promising_cuts(price, allowance + 1)
        if candidates is None:
            return LARGEST_TOTAL
        for solved, (bound, root, row) in enumerate(candidates):
            if bound <= self.value:
                break
            if solved == allowance or self._crew.out_of_time():
                return bound
            goes_left = left_of(sample, self._roots, root, row)
            value, left, right = self._share(goes_left, ~goes_left, self._cap)
            if value - sample.penalty > self.value:
                self.offer(
                    Fork(int(sample.features[self._roots.columns[root]]), goes_left, left, right)
                )
        return self.value

    def _promising_cuts(self, price: float, most: int) -> list[tuple[int, int, int]] | None:
        """The best root cuts by their priced bounds, as (bound, root, row). None if out of time."""
        priced, refund = self._priced(price)
        grid, floor, stop = make_grid(priced), self.value + 1 - refund, self._crew.stop
        found: dict[int, list[tuple[int, int, int]]] = {}

        def list_cuts(root: int) -> None:
            line, bench = Line.empty(priced), Bench.empty(priced, grid)
            cuts = line.cuts[: line_up(priced, self._roots, root, line)]
            blocks, top = screen(priced, grid, line, cuts, floor, bench.screen)
            if top >= floor:
                start_with_leaves(line.gain, cuts, bench.subtrees)
                settle(priced, grid, line, bench, cuts, blocks, floor, stop)
                values = bench.subtrees[:, : len(cuts)].sum(axis=0) - priced.penalty
                alive = np.flatnonzero(values >= floor)
                best = alive[np.argsort(-values[alive], kind="stable")[:most]]
                found[root] = [
                    (int(values[i]) + refund, root, line.order[cuts[i] - 1]) for i in best
                ]

        count = len(self._roots.columns)
        self._crew.each(list_cuts, range(count), work=3.0 * count * priced.codes.size)
        ranked = (cut for root in sorted(found) for cut in found[root])
        return None if stop[0] else sorted(ranked, key=lambda cut: -cut[0])[:most]


def _last_level(plan: Plan, reach: Bools, depth: int) -> Iterator[tuple[Bools, Plan]]:
    """The rows and the subtree of each place where a tree has room for one split at most."""
    if depth == 1 or not isinstance(plan, Fork):
        yield reach, plan
    else:
        yield from _last_level(plan.left, reach & plan.goes_left, depth - 1)
        yield from _last_level(plan.right, reach & ~plan.goes_left, depth - 1)


def _graft(plan: Plan, stumps: Iterator[Plan], depth: int) -> Plan:
    """The tree with new subtrees in those places."""
    if depth == 1 or not isinstance(plan, Fork):
        return next(stumps)
    left, right = _graft(plan.left, stumps, depth - 1), _graft(plan.right, stumps, depth - 1)
    return Fork(plan.feature, plan.goes_left, left, right)
