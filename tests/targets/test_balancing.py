import numpy as np
import pytest
import statsmodels.api as sm

import causaltransfer as ct
from causaltransfer._models import tilting
from tests.support import ARMS, assert_same, few_rows, fit, quietly, study, three_arms, words
from tests.targets.raking import design, jackknife, rake


def balanced(data, *formula, **options):
    return fit(data, *formula, weighting="balance", **options)


@pytest.mark.parametrize("population", ["target", "entire", "source"])
def test_the_estimate_is_that_of_raking_each_arm(data, population):
    X, source = design(data), data.g == 1
    people = {"target": ~source, "entire": source | True, "source": source}[population]
    e = sm.Logit(data.a[source], X[source]).fit(disp=0).predict(X)
    res = balanced(data, population=population, estimator="ipw")
    for arm, name, chance in ((0, "treat_none", 1 - e), (1, "treat_all", e)):
        rows = data.a == arm
        weights = rake(X[rows], 1 / chance[rows], X[people].mean(axis=0))
        assert res.params[name] == pytest.approx(weights @ data.y[rows], rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "cluster": "site"},
        {"folds": 3, "repeats": 2},
        {"population": "entire", "clip": 0.3, "normalize": True},
        {"sampling": 0.4, "population": "source", "propensity": "1"},
    ],
)
def test_every_one_of_three_arms_matches_the_population(options):
    data = three_arms().assign(w=lambda d: 1 + d.index % 3, site=lambda d: d.index // 5)
    res = balanced(data, control=ARMS[0], **options)
    assert res.balance()[["sample_after", "arm_after"]].abs().max().max() < 1e-8


def test_a_known_sampling_score_is_the_base_of_the_tilt(data):
    score, X = 0.3 + 0.4 * (data.x**2 > 2), design(data)
    res = balanced(data, sampling=score, propensity=0.5, estimator="ipw")
    rows = data.a == 1
    weights = rake(X[rows], (1 / score - 1)[rows].to_numpy(), X[data.g == 0].mean(axis=0))
    assert res.params["treat_all"] == pytest.approx(weights @ data.y[rows], rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "ipw", "propensity": "x"},
        {"cov_type": "sandwich", "outcome": "age", "population": "entire", "normalize": True},
        {"cov_type": "sandwich", "sampling": "x", "folds": np.arange(700) % 2},
    ],
)
def test_the_influence_is_the_derivative_in_a_rows_weight(options):
    def value(table):
        return balanced(table, weights="w", **options).evaluate("age > 45")

    data = study(binary=True)
    rows, slopes = jackknife(value, data)
    np.testing.assert_allclose(value(data.assign(w=1.0)).influence[rows], slopes, atol=1e-4)


def test_the_default_error_counts_the_tilt(data):
    # With a known propensity, a constant outcome model changes nothing that the tilt leaves.
    wrong = balanced(data, outcome="1", propensity=0.5)
    assert wrong.cov_type == "eif"
    assert_same(wrong, balanced(data, propensity=0.5, estimator="ipw"))


def test_the_bootstrap_tilts_every_draw_anew(data):
    options = {"estimator": "ipw", "propensity": "1"}
    drawn = balanced(data, cov_type="bootstrap", draws=150, **options)
    np.testing.assert_allclose(drawn.bse, balanced(data, **options).bse, rtol=0.2)


def test_a_level_that_the_target_lacks_gets_no_weight(data):
    data["sex"] = data.sex.where((data.g == 0) | (data.index % 7 > 0), "other")
    options = {"propensity": "1", "estimator": "ipw"}
    assert_same(balanced(data, **options), balanced(data[data.sex != "other"], **options), 1e-6)


def test_rescaling_a_column_changes_nothing(data):
    formula = "y ~ age + I(age**2) + x"
    assert_same(balanced(data.assign(age=data.age * 1e4), formula), balanced(data, formula), 1e-7)


def test_a_mean_out_of_reach_is_named(data):
    with pytest.raises(ct.DataError, match=r"control.*mean of 'age': it has no mix"):
        balanced(data.assign(age=data.age + 70 * (data.g == 0)))
    twin = data.assign(twin=data.x + np.where(data.g == 1, 0.01 * np.sin(data.index), 0.5))
    with pytest.raises(ct.DataError, match="mean of 'x', 'twin' together"):
        balanced(twin, "y ~ age + x + twin + sex")


def test_a_solver_that_stops_early_gives_no_numbers(data, monkeypatch):
    monkeypatch.setattr(tilting, "_MOST_STEPS", 2)
    with pytest.raises(ct.DataError, match="No weights"):
        balanced(data)


@pytest.mark.parametrize("seed", range(30))
def test_the_solver_finds_weights_exactly_where_a_linear_program_does(seed):
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    z = rng.standard_t(3, size=(30, 4)) - rng.normal(0, 0.9, 4)
    equations = np.vstack([np.ones(30), z.T])
    exists = linprog(np.zeros(30), A_eq=equations, b_eq=np.eye(5)[0]).success
    base = rng.lognormal(0, 2, 30)
    found = tilting.solve_tilt(z, base)
    assert (found is not None) == exists
    if exists:
        weights = base * np.exp(z @ found.coef + found.level)
        np.testing.assert_allclose(equations @ weights, np.eye(5)[0], atol=1e-8)


def test_the_summary_suggests_balancing_only_where_it_would_help():
    data = study(2000, 2000)
    assert 'weighting="balance"' not in words(fit(data))
    assert 'Try weighting="balance"' in words(quietly(fit, data, propensity=0.35))
    assert 'weighting="balance"' not in words(quietly(balanced, data, propensity=0.35))


@few_rows
def test_the_tilts_are_shown_as_factors_and_coefficients(data):
    res = balanced(data, "y ~ x", folds=2)
    coef = res.models["tilt1"]
    np.testing.assert_allclose(np.log(res.nuisance.tilt1), coef.Intercept + coef.x * data.x)
    assert "sampling" not in res.nuisance and "tilt1" not in res.performance().index


def test_a_shift_moves_the_targets_part_of_the_entire_population(data):
    res = balanced(data, population="entire")
    frame = res.sensitivity(shift1=[0, 1], scale0=1, scale1=1).frame.query("term == 'ate'")
    assert np.diff(frame.estimate)[0] == pytest.approx((data.g == 0).mean())
