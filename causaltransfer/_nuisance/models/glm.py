"""A lean solver for generalized linear models on well-scaled columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._chunks import chunks
from ..._types import Floats
from .families import Family

RANK_TOLERANCE = 1e-12
_BLOCK = 4096
_MAX_STEPS = 100


@dataclass(frozen=True)
class Solution:
    coef: Floats
    converged: bool


def solve(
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
        return solve(X, eta - offset, weights, Family()).coef
    if len(y) > 100_000 and type(family) is not Family:
        # A rough fit on a part of the rows saves passes over all of them. Its small ridge keeps
        # it finite where that part is separated.
        part = slice(None, None, len(y) // 25_000)
        rows = X[part].copy(), y[part], weights[part]
        return solve(*rows, family, ridge + 1, None, 1e-5, offset[part]).coef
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
        pull, curvature = weight * residual, weight * curvature
        score += pull @ block
        information += (block.T * curvature) @ block
        misfit, mass = misfit + pull @ residual, mass + curvature.sum()
    return score, information, misfit / mass * weights.sum() if mass else 0.0
