import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, LogisticRegression

import causaltransfer as ct
from tests.support import fit

doubleml = pytest.importorskip("doubleml")


@pytest.fixture(scope="module")
def pair():
    data = ct.datasets.good_overlap(1500, 0, curvature=0.3).data
    folds = np.arange(len(data)) % 4
    theirs = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData(data, "y", "a", ["x1", "x2", "x3"]),
        LinearRegression(),
        LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12),
    )
    theirs.set_sample_splitting(
        [(*map(np.flatnonzero, (folds != k, folds == k)),) for k in range(4)]
    )
    return fit(data, "y ~ x1 + x2 + x3", population="source", folds=folds), theirs.fit()


def test_effect_and_error(pair):
    ours, theirs = pair
    assert (ours.params["ate"], ours.bse["ate"]) == pytest.approx((theirs.coef[0], theirs.se[0]))


def test_learners_give_the_same(pair):
    ours = pair[0].refit(
        outcome=LinearRegression(), propensity=LogisticRegression(C=1e12, tol=1e-10)
    )
    assert (ours.params["ate"], ours.bse["ate"]) == pytest.approx((pair[1].coef[0], pair[1].se[0]))


def test_omitted_variable_bounds(pair):
    ours, theirs = pair
    found = ours.confounding(cf_y=0.04, cf_d=0.09, rho=0.8, benchmark="x3")
    expected = theirs.sensitivity_analysis(cf_y=0.04, cf_d=0.09, rho=0.8).sensitivity_params
    row = found.frame.iloc[0]
    for side in ("lower", "upper"):
        assert row[f"bound_{side}"] == pytest.approx(expected["theta"][side][0])
    # DoubleML 0.11 negates the estimate's influence here, which swaps the two bounds' errors.
    # The test below holds ours to the delta method.
    errors = np.array([row.bound_lower - row.lower, row.upper - row.bound_upper]) / norm.ppf(0.95)
    assert sorted(errors) == pytest.approx(sorted(error[0] for error in expected["se"].values()))
    assert found.robustness_value == pytest.approx(expected["rv"][0], abs=1e-4)
    assert found.robustness_value_ci == pytest.approx(expected["rva"][0], abs=1e-3)
    mark = theirs.sensitivity_benchmark(["x3"]).iloc[0]
    np.testing.assert_allclose(
        found.benchmarks.loc["x3", ["cf_y", "cf_d", "change"]],
        mark[["cf_y", "cf_d", "delta_theta"]],
    )


def test_the_lower_bounds_error_is_the_delta_methods(pair):
    ours = pair[0]
    data, nuisance = ours._sample.frame, ours.nuisance
    e, residual = nuisance.propensity, data.y - np.where(data.a, nuisance.mu1, nuisance.mu0)
    riesz = 2 / (e * (1 - e)) - ((data.a - e) / (e * (1 - e))) ** 2
    parts = np.array([ours.scores.treated - ours.scores.control, residual**2, riesz])
    _, sigma2, nu2 = parts.mean(axis=1)
    strength = np.sqrt(0.5 * 0.5 / (1 - 0.5))
    gradient = [1, -strength * np.sqrt(nu2 / sigma2) / 2, -strength * np.sqrt(sigma2 / nu2) / 2]
    row = ours.confounding(0.5, 0.5).frame.iloc[0]
    error = (gradient @ parts).std() / np.sqrt(len(data))
    assert row.bound_lower - row.lower == pytest.approx(norm.ppf(0.95) * error)
