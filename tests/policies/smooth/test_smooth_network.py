import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import causaltransfer as ct
from causaltransfer._policies.smooth import network
from causaltransfer._policies.smooth.training import draw_batches


def plain_odds(layers, inputs):
    for weights, biases in layers[:-1]:
        inputs = np.clip(inputs @ weights + biases, 0, None)
    return (inputs @ layers[-1][0] + layers[-1][1]).ravel()


def soft_reward(odds, gain):
    return np.sum(gain / (1 + np.exp(-odds)))


def likelihood(odds, gain):
    return -np.sum(np.abs(gain) * np.log1p(np.exp(-np.sign(gain) * odds)))


@pytest.mark.parametrize("widths", [(3, 1), (3, 5, 1), (2, 4, 3, 1)])
@pytest.mark.parametrize(
    ("objective", "slope"),
    [(soft_reward, network.reward_slope), (likelihood, network.likelihood_slope)],
)
def test_gradients_match_central_differences(widths, objective, slope):
    rng = np.random.default_rng(0)
    inputs, gain = rng.normal(size=(40, widths[0])), rng.normal(size=40)
    vector = rng.normal(size=sum(network.parameter_counts(widths)))
    gradient = np.full_like(vector, np.nan)
    layers = network.unpack(vector, widths)
    network.backpropagate(layers, inputs, gain, slope, network.unpack(gradient, widths))

    def at(point):
        return objective(plain_odds(network.unpack(point, widths), inputs), gain)

    numerical = [(at(vector + h) - at(vector - h)) / 2e-6 for h in 1e-6 * np.eye(len(vector))]
    np.testing.assert_allclose(gradient, numerical, rtol=1e-5, atol=1e-7)
    assert network.reward(network.log_odds(layers, inputs), gain) == pytest.approx(
        soft_reward(plain_odds(layers, inputs), gain)
    )


@pytest.mark.parametrize("widths", [(3, 3), (2, 4, 5)])
def test_softmax_gradients_match_central_differences(widths):
    rng = np.random.default_rng(0)
    inputs, gain = rng.normal(size=(40, widths[0])), rng.random((40, widths[-1]))
    vector = rng.normal(size=sum(network.parameter_counts(widths)))

    def at(point, scale):
        odds = np.exp(plain_odds(network.unpack(point, widths), inputs).reshape(gain.shape))
        return np.sum(gain * scale(odds / odds.sum(axis=1, keepdims=True)))

    for scale, slope in (np.positive, network.reward_slope), (np.log, network.likelihood_slope):
        gradient = np.full_like(vector, np.nan)
        layers = network.unpack(vector, widths)
        network.backpropagate(layers, inputs, gain, slope, network.unpack(gradient, widths))
        steps = 1e-6 * np.eye(len(vector))
        numerical = [(at(vector + h, scale) - at(vector - h, scale)) / 2e-6 for h in steps]
        np.testing.assert_allclose(gradient, numerical, rtol=1e-5, atol=1e-7)


def test_rows_are_drawn_in_proportion_to_their_absolute_gain():
    gain = np.array([0.0, 0.5, -0.3, 0.0, 0.15, -0.05, 0.0])
    batches = draw_batches(gain, 4000, 7, np.random.default_rng(0))
    shares = np.bincount(batches.ravel(), minlength=7) / batches.size
    assert batches.shape == (4000, 7)
    np.testing.assert_allclose(shares, np.abs(gain), atol=0.004)
    assert not shares[gain == 0].any()


def test_the_size_of_the_logistic_class_is_the_count_of_separable_labellings():
    points = np.random.default_rng(0).normal(size=(7, 2))
    design = np.column_stack([points, np.ones(7)])
    separable = sum(
        linprog(
            np.zeros(3), -np.array(signs)[:, None] * design, -np.ones(7), bounds=(None, None)
        ).success
        for signs in itertools.product((-1, 1), repeat=7)
    )
    table = pd.DataFrame(np.tile(points, (3, 1)), columns=["u", "v"])
    assert ct.Logistic().log_size(table) == pytest.approx(math.log(separable))


def test_the_size_of_a_class_grows_with_its_units_up_to_every_labelling():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 2)), columns=["u", "v"])
    sizes = [c.log_size(table) for c in (ct.Logistic(), ct.MLP(2), ct.MLP(8), ct.MLP((64, 64)))]
    assert sizes[0] < sizes[1] < sizes[2] < sizes[3] == pytest.approx(3000 * math.log(2))
