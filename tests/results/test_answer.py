import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression

import causaltransfer as ct
from tests.support import ARMS, few_rows, fit, lines, quietly, study, three_arms, with_effect, words

STUMP = {"policy": ct.Threshold(), "orders": 5}


def test_a_tree_that_helps_is_recommended(data, learned):
    advice = learned.recommendation
    assert advice.targeted and advice.shown and advice.policy is learned.policy
    assert f"{learned.params['gain_vs_all']:.3f}" in advice.reason
    text = str(learned)
    assert text.splitlines()[2] == "Answer" and "not shown to help" not in text
    assert max(map(len, text.splitlines())) <= 80
    assert pickle.loads(pickle.dumps(learned)).recommendation.reason == advice.reason


@pytest.mark.parametrize(
    ("effect", "options", "treated"),
    [(1, {}, 1), (-1, {}, 0), (1, {"maximize": False}, 0), (1, {"cost": 2}, 0)],
)
def test_a_constant_effect_gets_a_constant_policy(effect, options, treated, tmp_path):
    data = with_effect(effect)
    res = quietly(fit, data, **STUMP, **options)
    advice = res.recommendation
    assert not advice.targeted and advice.shown
    assert advice.reason.startswith("Treat everyone." if treated else "Treat no one.")
    assert ("which is worse" in advice.reason) == (not treated)
    advice.policy.save(tmp_path / "policy.json")
    assert (ct.load_policy(tmp_path / "policy.json").predict(data) == treated).all()


def test_noise_is_called_noise():
    res = quietly(fit, with_effect(0), policy=ct.Tree(features=["x", "age"]), orders=5)
    assert not res.recommendation.targeted and not res.recommendation.shown
    assert lines(res)["Shown"].startswith("No.") and "Try" not in lines(res)
    assert res.recommendation.reason.startswith("The data show neither benefit nor harm,")
    assert "tree of depth 2 (not shown to help)" in words(res)


def test_given_rules_and_unvalued_policies(data, learned):
    assert fit(data, policy="x > 0").recommendation.targeted
    assert "does worse" in fit(data, policy="x < 0").recommendation.reason
    assert fit(data, policy=(data.x > 0) * 0.9).recommendation.policy is None
    for options in ({"policy": learned.policy}, {**STUMP, "honest": False}, {"policy": 0}, {}):
        advice = quietly(fit, data, **options).recommendation
        assert not advice.targeted and str(advice.policy) == "treat everyone"


def test_the_answer_takes_the_wider_interval_and_the_table_warns():
    data = with_effect(1.5, n_source=40)
    with pytest.warns(ct.CausalTransferWarning) as warned:
        res = fit(data)
    assert 'cov_type="robust"' in res.notes[-1] == str(warned[-1].message)
    lower, upper = quietly(res.refit, cov_type="robust").conf_int().loc["ate"]
    assert lower < res.conf_int().loc["ate", 0]
    assert f"interval {lower:.2f} to {upper:.2f}" in lines(res)["Worth"]
    assert words(res).count(res.notes[-1]) == 1 and "too narrow" not in words(fit(study(2000)))


def test_poor_overlap_leaves_no_answer(data):
    far = data.assign(x=data.x + 3.5 * (1 - data.g))
    res = quietly(fit, far, policy="x > 0")
    advice = res.recommendation
    assert not advice.targeted and not advice.shown and str(advice.policy) == "treat no one"
    assert lines(res)["Do"].startswith("Do not act") and "Poor overlap" in advice.reason
    assert not res.answerable and not advice.answerable and advice.worth.value == 0


