"""The observed rows' scores, as contrasts between the arms whose noise has unit variance."""

from __future__ import annotations

import numpy as np
from scipy.linalg import helmert

from ..._types import Floats, Ints
from .bins import Bins

_SHARPEN = 0.9
"""The noise is taken as this much of what a model leaves, which still holds some of the effect."""


class Scores:
    """With d independent contrasts and m rows, `values` is (d, m) and has a weighted mean of 0."""

    def __init__(self, scores: Floats, weight: Floats, cluster: Ints | None) -> None:
        self.weight = weight = weight / weight.sum()
        self._cluster = cluster
        between = helmert(scores.shape[1])
        contrasts = between @ (scores - scores[:, :1]).T
        unit = np.abs(contrasts).max() or 1.0
        contrasts /= unit
        mean = contrasts @ weight
        contrasts -= mean[:, None]
        variances, directions = np.linalg.eigh(contrasts * weight @ contrasts.T)
        varies = variances > max(1e-24, 1e-12 * variances.max())
        sizes, directions = np.sqrt(variances[varies]), directions[:, varies]
        self.values = (directions / sizes).T @ contrasts
        self._mean, self._back = unit * mean @ between, unit * (directions * sizes).T @ between

        self.variance = self._variance_of(self.values)
        """(m,) the variance of each row's weighted value."""

    def variance_given(self, residual: Floats) -> Floats:
        """`variance` in the same units, spread over the rows as a model's residuals are."""
        return self._variance_of(residual) * _SHARPEN / self.noise(residual)

    def _variance_of(self, values: Floats) -> Floats:
        # A row's own square guards against outliers and unequal variances. The common share guards
        # against a small group whose scores happen to agree, as with a rare outcome.
        own = self.weight**2 * (values**2).sum(axis=0) / max(len(values), 1)
        return (own + self.weight * own.sum()) / 2

    def noise(self, residual: Floats) -> float:
        """The variance of the noise, judged by what a model leaves of `values`."""
        return _SHARPEN * max(float(np.mean(residual**2 @ self.weight)), 1e-6)

    def by_arm(self, values: Floats) -> Floats:
        """(rows, arms) in the scores' own units, from (d, rows) values. Each row sums to 0."""
        return self._mean + values.T @ self._back

    @property
    def contrasts(self) -> Floats:
        """(arms - 1, d) from `values` to each arm's score less the control's."""
        return (self._back[:, 1:] - self._back[:, :1]).T

    def clustering(self, bins: Bins, rows: Ints) -> float:
        """How many times more a typical contrast in one feature varies because of the clusters."""
        if self._cluster is None:
            return 1.0
        typical = bins.line if bins.line.any() else bins.conditions[0]
        contrast = self._standardized(typical[bins.codes[rows]])
        weighted = self.weight * contrast
        terms = weighted * (self.values - np.outer(self.values @ weighted, contrast))
        apart = (terms**2).sum()
        together = sum((np.bincount(self._cluster, term) ** 2).sum() for term in terms)
        return max(1.0, together / apart) if apart > 0 else 1.0

    def promise(self, bins: list[Bins], rows: Ints) -> Floats:
        """(p,) a rough chi-square for each feature: of its best step, or its best product."""
        weighted, steps, lines = self.values * self.weight, [], []
        for each in bins:
            codes, count = each.codes[rows], len(each.line)
            share = each.conditions @ np.bincount(codes, self.weight, count)
            sums = each.conditions @ np.array([np.bincount(codes, v, count) for v in weighted]).T
            steps.append(((sums**2).sum(axis=1) / (share * (1 - share) + 1e-3)).max())
            lines.append(
                self._standardized((each.line if each.line.any() else each.conditions[0])[codes])
            )
        matrix = np.array(lines, np.float32)
        products = np.zeros((len(bins), len(bins)))
        for values in weighted.astype(np.float32):
            products += (matrix * values @ matrix.T) ** 2
        np.fill_diagonal(products, 0.0)
        effective_rows = 1 / self.variance.sum()
        best_product = effective_rows * np.max(products, axis=0) - np.log(len(bins))
        return np.maximum(effective_rows * np.array(steps), best_product)

    def _standardized(self, values: Floats) -> Floats:
        centred = values - self.weight @ values
        return centred / max(np.sqrt(self.weight @ centred**2), 1e-9)
