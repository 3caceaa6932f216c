"""Errors against a stacked M-estimator and against numerical derivatives."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from causaltransfer._estimator.shift import Shift
from causaltransfer._inference.query import Query, picks_of
from tests.support import fit, quietly, study


def stacked(data, population, estimator, normalize, binary, rule):
    """The value of a rule and its error by delicatessen, written from the definitions."""
    MEstimator = pytest.importorskip("delicatessen").MEstimator
    X = np.column_stack([np.ones(len(data)), data.age / 50, data.x, data.sex == "male"])
    g, a, y = data.g.to_numpy(), data.a.fillna(0).to_numpy(), data.y.fillna(0).to_numpy()
    M = {"target": 1 - g, "entire": np.ones(len(g))}[population]

    def equations(theta):
        value, c0, c1 = theta[:3]
        b0, b1, be, bs = np.reshape(theta[3:], (4, 4))
        mu = [expit(X @ b) if binary else X @ b for b in (b0, b1)]
        e, s = expit(X @ be), expit(X @ bs)
        w = (1 - s) / s if population == "target" else 1 / s
        W = [g * w * (1 - a) / (1 - e), g * w * a / e]
        used = [m * (estimator != "ipw") for m in mu]
        scale = (c0, c1) if normalize else (1, 1)
        reward = [
            M * used[k] + (estimator != "direct") * scale[k] * W[k] * (y - used[k]) for k in (0, 1)
        ]
        top = [rule * reward[1] + (1 - rule) * reward[0] - M * value, c0 * W[0] - M, c1 * W[1] - M]
        scores = [g * (1 - a) * (y - mu[0]), g * a * (y - mu[1]), g * (a - e), g - s]
        return np.vstack([*top, *(X.T * score for score in scores)])

    solver = MEstimator(equations, init=[0, 1, 1] + [0] * 16)
    solver.estimate(solver="lm", dx=1e-6, tolerance=1e-12)
    return solver.theta[0], np.sqrt(solver.variance[0, 0])


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("estimator", ["se", "direct", "ipw"])
@pytest.mark.parametrize("population", ["target", "entire"])
def test_against_delicatessen(population, estimator, normalize, binary):
    data = study(binary=binary)
    options = {"population": population, "normalize": normalize, "cov_type": "sandwich"}
    ours = fit(data, **options).evaluate("x > 0.2", estimator)
    theirs = stacked(data, population, estimator, normalize, binary, (data.x > 0.2).to_numpy())
    assert (ours.value, ours.std_err) == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "shift"),
    [
        ({"formula": "y ~ a * x + age + sex"}, None),
        ({"folds": np.arange(700) % 3}, None),
        ({"clip": 0.42, "normalize": True}, None),
        ({"family": sm.families.Binomial(sm.families.links.Probit())}, None),
        ({"family": "poisson"}, None),
        ({"normalize": True, "cost": 0.1}, Shift((0.5, 1.3), (0.1, -0.2))),
        ({}, Shift((1.0, 0.8), (0.5, -1.0), log_odds=True)),
        ({}, Shift((1, 1), (0, 0), inner=(np.sqrt, np.square))),
    ],
)
def test_influence_is_the_derivative_in_a_rows_weight(options, shift):
    data = study(binary=True).assign(w=lambda d: 1 + d.age % 3)
    query = Query(picks_of((data.x > 0).to_numpy(), 2), "se", (data.age > 30).to_numpy(), shift)

    def estimate(table):
        res = quietly(fit, table, weights="w", population="entire", **options)
        return res._evaluator.estimate([query], "sandwich")

    influence = estimate(data).influence[0]
    for row in (0, 3, 7, 350):
        bump = 1e-4 * (data.index == row)
        up, down = (estimate(data.assign(w=data.w * (1 + h))).values[0] for h in (bump, -bump))
        assert influence[row] == pytest.approx(len(data) * (up - down) / 2e-4, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("cov_type", ["eif", "sandwich"])
@pytest.mark.parametrize("population", ["target", "entire", "source"])
def test_adding_a_constant_changes_no_error(data, population, cov_type):
    import causaltransfer as ct

    options = {"population": population, "cov_type": cov_type, "policy": ct.Tree()}
    base, moved = (quietly(fit, data.assign(y=data.y + c), **options) for c in (0, 1000))
    np.testing.assert_allclose(moved.bse, base.bse, rtol=1e-8)
    np.testing.assert_allclose(moved.params - base.params, [1000, 1000, 0, 1000, 0, 0], atol=1e-8)
