"""Generalized linear models in a formula's terms, with a lean solver on well-scaled columns."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._chunks import chunks
from .._data.formula.matrices import Design, independent_columns, triangular_factor
from .._exceptions import DataError
from .._types import Floats, Index, Ints
from .base import Fitted, Model, Training, take
from .families import Family

RANK_TOLERANCE = 1e-12
LEAST_DRIFT = 1e-4
"""A row that lies further along an open direction has a prediction that is not determined."""
_BLOCK = 4096
_MAX_STEPS = 100


@dataclass(frozen=True)
class Solution:
    coef: Floats
    converged: bool


def solve_glm(
    X: Floats,
    y: Floats,
    weights: Floats,
    family: Family,
    penalty: Floats | None = None,
    start: Floats | None = None,
    tolerance: float = 1e-14,
    offset: Floats | None = None,
) -> Solution:
    """Maximize the weighted likelihood, less sum(penalty * coef**2) / 2, by Fisher scoring.

    X is (n, p). Directions that the rows do not determine stay at zero. Under separation the
    steps end when they stop improving the fit, with the fitted means at their limits.
    """
    ridge = np.zeros(X.shape[1]) if penalty is None else penalty
    offset = np.broadcast_to(0.0, len(y)) if offset is None else offset
    coef = _start(X, y, weights, family, ridge, offset) if start is None else start
    if type(family) is Family:
        inverse = pseudo_inverse(weighted_gram(X, weights) + np.diag(ridge))
        for _ in range(2):  # the second pass recovers digits lost in the normal equations
            coef = coef + inverse @ (_linear_score(X, y, weights, coef, offset) - ridge * coef)
        return Solution(coef, True)

    def objective(at: Floats) -> float:
        return float(weights @ family.deviance(X @ at + offset, y) + ridge @ at**2)

    def derivatives(at: Floats) -> tuple[Floats, Floats, float]:
        score, information, misfit = _moments(X, y, weights, family, at, offset)
        return score - ridge * at, information + np.diag(ridge), misfit

    return newton(objective, derivatives, coef, tolerance)


def newton(
    objective: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats, float]],
    coef: Floats,
    tolerance: float,
    shorten: Callable[[Floats], Floats] = lambda step: step,
) -> Solution:
    """Minimize a deviance. `derivatives` gives the score, the information and the misfit."""
    size = 0.0
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            score, information, misfit = derivatives(coef)
            if not np.isfinite(information).all() or not np.isfinite(score).all():
                break
            step = pseudo_inverse(information) @ score
            # The expected fall in deviance, relative to the first misfit, has no units.
            size = size or misfit
            progress = score @ step / size if size else 0.0
            step = shorten(step)
            if progress > 1e-3:
                before = objective(coef)
                for _ in range(40):
                    if objective(coef + step) <= before:
                        break
                    step /= 2
            coef = coef + step
            if progress < tolerance:
                return Solution(coef, True)
    return Solution(coef, False)


def pseudo_inverse(symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    strong = np.abs(values) > RANK_TOLERANCE * np.abs(values).max(initial=0.0)
    return (vectors[:, strong] / values[strong]) @ vectors[:, strong].T


def open_directions(inputs: Callable[[slice], Floats], n: int) -> Floats:
    """(p, q) the directions of the coefficients that n rows of a basis do not determine.

    `inputs` gives a slice of those rows. A thin one mostly shows that there is no such direction.
    """
    for step in dict.fromkeys([n // _BLOCK + 1, 1]):
        rows = inputs(slice(None, None, step))
        values, vectors = np.linalg.eigh(rows.T @ rows)
        if not (free := vectors[:, values <= RANK_TOLERANCE * values.max(initial=0.0)]).size:
            break
    return free


def weighted_gram(X: Floats, weights: Floats) -> Floats:
    total = np.zeros((X.shape[1], X.shape[1]))
    for rows in chunks(len(X), _BLOCK):
        total += (X[rows].T * weights[rows]) @ X[rows]
    return total


def _start(
    X: Floats, y: Floats, weights: Floats, family: Family, ridge: Floats, offset: Floats
) -> Floats:
    eta = family.start(y, weights)
    if eta is not None:
        return solve_glm(X, eta - offset, weights, Family()).coef
    if len(y) > 100_000 and type(family) is not Family:
        # A rough fit on a part of the rows saves passes over all of them. Its small ridge keeps
        # it finite where that part is separated.
        part = slice(None, None, len(y) // 25_000)
        rows = X[part].copy(), y[part], weights[part]
        return solve_glm(*rows, family, ridge + 1, None, 1e-5, offset[part]).coef
    return np.zeros(X.shape[1])


def _linear_score(X: Floats, y: Floats, weights: Floats, coef: Floats, offset: Floats) -> Floats:
    score = np.zeros(len(coef))
    for rows in chunks(len(y), _BLOCK):
        score += (weights[rows] * (y[rows] - (X[rows] @ coef + offset[rows]))) @ X[rows]
    return score


def _moments(
    X: Floats, y: Floats, weights: Floats, family: Family, coef: Floats, offset: Floats
) -> tuple[Floats, Floats, float]:
    """The score, the information and the misfit, summed in blocks that stay in the cache."""
    score, information, misfit, mass = np.zeros(len(coef)), np.zeros((len(coef),) * 2), 0.0, 0.0
    for rows in chunks(len(y), _BLOCK):
        block, weight = X[rows], weights[rows]
        residual, curvature = family.working(block @ coef + offset[rows], y[rows])
        weighted, curvature = weight * residual, weight * curvature
        score += weighted @ block
        information += (block.T * curvature) @ block
        misfit, mass = misfit + float(weighted @ residual), mass + curvature.sum()
    return score, information, misfit / mass * weights.sum() if mass else 0.0


@dataclass(frozen=True)
class FittedFormula:
    family: Family
    coef: Floats
    """On the design's basis."""
    converged: bool
    has_offset: bool = False
    """Whether the last of the inputs is an offset, for which `coef` ends in a fixed 1."""
    completion: Floats | None = None
    """(p, p) the map that settled the coefficients which the training rows left open, if any."""

    @property
    def name(self) -> str:
        return self.family.name

    def predict(self, inputs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.family.mean(inputs @ self.coef)

    def free(self, inputs: Floats) -> Floats:
        """The inputs whose coefficients were fitted."""
        return inputs[:, :-1] if self.has_offset else inputs

    def gradient(self, inputs: Floats, derivatives: Floats) -> Floats:
        if self.family.link != "Identity":
            derivatives = derivatives * self.family.slope(inputs @ self.coef)
        gradient = derivatives @ self.free(inputs)
        return gradient if self.completion is None else gradient @ self.completion

    def information(self, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        curvature = self.family.curvature(inputs @ self.coef, y)
        return weighted_gram(self.free(inputs), weights * curvature)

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
        inputs = super().inputs(rows, arm)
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
        solution = solve_glm(X, y, weights, self.family, offset=offset)
        if not np.isfinite(solution.coef).all():
            raise DataError(
                f"The {self.name} model cannot be fitted to this outcome. Choose another family "
                "or link."
            )
        coef = solution.coef if offset is None else np.append(solution.coef, 1.0)
        return FittedFormula(self.family, coef, solution.converged, offset is not None)

    def completed(self, fitted: FittedFormula, rows: Ints, arm: Ints) -> FittedFormula:
        """The same fit to its training rows, with no effect for what those never show.

        Notes
        -----
        Of all the coefficients that fit equally well, it takes those for which the variances of the
        terms' contributions have the least sum. A column that is constant in the training rows then
        drops out, and an absent level gets the mean effect of the others. Neither depends on the
        outcome's origin, or on which level is the reference.
        """
        matrices = self.design.basis.matrices
        free = open_directions(lambda some: take(matrices, rows[some], arm[some]), len(rows))
        if not free.size:
            return fitted
        spread = free.T @ self._term_covariance
        completion = np.eye(len(free)) - free @ pseudo_inverse(spread @ free) @ spread
        coef = fitted.coef.copy()
        coef[: len(free)] = completion @ coef[: len(free)]
        return replace(fitted, coef=coef, completion=completion)

    @cached_property
    def _term_covariance(self) -> Floats:
        """On the basis, the covariance of the design's columns within each term, and 0 between."""
        design = self.design
        terms = np.array([re.sub(r"\[.*?\](?=:|$)", "", name) for name in design.names])
        centre = np.mean([matrix.mean(axis=0) for matrix in design.matrices], axis=0)
        total = np.zeros((len(terms), len(terms)))
        for matrix in design.matrices:
            for rows in chunks(len(matrix), _BLOCK):
                total += (centred := matrix[rows] - centre).T @ centred
        within = total * (terms[:, None] == terms)
        return design.basis.transform.T @ within @ design.basis.transform

    def export(self, fitted: Fitted, training: Training) -> Any:
        """The same fit as statsmodels results, on the design's own columns."""
        from statsmodels.genmod.generalized_linear_model import GLM
        from statsmodels.regression.linear_model import OLS, WLS

        assert isinstance(fitted, FittedFormula)
        sample, rows, y = training.sample, training.rows, training.response
        X = named_columns(self.design, training)
        weights = sample.weights[rows] if sample.design.weighted else None
        errors = cov_options(training)
        if type(self.family) is Family and not fitted.has_offset:
            return (OLS(y, X) if weights is None else WLS(y, X, weights)).fit(**errors)
        inputs = self.inputs(rows, sample.arm[rows])
        offset = inputs[:, -1] if fitted.has_offset else None
        start = coefficients(X, inputs @ fitted.coef - (0 if offset is None else offset))
        model = GLM(y, X, self.family.statsmodels(), offset, var_weights=weights)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # The sandwich does take these weights as they are meant; the tests hold it to that.
            warnings.filterwarnings("ignore", "cov_type not fully supported with var_weights")
            return model.fit(start, **errors)


def cov_options(training: Training) -> dict[str, Any]:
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
