"""Many searches of one table, which read and rank its features only once."""

from __future__ import annotations

import numbers
import threading
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._data.arms import MOST_ARMS
from ..._data.columns import is_factor
from ..._exceptions import DataError, listing
from ..._search.driver import Constraints, SearchResult, search
from ..._search.encoding import Columns, FeatureRanks, rank_features
from ..._search.forecast import refuse_if_hopeless
from ..._search.kernel import EXHAUSTIVE_LEVELS
from ..._search.workers import Workers
from ..._types import Floats, Ints
from ..constraints import spending_room
from ..features import Feature, numbers_of
from ..problem import Problem
from .fitted import Describer, Leaf, Node, TreePolicy, splits_of

if TYPE_CHECKING:
    from .exact import Tree

MAX_LEVELS = 1000
_FEWEST_CELLS, _MOST_CELLS, _MOST_PAIRS = 20_000, 3_000_000, 1e8
_RANKING = threading.Lock()


class TreeSearcher:
    """Fits trees of one class to subsets of a problem's rows. Threads may share it."""

    def __init__(self, tree: Tree, problem: Problem) -> None:
        if tree.min_arm and problem.arm is None:
            raise DataError("min_arm needs each row's observed treatment. Pass arm= to fit().")
        if (arms := problem.rewards.shape[1]) > MOST_ARMS:
            raise DataError(f"A tree takes at most {MOST_ARMS} arms, not {arms}. Merge some.")
        self._tree, self._problem, parent = tree, problem, problem.parent
        # Ties that remain go to the first feature, so the order must not be the caller's.
        names = tuple(sorted(tree.columns(problem.table.columns)))
        if parent is None:
            self._table, self._rows = _NumericTable(problem.table, names), None
        else:
            key = _NumericTable, names
            if key not in parent.cache:
                parent.cache.setdefault(key, _NumericTable(parent.table, names))
            self._table, self._rows = parent.cache[key], parent.rows

    def fit(
        self,
        rows: Ints | None = None,
        rewards: Floats | None = None,
        mass: Floats | None = None,
        *,
        split_price: float = 0.0,
        n_jobs: int | None = 1,
    ) -> TreePolicy:
        """The best tree on some rows, which may repeat.

        `rewards` and `mass` replace the problem's at those rows. A split is kept only if it adds
        more than `split_price` to the sum of the rewards, and any gap is net of that price.
        """
        tree, problem, table = self._tree, self._problem, self._table
        rewards = _at(problem.rewards, rows) if rewards is None else rewards
        mass = _at(problem.mass, rows) if mass is None else mass
        count, by_arm = len(mass), np.ascontiguousarray(rewards.T, np.float64)
        with np.errstate(over="ignore", invalid="ignore"):
            spread = by_arm.max(axis=0) - by_arm.min(axis=0)
        if not np.isfinite(spread).all():
            raise DataError("The rewards are too large to subtract, or missing. Rescale them.")

        matters = (mass > 0) | (spread > 0)
        if tree.min_arm and problem.arm is not None:
            matters |= _at(problem.arm, rows) >= 0
        if matters.any() and not matters.all():
            kept = np.flatnonzero(matters)
            rows, by_arm, mass = kept if rows is None else rows[kept], by_arm[:, kept], mass[kept]
        table_rows = rows if self._rows is None else _at(self._rows, rows)
        if tree.time_limit is None:
            refuse_if_hopeless(table.values, table.unordered, len(mass), tree.depth, len(by_arm))
        with Workers(n_jobs, tree.time_limit) as workers:
            solution = search(
                lambda: table.encode(table_rows, workers),
                by_arm,
                self._limits(rows, mass),
                workers,
                split_price,
            )
        root = table.describer.node(solution.tree, table_rows, np.ones(len(mass), bool))
        used = tuple(dict.fromkeys(split.feature for split in splits_of(root)))
        gap = solution.gap / count
        return TreePolicy(root, used, gap, self._caveats(solution, gap), problem.labels)

    @property
    def suits_one_core(self) -> bool:
        """Whether to give each core whole searches, rather than a share of each.

        Tiny ones would queue for the GIL. Large ones would add up in memory, and delay a Ctrl-C.
        """
        tree, (rows, features) = self._tree, self._problem.table.shape
        quick = tree.depth <= 2 and tree.time_limit is None and rows * features**2 <= _MOST_PAIRS
        return quick and _FEWEST_CELLS <= rows * features <= _MOST_CELLS

    def decide(self, policy: TreePolicy) -> Ints:
        """The arm that one of this searcher's trees gives to each row of the problem."""
        arms = np.empty(len(self._problem.mass), np.int64)
        arms[:] = self._decide(policy.root)
        return arms

    def _decide(self, node: Node) -> Ints | np.int8:
        if isinstance(node, Leaf):
            return np.int8(node.action)
        values = _at(self._table.values[self._table.names.index(node.feature.name)], self._rows)
        goes_left = node.condition().holds(values)
        right = self._decide(node.right)  # Choosing by a mask with no pattern is slower than this.
        return right + goes_left * (self._decide(node.left) - right)

    def _limits(self, rows: Ints | None, mass: Floats) -> Constraints:
        tree, problem = self._tree, self._problem
        counts_rows = isinstance(tree.min_leaf, numbers.Integral)
        min_leaf = int(tree.min_leaf) if counts_rows else float(tree.min_leaf)
        arm = _at(problem.arm, rows) if tree.min_arm and problem.arm is not None else None
        share, usage = tree.budget, None
        if tree.spend is not None:
            cost = None if problem.cost is None else _at(problem.cost, rows)
            room, usage = spending_room(cost, mass, tree.spend)
            share = room / usage.sum() if room < usage.sum() else 1.0
        return Constraints(tree.depth, min_leaf, mass, tree.min_arm, arm, share, usage)

    def _caveats(self, solution: SearchResult, gap: float) -> tuple[str, ...]:
        if solution.too_small:
            return ("No split was searched: min_leaf or min_arm leaves no room for two leaves.",)
        if gap == 0:
            return ()
        notes = []
        if solution.timed_out:
            notes.append(f"The search stopped at its time limit of {self._tree.time_limit:g} s.")
        if solution.partial:
            notes.append(
                f"Only some subsets of {listing(self._table.names[j] for j in solution.partial)} "
                f"were searched, as there are more than {EXHAUSTIVE_LEVELS} levels: at a last "
                "split, the levels ranked by their gain there; higher up, a few such rankings."
            )
        within = "".join(f" within the {each.name}" for each in self._tree._constraints)
        notes.append(
            f"The tree is not proven optimal. The best tree{within} has a mean reward on these "
            f"rows that is at most {gap:.3g} better."
        )
        return tuple(notes)


