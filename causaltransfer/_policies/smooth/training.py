"""Mini-batch gradient ascent on the reward of a soft policy: stage 2 of the paper's Algorithm 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from . import network
from .inputs import TrainingSet

_WARM_UP_STEPS = 100
_WARM_UP_RANGE = 5.0
_FEWEST_STEPS_IN_A_PASS = 50
_STALLS = 4
_FEWEST_EFFECTIVE_ROWS = 100


@dataclass(frozen=True)
class Settings:
    """The options of `Logistic` and `MLP` that bear on training."""

    hidden: tuple[int, ...]
    penalty: float
    starts: int
    batch_size: int
    max_iter: int
    tol: float


@dataclass(frozen=True)
class Trained:
    """The outcome of one climb."""

    layers: network.Layers
    objective: float
    passes: int
    converged: bool


def train(data: TrainingSet, settings: Settings, seed: int) -> Trained:
    """The best of several climbs. It has converged only if none of them was cut short."""
    climbs = []
    for start, stream in enumerate(np.random.SeedSequence(seed).spawn(settings.starts)):
        climber = _Climber(data, settings, np.random.default_rng(stream))
        if start == 0:
            climber.warm_up()
        else:
            climber.scatter()
        climbs.append(climber.climb())
    # Near ties go to the earliest start, so that rounding does not pick the policy.
    bar = max(climb.objective for climb in climbs) - settings.tol
    best = next(climb for climb in climbs if climb.objective >= bar)
    passes = max(climb.passes for climb in climbs)
    return Trained(best.layers, best.objective, passes, all(c.converged for c in climbs))


def draw_batches(gain: Floats, steps: int, size: int, rng: np.random.Generator) -> Ints:
    """(steps, size) rows, drawn in proportion to their stakes, one from each stratum.

    A drawn row then counts as if its stake were 1. The gradient stays unbiased, and a row with a
    huge weight comes up often instead of throwing one step far off.
    """
    ends = np.cumsum(network.stakes(gain))
    points = (np.arange(size)[:, None] + rng.random((size, steps))) * (ends[-1] / size)
    return np.searchsorted(ends[:-1], points, side="right").T


class _Adam:
    """Adam's running moments of the gradient."""

    def __init__(self, size: int) -> None:
        self.mean, self.square, self.steps = np.zeros(size), np.zeros(size), 0

    def direction(self, gradient: Floats) -> Floats:
        self.steps += 1
        self.mean += 0.1 * (gradient - self.mean)
        self.square += 0.01 * (gradient * gradient - self.square)
        spread = np.sqrt(self.square / (1 - 0.99**self.steps)) + 1e-8
        return self.mean / (spread * (1 - 0.9**self.steps))


class _Climber:
    """One network, and the steps that improve it."""

    def __init__(self, data: TrainingSet, settings: Settings, rng: np.random.Generator) -> None:
        self.data, self.settings, self.rng = data, settings, rng
        self.widths: Sequence[int] = (data.inputs.shape[1], *settings.hidden, data.outputs)
        self.rate = 0.03 if settings.hidden else 0.2
        size = sum(network.parameter_counts(self.widths))
        self.vector, self.gradient, self.decay = np.zeros((3, size))
        self.layers = network.unpack(self.vector, self.widths)
        # The floor keeps the penalty from flattening the policy on a handful of rows.
        strength = settings.penalty / max(data.effective_rows, _FEWEST_EFFECTIVE_ROWS)
        for weights, _ in network.unpack(self.decay, self.widths):
            weights[:] = strength
        for weights, biases in self.layers[:-1]:
            weights[:] = rng.normal(scale=math.sqrt(2 / len(weights)), size=weights.shape)
            biases[:] = rng.normal(scale=0.5, size=biases.shape)

    def warm_up(self) -> None:
        """Start from a weighted classifier of the gain's sign.

        The reward is flat wherever the policy is sure, so a group that it gives up early is
        hard to win back. The classifier's likelihood has no such plateau.
        """
        adam = _Adam(len(self.vector))
        self._step(adam, network.likelihood_slope, _WARM_UP_STEPS, self.rate, _WARM_UP_RANGE)

    def scatter(self) -> None:
        """Start from a boundary through a random row, facing in a random direction."""
        weights, bias = self.layers[-1]
        weights[:] = self.rng.normal(size=weights.shape)
        weights *= 8.0 / np.linalg.norm(weights)
        row = draw_batches(self.data.gain, 1, 1, self.rng)[0]
        bias -= network.log_odds(self.layers, self.data.inputs[row])[0]
        if self._objective() < self._objective(facing=-1.0):
            weights *= -1.0
            bias *= -1.0

    def climb(self) -> Trained:
        """Halve the step size after a pass that gains under `tol`, and stop at the fourth."""
        settings, adam = self.settings, _Adam(len(self.vector))
        steps = max(_FEWEST_STEPS_IN_A_PASS, len(self.data.gain) // settings.batch_size)
        best, best_vector = -math.inf, self.vector.copy()
        passes = stalls = 0
        while stalls < _STALLS and passes < settings.max_iter:
            self._step(adam, network.reward_slope, steps, self.rate / 2**stalls)
            passes += 1
            objective = self._objective()
            stalls += objective < best + settings.tol
            if objective > best:
                best, best_vector = objective, self.vector.copy()
        return Trained(network.unpack(best_vector, self.widths), best, passes, stalls == _STALLS)

    def _objective(self, facing: float = 1.0) -> float:
        odds = facing * network.log_odds(self.layers, self.data.inputs)
        return network.reward(odds, self.data.gain) - float(self.decay @ self.vector**2) / 2

    def _step(
        self, adam: _Adam, slope: network.Slope, steps: int, rate: float, bound: float | None = None
    ) -> None:
        size = min(self.settings.batch_size, max(len(self.data.gain), 256))
        signs = self.data.direction / size
        by_layer = network.unpack(self.gradient, self.widths)
        for rows in draw_batches(self.data.gain, steps, size, self.rng):
            inputs = self.data.inputs.take(rows, axis=0)
            if bound is not None:
                np.clip(inputs, -bound, bound, out=inputs)
            network.backpropagate(self.layers, inputs, signs[rows], slope, by_layer)
            self.vector += rate * adam.direction(self.gradient - self.decay * self.vector)
