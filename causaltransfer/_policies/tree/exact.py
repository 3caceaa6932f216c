"""The classes of trees and thresholds, searched exactly."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._exceptions import DataError, check_count, number_or_nan
from ..base import PolicyClass
from ..constraints import check_limits
from ..denoised import Denoised, lead_of
from ..policy import Policy
from ..problem import Problem
from .fitted import TreePolicy

if TYPE_CHECKING:
    from .searcher import TreeSearcher


MAX_DEPTH = 8


@dataclass(frozen=True)
class Tree(PolicyClass[TreePolicy]):
    """Decision trees of at most a given depth, searched over every cut of every feature.

    The fitted tree has the best mean reward on the rows that it was given, so that mean is an
    optimistic estimate of its value. Ties go to the tree with fewer splits, and then to the one
    that treats fewer rows. Depth 2 usually costs about O(p² n) for each arm but the control.

    Parameters
    ----------
    depth : int
        The most conditions on the way to a leaf, from 0 to 8.
    features : list of str, optional
        The columns that the tree may look at.
    min_leaf : int or float
        The least size of a leaf: an int counts rows, and a float is a share of the population.
    min_arm : int
        The least number of rows of each observed arm in a leaf.
    budget : float, optional
        The largest share of the population to treat, which with more arms is the share that is
        not on the control. It is never exceeded on the fitted rows. Where the search cannot
        prove its tree the best within the budget, it reports a `gap`.
    spend : float, optional
        The largest mean cost for each member of the population, in place of `budget`. It needs
        a `cost`, by which no arm may be cheaper than the control.
    time_limit : float, optional
        Seconds after which a search returns its best tree so far, marked as not proven.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> X = {"age": [30, 30, 70, 70], "smoker": [0, 1, 0, 1]}
    >>> ct.Tree(depth=2).fit(X, [[0, -1], [0, -1], [0, -1], [0, 2]])
    do not treat if age <= 50
    do not treat if age > 50 and smoker == 0
    treat        if age > 50 and smoker == 1
    """

    depth: int = 2
    _: KW_ONLY
    features: Sequence[str] | None = None
    min_leaf: float = 0.02
    min_arm: int = 0
    budget: float | None = None
    spend: float | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        check_count("depth", self.depth, 0)
        if self.depth > MAX_DEPTH:
            raise DataError(f"depth={self.depth} is past the limit of {MAX_DEPTH}. Try 2 or 3.")
        check_count("min_arm", self.min_arm, 0)
        if isinstance(self.min_leaf, numbers.Integral):
            check_count("min_leaf", self.min_leaf, 1)
        elif not 0 <= number_or_nan(self.min_leaf) < 1:
            raise DataError(
                "min_leaf must be a count of rows, such as 50, or a share below 1, such as 0.02, "
                f"not {self.min_leaf!r}."
            )
        check_limits(self.budget, self.spend, "tree")
        if self.time_limit is not None and not number_or_nan(self.time_limit) > 0:
            raise DataError(f"time_limit must be seconds above 0, not {self.time_limit!r}.")
        if self.features is not None:
            object.__setattr__(self, "features", _names(self.features))

    def learn(self, problem: Problem) -> TreePolicy:
        from .searcher import TreeSearcher  # It loads Numba, which takes a while.

        return TreeSearcher(self, problem).fit(n_jobs=problem.n_jobs)

    def effort(self, n_rows: int, n_features: int) -> float:
        # Each further level tries a few times the square root of n cuts in each feature.
        deeper = (n_features * math.sqrt(n_rows)) ** (self.depth - 2) if self.depth >= 2 else 0.3
        return 15 * deeper if self._constraints and self.depth >= 2 else deeper

    def log_size(self, table: pd.DataFrame) -> float:
        # A tree is a leaf, or a split with two subtrees: N(d) <= 2 + splits * N(d - 1)².
        splits = sum(_count_splits(table[name]) for name in self.columns(table.columns))
        size = math.log(2)
        for _ in range(self.depth if splits else 0):
            size = float(np.logaddexp(math.log(2), math.log(splits) + 2 * size))
        return min(size, max(len(table), 1) * math.log(2))

    def title(self) -> str:
        return f"tree of depth {self.depth}"

    _noun = "tree"

    def _searcher(self, problem: Problem) -> TreeSearcher | None:
        if type(self).learn is not Tree.learn:  # a subclass has a way of its own
            return None
        from .searcher import TreeSearcher

        return TreeSearcher(self, problem)

    def _learn_denoised(self, problem: Problem, denoised: Denoised) -> tuple[Policy, float]:
        if type(self).learn is not Tree.learn:
            return super()._learn_denoised(problem, denoised)
        return self._denoised_tree(problem, denoised)

    def _denoised_tree(self, problem: Problem, denoised: Denoised) -> tuple[TreePolicy, float]:
        """The best tree at a price for each split, and the share of the residuals that it took."""
        from .searcher import TreeSearcher

        searcher = TreeSearcher(self, problem)
        exact = searcher.fit(n_jobs=problem.n_jobs)

        def search(trust: float) -> TreePolicy:
            rewards, price = denoised.rewards(trust), denoised.price(trust)
            return searcher.fit(rewards=rewards, split_price=price, n_jobs=problem.n_jobs)

        tree, best = search(trust := denoised.least_trust), searcher.decide(exact)
        # The exact tree leads by chance alone, by about this much. A longer lead is a real shape.
        choices = len(self.columns(list(problem.table.columns))) * math.sqrt(denoised.rows)
        by_chance = (2**self.depth - 1) * math.log(2 + choices)
        lead = denoised.chi_square(best, searcher.decide(tree))
        if self.depth and lead * (1 - trust) > by_chance:
            tree = search(trust := 1 - by_chance / lead)

        shortfall = lead_of(problem.rewards, best, searcher.decide(tree)).mean()
        gap = max(0.0, float(shortfall) + exact.gap)
        # The last note of an unproven search has its gap in the model's rewards.
        caveats = tree.notes() if tree.proven else tree.notes()[:-1]
        return replace(tree, gap=gap, caveats=caveats, stable=True), trust

    def _search_words(self, policy: Policy) -> str:
        if not isinstance(policy, TreePolicy):
            return ""
        least = self.min_leaf
        size = f"{least} rows" if least >= 1 else f"{least:.1%} of the population"
        return f"{self._proof_words(policy)}, with at least {size} in each leaf"

    def _proof_words(self, policy: TreePolicy) -> str:
        return " by exhaustive search" if policy.proven else ", not proven optimal"


@dataclass(frozen=True)
class Threshold(Tree):
    """Rules with one condition on one feature: trees of depth 1.

    Parameters
    ----------
    features, min_leaf, min_arm, budget, spend, time_limit
        As for `Tree`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.Threshold().fit({"age": [20, 40, 60]}, [[0, -1], [0, 1], [0, 2]])
    do not treat if age <= 30
    treat        if age > 30
    """

    depth: int = field(default=1, init=False, repr=False)

    def title(self) -> str:
        return "threshold rule"

    _noun = "policy"


def _names(features: object) -> tuple[str, ...]:
    single = isinstance(features, str) or not isinstance(features, Iterable)
    names = (features,) if single else tuple(features)  # type: ignore[arg-type]
    if not names or not all(isinstance(name, str) for name in names):
        raise DataError(
            f"features must list one or more column names, not {features!r}. "
            "An array's columns are named 'x0', 'x1', and so on."
        )
    return tuple(map(str, names))


def _count_values(column: pd.Series) -> int:
    """The distinct values that are not missing. Many floats sort much faster than they hash."""
    if column.dtype != np.float64:
        return int(column.nunique())
    ordered = np.sort(column.to_numpy())
    return int(np.count_nonzero(ordered[1:] > ordered[:-1]) + (~np.isnan(ordered[:1])).sum())


def _count_splits(column: pd.Series) -> int:
    distinct, missing = _count_values(column), bool(column.hasnans)
    if distinct == 0:
        return 0
    if is_factor(column) and not column.cat.ordered:
        return 2 ** (distinct + missing - 1) - 1
    return 2 * distinct - 1 if missing else distinct - 1
