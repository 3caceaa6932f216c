"""Exponential tilting: the weights nearest to given ones under which some columns average zero.

The weights are base * exp(z @ coef). The coefficients minimize log(sum(base * exp(z @ coef))),
a convex function whose gradient is the weighted mean of z and whose Hessian is its covariance. If
zero lies outside the convex hull of the rows, that function has no floor, and no weights exist.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._chunks import chunks
from .._types import Floats

TOLERANCE = 1e-10
"""The largest mean that counts as zero, for columns of about unit size."""
_RIDGE = 1e-12
_MOST_STEPS = 200
_MOST_HALVINGS = 80
_MOST_SUSPECTS = 12
_BLOCK = 4096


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
