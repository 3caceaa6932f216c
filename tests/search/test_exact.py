"""Each algorithm against brute force."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from causaltransfer import Threshold, Tree
from causaltransfer._search import exact
from causaltransfer._search.roots import covering_orders
from tests.search.brute_force import (
    SEEDS,
    Case,
    as_rewards,
    best_by_brute_force,
    examples,
    random_case,
)
from tests.search.checks import check_leaves, coarse_grid, with_bounds


def check_optimal(case, depth, budget=None):
    policy = case.learn(Tree, depth=depth, budget=budget)
    treated = policy.predict(case.table)
    best, splits = best_by_brute_force(case, depth, budget)
    assert policy.proven
    assert policy.depth <= depth
    assert case.gain @ treated == pytest.approx(best, abs=1e-9)
    assert check_leaves(case, policy) == splits + 1
    assert budget is None or case.mass @ treated <= case.cap(budget)


@examples(150)
@given(SEEDS)
def test_depths_zero_and_one(seed):
    check_optimal(random_case(seed, 30), int(seed % 5 > 0))


@pytest.mark.parametrize("bounds", [False, True])
@examples(150)
@given(SEEDS)
def test_depth_two(bounds, seed):
    with with_bounds(bounds):
        check_optimal(random_case(seed, 22), 2)


@examples(250)
@given(SEEDS)
def test_depth_two_on_a_coarse_grid(seed):
    with coarse_grid(seed):
        check_optimal(random_case(seed, 40), 2)


@examples(100)
@given(SEEDS)
def test_depth_three_by_bisection(seed):
    with coarse_grid(seed), mock.patch.object(exact, "triples_are_faster", lambda _: False):
        check_optimal(random_case(seed, 22), 3)


@examples(80)
@given(SEEDS)
def test_depth_three_by_triples(seed):
    with mock.patch.object(exact, "triples_are_faster", lambda _: True):
        check_optimal(random_case(seed, 30, ("few", "binary", "factor", "ordered")), 3)


@examples(30)
@given(SEEDS)
def test_depths_four_and_five(seed):
    with mock.patch.object(exact, "triples_are_faster", lambda _: seed % 3 > 0):
        check_optimal(random_case(seed, 16), 4 + seed % 2)


@examples(150)
@given(SEEDS)
def test_budget_is_exact_for_thresholds_and_small_trees(seed):
    with coarse_grid(seed):
        check_optimal(random_case(seed, 18), seed % 3, [0, 0.1, 0.2, 0.3, 0.5, 0.75, 1][seed % 7])


@pytest.mark.parametrize(("depth", "cells"), [(2, 0), (3, 3e6)])
@examples(40)
@given(SEEDS)
def test_budget_gap_covers_the_optimum(depth, cells, seed):
    case, budget = random_case(seed, 30 if depth == 2 else 14), [0.1, 0.2, 0.3, 0.5][seed % 4]
    with mock.patch("causaltransfer._search.budget.lagrangian._CELLS_FOR_CUTS", cells):
        policy = case.learn(Tree, depth=depth, budget=budget)
    treated = policy.predict(case.table)
    best, _ = best_by_brute_force(case, depth, budget)
    check_leaves(case, policy)
    assert case.mass @ treated <= case.cap(budget)
    assert -1e-9 <= best - case.gain @ treated <= policy.gap * len(treated) + 1e-9
    assert any("not proven" in note for note in policy.notes()) != policy.proven


def quadratic_depth_two(X, gain, least):
    """Every root cut in turn, for continuous features."""
    orders = np.argsort(X, axis=0).T

    def stump(side):
        sums = np.cumsum(gain[orders[side[orders]].reshape(len(orders), -1)], axis=1)
        inner = sums[:, least - 1 : max(sums.shape[1] - least, 0)]
        return max(0, sums[0, -1], inner.max(initial=0), (sums[0, -1] - inner).max(initial=0))

    sides = (x <= cut for x in X.T for cut in np.sort(x)[least - 1 : -least])
    return max(stump(np.ones(len(X), bool)), *(stump(side) + stump(~side) for side in sides))


@pytest.mark.parametrize("least", [1, 30])
@pytest.mark.parametrize("shape", ["noise", "step", "constant", "smooth", "heavy"])
def test_depth_two_at_its_own_resolution(shape, least):
    rng = np.random.default_rng(len(shape))
    X, noise = rng.normal(size=(900, 3)), rng.normal(size=900)
    gain = {
        "noise": noise,
        "step": np.sign(X[:, 0]) + noise,
        "constant": 1 + 2 * noise,
        "smooth": X[:, 0] + X[:, 1],
        "heavy": rng.standard_cauchy(900),
    }[shape]
    policy = Tree(min_leaf=least).fit(X, as_rewards(gain))
    assert gain @ policy.predict(X) == pytest.approx(quadratic_depth_two(X, gain, least), abs=1e-8)


@pytest.mark.parametrize("size", range(2, 10))
def test_covering_orders_reach_every_split_of_the_levels(size):
    reached = {frozenset(order[:k]) for order in covering_orders(size) for k in range(size)}
    for count in range(size):
        assert all(frozenset(s) in reached for s in itertools.combinations(range(size - 1), count))


def factor_case(seed, levels, n, min_leaf):
    rng = np.random.default_rng(seed)
    site = np.concatenate([np.arange(levels), rng.integers(0, levels, n - levels)])
    table = pd.DataFrame({"site": pd.Categorical(site)})
    return Case(table, rng.normal(0.6, 1, n), np.ones(n, int), np.zeros(n, int), min_leaf, 0)


@pytest.mark.parametrize("levels", [12, 14])
@pytest.mark.parametrize(("min_leaf", "budget"), [(1, None), (17, None), (1, 0.3), (9, 0.3)])
def test_threshold_is_exact_on_a_factor_with_many_levels(levels, min_leaf, budget):
    case = factor_case(levels, levels, 40, min_leaf)
    member = np.array(list(itertools.product([0, 1], repeat=levels)))[:, case.table.site.cat.codes]
    size = member.sum(axis=1)
    allowed = (np.minimum(size, 40 - size) >= min_leaf) | (size % 40 == 0)
    best = (member @ case.gain)[allowed & (size <= 40 * (budget or 1))].max()
    policy = case.learn(Threshold, budget=budget)
    assert policy.proven
    assert case.gain @ policy.predict(case.table) == pytest.approx(best)


@pytest.mark.parametrize("min_leaf", [1, 25])
def test_a_large_factor_is_searched_at_the_last_split_and_the_tree_says_so(min_leaf):
    case = factor_case(1, 30, 200, min_leaf)
    case.table["x"] = x = np.random.default_rng(2).normal(size=200)
    policy = case.learn(Tree)
    check_leaves(case, policy)
    assert not policy.proven
    assert "Only some subsets of 'site'" in policy.notes()[0]
    if min_leaf == 1:
        codes = case.table.site.cat.codes
        by_cut = [np.bincount(2 * codes + (x <= cut), case.gain).clip(0).sum() for cut in x]
        assert case.gain @ policy.predict(case.table) >= max(by_cut) - 1e-9


@examples(20)
@given(SEEDS)
def test_large_factors_keep_to_the_limits_and_to_one_tree(seed):
    case, rng = random_case(seed, 90, most_columns=2), np.random.default_rng(seed)
    case.table["site"] = pd.Categorical(rng.integers(0, 20, len(case.gain)))
    options = {"depth": 1 + seed % 3, "budget": 0.3 if seed % 2 else None}
    policy = case.learn(Tree, **options)
    check_leaves(case, policy)
    assert case.mass @ policy.predict(case.table) <= case.cap(options["budget"] or 1)
    with coarse_grid(seed):  # It changes every bound, and the order of the work.
        assert case.learn(Tree, **options) == policy
