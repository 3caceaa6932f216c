import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from causaltransfer import Tree, load_policy
from causaltransfer._data.conditions import Condition
from causaltransfer._policies.tree.fitted import shortest_cut
from tests.search.brute_force import SEEDS, as_rewards, examples, random_case

FINITE = st.floats(allow_nan=False, allow_infinity=False)


def check_pasted_rules(policy, table):
    segments = policy.segments(table)
    for i, label in enumerate(segments.labels):
        holds = Condition(label).holds(table, known_levels=False)
        assert np.array_equal(holds, segments.index == i)
    lines = [line.removeprefix("treat") for line in str(policy).splitlines() if line[0] == "t"]
    pasted = " or ".join(line.strip().removeprefix("if ") for line in lines)
    assert np.array_equal(Condition(pasted).holds(table, known_levels=False), policy.predict(table))


@examples(80)
@given(SEEDS)
def test_printed_rules_reproduce_predict_on_new_rows(seed):
    case, rng = random_case(seed, 40), np.random.default_rng(seed)
    policy = case.learn(Tree, depth=1 + seed % 3)
    new = case.table.apply(lambda column: column.sample(200, replace=True, random_state=rng).array)
    check_pasted_rules(policy, new)


@pytest.mark.parametrize("name", ["my age", "class", "missing", "é", "µ", "x<=2 & z", "1", "a.b"])
def test_awkward_names_and_levels_can_be_pasted_back(name):
    levels = ["a b", "007", "it's", "None", "-3", "1.5", "in", "é", "x, y}", "ok"]
    table = pd.DataFrame({name: levels})
    policy = Tree(min_leaf=1).fit(table, as_rewards([1, -1] * 5))
    assert policy.predict(table).tolist() == [1, 0] * 5
    check_pasted_rules(policy, table)


@pytest.mark.parametrize("level", ["a b", "007", "it's", "None", "-3", "1.5", "missing", "x & y"])
def test_a_single_level_can_be_pasted_back(level):
    table = pd.DataFrame({"site": [level, "other", "third"]})
    policy = Tree(min_leaf=1).fit(table, as_rewards([1, -1, -1]))
    assert "site == " in str(policy)
    check_pasted_rules(policy, table)


def test_a_saved_tree_remembers_that_a_column_was_binary(tmp_path):
    policy = Tree().fit({"new": [0, 1]}, as_rewards([1, -1]))
    policy.save(tmp_path / "policy.json")
    assert str(load_policy(tmp_path / "policy.json")).startswith("treat        if new == 0")


@pytest.mark.parametrize(
    ("x", "gain", "labels"),
    [
        ([29, 31, 52.4, 52.6], [-1, 1, 1, -1], ["x <= 30", "30 < x <= 52.5", "x > 52.5"]),
        ([2, 4, None], [1, -1, 1], ["(x <= 3 or x is missing)", "x > 3 and x is not missing"]),
        ([2, 4, None], [1, 1, -1], ["x is not missing", "x is missing"]),
        (["a", "b", "c"], [1, -1, 1], ["x in {a, c}", "x == 'b'"]),
        ([0, 1], [1, -1], ["x == 0", "x == 1"]),
        ([False, True], [1, -1], ["x == 0", "x == 1"]),
        ([0, 1, None], [1, -1, 1], ["(x == 0 or x is missing)", "x == 1 and x is not missing"]),
        ([0, 1, 2], [1, -1, -1], ["x <= 0", "x > 0"]),
        (pd.Categorical([3, 4]), [1, -1], ["x == 3", "x == 4"]),
        (["a", "b", None], [-1, -1, 1], ["x is not missing", "x is missing"]),
        ([1, 2], [1, 1], ["everyone"]),
    ],
)
def test_leaf_labels(x, gain, labels):
    policy = Tree(min_leaf=1).fit({"x": x}, as_rewards(gain))
    assert list(policy.segments({"x": x}).labels) == labels


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [
        (0, 1, 0),
        (52, 53, 52),
        (-0.3, 7, 0),
        (0.2991, 0.3004, 0.3),
        (0.29, 0.3, 0.29),
        (-1.27, -1.21, -1.24),
        (1234, 5678, 3000),
        (1.1e-9, 2.7e-9, 2e-9),
    ],
)
def test_shortest_cut(low, high, cut):
    assert shortest_cut(low, high) == cut


@examples(200)
@given(FINITE, FINITE, st.booleans())
def test_a_cut_always_parts_its_neighbours(a, b, adjacent):
    low, high = sorted([a, float(np.nextafter(a, 0)) if adjacent else b])
    assert low == high or low <= shortest_cut(low, high) < high
