"""The search from end to end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from .budget.frontier import Spending
from .budget.lagrangian import best_within_budget
from .depth_one import stump_values
from .encoding import Columns
from .exact import best_tree
from .instance import Instance
from .integers import at_least, at_most, whole_gains, whole_weights
from .partition import Partition, total
from .roots import list_roots
from .workers import Workers


@dataclass(frozen=True)
class Constraints:
    """Which trees are allowed."""

    depth: int
    min_leaf: float
    """A count of the rows with mass if an int, and a share of the mass if a float."""
    mass: Floats
    """(n,)"""
    min_arm: int = 0
    arm: Ints | None = None
    """(n,) the observed arm, which only `min_arm` needs."""
    share: float | None = None
    """The share of the total `usage` that a tree may use."""
    usage: Floats | None = None
    """(arms - 1, n) what each arm but the control uses. None: each uses the row's mass, which
    counts once in the total."""


@dataclass(frozen=True)
class SearchResult:
    tree: Partition
    gap: float
    """No allowed tree's total reward is higher by more than this. Zero if the tree is the best."""
    timed_out: bool = False
    partial: tuple[int, ...] = ()
    """The factors of which only some subsets were searched."""
    too_small: bool = False
    """Whether the rows could not fill two leaves."""


def search(
    encode: Callable[[], Columns],
    rewards: Floats,
    constraints: Constraints,
    workers: Workers,
    split_price: float = 0.0,
) -> SearchResult:
    """The tree with the largest sum of the (arms, n) rewards, less a price for each split.

    `encode` gives the features, and is called only if some split is allowed.
    """
    (arms, n), depth = rewards.shape, constraints.depth
    gains, unit = whole_gains(rewards, capped=constraints.share is not None)
    # Rounding moves a sum by at most n / 2 units. So taking a unit from each row for each step
    # down the list of arms sends ties to the earlier arm. A penalty for each split that outweighs
    # both sends them to the simpler tree first.
    gains -= np.arange(arms)[:, None]
    tie_penalty = arms * n
    weight = whole_weights(constraints.mass)
    budget = _budget(constraints, weight, arms)
    loads, least = _leaf_limits(constraints, weight, arms)
    if depth == 0 or (loads.sum(axis=1) < 2 * least).any():
        return replace(_best_constant(gains, budget), too_small=depth > 0 and n > 1)
    columns = encode()
    if not (columns.sizes > 1).any() or split_price > 2**56 * unit:
        return _best_constant(gains, budget)

    instance = Instance(columns, gains, loads, least, tie_penalty + round(split_price / unit))
    tree, bound = _solve(instance, depth, budget, workers)
    # The tie breaks and the rounding are no part of the problem, so a gap within them is none.
    gap, tolerance = bound - instance.value_of(tree), 2**depth * tie_penalty
    if gap <= tolerance:
        return SearchResult(tree, 0.0)
    partial = tuple(columns.features[instance.large_factors()])
    return SearchResult(tree, (gap + tolerance) * unit, bool(workers.stop[0]), partial)


def _solve(
    instance: Instance, depth: int, budget: Spending, workers: Workers
) -> tuple[Partition, int]:
    roots = list_roots(instance)
    tree, bound = best_tree(instance, roots, depth, workers)
    if instance.large_factors().any():
        if depth == 1:
            bound = int(stump_values(instance.relax_large_factors(), workers).max())
        else:
            bound = instance.ceiling()
    # The budget's knapsack also finds the best subset of a large factor, under the leaf sizes.
    if total(budget.usage, tree) > budget.cap or (depth == 1 and bound > instance.value_of(tree)):
        return best_within_budget(instance, roots, depth, workers, budget, tree, bound)
    return tree, bound


def _best_constant(gains: Ints, budget: Spending) -> SearchResult:
    affordable = budget.usage.sum(axis=1) <= budget.cap
    return SearchResult(int(np.where(affordable, gains.sum(axis=1), 0).argmax()), 0.0)


def _budget(constraints: Constraints, weight: Ints, arms: int) -> Spending:
    used = weight if constraints.usage is None else whole_weights(constraints.usage)
    usage = np.zeros((arms, len(weight)), np.int64)
    usage[1:] = used
    share = 1.0 if constraints.share is None else constraints.share
    return Spending(usage, at_most(share, int(used.sum())))


def _leaf_limits(constraints: Constraints, weight: Ints, arms: int) -> tuple[Ints, Ints]:
    """An instance's `loads` and `least`, without the limits that any one row meets."""
    n, min_leaf = len(weight), constraints.min_leaf
    if isinstance(min_leaf, float):
        limits = [(weight, at_least(min_leaf, int(weight.sum())))]
    else:
        limits = [(constraints.mass > 0, min(min_leaf, n + 1))]
    if constraints.arm is not None:
        limits += [(constraints.arm == a, min(constraints.min_arm, n + 1)) for a in range(arms)]
    limits = [(load, least) for load, least in limits if int(load.min()) < least]
    loads = np.array([load for load, _ in limits], np.int64).reshape(-1, n)
    return loads, np.array([least for _, least in limits], np.int64)
