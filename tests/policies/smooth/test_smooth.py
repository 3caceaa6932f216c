import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causaltransfer as ct
from causaltransfer import Problem
from causaltransfer._policies.smooth import inputs as smooth_inputs

both_classes = pytest.mark.parametrize("cls", [ct.Logistic, ct.MLP])


def rewards(gain):
    return np.column_stack([np.zeros(len(gain)), gain])


def people(n=600, seed=0):
    """A table in awkward units, and a gain whose sign is linear in it."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "year": rng.integers(2000, 2020, n),
            "pay": rng.lognormal(10, 0.5, n),
            "area": rng.choice(["east", "north", "west"], n),
        }
    )
    gain = (table.year - 2010) / 5 - table.pay / 2e4 + 2 * (table.area == "north") + 0.5
    return table, gain.to_numpy()


@both_classes
def test_a_linear_boundary_is_found_and_holds_on_new_rows(cls):
    table, gain = people()
    policy = cls().fit(table, rewards(gain))
    new, new_gain = people(seed=1)
    assert policy.converged
    assert np.mean(policy.predict(new) == (new_gain > 0)) > 0.97


def test_coefficients_are_in_the_original_units():
    table, gain = people(3000)
    params = ct.Logistic().fit(table, rewards(gain)).params
    params /= 5 * params["year"]
    assert params["pay"] == pytest.approx(-1 / 2e4, rel=0.05)
    assert params["area[north]"] == pytest.approx(2, rel=0.05)
    assert params["area[east]"] == 0


def test_the_printed_rule_decides_as_predict_does():
    table, gain = people()
    table["year"] += 1_000_000
    policy = ct.Logistic().fit(table, rewards(gain))
    printed = " ".join(str(policy).splitlines()[1:])
    np.testing.assert_array_equal(eval(printed.strip(), dict(table)) >= 0, policy.predict(table))
    assert 0.2 < policy.predict(table).mean() < 0.8


@pytest.mark.parametrize("hidden", [(32,), (8, 8)])
def test_a_perceptron_follows_a_boundary_that_no_line_can(hidden):
    X = np.random.default_rng(0).normal(size=(2000, 2))
    gain = X[:, 0] * X[:, 1]
    policy = ct.MLP(hidden).fit(X[:1000], rewards(gain[:1000]))
    assert gain[1000:] @ policy.predict(X[1000:]) > 0.99 * np.maximum(gain[1000:], 0).sum()


@pytest.mark.parametrize("seed", range(8))
def test_logistic_nears_the_exact_best_threshold_among_local_optima(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.normal(size=300))
    gain = np.sin(3 * x + seed) + 0.5 * rng.normal(size=300)
    below = np.r_[0, np.cumsum(gain)]
    best = max(below.max(), (below[-1] - below).max())
    found = gain @ ct.Logistic().fit(x, rewards(gain)).predict(x)
    assert best - found < 0.02 * np.abs(gain).sum()


@both_classes
def test_a_small_harmed_group_is_not_lost_among_large_gains(cls):
    x = np.random.default_rng(0).normal(size=2000)
    gain = 100 * (x + 2)
    spared = cls().fit(x, rewards(gain)).predict(x) == 0
    assert gain[spared].sum() / gain[gain < 0].sum() > 0.95


@both_classes
def test_one_wild_feature_value_does_not_blur_the_rest(cls):
    x = np.r_[1e12, np.random.default_rng(0).normal(size=500)]
    gain = np.r_[1.0, -x[1:]]
    assert np.mean(cls().fit(x, rewards(gain)).predict(x) == (gain > 0)) > 0.97


@both_classes
@settings(derandomize=True, deadline=None, database=None, max_examples=8)
@given(seed=st.integers(0, 999), unit=st.integers(-9, 9), money=st.integers(-100, 100))
def test_units_and_order_change_no_decision(cls, seed, unit, money):
    table, gain = people(200, seed)
    rng = np.random.default_rng(seed)
    gain = gain + rng.standard_t(2, size=200)
    order = rng.permutation(200)
    other = table.assign(pay=table.pay * 10.0**unit, year=table.year - 1990).iloc[order, ::-1]
    first = cls().fit(table, rewards(gain))
    second = cls().fit(other, (rewards(gain)[order] + 3) * 10.0**money)
    np.testing.assert_array_equal(first.predict(table)[order], second.predict(other))


def test_weights_act_as_copies_and_zero_weights_as_absence():
    table, gain = people(200)
    weights = np.random.default_rng(0).integers(0, 3, 200)
    copies = np.repeat(np.arange(200), weights)
    weighted = ct.Logistic().fit(table, rewards(gain), weights=1000 * weights)
    copied = ct.Logistic().fit(table.iloc[copies], rewards(gain[copies]))
    np.testing.assert_allclose(weighted.params, copied.params, rtol=1e-6)


def test_cost_and_direction_move_the_boundary():
    x = np.linspace(0, 10, 201)
    policy = ct.Logistic().fit(x, rewards(-x), maximize=False, cost=7)
    assert policy.predict([6.8, 7.2]).tolist() == [0, 1]


@both_classes
def test_the_seed_alone_sets_the_policy(cls):
    table, gain = people(100)
    first, again, other = (cls().fit(table, rewards(gain), seed=s)._to_json() for s in (1, 1, 2))
    assert first == again != other


@both_classes
@pytest.mark.parametrize(
    ("x", "gain", "text"),
    [
        ([1, 2, 3], [1, 0, 2], "Treat everyone."),
        ([1, 2, 3], [-1, -1, -2], "Treat no one."),
        ([1, 2, 3], [0, 0, 0], "Treat no one."),
        ([5, 5, 5], [3, -1, -1], "Treat everyone."),
        ([5], [-1], "Treat no one."),
    ],
)
def test_a_constant_policy_says_so_and_needs_no_columns(cls, x, gain, text):
    policy = cls().fit(x, rewards(gain))
    assert str(policy) == text
    assert policy.predict(pd.DataFrame({"z": [0, 1]})).tolist() == [int("every" in text)] * 2


@both_classes
def test_two_rows_are_told_apart(cls):
    assert cls().fit(["a", "b"], rewards([100, -10])).predict(["b", "a"]).tolist() == [0, 1]


@both_classes
def test_training_that_is_cut_short_says_so_everywhere(cls):
    table, gain = people()
    with pytest.warns(ct.CausalTransferWarning, match="did not converge.*max_iter=2") as caught:
        policy = cls(max_iter=2).fit(table, rewards(gain))
    assert [warning.filename for warning in caught] == [__file__]
    assert not policy.converged
    assert "did not converge" in str(policy)


@both_classes
def test_a_level_with_no_training_rows_is_decided_as_the_average_level(cls):
    x = np.tile(np.linspace(-1, 1, 100), 2)
    site = pd.Categorical(["b"] * 100 + ["c"] * 100, ["a", "b", "c"])
    gain = x + np.where(site == "b", 0.5, -0.5)
    table = pd.DataFrame({"x": x, "site": site})
    policy = cls().learn(Problem(table, rewards(gain), np.ones(200)))
    assert policy.predict(pd.DataFrame({"x": [-0.4, 0.4], "site": "a"})).tolist() == [0, 1]


@both_classes
def test_predict_matches_columns_by_name_and_refuses_what_it_cannot_decide(cls):
    table, gain = people(200)
    policy = pickle.loads(pickle.dumps(cls().fit(table.assign(flat=1), rewards(gain))))
    shuffled = table.iloc[:, ::-1].assign(extra="x")
    np.testing.assert_array_equal(policy.predict(shuffled), policy.predict(table))
    assert policy.predict(table[:0]).shape == (0,)
    for rows, message in [
        (table.drop(columns="pay"), "'pay' is not in"),
        (table.assign(area="south"), "'south'"),
        (table.assign(pay=np.nan), "'pay' is missing"),
    ]:
        with pytest.raises(ct.DataError, match=message):
            policy.predict(rows)


def test_a_score_that_overflows_is_refused():
    policy = ct.Logistic().fit([0, 1e-9], rewards([-1, 1]))
    with pytest.raises(ct.DataError, match="overflows in 1 rows"):
        policy.predict([0, 1e305])


def test_features_limit_what_the_rule_reads():
    table, gain = people(200)
    policy = ct.Logistic(features=["year"]).fit(table, rewards(gain))
    assert policy.params.index.tolist() == ["Intercept", "year"]


def test_missing_features_and_too_many_levels_are_refused(monkeypatch):
    table, gain = people(200)
    with pytest.raises(ct.DataError, match="'pay' is missing in 1 rows"):
        ct.MLP().fit(table.assign(pay=table.pay.mask(table.index == 3)), rewards(gain))
    monkeypatch.setattr(smooth_inputs, "_MOST_CELLS", 10_000)
    with pytest.raises(ct.DataError, match="'name' has 200 levels"):
        ct.MLP().fit(table.assign(name=[f"n{i}" for i in range(200)]), rewards(gain))


@pytest.mark.parametrize(
    "options",
    [
        {"hidden": ()},
        {"hidden": (8, 0)},
        {"hidden": "32"},
        {"penalty": -1},
        {"penalty": float("nan")},
        {"starts": 0},
        {"batch_size": 2.5},
        {"max_iter": 0},
        {"tol": 0},
        {"features": 3},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ct.DataError, match=re.escape(next(iter(options)))):
        ct.MLP(**options)
