"""Three arms and more, and limits on spending, against brute force."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from causaltransfer import DataError, Threshold, Tree
from causaltransfer._search import exact
from tests.search.brute_force import (
    SEEDS,
    Case,
    best_by_brute_force,
    examples,
    random_case_with_arms,
)
from tests.search.checks import check_leaves, coarse_grid, with_bounds


def positions(policy, table):
    return [(policy.arms or (0, 1)).index(label) for label in policy.predict(table)]


def chosen(amounts, case, policy):
    return amounts[np.arange(len(amounts)), positions(policy, case.table)].sum()


def check(case, depth, budget=None, spend=None, proven=True):
    policy = case.learn(Tree, depth=depth, budget=budget, spend=spend)
    best, splits = best_by_brute_force(case, depth, budget, spend)
    shortfall, leaves = best - chosen(case.rewards, case, policy), check_leaves(case, policy)
    assert policy.depth <= depth
    assert chosen(case.usage(budget, spend), case, policy) <= case.cap(budget or spend or 0)
    assert -1e-9 <= shortfall <= policy.gap * len(case.gain) + 1e-9
    assert not proven or (policy.proven and leaves == splits + 1)


def limit(seed, case):
    """A budget, or a limit on spending that the control meets."""
    if seed // 7 % 2:
        return {"budget": [0, 0.1, 0.3, 0.6][seed % 4]}
    return {"spend": case.cost[0, 0] + [0, 0.25, 0.5, 1.5][seed % 4]}


@examples(100)
@given(SEEDS)
def test_depths_zero_and_one(seed):
    check(random_case_with_arms(seed, 30, 3 + seed % 6), int(seed % 5 > 0))


@examples(250)
@given(SEEDS)
def test_depth_two(seed):
    with coarse_grid(seed):
        check(random_case_with_arms(seed, 32, 3 + seed // 7 % 6), 2)


@examples(80)
@given(SEEDS)
def test_depth_two_without_bounds(seed):
    case = random_case_with_arms(seed, 13, 2 + seed // 14 % 4)
    with with_bounds(False):
        check(case, 2, **limit(seed, case) if seed % 3 else {})


@examples(60)
@given(SEEDS)
def test_depths_three_and_four(seed):
    with coarse_grid(seed), mock.patch.object(exact, "triples_are_faster", lambda _: seed % 4 == 0):
        check(random_case_with_arms(seed, 16, 3 + seed // 7 % 6), 3 + (seed % 5 == 0))


def test_twenty_arms_and_no_more():
    check(random_case_with_arms(1, 25, 20), 2)
    with pytest.raises(DataError, match="at most 20 arms"):
        random_case_with_arms(1, 25, 21).learn(Tree)


@examples(120)
@given(SEEDS)
def test_limits_are_exact_for_thresholds_and_small_trees(seed):
    case = random_case_with_arms(seed, 13, 2 + seed // 14 % 4)
    with coarse_grid(seed):
        check(case, seed % 3, **limit(seed, case))


@pytest.mark.parametrize(("depth", "cells"), [(2, 0), (3, 3e6)])
@examples(20)
@given(SEEDS)
def test_the_gap_covers_the_optimum_under_a_limit(depth, cells, seed):
    case = random_case_with_arms(seed, 18 if depth == 2 else 9, 2 + seed // 14 % 3)
    with mock.patch("causaltransfer._search.budget.lagrangian._CELLS_FOR_CUTS", cells):
        check(case, depth, **limit(seed, case), proven=False)


def test_depth_two_at_its_own_resolution():
    rng = np.random.default_rng(0)
    X, rewards, least = rng.normal(size=(500, 2)), rng.normal(size=(500, 4)), 20
    rewards[:, 2] += 0.3
    orders = np.argsort(X, axis=0).T

    def stump(side):
        sums = rewards[orders[side[orders]].reshape(2, -1)].cumsum(axis=1)
        inner, total = sums[:, least - 1 : max(sums.shape[1] - least, 0)], sums[0, -1]
        return (inner.max(axis=2) + (total - inner).max(axis=2)).max(initial=total.max())

    sides = (x <= cut for x in X.T for cut in np.sort(x)[least - 1 : -least])
    best = max(stump(side) + stump(~side) for side in sides)
    table, ones = pd.DataFrame(X, columns=["u", "v"]), np.ones(500, int)
    case = Case(table, rewards[:, 1:] - rewards[:, :1], ones, ones, least, 0)
    assert chosen(rewards, case, case.learn(Tree)) == pytest.approx(best)


@pytest.mark.parametrize(("min_leaf", "budget"), [(1, None), (17, None), (1, 0.3), (9, 0.3)])
def test_threshold_is_exact_on_a_factor_with_many_levels(min_leaf, budget):
    rng = np.random.default_rng(3)
    site, ones = np.arange(40) % 13, np.ones(40, int)
    table = pd.DataFrame({"site": pd.Categorical(site)})
    case = Case(table, rng.normal([0.3, 0.9], 1, (40, 2)), ones, ones, min_leaf, 0)
    member = np.array(list(itertools.product([False, True], repeat=13)))[:, site]
    size = member.sum(axis=1)
    member = member[(np.minimum(size, 40 - size) >= min_leaf) | (size % 40 == 0)]
    arms = np.vstack([np.where(member, a, b) for a, b in [(0, 1), (0, 2), (1, 2)]])
    arms = arms[(arms > 0).mean(axis=1) <= (budget or 1)]
    policy = case.learn(Threshold, budget=budget)
    assert policy.proven
    best = case.rewards[np.arange(40), arms].sum(axis=1).max()
    assert chosen(case.rewards, case, policy) == pytest.approx(best)


def small_case(gain, cost=None):
    ones, table = np.ones(len(gain), int), pd.DataFrame({"x": np.arange(2.0, 2 + len(gain))})
    return Case(table, np.array(gain, float), ones, ones, 1, 0, cost and np.array(cost, float))


def test_leaves_are_printed_with_the_labels_and_ties_go_to_the_earlier_arm():
    assert str(small_case([[0, 0], [0, 0]]).learn(Tree)) == "give arm 0 to everyone"
    assert str(small_case([[0.1, 0.3], [0.2, 0]]).learn(Tree, depth=0)) == "give arm 1 to everyone"
    policy = small_case([[1, 1], [0, 2]]).learn(Tree)
    assert str(policy) == "give arm 2 to everyone"
    policy = small_case([[1, 0], [0, 2]]).learn(Tree)
    assert str(policy).splitlines() == ["give arm 1 if x <= 2", "give arm 2 if x > 2"]


def test_a_barred_arm_does_not_blur_the_other_gains():
    case = small_case([[1, -1e15], [-1, -1e15], [1e-3, 2e-3]] * 40)
    case.table["x"] %= 3
    assert positions(case.learn(Tree), case.table) == [1, 0, 2] * 40


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        ([[0, -1], [0, 1]], "cheapest arm, but another costs less in 1"),
        ([[2, 3]] * 2, "costs 2 on"),
    ],
)
def test_a_limit_on_spending_that_cannot_be_searched_is_refused(cost, message):
    with pytest.raises(DataError, match=message):
        small_case([1, 1], cost).learn(Tree, spend=1)
