import numpy as np
import pytest

import causaltransfer as ct
from tests.support import ARMS, fit, quietly, study, three_arms, words


def constant_effect(seed=0, effect=3.0):
    data = study(seed=seed)
    return data.assign(y=data.y + data.a * (effect - data.x - 0.2), price=data.age / 100)


def test_the_gain_over_a_lottery_is_the_gain_less_the_share_times_the_effect(data):
    res = fit(data, policy=ct.Threshold(budget=0.3), orders=10)
    share = res._decision.held_out.value.picks[data.g == 0, 1].mean()
    assert list(res.params.index[-2:]) == ["gain_vs_all", "gain_vs_lottery"]
    expected = res.params["gain_vs_none"] - share * res.params["ate"]
    assert res.params["gain_vs_lottery"] == pytest.approx(expected, abs=0.01)
    assert res.recommendation.targeted and "within the budget of 30%" in res.recommendation.reason
    assert "gain_vs_lottery" not in fit(data, policy=ct.Threshold(), orders=2).params


@pytest.mark.parametrize("orders", [1, 10])
def test_a_larger_effect_for_all_moves_neither_the_gain_nor_its_error(orders):
    """Both would move if the lottery's share were taken as known."""

    class Older(ct.Tree):
        def learn(self, problem):
            return ct.Rules([f"age > {problem.table.age.quantile(0.7)}"]).learn(problem)

    small, large = (
        fit(constant_effect(effect=effect), policy=Older(budget=0.3), orders=orders)
        for effect in (0, 50)
    )
    assert large.params["gain_vs_lottery"] == pytest.approx(small.params["gain_vs_lottery"])
    # Only the part that follows the orders' differences is on the rewards as they are.
    assert large.bse["gain_vs_lottery"] == pytest.approx(small.bse["gain_vs_lottery"], rel=0.02)
    assert large.bse["gain_vs_none"] > 5 * small.bse["gain_vs_none"]


def test_with_a_constant_effect_the_lottery_is_recommended(tmp_path):
    data = constant_effect()
    res = quietly(fit, data, policy=ct.Threshold(budget=0.25), orders=10)
    advice, text = res.recommendation, words(res)
    assert advice.reason.startswith("Within the budget of 25%, treat 25% by lottery.")
    assert not advice.targeted and "treating everyone" not in text and "gain_vs_all" not in text
    advice.policy.save(tmp_path / "policy.json")
    drawn = ct.load_policy(tmp_path / "policy.json").predict(data[:403])
    assert drawn.sum() == 100 and np.array_equal(drawn, advice.policy.predict(data[:403]))
    assert 30 < drawn[:200].sum() < 70


def test_under_a_spending_limit_the_cheap_are_worth_targeting():
    res = quietly(fit, constant_effect(), policy=ct.Threshold(spend=0.1), cost="price", orders=5)
    assert res.recommendation.targeted and res.policy.features[0].name == "age"
    assert res.conf_int().loc["gain_vs_lottery", 0] > 0
    assert "spending limit of 0.1 a head" in words(res)


def test_a_budget_of_nothing_leaves_the_control(data):
    res = quietly(fit, data, policy=ct.Threshold(budget=0), orders=2)
    assert str(res.recommendation.policy) == "treat no one" and res.params["gain_vs_lottery"] == 0
    assert "allows only the control" in words(res)


def test_with_three_arms_a_tree_beats_the_lotteries_within_its_limit():
    options = {"control": ARMS[0], "cost": {"drug": 0.1, "surgery": 0.5}, "orders": 5}
    res = quietly(fit, three_arms(), policy=ct.Threshold(spend=0.3), **options)
    assert res.conf_int().loc["gain_vs_lottery", 0] > 0 and res.recommendation.targeted
    assert "gain_vs[drug]" in words(res) and "gain_vs[surgery]" not in words(res)
