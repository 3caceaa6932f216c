"""How closely a generalized linear model follows its own rows, and residuals that undo it.

With Q an orthonormal basis of the weighted design, a unit's residuals have the covariance I - Q Q'
where its errors have I. Multiplying them by A = (I - Q Q')^(-1/2) gives HC2 for rows and CR2 for
clusters (Bell and McCaffrey, 2002). A comes from the unit's own rows of Q, and is never large.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._fitting.nuisance import Nuisance, Part
from ..._models.glm import RANK_TOLERANCE, FittedFormula, pseudo_inverse, weighted_gram
from ..._types import Floats, Ints

_NO_RESIDUAL = 1e-10
"""A direction with a leverage this close to one is fitted exactly, and tells nothing."""
_SLIGHT = 0.02
"""Below this total leverage, a cluster's A comes from a short series. Few clusters are above it."""
_PRECISION = 1e-8


@dataclass(frozen=True, eq=False)
class Leverage:
    """One fitted model, in the rows that it was fitted on."""

    rows: Ints
    inverse: Floats
    """(p, p) the inverse of the observed information."""
    score: Floats
    """The derivative of each row's weighted score in its outcome."""
    spread: Floats
    """Each outcome's standard deviation by the family, up to a common factor."""
    residual: Floats
    restored: Floats
    """The residuals times A."""
    basis: Floats | None
    """A Q, where it was asked for."""


def leverage_of(
    record: Nuisance, fitted: FittedFormula, part: Part, folds: Ints | None, keep_basis: bool
) -> Leverage:
    """A model that scores other rows than its own has no leverage on them."""
    sample, family = record.sample, fitted.family
    rows = np.flatnonzero(record.training(part, folds))
    inputs = record.require_model().inputs(rows, sample.arm[rows])
    y = np.asarray(record.response[rows], np.float64)
    weights, eta = sample.weights[rows], inputs @ fitted.coef
    inputs = fitted.free(inputs)
    mean, slope = family.mean(eta), family.slope(eta)
    step = 1 + np.abs(mean)
    ratio = family.working(eta, mean + step)[0] / step
    variance = np.divide(slope, ratio, out=np.zeros(len(rows)), where=ratio != 0)
    spread = np.sqrt(np.maximum(variance, 1e-30 * variance.max() or 1.0))
    curvature, expected = weights * family.curvature(eta, y), weights * slope * ratio
    observed = weighted_gram(inputs, curvature)
    residual = restored = y - mean
    basis = None
    if part.fold is None:
        canonical = np.abs(curvature - expected).max() <= 1e-9 * expected.max()
        whitening = _whitening(observed if canonical else weighted_gram(inputs, expected))
        scale = np.sqrt(weights) / spread
        basis = inputs @ whitening
        basis *= (scale * slope)[:, None]
        cluster = sample.design.cluster
        if cluster is None:
            restored = _restore_rows(basis, residual)
        else:
            restored = _restore_clusters(basis, scale * residual, cluster[rows]) / scale
    inverse, score = pseudo_inverse(observed), weights * ratio
    return Leverage(rows, inverse, score, spread, residual, restored, basis if keep_basis else None)


def _whitening(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    strong = values > RANK_TOLERANCE * values.max(initial=0.0)
    return vectors[:, strong] / np.sqrt(values[strong])


def _stretch(leverage: Floats) -> Floats:
    left = 1 - leverage
    return (left > _NO_RESIDUAL) / np.sqrt(np.maximum(left, _NO_RESIDUAL))


def _restore_rows(basis: Floats, residual: Floats) -> Floats:
    """A times the residuals. The basis is multiplied by A in place."""
    stretch = _stretch(np.einsum("ij,ij->i", basis, basis))
    basis *= stretch[:, None]
    return residual * stretch


def _restore_clusters(basis: Floats, residual: Floats, cluster: Ints) -> Floats:
    """The same for clusters. In those of slight leverage, the basis is left as it is."""
    totals = np.bincount(cluster, np.einsum("ij,ij->i", basis, basis))
    slight, restored = totals < _SLIGHT, residual.copy()
    term, power, largest = residual * slight[cluster], 1, totals[slight].max(initial=0.0)
    while largest**power > _PRECISION:
        sums = sums_by_unit(basis, term, cluster, len(totals))
        term = np.einsum("ij,ij->i", basis, sums.take(cluster, axis=0)) * (1 - 0.5 / power)
        restored += term
        power += 1
    heavy = np.flatnonzero(~slight[cluster])
    heavy = heavy[np.argsort(cluster[heavy], kind="stable")]
    sizes = np.bincount(cluster)[cluster[heavy]]
    for size in np.unique(sizes):
        rows = heavy[sizes == size].reshape(-1, size)
        restore = _restore_tall if size > basis.shape[1] else _restore_wide
        basis[rows], restored[rows] = restore(basis.take(rows, axis=0), residual[rows][:, :, None])
    return restored


def _restore_wide(blocks: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """A Q and A r for a stack of clusters with no more rows than the model has coefficients."""
    values, vectors = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))
    matrices = _rebuild(vectors, _stretch(values))
    return matrices @ blocks, (matrices @ residuals)[:, :, 0]


def _restore_tall(blocks: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """The same for larger clusters, by way of Q'Q, which has the eigenvalues of Q Q' but zeros."""
    turned = blocks.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(turned @ blocks)
    stretch = _stretch(values)
    excess = _rebuild(vectors, (stretch - 1) / np.maximum(values, _NO_RESIDUAL))
    restored = residuals + blocks @ (excess @ (turned @ residuals))
    return blocks @ _rebuild(vectors, stretch), restored[:, :, 0]


def _rebuild(vectors: Floats, values: Floats) -> Floats:
    return (vectors * values[:, None]) @ vectors.swapaxes(1, 2)


def sums_by_unit(matrix: Floats, weights: Floats, unit: Ints, units: int) -> Floats:
    """(units, p) the weighted sums of each unit's rows."""
    from scipy.sparse import csc_array

    return csc_array((weights, unit, np.arange(len(unit) + 1)), (units, len(unit))) @ matrix
