import pickle
import threading
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.linear_model import Ridge

import causaltransfer as ct
from causaltransfer._inference.honest.held_out import affordable_orders, steps_of
from causaltransfer._inference.honest.learning import Search
from causaltransfer._policies.tree import searcher
from tests.support import ARMS, assert_same, fit, quietly, study, three_arms, words

RULES = ct.Rules([0, 1, "x > 0", "x > -0.5", "age > 50", "age < 40", "sex == 'male'"])


@dataclass(frozen=True)
class Counting(ct.Rules):
    sizes: list = None

    def learn(self, problem):
        self.sizes.append(len(problem.table))
        return super().learn(problem)


def noise(seed=0):
    data = study(seed=seed)
    return data.assign(y=data.y - data.a * (data.x + 0.2))


def test_a_shuffle_has_ten_orders_and_twenty_searches(data):
    orders = [tuple(steps_of(order)) for order in range(10)]
    assert len(set(orders)) == 10
    for steps in orders:
        assert [len(arc.blocks) for arc, _ in steps] == [1, 2, 3, 4]
        assert all(block not in arc.blocks for arc, block in steps)
    counting = Counting([0, 1], [])
    fit(data, policy=counting, orders=10)
    assert sorted(counting.sizes) == sorted([700, *[140, 280, 420, 560] * 5])


def test_no_outcome_reaches_its_own_decision_in_any_order():
    data = noise().assign(x=lambda d: d.x + np.linspace(0, 1e-3, len(d)))
    row = int(np.flatnonzero(data.a == 1)[0])
    moved = data.assign(y=data.y + 1e4 * (data.index == row))
    one, other = (
        quietly(fit, each, policy=RULES, orders=20)._decision.held_out.value.picks
        for each in (data, moved)
    )
    assert np.array_equal(one[row], other[row]) and not np.array_equal(one, other)