def confounded(seed=0, n=3000):
    """No effect, but x squared drives both the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    a = rng.random(n) < expit(0.7 * x**2 - 1.4)
    return pd.DataFrame({"x": x, "z": x**2, "a": a, "y": x**2 + 0.3 * rng.normal(size=n)})


def test_a_discredited_estimator_is_not_used():
    options = {"treat": "a", "population": "source", "policy": None, "estimator": "direct"}
    res = ct.transport("y ~ x", confounded(), propensity="z", **options)
    assert res.conf_int().loc["ate", 0] > 0.5
    assert "neither benefit nor harm" in lines(res)["Shown"] and "SE" in lines(res)["Doubt"]
    assert f"{res.refit(estimator='se').params['ate']:+.3f}" in lines(res)["Worth"]
    options |= {"estimator": "se", "propensity": LogisticRegression()}
    learner = ct.transport("y ~ x + z", confounded(), outcome="x", **options)
    assert "may then be too narrow" in lines(learner)["Doubt"]


def test_two_failed_checks_leave_no_answer():
    data = confounded().assign(y=lambda d: d.y + 3 * d.x + 2 * d.x**3)
    options = {"treat": "a", "population": "source", "policy": None}
    res = quietly(ct.transport, "y ~ x", data, propensity=0.4 + 0.03 * data.x, **options)
    assert lines(res)["Doubt"].startswith("Both the outcome model and the weights fail")
    assert lines(res)["Do"].startswith("Do not act") and not res.recommendation.shown


def test_the_best_of_several_arms_allows_for_the_choice():
    res = fit(three_arms(), control=ARMS[0], cov_type="robust")
    assert (res.recommendation.policy.predict(study()) == "drug").all()
    lower, upper = res.conf_int(0.025).loc["ate[drug]"]
    assert f"{lower:.2f} to {upper:.2f}, allowing for 2 comparisons" in lines(res)["Worth"]
    assert res.best_bet.worth.conf_int() == pytest.approx((lower, upper))
    effects = ["ate[drug]", "ate[surgery]"]
    values = res.params[effects]
    statistic = values @ np.linalg.solve(res.cov_params().loc[effects, effects], values)
    assert f"chi2 = {statistic:.2f} on 2 df" in words(res)
    assert 1 < res._found.advice(0.05).arms_differ.pvalue / chi2.sf(statistic, 2) < 1.5


def test_equal_arms_are_not_ranked():
    data = three_arms()
    data = data.assign(y=data.y - data.x * (data.a == "drug") + data.x * (data.a == "surgery"))
    advice = fit(data, control=ARMS[0]).recommendation
    assert not advice.shown and "neither benefit nor harm from any arm" in advice.reason


def test_the_gravest_doubt(data, clean):
    assert "tipping_point()" in lines(clean)["Doubt"]
    older = study(3000).query("not (a == 1 and age < 45 and age % 2 == 1)")
    assert "confounding()" in lines(fit(older))["Doubt"]
    assert "region of overlap" in lines(quietly(fit, data, restrict=1.3))["Doubt"]
    holes = data.assign(y=data.y.mask(data.index % 4 == 0))
    assert "25% of the source rows" in lines(quietly(fit, holes))["Doubt"]


def test_the_summary_is_worked_out_once(learned, monkeypatch):
    text = str(learned)
    monkeypatch.setattr(type(learned._evaluator), "estimate", None)
    monkeypatch.setattr(type(learned._evaluator.rewards[0]), "table", None)
    assert str(learned) == text and "90% interval" in words(learned.summary(0.1))


def test_the_stroke_trial_says_to_treat_everyone(public_data):
    formula = "alive_independent_6m ~ AGE + RSBP + RDELAY + SEX + RCONSC"
    trial, options = pd.read_csv(public_data("ist.csv")), {"source": "COUNTRY != 'UK'", "orders": 5}
    res = quietly(ct.transport, formula, trial, treat="aspirin", **options)
    assert res.recommendation.reason.startswith("Treat everyone. The learned tree is not shown")


@few_rows
def test_ratios_are_printed_for_a_risk_alone(clean):
    res = fit(study(binary=True))
    assert f"risk_ratio {res.ratios().estimate['risk_ratio']:.3f}" in words(res)
    assert "_ratio" not in words(clean)


def test_an_arm_with_no_events_has_a_robust_interval_many_times_wider(data):
    events = ((data.a == 0) & (data.x > 0.5)).astype(float).where(data.a.notna())
    res = quietly(fit, data.assign(y=events), "y ~ x", policy=None)
    assert "for treat_all is many times wider" in words(res)
