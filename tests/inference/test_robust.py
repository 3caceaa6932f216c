import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import causaltransfer as ct
from tests.support import assert_same, fit, quietly, study, three_arms

POOLED = "y ~ a + x + age"
TRIAL = {"population": "source", "propensity": "1", "cov_type": "robust"}


def bell_mccaffrey(X, y, weights, cluster):
    """The CR2 error and the df of sum(weights * y), from whole n x n matrices."""
    maker = np.eye(len(y)) - X @ np.linalg.pinv(X)
    forms = []
    for label in np.unique(cluster):
        rows = cluster == label
        values, vectors = np.linalg.eigh(maker[np.ix_(rows, rows)])
        vectors, values = vectors[:, values > 1e-9], values[values > 1e-9]
        forms.append(maker[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ weights[rows])
    gram = np.array(forms) @ np.array(forms).T
    return np.linalg.norm(np.array(forms) @ y), np.trace(gram) ** 2 / (gram**2).sum()


@pytest.mark.parametrize("weighted", [False, True])
def test_it_is_the_hc2_error_of_statsmodels(weighted):
    data = study(80, 0).assign(w=np.linspace(0.5, 3, 80) if weighted else 1.0)
    theirs = sm.WLS.from_formula(POOLED, data, weights=data.w).fit(cov_type="HC2")
    ours = fit(data, POOLED, weights="w", **TRIAL)
    assert ours.params["ate"] == pytest.approx(theirs.params["a"], rel=1e-10)
    assert ours.bse["ate"] == pytest.approx(theirs.bse["a"], rel=1e-10)


@pytest.mark.parametrize(
    ("rows", "clusters", "tolerance"),
    [(60, 60, 1e-9), (90, 8, 1e-9), (90, 40, 1e-9), (700, 400, 1e-3)],
)
def test_errors_and_df_follow_their_definitions(rows, clusters, tolerance):
    site = np.random.default_rng(0).permutation(rows) % clusters
    data = study(rows, 0).assign(site=site)
    X = np.column_stack([np.ones(rows), data.a, data.x, data.age])
    error, df = bell_mccaffrey(X, data.y.to_numpy(), np.linalg.pinv(X)[1], site)
    res = fit(data, POOLED, cluster="site" if clusters < rows else None, **TRIAL)
    assert res.bse["ate"] == pytest.approx(error, rel=1e-9)
    assert res.df["ate"] == pytest.approx(df, rel=tolerance)
    law = stats.t(res.df["ate"], res.params["ate"], res.bse["ate"])
    np.testing.assert_allclose(res.conf_int(0.1).loc["ate"], law.interval(0.9))
    assert res.pvalues["ate"] == pytest.approx(2 * min(law.cdf(0), law.sf(0)))


def test_a_term_for_each_cluster_leaves_the_error_finite():
    data = study(120, 0).assign(site=np.arange(120) % 6)
    X = np.column_stack([data.a, data.x, pd.get_dummies(data.site)]).astype(float)
    expected = bell_mccaffrey(X, data.y.to_numpy(), np.linalg.pinv(X)[0], data.site.to_numpy())
    res = quietly(fit, data, "y ~ a + x + C(site)", cluster="site", **TRIAL)
    np.testing.assert_allclose([res.bse["ate"], res.df["ate"]], expected, rtol=1e-7)


@pytest.mark.parametrize("shift", [{}, {"scale0": 0.7, "scale1": 1.4}])
def test_a_transported_effect_weighs_each_outcome_by_its_derivative(shift):
    data = study(40, 60)
    data["chance"] = 1 / (1 + np.exp(0.4 * data.x))
    source, target = data[data.g == 1], data[data.g == 0]
    known = {"propensity": 0.5, "sampling": data.chance}
    scales = shift.get("scale0", 1), shift.get("scale1", 1)
    variance, effects = 0.0, 0.0
    for arm, sign in ((0, -1), (1, 1)):
        rows = source[source.a == arm]
        X, Z = sm.add_constant(rows.x.to_numpy()), sm.add_constant(target.x.to_numpy())
        own = 2 * (1 / rows.chance.to_numpy() - 1) / len(target)
        weights = scales[arm] * (own + (Z.mean(axis=0) - own @ X) @ np.linalg.pinv(X))
        variance += bell_mccaffrey(X, rows.y.to_numpy(), weights, np.arange(len(rows)))[0] ** 2
        effects = effects + sign * scales[arm] * Z @ np.linalg.pinv(X) @ rows.y
    res = quietly(fit, data, "y ~ x", cov_type="robust", **known)
    row = res.sensitivity(**{"scale0": 1} | shift).frame.set_index("term").loc["ate"]
    variance += np.mean((effects - row.estimate) ** 2) / (len(target) - 1)
    assert row.std_err == pytest.approx(np.sqrt(variance), rel=1e-8)


def test_a_logistic_model_has_the_leverage_of_statsmodels():
    data = study(90, 0, binary=True)
    model = sm.GLM.from_formula("y ~ a + x", data, family=sm.families.Binomial()).fit(tol=1e-12)
    X, treated = model.model.exog, model.predict(data.assign(a=1)).to_numpy()
    gradient = (treated * (1 - treated)) @ np.column_stack([X[:, 0], X[:, 0], X[:, 2]]) / 90
    restored = model.resid_response / np.sqrt(1 - model.get_influence().hat_matrix_diag)
    parts = gradient @ model.cov_params().to_numpy() @ X.T * restored
    parts += (treated - treated.mean()) / np.sqrt(90 * 89)
    res = fit(data, "y ~ a + x", estimator="direct", **TRIAL)
    assert res.bse["treat_all"] == pytest.approx(np.linalg.norm(parts), rel=1e-6)


def test_it_tends_to_the_sandwich_and_the_default_stays_normal():
    data = study(6000, 6000)
    sandwich, robust = (fit(data, outcome="age", cov_type=c) for c in ("sandwich", "robust"))
    np.testing.assert_allclose(robust.bse, sandwich.bse, rtol=2e-3)
    assert np.isinf(sandwich.df).all() and (robust.df > 500).all() and np.isfinite(robust.df).all()


def test_what_fitted_scores_take_by_chance_is_given_back():
    rng, names = np.random.default_rng(0), [f"x{j}" for j in range(10)]
    ratios = []
    for _ in range(8):
        data = pd.DataFrame(rng.normal(size=(400, 11)), columns=[*names, "y"])
        data = data.assign(a=np.arange(400) % 2, g=np.arange(400) < 100)
        fitted = quietly(fit, data, f"y ~ {' + '.join(names)}", cov_type="robust")
        known = {name: fitted.nuisance[name] for name in ("propensity", "sampling")}
        ratios.append((fitted.bse / quietly(fitted.refit, **known).bse) ** 2)
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_every_estimate_has_its_degrees_of_freedom():
    res = fit(study(100, 150), cov_type="robust", policy="x > 0")
    gain, row = res.compare("x > 0", 0), res.summary_frame().loc["gain_vs_none"]
    assert gain.df == pytest.approx(res.df["gain_vs_none"]) and gain.df < 100
    np.testing.assert_allclose(gain.conf_int(), row[["lower", "upper"]].astype(float))
    assert res.compare(1, 1).conf_int() == (0, 0)
    groups = quietly(res.effects, "sex")
    assert ((groups.upper - groups.estimate) / groups.std_err > 2).all()


@pytest.mark.parametrize("events", [0, 1, 3])
def test_a_risk_stays_between_0_and_1(events):
    data = study(400, 400)
    place = data.groupby("a").cumcount()
    data["y"] = (1.0 * (place < np.where(data.a == 1, events, 12))).where(data.g == 1)
    with pytest.warns(ct.CausalTransferWarning) as caught:
        res = fit(data, "y ~ x", cov_type="robust")
    counts = f"12 in the control arm, {events} in the treated arm"
    assert any(counts in str(each.message) for each in caught)
    lower, upper = res.conf_int().loc["treat_all"]
    assert 0 <= lower < 0.01 < upper < 0.08
    assert res.evaluate(1).conf_int() == pytest.approx((lower, upper))
    mirror = quietly(fit, data.assign(y=1 - data.y), "y ~ x", cov_type="robust")
    np.testing.assert_allclose(
        mirror.conf_int().loc["treat_all"], [1 - upper, 1 - lower], atol=1e-4
    )


def test_a_risk_with_no_covariates_has_nearly_wilsons_interval():
    data = pd.DataFrame({"a": np.arange(2000) % 2, "y": np.arange(2000) < 30, "g": 1})
    ours = fit(data, "y ~ 1", **TRIAL).conf_int().loc["treat_all"]
    np.testing.assert_allclose(
        ours, stats.binomtest(15, 1000).proportion_ci(method="wilsoncc"), rtol=2e-3
    )
    costly = fit(data, "y ~ 1", cost=0.5, **TRIAL).summary_frame().loc["treat_all"]
    assert costly.upper - costly.estimate == pytest.approx(costly.estimate - costly.lower)


def test_only_se_takes_learners():
    from sklearn.linear_model import LinearRegression

    options = {"outcome": LinearRegression(), "cov_type": "robust", "draws": 10, "folds": 2}
    assert fit(study(), **options).cov_type == "robust"
    assert fit(study(), estimator="direct", **options).cov_type == "bootstrap"


@pytest.mark.parametrize("seed", range(16))
def test_any_options_give_errors_near_the_sandwich_in_any_order_of_the_rows(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    many, binary = pick(False, True), pick(False, True)
    data = (three_arms if many else study)(600, 400, seed, binary)
    source = data.g == 1
    data["x"] += rng.uniform(0, 0.01, 1000)  # equal rows in different clusters have no order
    data = data.assign(site=np.arange(1000) // 4, area=np.arange(1000) // 100)
    data = data.assign(w=rng.uniform(0.5, 2, 1000), z=pd.Series(rng.normal(size=1000))[source])
    options = {
        "control": "usual care" if many else None,
        "estimator": pick("se", "direct", "ipw"),
        "population": pick("target", "entire", "source"),
        "cluster": pick(None, "site"),
        "strata": pick(None, "area"),
        "weights": pick(None, "w"),
        "normalize": pick(False, True),
        **pick({}, {"folds": 3, "repeats": 2}, {"clip": 0.2}, {"weighting": "balance"}),
        **pick({}, {}, {"dropout": "x"}, {"adjust": "z"}),
    }
    formula = pick("y ~ x + sex", "y ~ a * x + sex")
    if "dropout" in options:
        data["y"] = data.y.mask(rng.random(1000) < 0.15)
    elif not binary and "adjust" not in options:
        data["y"], options["family"] = np.exp(data.y / 4), pick("auto", "gamma", "poisson")
    robust = quietly(fit, data, formula, cov_type="robust", **options)
    ratio = robust.bse / quietly(robust.refit, cov_type="sandwich").bse
    assert ratio.between(0.99, 1.1).all() and robust.df.between(10, 1000).all()
    assert_same(robust, quietly(robust.refit, data=data.sample(frac=1, random_state=0)), 1e-6)
    assert not (robust.robustness().tests.pvalue["weights"] < 1e-4)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
@pytest.mark.parametrize("options", [{}, {"estimator": "ipw", "normalize": True}, {"cost": 0.3}])
def test_a_term_has_the_same_error_alone_as_among_others(cov_type, options):
    res = fit(study(120, 150), policy="x > 0", cov_type=cov_type, **options)
    alone = [res.evaluate(0), res.evaluate(1), res.compare(1, 0), res.evaluate("x > 0")]
    alone += [res.compare("x > 0", arm) for arm in (0, 1)]
    np.testing.assert_allclose(res.bse, [each.std_err for each in alone], rtol=1e-10)
    np.testing.assert_allclose(res.df, [each.df for each in alone], rtol=1e-8)
    assert quietly(res.learn, "x > -9").bse["gain_vs_all"] == 0


def test_cross_fitted_residuals_count_the_rows_that_matter():
    from sklearn.linear_model import LinearRegression

    data = study(100, 0)
    res = fit(data, outcome=LinearRegression(), folds=2, **TRIAL)
    assert res.df["ate"] == 99 and res.compare("x > 1", 0).df == (data.x > 1).sum() - 1
