import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC, LinearSVC
from sklearn.tree import DecisionTreeClassifier

import causaltransfer as ct
from causaltransfer._models.families import Binomial
from causaltransfer._models.glm import solve_glm
from tests.support import FORMULA, assert_same, few_rows, fit, quietly, study, words

families, links = sm.families, sm.families.links


@pytest.mark.parametrize(
    ("family", "theirs", "outcome"),
    [
        ("auto", families.Gaussian(), lambda y: y),
        ("auto", families.Binomial(), lambda y: (y > 1) * 1.0),
        ("poisson", families.Poisson(), lambda y: np.floor(np.exp(y / 2))),
        ("gamma", families.Gamma(links.Log()), lambda y: 1e6 * np.exp(y / 2)),
        (None, families.NegativeBinomial(alpha=0.5), lambda y: np.floor(np.exp(y / 2))),
        (None, families.Binomial(links.CLogLog()), lambda y: (y > 1) * 1.0),
        (None, families.Tweedie(var_power=1.5), lambda y: y.clip(0)),
    ],
)
@few_rows
def test_the_lean_solver_agrees_with_statsmodels(data, family, theirs, outcome):
    data = data.assign(y=outcome(data.y), w=1 + data.age % 3)
    res = fit(data, family=family or theirs, weights="w")
    treated = data[data.a == 1]
    expected = smf.glm(FORMULA, treated, family=theirs, var_weights=treated.w).fit(tol=1e-13)
    np.testing.assert_allclose(res.nuisance.mu1, expected.predict(data), rtol=1e-6)
    np.testing.assert_allclose(
        res.models["mu1"].params[expected.params.index], expected.params, rtol=1e-5
    )


def test_the_warm_start_of_large_fits_reaches_the_same_optimum():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.ones(120_000), rng.normal(size=(120_000, 2))])
    y = (rng.random(len(X)) < expit(X @ [-2, 1, 0.5])) * 1.0
    ours = solve_glm(X, y, np.ones(len(y)), Binomial())
    np.testing.assert_allclose(ours.coef, sm.Logit(y, X).fit(disp=0).params, rtol=1e-9)


def test_models_are_statsmodels_results(data, clean):
    source = data[data.g == 1]
    expected = {
        "mu0": smf.ols(FORMULA, source[source.a == 0]).fit(),
        "propensity": smf.logit("a ~ age + x + sex", source).fit(disp=0),
        "sampling": smf.logit("g ~ age + x + sex", data).fit(disp=0),
    }
    for name, theirs in expected.items():
        np.testing.assert_allclose(clean.models[name].bse[theirs.bse.index], theirs.bse, rtol=1e-6)
        np.testing.assert_allclose(clean.nuisance[name], theirs.predict(data), rtol=1e-9)
    assert "sex[T.male]" in str(clean.models["mu1"].summary())


def test_the_errors_of_a_weighted_logistic_model_are_the_sandwich(data):
    shown = fit(data.assign(w=1 + data.age % 3), "y ~ x", weights="w").models["sampling"]
    X, chance, w = shown.model.exog, shown.fittedvalues.to_numpy(), shown.model.var_weights
    pull = (X.T * w * (data.g.to_numpy() - chance)).T @ np.linalg.inv(
        (X.T * w * chance * (1 - chance)) @ X
    )
    np.testing.assert_allclose(shown.cov_params(), pull.T @ pull, rtol=1e-6)


def test_an_outcome_outside_the_family_is_refused(data):
    with pytest.raises(ct.DataError, match="Poisson family does not allow"):
        fit(data, family=families.Poisson)


def test_cross_fitted_predictions_never_saw_their_row(data):
    folds = data.index % 3
    res = fit(data, folds=folds)
    for k in range(3):
        expected = smf.ols(FORMULA, data[(folds != k) & (data.a == 1)]).fit().predict(data)
        np.testing.assert_allclose(res.nuisance.mu1[folds == k], expected[folds == k])
    skill, treated = res.performance(), data.a == 1
    assert skill.r2["mu1"] == pytest.approx(r2_score(data.y[treated], res.nuisance.mu1[treated]))
    assert skill.auc["sampling"] == pytest.approx(roc_auc_score(data.g, res.nuisance.sampling))


