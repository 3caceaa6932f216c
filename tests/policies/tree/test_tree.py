import dataclasses
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from causaltransfer import DataError, Problem, Threshold, Tree
from tests.search.brute_force import SEEDS, as_rewards, examples, random_case


def fit(columns, gain, depth=2, **options):
    return Tree(depth, min_leaf=1, **options).fit(pd.DataFrame(columns), as_rewards(gain))


@examples(100)
@given(SEEDS)
def test_row_order_column_order_and_units_leave_the_tree_the_same(seed):
    case, rng = random_case(seed, 60), np.random.default_rng(seed)
    options = {"depth": 1 + seed % 3, "budget": 0.3 if seed % 5 == 0 and seed % 3 < 2 else None}
    rows = rng.permutation(len(case.gain))
    other = dataclasses.replace(
        case,
        table=case.table.iloc[rows, ::-1].reset_index(drop=True),
        gain=case.gain[rows] * rng.choice([1e-9, 0.1, 3, 1e9]),
        mass=case.mass[rows] * 1000,
        arm=case.arm[rows],
    )
    assert other.learn(Tree, **options).root == case.learn(Tree, **options).root


def test_ties_go_to_the_simpler_tree_and_then_to_not_treating():
    x = {"x": [1, 2, 3, 4]}
    assert str(fit(x, [0, 0, 0, 0])) == "treat no one"
    assert str(fit(x, [0.1, 0.2, -0.3, 0], depth=0)) == "treat no one"
    assert str(fit(x, [0, 1, 0, 1])) == "treat everyone"
    assert str(fit(x, [0.3, -0.1, -0.2, 0.7])) != "treat everyone"
    assert str(fit(x, [0.3, -0.1, -0.2, 0.7], depth=1)) == "treat everyone"
    assert fit(x, [1, 0, 0, -1]).predict(pd.DataFrame(x)).tolist() == [1, 0, 0, 0]
    assert fit({"b": [1, 2], "a": [1, 2]}, [1, -1]).root.feature.name == "a"


def test_cost_maximize_and_weights():
    X, rewards = pd.DataFrame({"x": [1, 2, 3, 4]}), as_rewards([1, 2, 3, 4])
    tree = Threshold(min_leaf=1)
    assert tree.fit(X, rewards, cost=2.5).predict(X).tolist() == [0, 0, 1, 1]
    assert tree.fit(X, -rewards, cost=3.5, maximize=False).predict(X).tolist() == [0, 0, 0, 1]
    limited = Threshold(min_leaf=1, budget=0.5)
    assert limited.fit(X, rewards).predict(X).tolist() == [0, 0, 1, 1]
    assert limited.fit(X, rewards, weights=[4, 1, 1, 1]).predict(X).tolist() == [0, 1, 1, 1]


def test_rows_of_no_weight_do_not_move_the_cut():
    X, rewards = pd.DataFrame({"x": [1, 1.1, 9]}), as_rewards([1, 5, -1])
    assert Threshold().fit(X, rewards, weights=[1, 0, 1]).root.cut == 5


def test_a_limit_that_no_split_meets_gives_a_constant():
    X, rewards = np.arange(6), as_rewards([-1, -1, -1, 2, 2, 2])
    for tree in Tree(min_leaf=4), Tree(min_leaf=0.6), Tree(min_leaf=10**30), Tree(min_arm=2):
        policy = tree.fit(X, rewards, arm=[0, 1] * 3)
        assert (str(policy), policy.depth, policy.proven) == ("treat everyone", 0, True)


@pytest.mark.parametrize("columns", [{}, {"x": [1.0, 1.0]}, {"x": [np.nan, np.nan]}])
def test_features_that_cannot_split_give_a_constant(columns):
    policy = Tree(3, budget=0.5).fit(pd.DataFrame(columns, index=[0, 1]), as_rewards([1, 2]))
    assert policy.predict(pd.DataFrame(index=range(3))).tolist() == [0, 0, 0]


