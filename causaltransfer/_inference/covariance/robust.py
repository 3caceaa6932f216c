"""The sandwich, corrected for small samples.

A source row's outcome enters an estimate with an effective weight: its own, plus its influence
through the outcome model. That weight multiplies the row's residual, restored for its leverage. The
same weights give Satterthwaite's degrees of freedom, as in Bell and McCaffrey (2002).

With Q an orthonormal basis of the weighted design, a unit's residuals have the covariance I - Q Q'
where its errors have I. Multiplying them by A = (I - Q Q')^(-1/2) gives HC2 for rows and CR2 for
clusters (Bell and McCaffrey, 2002). A comes from the unit's own rows of Q, and is never large.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._chunks import chunks
from ..._estimator.rewards import OUTCOME
from ..._fitting.cross_fitting import Fit
from ..._fitting.nuisance import Nuisance, Part
from ..._models.glm import RANK_TOLERANCE, FittedFormula, pseudo_inverse, weighted_gram
from ..._types import Floats, Ints
from ..query import Query, estimate_with_influence, picks_of
from .efficiency import Linearized, Sandwich
from .nuisance_influence import add_mixed, add_to_rows, fitting_influence, score_terms, span

_MANY_UNITS = 2000
"""With more source units, the correlation of their residuals does not matter to the df."""
_NEGLIGIBLE = 0.002
"""A share of the variance that is not worth computing."""
_NO_RESIDUAL = 1e-10
"""A direction with a leverage this close to one is fitted exactly, and tells nothing."""
_SLIGHT = 0.02
"""Below this total leverage, a cluster's A comes from a short series. Few clusters are above it."""
_PRECISION = 1e-8


@dataclass(frozen=True, eq=False)
class Residuals:
    """What one split's outcome models say of each row. Only formula models say anything."""

    parts: dict[Part, Leverage]
    spread: Floats
    """(n,) each outcome's standard deviation, up to a common factor."""
    missing: Floats
    """(n,) what the restored residual has that the sandwich's lacks."""


