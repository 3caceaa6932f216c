"""The classes of trees and thresholds, searched exactly."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._exceptions import DataError, check_count
from ..base import PolicyClass
from ..constraints import Budget, Constraint, SpendingLimit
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
        elif not 0 <= _number(self.min_leaf) < 1:
            raise DataError(
                "min_leaf must be a count of rows, such as 50, or a share below 1, such as 0.02, "
                f"not {self.min_leaf!r}."
            )
        if self.budget is not None and not 0 <= _number(self.budget) <= 1:
            raise DataError(
                f"budget must be the largest share to treat, from 0 to 1, not {self.budget!r}."
            )
        if self.spend is not None and not 0 <= _number(self.spend) < math.inf:
            raise DataError(
                "spend must be the largest mean cost for each member of the population, 0 or "
                f"more, not {self.spend!r}."
            )
        if self.spend is not None and self.budget is not None:
            raise DataError("A tree keeps to one limit. Pass budget= or spend=, but not both.")
        if self.time_limit is not None and not _number(self.time_limit) > 0:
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

    @property
    def _constraints(self) -> tuple[Constraint, ...]:
        limits = ((Budget, self.budget), (SpendingLimit, self.spend))
        return tuple(kind(amount) for kind, amount in limits if amount is not None)

    def _searcher(self, problem: Problem) -> TreeSearcher | None:
        if type(self).learn is not Tree.learn:  # a subclass has a way of its own
            return None
        from .searcher import TreeSearcher

        return TreeSearcher(self, problem)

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


def _number(value: object) -> float:
    """The value, or NaN, which fails every comparison, if it is not a number."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if real else math.nan  # type: ignore[arg-type]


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