class _NumericTable:
    """Some columns of a table as arrays, and their ranks once a search has needed them."""

    def __init__(self, table: pd.DataFrame, names: tuple[str, ...]) -> None:
        columns = [table[name] for name in names]
        features = [Feature.of(column) for column in columns]
        self.names, self.values = names, [_numbers(column) for column in columns]
        self.unordered = [each.levels is not None and not each.ordered for each in features]
        self.describer = Describer(features, self.values)
        self._length = len(table)
        self._ranking: FeatureRanks | None = None

    def encode(self, rows: Ints | None, workers: Workers) -> Columns:
        if self._ranking is None:
            with _RANKING:
                self._ranking = self._ranking or rank_features(
                    self.values, self.unordered, self._length, workers
                )
        return self._ranking.columns(rows, workers)


def _at(values: np.ndarray, rows: Ints | None) -> np.ndarray:
    return values if rows is None else values.take(rows, axis=0)


def _numbers(column: pd.Series) -> Floats:
    unordered = is_factor(column) and not column.cat.ordered
    if unordered and (count := len(column.cat.categories)) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has {count:,} levels, and a tree takes at most "
            f"{MAX_LEVELS:,}. If it is an identifier, leave it out of features=. Otherwise group "
            "its levels."
        )
    return np.ascontiguousarray(numbers_of(column))
