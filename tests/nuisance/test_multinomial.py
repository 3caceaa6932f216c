import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression

from causaltransfer._data.formula.matrices import build_design
from causaltransfer._data.formula.parsing import parse_terms
from causaltransfer._models import multinomial
from causaltransfer._models.glm import pseudo_inverse
from causaltransfer._models.multinomial import MultinomialModel

EVERY = slice(None)


def draw(n=400, classes=4, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"u": rng.normal(size=n), "v": rng.normal(50, 10, n)})
    eta = np.outer(table.u, np.linspace(-1, 1, classes)) + rng.gumbel(size=(n, classes))
    model = MultinomialModel(
        build_design(parse_terms("u + v", "formulaic"), table, "formulaic"), classes
    )
    return table, model, eta.argmax(axis=1) * 1.0, rng.integers(1, 4, n) * 1.0


def fitted_on(model, y, weights, rows=None):
    rows = np.arange(len(y)) if rows is None else rows
    return model.fit(rows, 0, y[rows], weights[rows])


@pytest.mark.parametrize("classes", [3, 8])
def test_weighted_chances_are_statsmodels_on_repeated_rows(classes):
    table, model, y, weights = draw(classes=classes)
    X, rows = sm.add_constant(table.to_numpy()), np.repeat(np.arange(len(y)), weights.astype(int))
    expected = sm.MNLogit(y[rows], X[rows]).fit(disp=False).predict(X)
    found = fitted_on(model, y, weights).predict(model.inputs(EVERY, 0))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("absent", [None, 0, 2])
def test_influence_is_the_derivative_in_a_rows_weight(absent):
    _, model, y, weights = draw()
    X, rows = model.inputs(EVERY, 0), np.flatnonzero(y != absent)
    slopes = np.random.default_rng(1).normal(size=(2, len(y), 4))
    fitted = fitted_on(model, y, weights, rows)
    training = X[rows], y[rows], weights[rows]
    direction = fitted.gradient(X, slopes) @ pseudo_inverse(fitted.information(*training))
    influence = fitted.influence(direction, *training)
    if absent is not None:
        assert (fitted.predict(X) == 0).all(axis=0).tolist() == [k == absent for k in range(4)]
    for k in range(4):
        nudge = 1e-4 * weights * (np.arange(len(y)) == rows[k])
        up, down = (fitted_on(model, y, weights + s * nudge, rows).predict(X) for s in (1, -1))
        expected = (slopes * (up - down)).sum(axis=(1, 2)) / 2e-4
        np.testing.assert_allclose(influence[:, k], expected, rtol=1e-4)


def test_separated_classes_end_at_their_limits():
    table, model, _, weights = draw()
    y = np.digitize(table.u, [-0.5, 0, 0.5])
    fitted = fitted_on(model, y * 1.0, weights)
    assert fitted.converged
    assert fitted.predict(model.inputs(EVERY, 0))[np.arange(len(y)), y].min() > 1 - 1e-6


def test_the_warm_start_of_large_fits_reaches_the_optimum():
    _, model, y, weights = draw(101_000, 3)
    X = model.inputs(EVERY, 0)
    residual = np.eye(3)[y.astype(int)] - fitted_on(model, y, weights).predict(X)
    assert np.abs((X.T * weights) @ residual).max() < 1e-6


def test_the_ridge_is_symmetric_and_one_step_leaves_a_row_out():
    _, model, y, weights = draw(150)
    X, penalty = model.inputs(EVERY, 0), np.full(3, 5.0)
    classes = multinomial.Classes(np.arange(4), 4)
    coef = multinomial.solve_multinomial(X, y, weights, classes, penalty).coef
    theirs = LogisticRegression(C=0.1, fit_intercept=False, tol=1e-10).fit(X, y, weights)
    np.testing.assert_allclose(multinomial.chances(X @ coef.T), theirs.predict_proba(X), atol=1e-5)
    left_out = multinomial.left_out(X, y, weights, classes, penalty, coef)
    for row in range(5):
        others = weights * (np.arange(len(y)) != row)
        exact = multinomial.solve_multinomial(X, y, others, classes, penalty).coef @ X[row]
        assert np.abs(left_out[row] - exact).max() < 0.05 * np.abs(coef @ X[row] - exact).max()
