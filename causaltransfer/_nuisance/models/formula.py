"""Generalized linear models in a formula's terms."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.design import Design, independent_columns, triangular_factor
from ..._errors import DataError
from ..._types import Floats, Index, Ints
from . import glm
from .base import Fitted, Model, Training, take
from .families import Family


@dataclass(frozen=True)
class FittedFormula:
    family: Family
    coef: Floats
    """On the design's basis."""
    converged: bool
    has_offset: bool = False
    """Whether the last of the inputs is an offset, for which `coef` ends in a fixed 1."""

    @property
    def name(self) -> str:
        return self.family.name

    def predict(self, inputs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.family.mean(inputs @ self.coef)

    def free(self, inputs: Floats) -> Floats:
        """The inputs whose coefficients were fitted."""
        return inputs[:, :-1] if self.has_offset else inputs

    def gradient(self, inputs: Floats, slopes: Floats) -> Floats:
        if self.family.link != "Identity":
            slopes = slopes * self.family.slope(inputs @ self.coef)
        return slopes @ self.free(inputs)

    def information(self, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        curvature = self.family.curvature(inputs @ self.coef, y)
        return glm.weighted_gram(self.free(inputs), weights * curvature)

    def influence(self, direction: Floats, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        residual = weights * self.family.working(inputs @ self.coef, y)[0]
        return (direction @ self.free(inputs).T) * residual


@dataclass(frozen=True)
class FormulaModel(Model):
    parametric = True
    design: Design
    family: Family

    @property
    def name(self) -> str:
        return self.family.name

    def inputs(self, rows: Index, arm: Ints | int) -> Floats:
        inputs = take(self.design.basis.matrices, rows, arm)
        return np.hstack([inputs, take(self._offset, rows, arm)]) if self.design.offsets else inputs

    def on_design(self, fitted: FittedFormula) -> FittedFormula:
        """The same fit, for inputs that are the design's own columns."""
        coef = self.design.basis.transform @ fitted.free(fitted.coef[None])[0]
        coef[self.design.offsets] = 1.0
        return FittedFormula(self.family, coef, fitted.converged)

    @cached_property
    def _offset(self) -> tuple[Floats, ...]:
        columns = self.design.offsets
        return tuple(each[:, columns].sum(axis=1, keepdims=True) for each in self.design.matrices)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> FittedFormula:
        matrices = self.design.basis.matrices
        whole = len(rows) == len(matrices[0]) and (rows[1:] > rows[:-1]).all()
        X = take(matrices, slice(None) if whole else rows, arm)
        offset = take(self._offset, rows, arm)[:, 0] if self.design.offsets else None
        solution = glm.solve(X, y, weights, self.family, offset=offset)
        if not np.isfinite(solution.coef).all():
            raise DataError(
                f"The {self.name} model cannot be fitted to this outcome. Choose another family "
                "or link."
            )
        coef = solution.coef if offset is None else np.append(solution.coef, 1.0)
        return FittedFormula(self.family, coef, solution.converged, offset is not None)

    def export(self, fitted: Fitted, training: Training) -> Any:
        """The same fit as statsmodels results, on the design's own columns."""
        from statsmodels.genmod.generalized_linear_model import GLM
        from statsmodels.regression.linear_model import OLS, WLS

        assert isinstance(fitted, FittedFormula)
        sample, rows, y = training.sample, training.rows, training.response
        X = named_columns(self.design, training)
        weights = sample.weights[rows] if sample.design.weighted else None
        errors = error_options(training)
        if self.family.name == "linear" and not fitted.has_offset:
            return (OLS(y, X) if weights is None else WLS(y, X, weights)).fit(**errors)
        inputs = self.inputs(rows, sample.arm[rows])
        offset = inputs[:, -1] if fitted.has_offset else None
        start = coefficients(X, inputs @ fitted.coef - (0 if offset is None else offset))
        model = GLM(y, X, self.family.statsmodels(), offset, var_weights=weights)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # The sandwich does take these weights as they are meant; the tests hold it to that.
            warnings.filterwarnings("ignore", "cov_type not fully supported with var_weights")
            return model.fit(start, **errors)


def error_options(training: Training) -> dict[str, Any]:
    """The arguments that give statsmodels' fit the errors of the sampling design."""
    design = training.sample.design
    if design.cluster is None:
        return {"cov_type": "HC0"} if design.weighted else {}
    groups = np.unique(design.cluster[training.rows], return_inverse=True)[1]
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def coefficients(X: pd.DataFrame, eta: Floats) -> Floats:
    """Those that give one or more linear predictors from the design's own columns."""
    size = np.abs(X.to_numpy()).max(axis=0)
    return (np.linalg.lstsq(X.to_numpy() / size, eta, rcond=None)[0].T / size).T


def named_columns(design: Design, training: Training) -> pd.DataFrame:
    """The design in the training rows, less the columns that repeat others there."""
    matrix = take(design.matrices, training.rows, training.sample.arm[training.rows])
    kept = independent_columns(triangular_factor(matrix), skip=design.offsets)
    return pd.DataFrame(matrix[:, kept], training.response.index, [design.names[j] for j in kept])
