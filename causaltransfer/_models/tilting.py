"""Exponential tilting (entropy balancing): the nearest weights that have given means.

The weights are base * exp(z @ coef). The coefficients minimize log(sum(base * exp(z @ coef))),
a convex function whose gradient is the weighted mean of z and whose Hessian is its covariance. If
zero lies outside the convex hull of the rows, that function has no floor, and no weights exist.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._chunks import chunks
from .._data.formula.matrices import Design
from .._types import Floats, Ints
from .base import Fitted, Model, Training

TOLERANCE = 1e-10
"""The largest mean that counts as zero, for columns of about unit size."""
_RIDGE = 1e-12
_MOST_STEPS = 200
_MOST_HALVINGS = 80
_MOST_SUSPECTS = 12
_BLOCK = 4096
_NAME = "exponential tilt"
_MOST_LOG = 200.0
"""A row far from those that were tilted gets a huge factor, whose square must stay finite."""


@dataclass(frozen=True)
class Tilting:
    coef: Floats
    level: float
    """base * exp(z @ coef + level) adds up to one."""
    covariance: Floats
    """Of z under those weights."""


def solve_tilt(z: Floats, base: Floats) -> Tilting | None:
    """The tilt of (n,) positive weights that centres the (n, p) columns, or None if none does."""
    found, converged = _newton(z, base)
    return found if converged else None


def out_of_reach(z: Floats, base: Floats) -> list[int]:
    """For columns that cannot all be centred, a few to blame. None of these can be left out.

    It is empty if it takes many columns together.
    """
    one_sided = np.flatnonzero((z.min(axis=0) > 0) | (z.max(axis=0) < 0))
    if len(one_sided):
        return [int(one_sided[0])]
    size = np.sqrt(np.mean(z**2, axis=0))
    z = z / np.where(size > 0, size, 1.0)
    # The coefficients run off in a direction that separates zero from the rows.
    suspects = np.argsort(-np.abs(_newton(z, base)[0].coef))[:_MOST_SUSPECTS].tolist()
    if solve_tilt(z[:, suspects], base) is not None:
        return []
    for column in suspects[::-1]:
        others = [each for each in suspects if each != column]
        if solve_tilt(z[:, others], base) is None:
            suspects = others
    return sorted(suspects)


def _newton(z: Floats, base: Floats) -> tuple[Tilting, bool]:
    coef, logs = np.zeros(z.shape[1]), np.log(base)
    # If some weights p centre z, the objective is at least sum(p * log(base / p)) >= min(logs).
    floor = logs.min() - 1.0
    objective, shares = _normalized(logs)
    for _ in range(_MOST_STEPS):
        mean, covariance = _moments(z, shares)
        found = Tilting(coef, -objective, covariance)
        if np.abs(mean).max(initial=0.0) < TOLERANCE:
            return found, True
        if objective < floor:
            break
        # The ridge turns a direction in which the rows do not vary into a long, plain step.
        values, vectors = np.linalg.eigh(covariance)
        step = -vectors @ (mean @ vectors / (np.abs(values) + _RIDGE))
        move, promised = z @ step, 1e-4 * mean @ step
        for length in 0.5 ** np.arange(_MOST_HALVINGS):
            lower, shares = _normalized(logs + length * move)
            if lower <= objective + length * promised + 1e-13 * (1 + abs(objective)):
                break
        else:
            break
        coef, logs, objective = coef + length * step, logs + length * move, lower
    return found, False


def _normalized(logs: Floats) -> tuple[float, Floats]:
    """The log of the weights' sum, and the weights over that sum."""
    top = logs.max()
    weights = np.exp(logs - top)
    total = weights.sum()
    return float(top + np.log(total)), weights / total


def _moments(z: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The weighted mean and covariance, summed in blocks that stay in the cache."""
    mean, square, roots = np.zeros(z.shape[1]), np.zeros((z.shape[1],) * 2), np.sqrt(shares)
    for rows in chunks(len(z), _BLOCK):
        block = z[rows] * roots[rows, None]
        mean += roots[rows] @ block
        square += block.T @ block
    return mean, square - np.outer(mean, mean)


@dataclass(frozen=True)
class FittedTilt:
    goal: Floats
    """The means that were matched, on the design's basis."""
    total: float
    """What the weights add up to."""
    tilting: Tilting
    name: str = _NAME

    @property
    def intercept(self) -> float:
        return self.tilting.level + np.log(self.total) - self.goal @ self.tilting.coef

    def predict(self, inputs: Floats) -> Floats:
        return np.exp(np.minimum(inputs @ self.tilting.coef + self.intercept, _MOST_LOG))

    def gradient(self, inputs: Floats, slopes: Floats) -> Floats:
        """(k, 1 + p) k estimates' derivatives in the log of the factor: its level and slopes."""
        in_logs = slopes * self.predict(inputs)
        level = in_logs.sum(axis=1)
        return np.column_stack([level, in_logs @ inputs - np.outer(level, self.goal)])

    def regress(self, gradient: Floats) -> tuple[Floats, Floats]:
        """The regression on the terms of what a unit of weight adds to each estimate.

        Gives the (k,) fits at the goal, and the (k, p) coefficients.
        """
        means, moments = gradient[:, 0] / self.total, gradient[:, 1:] / self.total
        values, vectors = np.linalg.eigh(self.tilting.covariance)
        live = values > 1e-12 * values.max(initial=1.0)
        return means, (moments @ vectors[:, live] / values[live]) @ vectors[:, live].T

    def explained(self, gradient: Floats, inputs: Floats) -> Floats:
        """(k, rows) that regression's fitted values."""
        means, coef = self.regress(gradient)
        fits = coef @ inputs.T
        fits += (means - coef @ self.goal)[:, None]
        return fits


@dataclass(frozen=True)
class TiltModel(Model):
    """A factor that is log-linear in a design's terms."""

    parametric = True
    design: Design
    terms_words: str | None = None

    @property
    def name(self) -> str:
        return _NAME

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> FittedTilt:
        """Tilt the rows' weights to the population, in which `y` is every row's own weight."""
        total = float(y.sum())
        goal = y @ self.inputs(slice(None), 0) / total
        z = self.inputs(rows, 0)
        z -= goal
        if (tilting := solve_tilt(z, weights)) is None:
            raise self._unreachable(rows, y / total, weights)
        return FittedTilt(goal, total, tilting)

    def export(self, fitted: Fitted, training: Training) -> Any:
        """The coefficients of the log of the factor."""
        assert isinstance(fitted, FittedTilt)
        slopes = self.design.basis.transform @ fitted.tilting.coef
        coef = {"Intercept": 0.0} | dict(zip(self.design.names, slopes, strict=True))
        coef["Intercept"] += fitted.intercept
        return pd.Series(coef)

    def _unreachable(self, rows: Ints, shares: Floats, weights: Floats) -> Unreachable:
        (matrix,) = self.design.matrices
        varied = np.flatnonzero(np.ptp(matrix, axis=0))
        z = (matrix[rows] - shares @ matrix)[:, varied]
        return Unreachable([self.design.names[varied[j]] for j in out_of_reach(z, weights)])


class Unreachable(Exception):
    """No tilt exists. Its argument lists the columns to blame."""
