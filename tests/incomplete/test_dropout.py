import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import causaltransfer as ct
from tests.incomplete.trials import trial
from tests.support import assert_same, few_rows, fit, quietly, words


def test_the_stroke_trial_agrees_with_a_tmle(public_data):
    data, terms = (
        pd.read_csv(public_data("ist.csv")),
        "aspirin + AGE + RSBP + RDELAY + SEX + RCONSC",
    )
    options = {"population": "source", "propensity": "1", "dropout": terms, "policy": None}
    res = ct.transport(f"alive_independent_6m ~ {terms}", data, treat="aspirin", **options)
    assert (res.params["ate"], res.bse["ate"]) == pytest.approx((0.01330, 0.00635), abs=1e-5)
    assert res.nobs == 19435
    assert "150 outcomes lost" in words(res.summary())


def test_the_estimate_and_the_overlap_follow_the_definition():
    data = trial()
    res, arm = fit(data, "lost ~ x + z", dropout="x"), data[data.a == 1]
    mu = smf.ols("lost ~ x + z", arm).fit().predict(data)
    p = smf.logit("seen ~ x", arm.assign(seen=arm.lost.notna() * 1)).fit(disp=0).predict(arm)
    e = smf.logit("a ~ x + z", data).fit(disp=0).predict(arm)
    s = smf.logit("g ~ x + z", data).fit(disp=0).predict(arm)
    weights = ((1 - s) / s / e / p)[arm.lost.notna()]
    expected = mu[data.g == 0].mean() + (weights * (arm.lost - mu)).sum() / (data.g == 0).sum()
    assert res.params["treat_all"] == pytest.approx(expected)
    assert res.overlap().ess_treated == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    np.testing.assert_allclose(res.nuisance.seen1[arm.index], p)
    assert res.models["seen1"].nobs == len(arm)


def test_with_nothing_lost_it_changes_nothing():
    data = trial()
    assert_same(fit(data, "y ~ x", dropout="x"), fit(data, "y ~ x"))


def test_a_single_lost_outcome_is_no_obstacle():
    data = trial()
    data.loc[data.x[data.g == 1].idxmax(), "y"] = np.nan
    res = quietly(fit, data, "y ~ x + z", dropout="x + z")
    plain = quietly(fit, data, "y ~ x + z")
    assert (np.abs(res.params - plain.params) < 0.1 * plain.bse).all()


@few_rows
def test_learners_take_the_formulas_terms():
    linear = pytest.importorskip("sklearn.linear_model")
    res = fit(trial(), "lost ~ x + z", dropout="x + z", folds=2)
    learned = res.refit(dropout=linear.LogisticRegression(C=1e9, tol=1e-10))
    assert_same(learned, res, rtol=1e-5)
    assert res.refit(dropout="auto").performance().loc["seen0", "auc"] > 0.55


def test_the_warning_names_dropout_from_five_percent():
    data = trial()
    for lost, named in ((20, False), (21, True)):
        with pytest.warns(ct.CausalTransferWarning, match="Dropped") as caught:
            fit(data.assign(y=data.y.mask(data.index < lost)), "y ~ x")
        assert ("dropout=" in str(caught[0].message)) == named


@few_rows
def test_a_group_that_is_never_seen_is_not_passed_over():
    data = trial().assign(y=lambda d: d.y.mask(d.x > 1), high=lambda d: d.x > 1)
    with pytest.warns(ct.CausalTransferWarning, match="almost no chance of a known outcome"):
        fit(data, "y ~ x", dropout="high")
    with pytest.raises(ct.DataError, match="No overlap"):
        fit(data, "y ~ high", dropout="x")


@pytest.mark.parametrize(
    ("dropout", "message"), [(0.8, "must be a right-hand side"), ("lost", "cannot have 'lost'")]
)
def test_clear_errors(dropout, message):
    with pytest.raises(ct.DataError, match=message):
        fit(trial(), "lost ~ x", dropout=dropout)
