"""Every tree, one by one, in exact arithmetic. Shares no code with the search."""

import functools
import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from hypothesis import settings
from hypothesis import strategies as st

from causaltransfer._policies.problem import Problem


@dataclass
class Case:
    table: pd.DataFrame
    gain: np.ndarray
    mass: np.ndarray
    arm: np.ndarray
    min_leaf: float
    min_arm: int

    def learn(self, tree_class, **options):
        problem = Problem(self.table, as_rewards(self.gain), self.mass.astype(float), self.arm)
        return tree_class(min_leaf=self.min_leaf, min_arm=self.min_arm, **options).learn(problem)

    def large_enough(self, rows):
        rows = list(rows)
        if isinstance(self.min_leaf, int):
            size = np.count_nonzero(self.mass[rows]) >= self.min_leaf
        else:
            size = int(self.mass[rows].sum()) >= Fraction(str(self.min_leaf)) * int(self.mass.sum())
        return size and all((self.arm[rows] == a).sum() >= self.min_arm for a in (0, 1))

    def cap(self, budget):
        return Fraction(str(budget)) * int(self.mass.sum())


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


def best_by_brute_force(case, depth, budget=None):
    """The best total gain, and the fewest splits that reach it."""
    sides = set().union(*(left_sides(case.table[name]) for name in case.table))
    cap = case.cap(1 if budget is None else budget)
    gains = [Fraction(g) for g in case.gain.tolist()]
    scale = max(g.denominator for g in gains)
    gains = [int(g * scale) for g in gains]
    large_enough = functools.cache(case.large_enough)

    @functools.cache
    def trees(rows, depth):
        """For each weight treated, the best (gain, -splits). Without a budget all weigh 0."""
        options = [(0, (0, 0))]
        spent = 0 if budget is None else int(case.mass[list(rows)].sum())
        options.append((spent, (sum(gains[i] for i in rows), 0)))
        for left in {rows & side for side in sides} if depth else ():
            right = rows - left
            if left and right and large_enough(left) and large_enough(right):
                options += join(trees(left, depth - 1), trees(right, depth - 1))
        return dict(sorted(option for option in options if option[0] <= cap))

    def join(first, second):
        pairs = itertools.product(first.items(), second.items())
        return [(a + b, (u[0] + v[0], u[1] + v[1] - 1)) for (a, u), (b, v) in pairs]

    gain, minus_splits = max(trees(frozenset(range(len(gains))), depth).values())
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


SEEDS = st.integers(0, 2**32)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def as_rewards(gain):
    return np.column_stack([np.zeros(len(gain)), gain])