@pytest.mark.parametrize("formula", [FORMULA, "y ~ a + age + x + sex"])
@pytest.mark.parametrize("weights", [None, "w"])
@few_rows
def test_pipelines_match_the_formula_that_they_imitate(data, formula, weights):
    data["w"] = 1 + data.age % 3
    encoder = make_column_transformer(
        (OneHotEncoder(drop="first"), ["sex"]), remainder="passthrough"
    )
    logistic = make_pipeline(StandardScaler(), LogisticRegression(C=1e12, tol=1e-10))
    learners = {"outcome": make_pipeline(encoder, LinearRegression()), "sampling": logistic}
    res = fit(data, formula, weights=weights, policy=ct.PlugIn(), orders=1, **learners)
    expected = fit(data, formula, weights=weights, policy=ct.PlugIn(), orders=1, folds=5)
    assert_same(res, expected, rtol=1e-5)
    assert not hasattr(logistic[-1], "coef_") and hasattr(res.models["sampling"][0][-1], "coef_")


def test_learners_are_seeded_and_ignore_the_order_of_rows(data):
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 30, 100]}, cv=KFold(2, shuffle=True))
    for learner in (make_pipeline(StandardScaler(), RandomForestRegressor(3)), search):
        assert_same(fit(data, outcome=learner), fit(data.iloc[::-1], outcome=learner))
    assert search.cv.random_state is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": LinearSVC()}, "no probabilities"),
        ({"sampling": SVC()}, "no probabilities"),
        ({"sampling": Ridge()}, "no probabilities"),
        ({"outcome": RandomForestClassifier()}, "not 0/1"),
        ({"outcome": Ridge}, "can be cloned"),
        ({"outcome": Ridge(), "cov_type": "sandwich"}, "needs formula models"),
        ({"propensity": DecisionTreeClassifier()}, "infinite.*clip="),
        ({"folds": np.zeros(700)}, "at least two labels"),
    ],
)
def test_unusable_learners(data, options, message):
    with pytest.raises(ct.DataError, match=message):
        fit(data, **options)


@few_rows
def test_clipping_is_applied_and_reported(data, clean):
    res = fit(data, clip=0.4)
    np.testing.assert_allclose(res.nuisance.sampling, clean.nuisance.sampling.clip(0.4, 0.6))
    moved = (~clean.nuisance.sampling.between(0.4, 0.6) & (data.g == 1)).sum()
    assert f"{moved} sampling scores" in words(res)


@pytest.mark.parametrize(
    ("shape", "chosen"),
    [
        (lambda d: d.x1, "linear"),
        (lambda d: 2 * d.x1 * d.x2, "quadratic"),
        (lambda d: 2 * np.sin(2.5 * d.x1), "splines"),
        (lambda d: 6.0 * ((d.x1 > 0.5) & (d.x2 < 0)), "boosted"),
    ],
)
def test_auto_picks_the_shape_of_the_data(shape, chosen):
    data = ct.datasets.good_overlap(1500, 300).data
    data["y"] = shape(data) + np.random.default_rng(0).normal(size=len(data))
    res = fit(data, "y ~ x1 + x2 + x3", outcome="auto", folds=2)
    assert chosen in res.performance().chosen["mu1"] and chosen in words(res)
    assert np.sqrt(((res.nuisance.mu1 - shape(data)) ** 2).mean()) < 0.7


def test_auto_copes_with_more_covariates_than_rows_in_an_arm():
    rng, data = np.random.default_rng(0), study(211, 400)[["a", "g"]]
    common = rng.normal(size=(len(data), 1))
    wide = data.join(type(data)(common + rng.normal(size=(len(data), 99))).add_prefix("z"))
    wide["y"] = 2 * common[:, 0] + wide.a + rng.normal(size=len(data))
    models = dict.fromkeys(("outcome", "propensity", "sampling"), "auto")
    res = quietly(fit, wide, "y ~ .", folds=3, **models)
    assert (
        res.performance().r2["mu0"] > 0.6 and abs(res.params["ate"] - 1) < 3 * res.bse["ate"] < 0.6
    )
