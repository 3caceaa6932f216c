"""A factor for some rows' weights, log-linear in a design, that matches a population's means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.design import Design
from ..._data.tilting import Tilting, out_of_reach, solve_tilt
from ..._types import Floats, Index, Ints
from .base import Fitted, Model, Training, take

_NAME = "exponential tilt"
_MOST_LOG = 200.0
"""A row far from those that were tilted gets a huge factor, whose square must stay finite."""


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

    @property
    def name(self) -> str:
        return _NAME

    def inputs(self, rows: Index, arm: Ints | int) -> Floats:
        return take(self.design.basis.matrices, rows, 0)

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
