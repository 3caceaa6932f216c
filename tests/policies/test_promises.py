"""A policy keeps to its limit, its shares and its bound, or says that it does not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import (
    ARMS,
    assert_same,
    few_rows,
    fit,
    quietly,
    study,
    three_arms,
    with_effect,
    words,
)


class Capped(ct.PolicyClass):
    def __init__(self, **limit):
        vars(self).update(limit)

    def learn(self, problem):
        return ct.Threshold(**vars(self)).learn(problem)


class Careless(ct.PolicyClass):
    budget = 0.1

    def learn(self, problem):
        return ct.Rules(["x > 0"]).learn(problem)


class CarelessLearner:
    budget = 0.1

    def fit(self, X, rewards):
        return self

    def predict(self, X):
        return X.x > 0


def advised(res, rows):
    return [each.policy.predict(rows) for each in (res.recommendation, res.best_bet)]


@pytest.mark.parametrize("limit", [{"budget": 0.25}, {"spend": 0.05}], ids=str)
def test_a_limit_of_a_users_class_binds_the_advice_as_that_of_a_tree_does(limit):
    data, options = with_effect(2.0), {"cost": 0.2, "orders": 2}
    own, built_in = (fit(data, policy=kind(**limit), **options) for kind in (Capped, ct.Threshold))
    assert_same(own, built_in)
    assert [each.mean() for each in advised(own, data[data.g == 0])] == [0.25, 0.25]


def test_a_budget_of_a_users_class_binds_with_three_arms_and_weights():
    data = three_arms().assign(y=lambda d: d.y + 3 * (d.a == "drug"), w=lambda d: d.age / 50)
    res = fit(data, policy=Capped(budget=0.3), control=ARMS[0], weights="w", orders=2)
    target = data[data.g == 0]
    for arms in advised(res, target):
        assert 0.25 < np.average(arms != ARMS[0], weights=target.w) <= 0.3


def test_the_budget_of_a_users_class_is_spent_on_those_within_reach():
    @dataclass(frozen=True)
    class Fifth(ct.PolicyClass):
        budget = 0.2

        def learn(self, problem):
            return ct.Threshold(budget=self.budget).learn(problem)

    data = with_effect(2.0)
    data.loc[data.index[-160:], "age"] += 100
    res = quietly(fit, data, policy=Fifth(), orders=2)
    treated = quietly(lambda: res.best_bet.policy.predict(data[data.g == 0]))
    assert not treated[-160:].any() and treated.mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("kind", [Careless, CarelessLearner])
def test_a_policy_beyond_its_own_limit_is_never_advised(kind):
    data = with_effect(lambda d: 3 * d.x, n_source=600)
    target = data[data.g == 0]
    with pytest.warns(ct.CausalTransferWarning, match="exceeds its budget of 10%") as said:
        res = fit(data, policy=kind(), orders=2)
    assert f"share treated is {100 * (target.x > 0).mean():.3g}%" in str(said[0].message)
    assert [each.mean() for each in advised(res, target)] == [0.1, 0.1]
    assert "The learned policy exceeds the budget of 10%" in res.recommendation.reason


@pytest.mark.parametrize(
    ("limit", "why"), [({"budget": 500}, "not a share from 0 to 1"), ({"spend": 2}, "Pass cost=")]
)
def test_a_limit_that_cannot_be_read_is_reported(limit, why):
    with pytest.warns(ct.CausalTransferWarning, match=why):
        fit(study(), policy=type("Own", (Careless,), {"budget": None} | limit)(), honest=False)


def test_a_lottery_warns_where_rounding_takes_much_of_a_share():
    lottery = ct.LotteryPolicy((0.6, 0.4))
    assert lottery.predict({"id": range(26)}).sum() == 10
    with pytest.warns(ct.CausalTransferWarning, match="treats 0 of 2, which is short of its 40%"):
        assert not lottery.predict({"id": [7, 8]}).any()
    with pytest.warns(ct.CausalTransferWarning, match="gives surgery to 0 of 10"):
        ct.LotteryPolicy((0.45, 0.5, 0.05), arms=ARMS).predict({"id": range(10)})


def test_a_lottery_within_reach_counts_only_the_rows_that_take_part():
    policy = ct.ExcludingPolicy((ct.Feature("age"),), "age > 80", ct.LotteryPolicy((0.6, 0.4)))
    assert policy.predict({"age": [50] * 10 + [90] * 90}).sum() == 4
    with pytest.warns(ct.CausalTransferWarning, match="treats 0 of 1,"):
        policy.predict({"age": [50] + [90] * 99})


class TopThird(CarelessLearner):
    budget = None

    def predict(self, X):
        return X.x > X.x.quantile(2 / 3)


@pytest.mark.parametrize("policy", [lambda t: t.age.rank(pct=True) > 0.7, TopThird()])
def test_a_rule_that_rations_within_its_batch_is_reported(policy):
    with pytest.warns(ct.CausalTransferWarning, match="asked again among other rows"):
        fit(study(), policy=policy, honest=False)


def test_a_rule_that_decides_for_whole_groups_is_not():
    data = study()
    res = fit(data, policy=lambda t: t.groupby("sex").sex.transform("first") == "male")
    assert_same(res, fit(data, policy="sex == 'male'"))


@pytest.fixture(scope="module")
def learned():
    return fit(study(), policy=ct.Threshold(), orders=2)


@pytest.mark.parametrize("maximize", [True, False])
@few_rows
def test_the_robust_policy_is_a_baseline_outside_its_class_where_no_gain_is_worth_gamma(maximize):
    data, baseline = study(), "x > 0.5 or age > 70"
    res = fit(data, policy=ct.Threshold(), orders=2, maximize=maximize)
    worst = res.worst_case([0, 50], baseline)
    assert worst.policy.predict(data).tolist() == data.eval(baseline).tolist()
    assert str(worst.policies[0]) == str(res.policy)
    assert worst.frame.iloc[-1][["differs", "estimate", "lower", "upper"]].tolist() == [0, 0, 0, 0]
    assert "It is the baseline" in words(worst)


def test_a_baseline_of_chances_or_of_rows_can_be_the_robust_policy_too(learned):
    assert learned.worst_case(50, 0.4).policy.shares == (0.6, 0.4)
    by_row = learned.worst_case(50, pd.Series(np.arange(700) % 2))
    assert by_row.policy is None and by_row.frame.estimate.iloc[-1] == 0


def test_a_baseline_beyond_the_budget_is_not_the_robust_policy(learned):
    data = study()
    worst = learned.learn(ct.Threshold(budget=0.3)).worst_case(50, baseline=1)
    assert 0.25 < worst.policy.predict(data[data.g == 0]).mean() <= 0.3
