"""A lean solver for multinomial logistic models on well-scaled columns.

With K classes present, `coef` is (K - 1, p): the log odds of each later class against the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Ints
from . import glm

_BLOCK_CELLS = 1 << 19


@dataclass(frozen=True)
class Classes:
    """The counterpart of a `Family`. `eta` is (n, K - 1) log odds, and `y` holds classes."""

    present: Ints
    """The classes that a fit is made on. The others have no chance."""
    size: int
    """How many the response can take."""

    def mean(self, eta: Floats) -> Floats:
        chance = np.zeros((len(eta), self.size), order="F")
        for rows in blocks(len(eta), self.size):
            chance[rows, self.present] = chances(eta[rows])
        return chance

    def residuals(self, chance: Floats, y: Floats) -> Floats:
        """Each row's score in `eta`, from the chances of the classes that are present."""
        return (y[:, None] == self.present[1:]) - chance[:, 1:]

    def deviance(self, eta: Floats, y: Floats) -> Floats:
        shifted = _shifted(eta)
        own = shifted[np.arange(len(y)), self.present.searchsorted(y)]
        return 2 * (np.log(np.exp(shifted).sum(axis=1)) - own)


def solve(
    X: Floats,
    y: Floats,
    weights: Floats,
    classes: Classes,
    penalty: Floats | None = None,
    start: Floats | None = None,
    tolerance: float = 1e-14,
) -> glm.Solution:
    """As `glm.solve`."""
    shape = (len(classes.present) - 1, X.shape[1])
    penalty = np.zeros(X.shape[1]) if penalty is None else penalty
    ridge = _ridge(penalty, len(classes.present))
    if start is None and len(y) > 100_000:  # a rough fit on a part saves passes over all rows
        part = slice(None, None, len(y) // 25_000)
        start = solve(X[part].copy(), y[part], weights[part], classes, penalty + 1, None, 1e-5).coef

    def objective(at: Floats) -> float:
        coef, parts = at.reshape(shape), blocks(len(y), classes.size)
        misfit = sum(weights[rows] @ classes.deviance(X[rows] @ coef.T, y[rows]) for rows in parts)
        return float(misfit + at @ ridge @ at)

    def derivatives(at: Floats) -> tuple[Floats, Floats, float]:
        score, information = moments(X, y, weights, classes, at.reshape(shape))
        return score - ridge @ at, information + ridge, float(weights.sum())

    first = np.zeros(shape) if start is None else start
    found = glm.newton(objective, derivatives, first.ravel(), tolerance)
    return glm.Solution(found.coef.reshape(shape), found.converged)


def chances(eta: Floats) -> Floats:
    """(n, K) from (n, K - 1) log odds."""
    odds = np.exp(_shifted(eta))
    return odds / odds.sum(axis=1, keepdims=True)


def moments(
    X: Floats, y: Floats, weights: Floats, classes: Classes, coef: Floats
) -> tuple[Floats, Floats]:
    """The score and the information in the flattened coefficients."""
    later, p = coef.shape
    score, own = np.zeros((later, p)), np.zeros((later * p, p))
    information = np.zeros((later * p, later * p))
    for rows in blocks(len(y), coef.size):
        root = np.sqrt(weights[rows, None])
        block, chance = root * X[rows], chances(X[rows] @ coef.T)
        score += (root * classes.residuals(chance, y[rows])).T @ block
        spread = (chance[:, 1:, None] * block[:, None, :]).reshape(len(block), -1)
        information -= spread.T @ spread
        own += spread.T @ block
    for first in range(0, later * p, p):
        information[first : first + p, first : first + p] += own[first : first + p]
    return score.ravel(), information


def left_out(
    X: Floats, y: Floats, weights: Floats, classes: Classes, penalty: Floats, coef: Floats
) -> Floats:
    """Each row's log odds from a fit without that row, by one Newton step."""
    later, p = coef.shape
    if later == 0:
        return X @ coef.T
    information = moments(X, y, weights, classes, coef)[1]
    inverse = glm.pseudo_inverse(information + _ridge(penalty, later + 1))
    inverse = inverse.reshape(later, p, later, p).transpose(1, 0, 2, 3).reshape(p, -1)
    eta, identity = X @ coef.T, np.eye(later)
    for rows in blocks(len(y), later * coef.size):
        block, chance = X[rows], chances(eta[rows])
        reach = (block @ inverse).reshape(len(block), -1, p) @ block[:, :, None]
        reach = weights[rows, None, None] * reach.reshape(-1, later, later)
        curvature = chance[:, 1:, None] * (identity - chance[:, None, 1:])
        kept = (1 + 1e-9) * identity - curvature @ reach
        pull = np.linalg.solve(kept, classes.residuals(chance, y[rows])[..., None])
        eta[rows] -= (reach @ pull)[..., 0]
    return eta


def blocks(n: int, width: int) -> Iterator[slice]:
    """Runs of rows that are short enough to be spread over `width` columns."""
    size = max(_BLOCK_CELLS // max(width, 1), 256)
    return (slice(first, first + size) for first in range(0, n, size))


def _ridge(penalty: Floats, classes: int) -> Floats:
    """It shrinks each class towards their mean, so that it matters not which is the first."""
    return np.kron(2 * (np.eye(classes - 1) - 1 / classes), np.diag(penalty))


def _shifted(eta: Floats) -> Floats:
    full = np.zeros((len(eta), eta.shape[1] + 1), order="F")
    full[:, 1:] = eta
    return full - full.max(axis=1, keepdims=True)