@pytest.mark.parametrize(
    "options",
    [
        {"orders": 2},
        {"orders": 7, "cluster": "site", "cov_type": "sandwich"},
        {"orders": 10, "weights": "w", "population": "entire", "cost": 0.1, "normalize": True},
        {"orders": 3, "outcome": Ridge(), "repeats": 2},
        {"orders": 5, "cov_type": "bootstrap", "draws": 10},
    ],
)
def test_the_rows_add_up_and_so_do_their_errors(options):
    data = noise().assign(site=lambda d: d.index // 5, w=lambda d: d.age / 50)
    res = quietly(fit, data, policy=RULES, **options)
    for gain, level in (("gain_vs_none", "treat_none"), ("gain_vs_all", "treat_all")):
        signs = res.params * 0
        signs[["policy", gain, level]] = 1, -1, -1
        assert signs @ res.params == pytest.approx(0, abs=1e-12)
        assert signs @ res.cov_params() @ signs == pytest.approx(0, abs=1e-10)
    assert f"{options['orders']} orders" in words(res)


def test_three_arms_add_up():
    res = quietly(fit, three_arms(), control=ARMS[0], policy=ct.PlugIn(), orders=5)
    for arm in ARMS:
        gain = res.params["policy"] - res.params[f"all[{arm}]"]
        assert res.params[f"gain_vs[{arm}]"] == pytest.approx(gain) and gain > 0.3


def test_a_class_of_one_rule_is_valued_as_that_rule(data):
    assert_same(fit(data, policy=ct.Rules(["x > 0"]), orders=10), fit(data, policy="x > 0"))


def test_the_variance_is_the_mean_variance_less_that_between_orders():
    """By hand, from the scores. The two differ by noise that averages out over tables."""
    ours, by_hand, plain = [], [], []
    for seed in range(6):
        data = noise(seed)
        res = quietly(fit, data, policy=RULES, orders=40)
        effect, target = np.diff(res.scores.to_numpy())[:, 0], (data.g == 0).to_numpy()
        target = target / target.mean()

        def estimate(treat, rows, effect=effect, target=target):
            picked = (treat * effect)[rows]
            return picked.mean(), np.mean((picked - picked.mean() * target[rows]) ** 2) / len(
                picked
            )

        chosen = np.array(list(res._decision.held_out.chosen.values()))
        values, variances = np.transpose([estimate(each, each >= 0) for each in chosen])
        assert res.params["gain_vs_none"] == pytest.approx(values.mean(), abs=1e-3)
        plain.append(estimate((chosen == 1).sum(0) / (chosen >= 0).sum(0), slice(None))[1])
        ours.append(res.bse["gain_vs_none"] ** 2)
        by_hand.append(max(variances.mean() - values.var(), plain[-1]))
    assert np.mean(ours) == pytest.approx(np.mean(by_hand), rel=0.07)
    assert np.mean(ours) > 1.1 * np.mean(plain) and np.all(np.array(ours) > np.array(plain) - 1e-9)


def test_more_orders_depend_less_on_the_seed():
    data = noise()
    one, many = (
        np.std([fit(data, policy=RULES, orders=n, seed=s).params["policy"] for s in range(6)])
        for n in (1, 20)
    )
    assert many < one / 2


def test_errors_follow_a_shift_and_ignore_the_company_that_they_keep():
    res = quietly(fit, noise(), policy=RULES, orders=10)
    assert res._decision.held_out.value.order_picks is not None
    grid = res.sensitivity(scale0=[1, 2], scale1=[1, 2]).frame.query("scale0 == scale1")
    errors = grid.set_index(["scale0", "term"])["std_err"]
    np.testing.assert_allclose(errors[1], res.bse, rtol=1e-6)
    np.testing.assert_allclose(errors[2], 2 * res.bse, rtol=1e-6)
    table = res.compare_classes({"a": RULES, "b": ct.PlugIn(), "c": RULES})
    assert table.std_err["a"] == pytest.approx(res.bse["policy"])
    assert table.vs_first_std_err["c"] == 0 < table.vs_first_std_err["b"]
    worst = res.worst_case([0]).frame.iloc[0]
    assert worst.std_err == pytest.approx(res.bse["gain_vs_none"])


def test_the_numbers_are_the_same_wherever_the_searches_run(data):
    distributed = pytest.importorskip("distributed")
    options = {"policy": ct.Tree(), "orders": 5}
    alone = fit(data, n_jobs=1, **options)
    assert_same(fit(data, n_jobs=2, **options), alone, rtol=0)
    local = {"processes": False, "dashboard_address": None, "threads_per_worker": 2}
    with distributed.Client(**local), parallel_config("dask"):
        assert_same(fit(data, **options), alone, rtol=0)
    assert_same(pickle.loads(pickle.dumps(alone)).learn(ct.Tree()), alone, rtol=0)


@pytest.mark.parametrize(
    ("options", "spreads"),
    [
        ({}, True),
        ({"n_jobs": 1}, False),
        ({"policy": ct.Tree(time_limit=600)}, False),
        ({"policy": RULES}, False),
    ],
)
def test_each_core_takes_whole_searches_of_a_plain_tree_unasked(data, options, spreads):
    options, threads = {"policy": ct.Tree(), "orders": 3} | options, set()
    alone, on_part = fit(data, **options | {"n_jobs": 1}), Search.on_part

    def watched(*arguments):
        threads.add(threading.get_ident())
        return on_part(*arguments)

    with (
        mock.patch.object(searcher, "_FEWEST_CELLS", 0),
        mock.patch("joblib.cpu_count", return_value=2),
        mock.patch.object(Search, "on_part", watched),
    ):
        assert_same(fit(data, **options), alone, rtol=0)
    assert (threads != {threading.get_ident()}) == spreads


def test_an_order_that_fails_is_left_out_and_counted(data):
    class Picky(ct.PolicyClass):
        def learn(self, problem):
            if len(problem.table) < 200 and (problem.table.age == 99).any():
                raise ct.DataError("Too old.")
            return RULES.learn(problem)

    res = quietly(fit, data.assign(age=np.r_[99, data.age[1:]]), policy=Picky(), orders=10)
    assert "8 orders" in words(res) and "Too old" in words(res)
    gain = res.params["policy"] - res.params["treat_none"]
    assert res.params["gain_vs_none"] == pytest.approx(gain)


def test_larger_jobs_take_fewer_orders():
    counts = [affordable_orders(n, 10, 1.0, False) for n in (100, 2_560, 20_000, 10**5, 10**7)]
    assert counts == sorted(counts, reverse=True) and counts[1] >= 30 and 1 < counts[-1] < 10
    assert affordable_orders(2_560, 10, 50.0, False) < counts[1]
    assert affordable_orders(2_560, 10, 1.0, True) < counts[1]


@pytest.mark.parametrize("orders", [0, -1, 2.5, "many", True])
def test_orders_must_be_a_count(data, orders):
    with pytest.raises(ct.DataError, match="orders"):
        fit(data, orders=orders)


def test_a_class_must_return_a_policy(data):
    class Forgetful(ct.PolicyClass):
        def learn(self, problem):
            pass

    with pytest.raises(ct.DataError, match="must return a Policy"):
        fit(data, policy=Forgetful())


def test_the_variance_between_orders_ignores_a_large_effect_for_all():
    class BlindToTheMean(ct.PolicyClass):
        def learn(self, problem):
            means = problem.rewards.sum(axis=0) / problem.mass.sum()
            centred = problem.rewards - np.outer(problem.mass, means)
            return ct.Rules(RULES.rules[2:]).learn(replace(problem, rewards=centred))

    def added(effect):
        data = noise()
        res = fit(data.assign(y=data.y + effect * data.a), policy=BlindToTheMean(), orders=10)
        plain = res.evaluate(res._decision.held_out.value.picks[:, 1])
        return res.bse["policy"] ** 2 - plain.std_err**2

    assert added(0) > 1e-5 and added(20) == pytest.approx(added(0), rel=1e-4)