class Robust(Sandwich):
    def influence(
        self, repeat: int, queries: Sequence[Query], counted: Sequence[Nuisance]
    ) -> tuple[Floats, Floats]:
        return self._weigh(repeat, queries, counted)[:2]

    def effective_weights(self, queries: Sequence[Query], counted: Sequence[Nuisance]) -> Floats:
        """(k, n) n times each estimate's derivative in each row's outcome."""
        return np.array(list(self._weigh(0, queries, counted)[2]))

    def linearize(self, repeat: int, queries: Sequence[Query]) -> Linearized:
        values, influence, effective = self._weigh(
            repeat, queries, self.counted, allow_for_overfit=True
        )
        df, trials = np.empty(len(queries)), np.full(len(queries), np.nan)
        for k, (query, row, weights) in enumerate(zip(queries, influence, effective, strict=True)):
            most = self._source_degrees(repeat, query, weights)
            df[k] = self.sample.design.degrees(row, query.rows, most)
            if self._is_risk(query) and weights.any():
                trials[k] = self.sample.n**2 / (weights @ weights)
        return Linearized(values, influence, df, trials)

    def _weigh(
        self,
        repeat: int,
        queries: Sequence[Query],
        counted: Sequence[Nuisance],
        *,
        allow_for_overfit: bool = False,
    ) -> tuple[Floats, Floats, Iterator[Floats]]:
        """The (k,) estimates, their (k, n) influence values, and each one's effective weights."""
        rewards, fit, residuals = self.rewards[repeat], self.fits[repeat], self._residuals[repeat]
        levels = self._overfitted(fit, queries) if allow_for_overfit else []
        basis, mix = span([*levels, *queries])
        by_scores = np.zeros((len(basis), self.sample.n)) if levels else None
        parts, gradients, derivatives = fitting_influence(
            rewards, fit, basis, counted, [OUTCOME], by_scores
        )
        of_levels, mix, shares = mix[: len(levels)], mix[len(levels) :], {}
        if by_scores is not None:
            whole = estimate_with_influence(rewards, levels)[1] + of_levels @ parts
            shares = self._overfit(levels, whole, of_levels @ by_scores)
        for record in (each.given(fit.predictions) for each in counted):
            for part in fit.parts_of(record.name):
                for rows, values in record.leverage_correction(fit.parts[part], part, derivatives):
                    add_to_rows(parts, rows, values)
        effective = self._effective_weights(fit, residuals, gradients, derivatives[OUTCOME])
        del derivatives
        for query, part, weights in zip(basis, parts, effective, strict=True):
            if query.estimator != "ipw":  # IPW has no residuals from the outcome model
                part += weights * residuals.missing
        values, influence = estimate_with_influence(rewards, queries)
        add_mixed(influence, mix, parts)
        for query, row in zip(queries, influence, strict=True):
            row *= self._by_sample
            if query.estimator in shares:
                row *= np.sqrt(1 + shares[query.estimator])
        return values, influence, (weights @ effective for weights in mix)

    @cached_property
    def _most_overfit(self) -> float:
        return score_terms(self.plan) / self.sample.design.units(self.sample.source)

    def _overfitted(self, fit: Fit, queries: Sequence[Query]) -> list[Query]:
        """Each arm's value, by each estimator whose scores were fitted on the rows they weigh."""
        if self._most_overfit < _NEGLIGIBLE or fit.folds is not None:
            return []
        arms, asked = len(self.sample.arms), {query.estimator for query in queries} - {"direct"}
        return [Query(picks_of(arm, arms), each) for each in sorted(asked) for arm in range(arms)]

    def _overfit(self, levels: list[Query], whole: Floats, by_scores: Floats) -> dict[str, float]:
        """For each estimator, the share of the variance that scores take away by following noise.

        It is at most all that they add to the influence values of the arms' values, and at most
        their terms for each source unit.
        """
        names, shares = np.array([query.estimator for query in levels]), {}
        total, change = (np.diag(self.sample.design.covariance(v)) for v in (whole, by_scores))
        for name in set(names):
            share = change[names == name].sum() / (total[names == name].sum() or np.inf)
            shares[str(name)] = min(share, self._most_overfit)
        return shares

    @cached_property
    def _by_sample(self) -> Floats:
        """(n,) what gives each sample the factor m / (m - 1) of its own number of units."""
        design = self.sample.design
        return (design.sample_factor / design.factor)[design.unit]

    @cached_property
    def _residuals(self) -> list[Residuals]:
        return [self._residuals_of(fit) for fit in self.fits]

    def _residuals_of(self, fit: Fit) -> Residuals:
        sample, design, record = self.sample, self.sample.design, self.plan.nuisances["outcome"]
        few = design.units(sample.source) <= _MANY_UNITS
        parts = {
            part: leverage_of(record, fitted, part, fit.folds, keep_basis=few)
            for part, fitted in fit.parts.items()
            if part.nuisance == record.name and isinstance(fitted, FittedFormula)
        }
        spread, missing = np.ones(sample.n), np.zeros(sample.n)
        for part, each in parts.items():
            fit.inverses[part] = each.inverse
            spread[each.rows] = each.spread
            if part.fold is None:
                # A restored residual needs no factor m / (m - 1), which all parts get later.
                factor = design.sample_factor[design.unit[each.rows]]
                missing[each.rows] = each.restored / factor - each.residual
        return Residuals(parts, spread, missing)

    def _effective_weights(
        self, fit: Fit, residuals: Residuals, gradients: dict[Part, Floats], weights: Floats
    ) -> Floats:
        """(k, n) n times each estimate's derivative in each row's outcome.

        `weights` holds that with the outcome models fixed, and their part is added in place.
        """
        model = self.plan.nuisances["outcome"].require_model()
        for part, each in residuals.parts.items():
            fitted, direction = fit.parts[part], gradients[part] @ each.inverse
            assert isinstance(fitted, FittedFormula)
            for chunk in chunks(len(each.rows)):
                rows = each.rows[chunk]
                inputs = fitted.free(model.inputs(rows, self.sample.arm[rows]))
                add_to_rows(weights, rows, direction @ inputs.T * each.score[chunk])
        return weights

    def _source_degrees(self, repeat: int, query: Query, weights: Floats) -> float:
        """Satterthwaite's, were the outcomes independent, with the variances of the family."""
        design, residuals = self.sample.design, self._residuals[repeat]
        weights = weights * residuals.spread
        if not (largest := max(weights.max(), -weights.min())) > 0:
            return np.inf
        if self.fits[repeat].folds is not None and query.estimator != "direct":
            # A held-out residual enters the estimate whole. One that has a large weight then widens
            # the interval just when it moves the estimate, so uneven weights cost no degrees.
            return max(design.units(weights != 0) - 1, 1)
        weights /= largest
        own = design.totals(weights[None] ** 2)[0]
        squares = own @ own
        kept = [(e.rows, e.basis) for e in residuals.parts.values() if e.basis is not None]
        if kept and query.estimator != "ipw":
            # The fit makes the totals of two units covary, by the product of their loadings.
            units = design.in_study.sum()
            loadings = np.hstack(
                [sums_by_unit(basis, weights[r], self._place[r], units) for r, basis in kept]
            )
            squares += ((loadings.T @ loadings) ** 2).sum() - ((loadings**2).sum(1) ** 2).sum()
        return max(own.sum() ** 2 / squares, 1.0)

    @cached_property
    def _place(self) -> Ints:
        """Each source row's unit, numbered among the source's."""
        design = self.sample.design
        return (np.cumsum(design.in_study) - 1)[design.unit]

    def _is_risk(self, query: Query) -> bool:
        """Whether it is the mean of a 0/1 outcome under some rule, with no cost or shift in it."""
        sample = self.sample
        if not sample.outcome.is_probability or query.shift is not None or query.offset is not None:
            return False
        picks = np.atleast_2d(query.picks)
        paid = picks[:, [price != 0 for price in sample.prices]].any()
        return bool(not paid and picks.min() >= 0 and np.allclose(picks.sum(axis=1), 1))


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
