import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import softmax
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from xgboost import XGBClassifier

import causaltransfer as ct
from tests.nuisance.inside import nuisances
from tests.support import assert_same, few_rows, fit, quietly, study

ARMS = ["none", "call", "mail"]
TITLES = [f"propensity[{arm}]" for arm in ARMS]


def draw(n=500, bend=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(-2, 2, n), "z": rng.normal(size=n)})
    chances = softmax(np.outer(data.x, [0, 0.5, -0.5]) + np.outer(data.x**2, [0, bend, 0]), axis=1)
    arm = (rng.random(n)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    data = data.assign(arm=arm, a=np.array(ARMS)[arm], y=arm * data.x + rng.normal(size=n))
    return data.assign(w=rng.integers(1, 4, n), ward=np.arange(n) // 5), chances


DATA, CHANCES = draw()


def run(data=DATA, formula="y ~ x + z", **options):
    given = {"treat": "a", "control": "none", "population": "source", "policy": None}
    return ct.transport(formula, data, **given | options)


@pytest.mark.parametrize("cluster", [None, "ward"])
def test_the_formula_model_is_statsmodels(cluster):
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.ward}} if cluster else {}
    res, theirs = run(cluster=cluster), smf.mnlogit("arm ~ x + z", DATA).fit(disp=False, **errors)
    np.testing.assert_allclose(res.nuisance[TITLES], theirs.predict(DATA), rtol=1e-8)
    shown = res.models["propensity[call]"]
    np.testing.assert_allclose(shown.params, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(shown.bse, theirs.bse, rtol=1e-6)
    assert "mail" in str(shown.summary())


def test_with_weights_the_model_is_a_table_of_coefficients():
    theirs = smf.mnlogit("arm ~ x + z", DATA.loc[DATA.index.repeat(DATA.w)]).fit(disp=False)
    shown = run(weights="w").models["propensity[call]"]
    np.testing.assert_allclose(shown[["call", "mail"]], theirs.params, rtol=1e-7)


def test_learners_match_the_formulas_that_they_imitate():
    encoder = make_column_transformer((OneHotEncoder(drop="first"), ["a"]), remainder="passthrough")
    learners = {"outcome": make_pipeline(encoder, LinearRegression())}
    learners["propensity"] = LogisticRegression(C=1e12, tol=1e-10)
    options = {"formula": "y ~ a + x + z", "folds": 2, "policy": ct.PlugIn(), "honest": False}
    assert_same(run(**options, **learners), run(**options), rtol=1e-5)


@pytest.mark.parametrize(("bend", "chosen"), [(0, "linear"), (-1, "quadratic")])
def test_auto_follows_the_chances(bend, chosen):
    data, chances = draw(2000, bend)
    res = quietly(run, data, propensity="auto", folds=2)
    assert chosen in res.performance().chosen["propensity[call]"]
    assert np.abs(res.nuisance[TITLES] - chances).to_numpy().mean() < 0.03


@pytest.mark.parametrize(
    "choice", [None, "auto", LogisticRegression(), XGBClassifier(n_estimators=5)]
)
@pytest.mark.parametrize("kept", [[1, 2], [0, 2], [1]])
def test_rows_that_lack_an_arm_shift_no_column(choice, kept):
    model = nuisances(quietly, run, propensity=choice)["propensity"].model
    rows = np.flatnonzero(DATA.arm.isin(kept))
    y = DATA.arm[rows].to_numpy(float)
    found = model.fit(rows, y.astype(int), y, np.ones(len(y))).predict(model.inputs(rows, 0))
    np.testing.assert_allclose(
        found.mean(axis=0), np.bincount(y.astype(int), None, 3) / len(y), atol=0.03
    )


def test_a_plug_in_rule_with_a_pooled_formula_is_saved(tmp_path):
    policy = run(formula="y ~ a * x", policy=ct.PlugIn(), honest=False).policy
    policy.save(tmp_path / "rule.json")
    assert list(ct.load_policy(tmp_path / "rule.json").predict({"x": [-1, 1]})) == ["none", "mail"]


@few_rows
def test_known_chances_in_every_form():
    frame = pd.DataFrame(CHANCES, columns=ARMS)
    data = DATA.join(frame.add_prefix("p_"))
    mixed = {"mail": "p_mail", "none": CHANCES[:, 0], "call": frame.call[::-1]}
    for given in (frame[sorted(ARMS)], frame.iloc[::-1], mixed):
        np.testing.assert_allclose(run(data, propensity=given).nuisance[TITLES], CHANCES)
    np.testing.assert_allclose(
        run(treat="arm", control=0, propensity=CHANCES).nuisance.filter(like="propensity"), CHANCES
    )
    assert_same(run(propensity=1 / 3), run(propensity=[1 / 3] * 3))
    shares = DATA.a.value_counts(normalize=True)
    assert_same(run(propensity=shares), run(propensity="1"))


@few_rows
def test_a_dict_serves_two_arms():
    data = study()
    for given in ({0: 0.45, 1: 0.55}, {0: 0.45}, {1: 0.55}):
        assert_same(fit(data, propensity=given), fit(data, propensity=0.55))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0.5, "add up to 1.5"),
        ({"none": 0.5, "call": 0.25}, "no chance for 'mail'"),
        ({"none": 0.5, "call": 0.25, "post": 0.25}, "'post' is not an arm"),
        ({"none": 0.5, "call": 0.5, "mail": 0}, "strictly between"),
        ({"none": 0.5, "call": 0.25, "mail": "p"}, "'p' is not in the data"),
        ([0.5, 0.25, 0.25], "which chance is which"),
        (CHANCES, "which chance is which"),
        (CHANCES[:, 1], "a chance for each arm"),
    ],
)
def test_unusable_known_chances(given, message):
    with pytest.raises(ct.DataError, match=message):
        run(propensity=given)
