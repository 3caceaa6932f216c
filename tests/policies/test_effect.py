"""The model behind StableTree, against sums written out shape by shape and row by row."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from causaltransfer._policies.effect import shapes
from causaltransfer._policies.effect.bins import Grid, Ranked, even_cuts
from causaltransfer._policies.effect.model import fit_effect
from causaltransfer._policies.pseudo_outcomes import plain_pseudo_outcomes, values_of

N, SIZE = 24, 0.8


@pytest.fixture(params=[1, 2])
def case(request):
    rng = np.random.default_rng(request.param)
    number = pd.Series(rng.normal(size=N)).mask(np.arange(N) < 4)
    factor = pd.Series(rng.choice(list("abc"), N), dtype="category")
    first, second = (
        Ranked.of("x", c.values, np.ones(N, bool), np.ones(N)) for c in (number, factor)
    )
    grid = Grid([first.by_value(even_cuts(3)), second.by_level(None)], np.arange(N))
    y = rng.normal(size=(request.param, N)) + 2 * (number > 0).to_numpy()
    weight, variance = grid.sums(np.full((2, N), [[1 / N], [1 / N**2]]))
    setting = shapes.Setting(weight, variance, np.ones(2), len(y), SIZE, 2)
    return grid, setting, y - y.mean(axis=1, keepdims=True)


def listed(grid):
    return [
        (condition[bins.codes], chance / 2)
        for bins in grid.bins
        for condition, chance in zip(bins.conditions, bins.prior, strict=True)
    ]


def assert_is_the_average(family, members, grid, setting, y):
    """Each member is a prior chance, and columns whose coefficients are standard normal."""
    logs, means, squares, direction = [], [], [], np.arange(1.0, len(y) + 1)
    for chance, columns in members:
        columns = np.array(columns) - np.mean(columns, axis=1, keepdims=True)
        signal = columns.T @ columns
        with_it, without = (multivariate_normal(cov=np.eye(N) + s).logpdf(y) for s in (signal, 0))
        logs.append(np.log(chance) + np.sum(with_it - without))
        means.append(y @ np.linalg.solve(np.eye(N) + signal, signal))
        variance = np.diag(np.linalg.solve(np.eye(N) + signal, signal))
        squares.append((direction @ means[-1]) ** 2 + direction @ direction * variance)
    posterior = family(grid, setting).posterior(grid.sums(y / N), 1.0)
    fitted = grid.values(posterior.tables)
    assert posterior.evidence == pytest.approx(logsumexp(logs))
    expected = np.tensordot(softmax(logs), means, 1)
    np.testing.assert_allclose(fitted - fitted.mean(axis=1, keepdims=True), expected, atol=1e-9)
    square = grid.values(posterior.squares(direction)[None])[0]
    np.testing.assert_allclose(square, softmax(logs) @ np.array(squares), atol=1e-9)


def test_the_trees_are_averaged_exactly(case):
    conditions, members = listed(case[0]), []
    for root, chance in conditions:
        sides = [
            [(0 * root, 1 - shapes._SPLIT)]
            + [(side * (b - b[side == 1].mean()), shapes._SPLIT * c) for b, c in conditions]
            for side in (root, 1 - root)
        ]
        for (left, one), (right, other) in itertools.product(*sides):
            members.append(
                (shapes._TREE * chance * one * other, SIZE * np.array([root, left, right]))
            )
    assert_is_the_average(shapes.Trees, members, *case)


def test_the_products_are_averaged_exactly(case):
    factors = [(2 * b - 1, shapes._SIGN * chance) for b, chance in listed(case[0])]
    factors += [(each.line[each.codes] / 2**0.5, (1 - shapes._SIGN) / 2) for each in case[0].bins]
    members = [
        (shapes._PRODUCT * one * other, [SIZE * shapes._PRODUCT_SIZE * a * b])
        for (a, one), (b, other) in itertools.product(factors, repeat=2)
    ]
    assert_is_the_average(shapes.Products, members, *case)


def test_the_curves_are_averaged_exactly(case):
    (number, factor), size = case[0].bins, SIZE * shapes._SLOPE_SIZE
    line, levels = size * number.line[None, number.codes], size * np.eye(3)[:, factor.codes]
    members = [
        (shapes._LINE / 2, line),
        (shapes._CURVE / 2, size * number.curves[:, number.codes]),
        ((shapes._LINE + shapes._CURVE) / 2, levels),
        (shapes._PLANE, np.vstack([line, levels])),
    ]
    assert_is_the_average(shapes.Smooths, members, *case)


def effect_of(table, gain):
    rewards = np.column_stack([np.zeros(len(gain)), gain])
    effect = fit_effect(values_of(table), plain_pseudo_outcomes(rewards, np.ones(len(gain)), None))
    return effect.means[:, 1] - effect.means[:, 0], effect.evidence


def test_an_interaction_is_found_among_many_features():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1500, 60))).add_prefix("x")
    truth = np.sign(table.x41 * table.x57)
    fitted, _ = effect_of(table, truth + 2 * rng.normal(size=1500))
    assert np.mean((fitted - truth) ** 2) < 0.25


def test_one_wild_score_is_no_evidence():
    rng = np.random.default_rng(0)
    table, gain = pd.DataFrame({"x": np.arange(500.0)}), rng.normal(size=500)
    gain[-1] = 300
    assert effect_of(table, gain)[1] < 1


def test_an_interaction_that_holds_in_half_of_the_rows_is_kept_to_that_half():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 4))).add_prefix("x")
    truth = np.sign(table.x1 * table.x2) * (table.x0 > 0)
    fitted, _ = effect_of(table, truth + 2 * rng.normal(size=3000))
    assert np.mean((fitted - truth) ** 2) < 0.125  # No sum of pairs can do better than 0.25.
