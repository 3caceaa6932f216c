import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.incomplete.trials import trial
from tests.support import assert_same, few_rows, fit, quietly, words

FORMULA = "y ~ x + gappy + kind"


def by_hand(data, value):
    filled = data.fillna({"gappy": value, "kind": "unknown"})
    return filled.assign(gap=data.gappy.isna())


def test_it_is_the_median_with_an_indicator_and_one_more_level():
    data = trial()
    res = fit(data, FORMULA, missing="indicator")
    assert_same(res, fit(by_hand(data, data.gappy.median()), FORMULA + " + gap"))
    assert res.nobs == len(data)
    assert "only where it was recorded" in words(res.summary())
    assert "gappy (missing)" in res.balance().index


def test_the_filled_value_does_not_matter_in_products():
    data = trial()
    res = fit(data, "y ~ a * gappy + x * kind + I(gappy**2)", missing="indicator")
    assert_same(res, fit(by_hand(data, 7), "y ~ a * (gappy + gap) + x * kind + I(gappy**2)"))


@pytest.mark.parametrize(
    "policy",
    [ct.Tree(), ct.Threshold(), ct.StableTree(), ct.PlugIn(), ct.Logistic(), ct.MLP()],
    ids=lambda policy: type(policy).__name__,
)
def test_the_policy_decides_for_every_row_also_from_a_file(policy, tmp_path):
    data = trial().assign(y=lambda d: d.y + d.a * np.where(d.gappy.isna(), 5, -3))
    data.loc[[450, 451], "x"] = np.nan  # too few for an indicator, and in no more than two blocks
    res = quietly(fit, data, FORMULA, missing="indicator", policy=policy, orders=1)
    res.policy.save(tmp_path / "rule.json")
    target = data[data.g == 0][["x", "gappy", "kind"]]
    decisions = ct.load_policy(tmp_path / "rule.json").predict(target)
    np.testing.assert_array_equal(decisions, res.policy.predict(target))
    assert (decisions == target.gappy.isna()).mean() > 0.95
    assert res.conf_int().loc["gain_vs_none", 0] > 0


def test_gaps_that_the_study_never_had():
    data = trial()
    few = data.assign(z=data.z.mask(data.index >= 695))
    with pytest.warns(ct.CausalTransferWarning, match="with no indicator"):
        res = fit(few, "y ~ x + z", missing="indicator")
    assert_same(res, fit(few.fillna({"z": few.z.median()}), "y ~ x + z"))
    with pytest.raises(ct.DataError, match="33% of the population"):
        fit(data.assign(z=data.z.mask(data.index >= 600)), "y ~ z", missing="indicator")


def test_a_confounder_of_the_source_may_have_gaps():
    data = trial().assign(w=lambda d: d.w.mask(d.gappy.isna()))
    filled = data.fillna({"w": 0}).assign(gap=data.w.isna())
    res = fit(data, "y ~ x", adjust="w", missing="indicator")
    assert_same(res, fit(filled, "y ~ x", adjust="w + gap"))


def test_the_stroke_trial_keeps_its_whole_target(public_data):
    data = pd.read_csv(public_data("ist.csv")).dropna(subset="alive_independent_6m")
    formula, options = "alive_independent_6m ~ AGE + RATRIAL", {"source": "COUNTRY != 'UK'"}
    res = fit(data, formula, treat="aspirin", missing="indicator", **options)
    assert data.RATRIAL.isna().any()
    assert res.nobs == len(data)


@few_rows
def test_only_learners_that_take_nan_get_it():
    trees = pytest.importorskip("sklearn.tree")
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LinearRegression
    from sklearn.pipeline import make_pipeline

    data = trial()
    res = fit(data, "y ~ x + gappy", missing="indicator", folds=2)
    assert_same(res.refit(outcome=LinearRegression()), res)
    marking = make_pipeline(SimpleImputer(add_indicator=True), LinearRegression())
    assert list(res.refit(outcome=marking).models["mu1"][0][0].indicator_.features_) == [1]

    tree = trees.DecisionTreeRegressor(min_samples_leaf=10)
    policy = quietly(res.refit, outcome=tree, policy=ct.PlugIn(), honest=False).policy
    X = data[["x", "gappy"]].assign(gap=data.gappy.isna()).to_numpy(float)
    tree.set_params(random_state=0)
    mu0, mu1 = (tree.fit(X[data.a == a], data.y[data.a == a]).predict(X) for a in (0, 1))
    np.testing.assert_array_equal(policy.predict(data), mu1 >= mu0)
