"""The Answer names the real cause of a doubt, and says when a verdict hangs on the seed."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causaltransfer as ct
from tests.support import fit, lines, quietly, study, three_arms, with_effect, words


def test_a_verdict_that_turns_with_the_seed_is_called_borderline():
    data = with_effect(lambda d: 0.1 + 0.46 * d.x, n_source=700)
    advice = [
        fit(data, policy=ct.Threshold(), orders=2, seed=seed).recommendation for seed in range(8)
    ]
    assert {each.targeted for each in advice} == {True, False}
    assert sum("borderline" in each.reason for each in advice) >= 7
    assert any("refit(orders=10)" in each.reason for each in advice)


def test_a_clear_verdict_is_not_borderline():
    for effect in (lambda d: 2 * d.x, 1.0):
        assert "borderline" not in words(
            fit(with_effect(effect), policy=ct.Threshold(features=["x"]))
        )


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, None),
        ({"folds": 3}, "repeats=10"),
        ({"cov_type": "bootstrap", "draws": 30}, "draws=120"),
    ],
)
def test_folds_and_draws_make_an_effect_at_the_limit_borderline(options, remedy):
    data = with_effect(0.0)
    first = quietly(fit, data, **options)
    at_limit = data.assign(y=data.y + data.a * (2 * first.bse["ate"] - first.params["ate"]))
    shown = lines(quietly(fit, at_limit, **options))["Shown"]
    assert re.findall(r"borderline.*refit\((.*)\)", shown) == ([remedy] if remedy else [])


def followed_briefly(n=1500):
    rng = np.random.default_rng(4)
    event, end = rng.exponential(20, n), rng.exponential(2, n)
    table = {"t": np.minimum(event, end), "d": event < end, "a": rng.random(n) < 0.5}
    return pd.DataFrame(table).assign(age=rng.normal(60, 8, n))


def test_censoring_is_blamed_for_its_weights_and_a_shorter_horizon_mends_them():
    with pytest.warns(ct.CausalTransferWarning) as seen:
        res = fit(
            followed_briefly(), "Surv(t, d) ~ age", horizon=8, population="source", source=None
        )
    (warned,) = (str(each.message) for each in seen if each.category is ct.OverlapWarning)
    assert warned.startswith("Heavy censoring") and "shorter horizon" in warned
    assert not res.answerable and lines(res)["Doubt"].startswith("Heavy censoring")
    assert "'age'" not in warned + lines(res)["Doubt"] and "restrict" not in words(res)
    horizon = float(re.match(r"refit\(horizon=(.*?)\)", lines(res)["Try"])[1])
    shorter = quietly(res.refit, horizon=horizon)
    assert shorter.answerable
    truth = np.exp(-horizon / 20)
    assert shorter.params["treat_none"] == pytest.approx(truth, abs=3 * shorter.bse["treat_none"])


def test_dropout_is_blamed_for_its_weights():
    data = study(2000)
    data["y"] = data.y.where(data.index % 14 == 0)
    res = quietly(fit, data, "y ~ x", dropout="x")
    assert lines(res)["Doubt"].startswith("Heavy dropout") and "restrict" not in words(res)


def test_a_far_target_is_still_blamed_on_its_covariate_beside_censoring():
    target = pd.DataFrame({"age": np.random.default_rng(0).normal(80, 8, 500)})
    res = quietly(fit, followed_briefly(), "Surv(t, d) ~ age", horizon=1, target=target)
    assert lines(res)["Doubt"].startswith("Poor overlap") and "'age'" in lines(res)["Doubt"]


def test_nothing_tells_a_published_target_to_restrict():
    far = ct.Margins(n=500, means={"age": 76})
    with pytest.warns(ct.CausalTransferWarning) as seen:
        res = fit(followed_briefly(), "Surv(t, d) ~ age", horizon=0.5, target=far)
    assert res.overlap().concerns
    assert "restrict" not in words(res) + " ".join(str(each.message) for each in seen)


@pytest.mark.parametrize("milder", ["dropped rows", "few clusters", "restricted"])
def test_a_milder_doubt_does_not_hide_confounding(milder):
    data, rng = study(1500), np.random.default_rng(0)
    data["a"] = (rng.random(len(data)) < expit(0.6 * data.x)) * 1.0
    data["y"] = data.x + rng.normal(size=len(data))
    res = quietly(
        {
            "dropped rows": lambda: fit(data.assign(age=data.age.mask(data.index % 6 == 0))),
            "few clusters": lambda: fit(data.assign(c=data.index // 150), cluster="c"),
            "restricted": lambda: fit(data, restrict=True),
        }[milder]
    )
    doubt = lines(res)["Doubt"]
    assert doubt.endswith("see confounding().") and not doubt.startswith("The arms differ")


def test_the_two_lotteries_are_told_apart():
    policy = ct.Tree(1, budget=0.6)
    res = fit(three_arms(900), control="usual care", policy=policy, orders=2)
    rival = re.search(r"against (giving .* by lottery)\.", lines(res)["Worth"])[1]
    assert "gain_vs_lottery is against a lottery that uses as much of each arm" in words(res)
    assert f"The Answer's is the best lottery, {rival}." in words(res)
