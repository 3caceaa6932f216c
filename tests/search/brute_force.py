"""Every tree, one by one, in exact arithmetic. Shares no code with the search."""

import functools
import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from hypothesis import settings
from hypothesis import strategies as st

from causaltransfer import Problem


@dataclass
class Case:
    table: pd.DataFrame
    gain: np.ndarray
    """(n,), or (n, arms - 1) with more arms."""
    mass: np.ndarray
    arm: np.ndarray
    min_leaf: float
    min_arm: int
    cost: np.ndarray | None = None

    @property
    def rewards(self):
        return as_rewards(self.gain)

    def problem(self):
        arms = self.rewards.shape[1]
        labels = tuple(f"arm {k}" for k in range(arms)) if arms > 2 else None
        mass = self.mass.astype(float)
        return Problem(self.table, self.rewards, mass, self.arm, labels=labels, cost=self.cost)

    def learn(self, tree_class, **options):
        tree = tree_class(min_leaf=self.min_leaf, min_arm=self.min_arm, **options)
        return tree.learn(self.problem())

    def large_enough(self, rows):
        rows = list(rows)
        if isinstance(self.min_leaf, int):
            size = np.count_nonzero(self.mass[rows]) >= self.min_leaf
        else:
            size = int(self.mass[rows].sum()) >= Fraction(str(self.min_leaf)) * int(self.mass.sum())
        arms = range(self.rewards.shape[1])
        return size and all((self.arm[rows] == a).sum() >= self.min_arm for a in arms)

    def cap(self, budget):
        return Fraction(str(budget)) * int(self.mass.sum())

    def usage(self, budget, spend):
        """What each arm uses for each row. Without a limit, nothing."""
        if spend is not None:
            return self.cost.astype(int) * self.mass[:, None]
        treats = np.arange(self.rewards.shape[1]) > 0
        return np.outer(self.mass, treats if budget is not None else np.zeros_like(treats))


def left_sides(column):
    """Every set of rows that one split on the column can send to one side."""
    missing = frozenset(np.flatnonzero(column.isna()).tolist())
    groups = [
        frozenset(np.flatnonzero(column == v).tolist())
        for v in column.dropna().sort_values().unique()
    ]
    if column.dtype == "category" and not column.cat.ordered:
        picks = [p for k in range(len(groups) + 1) for p in itertools.combinations(groups, k)]
    else:
        picks = [groups[:k] for k in range(len(groups) + 1)]
    return {frozenset().union(*pick, extra) for pick in picks for extra in (missing, ())}


def best_by_brute_force(case, depth, budget=None, spend=None):
    """The best total gain, and the fewest splits that reach it."""
    sides = set().union(*(left_sides(case.table[name]) for name in case.table))
    cap, usage = case.cap(budget or spend or 0), case.usage(budget, spend).T.tolist()
    gains = [[Fraction(g) for g in arm] for arm in case.rewards.T.tolist()]
    scale = max(g.denominator for arm in gains for g in arm)
    gains = [[int(g * scale) for g in arm] for arm in gains]
    large_enough = functools.cache(case.large_enough)

    @functools.cache
    def trees(rows, depth):
        """For each amount used, the best (gain, -splits)."""
        options = [
            (sum(used[i] for i in rows), (sum(gain[i] for i in rows), 0))
            for used, gain in zip(usage, gains, strict=True)
        ]
        for left in {rows & side for side in sides} if depth else ():
            right = rows - left
            if left and right and large_enough(left) and large_enough(right):
                options += join(trees(left, depth - 1), trees(right, depth - 1))
        return dict(sorted(option for option in options if option[0] <= cap))

    def join(first, second):
        pairs = itertools.product(first.items(), second.items())
        return [(a + b, (u[0] + v[0], u[1] + v[1] - 1)) for (a, u), (b, v) in pairs]

    gain, minus_splits = max(trees(frozenset(range(len(case.gain))), depth).values())
    return gain / scale, -minus_splits


def random_column(rng, kind, n):
    if kind == "continuous":
        return rng.normal(size=n)
    if kind in ("few", "binary"):
        return rng.integers(0, 2 if kind == "binary" else 5, n).astype(float)
    if kind == "spike":
        return rng.normal(size=n) * (rng.random(n) < 0.5)
    levels = list("edcba")[: rng.integers(3, 6)]
    return pd.Categorical(rng.choice(levels, n), levels, ordered=kind == "ordered")


KINDS = ("continuous", "few", "binary", "spike", "factor", "ordered")


def random_case(seed, most_rows, kinds=KINDS, most_columns=3):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(most_rows // 3, most_rows + 1))
    names = "uvwxyz"[: rng.integers(1, most_columns + 1)]
    table = pd.DataFrame({name: random_column(rng, rng.choice(kinds), n) for name in names})
    for name in names:
        table[name] = table[name].mask(rng.random(n) < rng.choice([0, 0, 0.2]))
    gains = [
        rng.integers(-3, 4, n),
        rng.choice([-1, 1], n),
        rng.normal(0.3, 1, n),
        rng.standard_cauchy(n),
    ]
    mass = [np.ones(n, int), rng.integers(0, 2, n), rng.integers(0, 20, n)][rng.integers(3)]
    mass[0] = 1
    min_leaf = [1, 1, 0.0, 2, 3, 0.1, 0.25][rng.integers(7)]
    arm, min_arm = rng.integers(-1, 2, n), int(rng.choice([0, 0, 0, 1, 2]))
    return Case(table, gains[rng.integers(4)].astype(float), mass, arm, min_leaf, min_arm)


def random_case_with_arms(seed, most_rows, arms, **options):
    """Rewards that often tie, or are heavy-tailed, and a cost by which the control is cheapest."""
    case, rng = random_case(seed, most_rows, **options), np.random.default_rng([seed, 1])
    shape = len(case.gain), arms - 1
    gains = [rng.integers(-2, 3, shape), rng.normal(0.3, 1, shape), rng.standard_cauchy(shape)]
    extra = rng.integers(0, 4, shape) if rng.random() < 0.5 else np.ones(shape) * range(1, arms)
    case.gain = gains[rng.integers(3)].astype(float)
    case.cost = as_rewards(extra) + rng.integers(2)
    case.arm, case.min_arm = rng.permutation(shape[0]) % arms, int(rng.random() < 0.25)
    return case


SEEDS = st.integers(0, 2**32)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def as_rewards(gain):
    return np.column_stack([np.zeros(len(gain)), gain])