def test_predict_needs_only_the_columns_in_the_rules():
    policy = fit({"x": [1, 2, 3], "unused": [0, 0, 0]}, [-1, 1, 1])
    assert policy.predict(pd.DataFrame({"other": ["a", "b"], "x": [0, 9]})).tolist() == [0, 1]
    with pytest.raises(DataError, match="'x' is not in"):
        policy.predict(pd.DataFrame({"unused": [0]}))


def test_a_missing_value_is_an_error_only_where_it_is_needed_and_has_no_branch():
    policy = fit({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]}, [-1, -1, -1, 1])
    assert policy.predict(pd.DataFrame({"a": [0, 1], "b": [np.nan, 1]})).tolist() == [0, 1]
    with pytest.raises(DataError, match="'b' is missing in 1 rows"):
        policy.predict(pd.DataFrame({"a": [0, 1], "b": [np.nan, np.nan]}))


def test_levels_that_no_row_has_follow_the_larger_side_and_unknown_ones_are_errors():
    table = pd.DataFrame({"site": pd.Categorical(list("abb"), list("abc"))})
    policy = Threshold().learn(Problem(table, as_rewards([-1, 1, 1]), np.ones(3)))
    assert policy.predict(pd.DataFrame({"site": list("abc")})).tolist() == [0, 1, 1]
    with pytest.raises(DataError, match="never saw: 'd'"):
        policy.predict(pd.DataFrame({"site": ["d"]}))


def test_an_ordered_factor_splits_in_its_order():
    grades = pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True)
    assert fit({"g": grades}, [1, -3, 2], depth=1).segments({"g": grades}).labels == (
        "g in {low, mid}",
        "g == 'high'",
    )


@pytest.mark.parametrize(
    "options",
    [
        {"depth": -1},
        {"depth": 2.0},
        {"depth": 9},
        {"min_leaf": 0},
        {"min_leaf": 1.0},
        {"min_leaf": True},
        {"min_leaf": "5"},
        {"min_arm": 0.5},
        {"budget": 30},
        {"budget": math.nan},
        {"spend": -1},
        {"spend": math.inf},
        {"spend": 1, "budget": 0.5},
        {"time_limit": 0},
        {"features": []},
        {"features": [0, 1]},
    ],
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(DataError, match=next(iter(options))):
        Tree(**options)


@pytest.mark.parametrize(
    ("tree", "X", "rewards", "message"),
    [
        (Tree(), [1, np.inf], [[0, 1], [0, 1]], "infinite"),
        (Tree(), [1, 2], [[0, np.inf], [0, 1]], "infinite"),
        (Tree(), [1, 2], [[-1e308, 1e308], [0, 1]], "too large"),
        (Tree(), [1, 2], [1, 2], "shape"),
        (Tree(), np.zeros((2, 2, 2)), [[0, 1], [0, 1]], "shape"),
        (Tree(min_arm=1), [1, 2], [[0, 1], [0, 1]], "arm="),
        (Tree(spend=1), [1, 2], [[0, 1], [0, 1]], "nothing has a cost"),
        (Tree(features="age"), [1, 2], [[0, 1], [0, 1]], "'age' is not in"),
        (Tree(), {"id": [f"p{i}" for i in range(1001)]}, np.ones((1001, 2)), "'id' has 1,001 lev"),
    ],
)
def test_bad_input_is_refused(tree, X, rewards, message):
    with pytest.raises(DataError, match=message):
        tree.fit(X, rewards)


def test_classes_and_policies_are_frozen_and_pickle():
    tree, policy = Threshold(features=["x"]), fit({"x": [1, 2]}, [1, -1])
    assert pickle.loads(pickle.dumps((tree, policy))) == (tree, policy)
    for frozen, name in (tree, "budget"), (policy, "gap"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, name, 0.5)


def test_the_size_of_the_class_bounds_its_distinct_policies():
    table = pd.DataFrame({"x": np.arange(30.0), "f": pd.Categorical(list("abc") * 10)})
    assert Threshold(features="x").log_size(table) >= math.log(2 * 30)
    assert Threshold(features="f").log_size(table) >= math.log(2**3)
    sizes = [Tree(depth).log_size(table) for depth in (0, 1, 2, 8)]
    assert sizes[0] == math.log(2) < sizes[1] < sizes[2] < sizes[3] == 30 * math.log(2)
