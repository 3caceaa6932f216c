"""A soft policy on arrays: a network of rectified units. With no hidden layer it is logistic.

For two arms it has one output, the log-odds of treating, and odds and gains are (n,). For more it
has an output for each arm, whose softmax gives the chances. Odds and gains are then (n, arms), and
a gain is counted from the row's worst arm.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import expit, gammaln, logsumexp, softmax

from ..._types import Floats, Ints

Layers = Sequence[tuple[Floats, Floats]]
"""Each layer's (inputs, units) weights and (units,) biases."""
Slope = Callable[[Floats, Floats], Floats]
"""From log-odds and gains to the derivative of an objective in each log-odds."""

_BLOCK_ROWS = 4096


def parameter_counts(widths: Sequence[int]) -> list[int]:
    """The number of weights and biases in each layer. `widths` starts with the inputs."""
    return [(inputs + 1) * units for inputs, units in itertools.pairwise(widths)]


def unpack(vector: Floats, widths: Sequence[int]) -> Layers:
    """The layers as views of one vector, so that an optimizer updates them all at once."""
    blocks = np.split(vector, np.cumsum(parameter_counts(widths))[:-1])
    tables = [block.reshape(-1, units) for block, units in zip(blocks, widths[1:], strict=True)]
    return [(table[:-1], table[-1]) for table in tables]


def activations(layers: Layers, inputs: Floats) -> list[Floats]:
    """The inputs, each hidden layer's output, and last the (n, outputs) log-odds."""
    values = [inputs]
    for depth, (weights, biases) in enumerate(layers, start=1):
        total = values[-1] @ weights
        total += biases
        values.append(total if depth == len(layers) else np.maximum(total, 0.0, out=total))
    return values


def log_odds(layers: Layers, inputs: Floats) -> Floats:
    """Each row's outputs."""
    blocks = np.array_split(inputs, 1 + len(inputs) // _BLOCK_ROWS)
    outputs = np.concatenate([activations(layers, block)[-1] for block in blocks])
    return _flat(outputs)


def choices(odds: Floats) -> Ints:
    """(n,) each row's likeliest arm."""
    return (odds >= 0).astype(np.int64) if odds.ndim == 1 else odds.argmax(axis=1)


def stakes(gain: Floats) -> Floats:
    """(n,) what each row's best arm gains over its worst."""
    return np.abs(gain) if gain.ndim == 1 else gain.max(axis=1)


def _flat(outputs: Floats) -> Floats:
    return outputs[:, 0] if outputs.shape[1] == 1 else outputs


def reward(odds: Floats, gain: Floats) -> float:
    """The soft policy's reward over that of treating nobody, or of the worst arms."""
    if gain.ndim == 2:
        return float(np.vdot(gain, softmax(odds, axis=1)))
    return float(gain @ expit(odds))


def reward_slope(odds: Floats, gain: Floats) -> Floats:
    """The derivative of `reward`."""
    if gain.ndim == 2:
        chance = softmax(odds, axis=1)
        return chance * (gain - (chance * gain).sum(axis=1, keepdims=True))
    chance = expit(odds)
    return gain * chance * (1.0 - chance)


def likelihood_slope(odds: Floats, gain: Floats) -> Floats:
    """The derivative of the log-likelihood of the better arms, each weighted by its gain."""
    if gain.ndim == 2:
        return gain - gain.sum(axis=1, keepdims=True) * softmax(odds, axis=1)
    return np.maximum(gain, 0.0) - np.abs(gain) * expit(odds)


def backpropagate(layers: Layers, inputs: Floats, gain: Floats, slope: Slope, out: Layers) -> None:
    """Write into `out` the gradient of the objective whose derivative is `slope`."""
    *values, odds = activations(layers, inputs)
    delta = slope(_flat(odds), gain).reshape(odds.shape)
    for depth in reversed(range(len(layers))):
        np.matmul(values[depth].T, delta, out=out[depth][0])
        delta.sum(axis=0, out=out[depth][1])
        if depth:
            delta = np.dot(delta, layers[depth][0].T)
            delta *= values[depth] > 0


def log_labellings(rows: int, widths: Sequence[int]) -> float:
    """An upper bound on the log of the number of ways in which networks can label `rows` points."""
    every_labelling = rows * math.log(2)
    counts = np.cumsum(parameter_counts(widths))
    if rows <= counts[-1]:
        return every_labelling
    if len(widths) == 2:
        # Cover's count of the ways in which a hyperplane can split the points.
        k = np.arange(widths[0] + 1)
        return math.log(2) + float(logsumexp(gammaln(rows) - gammaln(k + 1) - gammaln(rows - k)))
    # Given the signs of the units below it, a unit of layer i is a polynomial of degree i in the
    # parameters so far. Warren's bound counts the sign patterns of each layer's polynomials.
    degree = np.arange(1, len(widths))
    patterns = counts * np.log(2 * math.e * degree * rows * np.array(widths[1:]) / counts)
    return min(every_labelling, float(np.sum(math.log(2) + patterns)))
