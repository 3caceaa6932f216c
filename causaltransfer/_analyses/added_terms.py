"""Tests for curves and interactions that the models lack, and the bias that they would cause.

Where both sides lack the same term, the three estimators can agree on a wrong answer. So each side
is also tested against terms that no model has: polynomials in each covariate's rank, and the
products of every two covariates. They are bounded, so no outlier decides a test.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._data.sampling import SamplingDesign
from .._estimator.rewards import Rewards
from .._fitting.cross_fitting import Plan
from .._inference.covariance.robust import sums_by_unit
from .._inference.estimate import p_values
from .._models.glm import pseudo_inverse, weighted_gram
from .._parallel import one_thread
from .._types import Bools, Floats, Ints, Numbers
from .weights_check import SharedTerms, damping, guess_log_weights

_DEGREE, _MOST_LEVELS, _MOST_PRODUCTS, _MOST_HALVED = 6, 12, 66, 3
_MOST_CELLS, _FEWEST_ROWS = 3_000_000, 5_000
"""A larger sample is represented by a systematic sample of its rows."""
_ROWS_PER_TERM = 10
_SUSPECT, _BEYOND_CHANCE = 3.0, 2.75
"""In standard errors: a term that joins the richer model, and a bias that counts."""


class AddedTerm(NamedTuple):
    """The term that one side most clearly lacks."""

    words: str
    statistic: float
    pvalue: float
    """With Bonferroni's correction for all that were tried."""


class _Column(NamedTuple):
    covariates: tuple[str, ...]
    values: Floats
    is_shared: bool
    """Whether the target records it too."""

    @property
    def words(self) -> str:
        first, *other = map(repr, self.covariates)
        return f"an interaction of {first} and {other[0]}" if other else f"a curve in {first}"


@dataclass(frozen=True, eq=False)
class _Moment:
    """Values that one side makes zero on average, whatever the covariates, if it is right."""

    side: str
    rows: Ints
    values: Floats
    weights: Floats
    """Those under which the models' own terms are taken out of an added one."""
    variances: Floats
    """Their variances by a simple model. A rare large value that did not occur still counts."""
    reads_target: bool = False


class _LeastSquares:
    def __init__(self, terms: Floats, weights: Floats) -> None:
        self.terms, self.weights = terms, weights
        self.inverse = pseudo_inverse(gram := weighted_gram(terms, weights))
        self.rank = np.trace(self.inverse @ gram)

    def fitted(self, response: Floats) -> Floats:
        """For a (rows,) or a (rows, k) response."""
        return self.terms @ (self.inverse @ ((self.terms.T * self.weights) @ response))

    def in_response(self, in_fitted: Floats) -> Floats:
        """(rows, k) the derivatives in the response of k weighted sums of the fitted values."""
        return self.weights[:, None] * (self.terms @ (self.inverse @ (self.terms.T @ in_fitted)))


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """Arrays have a value for each of `rows`."""

    rewards: Rewards
    rows: Ints
    step: Floats
    """How many of the sample's rows each stands for."""
    own: Floats
    """(rows, q) a constant, and the terms of every model."""
    is_shared: Bools
    """(q,)"""

    @classmethod
    def of(cls, plan: Plan, rewards: Rewards) -> Self:
        sample = rewards.sample
        width = _DEGREE * len(sample.with_confounders.table.columns) + _MOST_PRODUCTS
        rows, step = _thinned(sample.design, max(_MOST_CELLS // width, _FEWEST_ROWS))
        modelled = (each for each in plan.nuisances.values() if each.model is not None)
        designs = {id(each.require_model().design): each for each in modelled}.values()
        blocks = [(np.ones((len(rows), 1)), True)] + [
            (np.nan_to_num(matrix[rows]), not each.source_only)
            for each in designs
            for matrix in each.require_model().design.basis.matrices
        ]
        is_shared = np.concatenate([np.full(block.shape[1], shared) for block, shared in blocks])
        return cls(rewards, rows, step, np.hstack([block for block, _ in blocks]), is_shared)

    def strongest(self, side: str) -> AddedTerm | None:
        """For "outcome" or "weights". None where no term could be tested."""
        tests = [test for moment, test in self._tests if moment.side == side]
        if not (tried := sum(np.isfinite(pvalues).sum() for _, pvalues in tests)):
            return None
        statistics, pvalues = (np.array(each) for each in zip(*tests, strict=True))
        tried += len(tests) * self._candidates[1]
        best = np.lexsort((-statistics.ravel(), pvalues.ravel()))[0]
        words = self._candidates[0][best % statistics.shape[1]].words
        pvalue = min(float(tried * pvalues.flat[best]), 1.0)
        return AddedTerm(words, float(statistics.flat[best] ** 2), pvalue)

    @property
    def most_lacking(self) -> str | None:
        """The term for which the evidence is strongest on either side, if there is any."""
        return self._suspects[0].words if self._suspects else None

    @one_thread()
    def biases(self, picks: Numbers) -> Floats:
        """The bias of SE for some weights on the arms, or 0 where it may be chance.

        The first is that of the whole estimate. The others are its parts from the halves of the
        population that each suspect covariate makes.
        """
        parts, every = np.tensordot(picks, self._bias_by_row, 1), np.arange(len(self.rows))
        totals = self._totals(parts, np.ones(len(every)), every)
        bias, by_chance = totals.sum(axis=0), np.sqrt((totals**2).sum(axis=0))
        # The ratio of the two is at most the root of the number of units.
        return bias * (np.abs(bias) > min(_BEYOND_CHANCE, np.sqrt(len(totals)) / 2) * by_chance)

    @cached_property
    def _bias_by_row(self) -> Floats:
        """(arms, rows, groups) each row's influence on the bias in each arm's value.

        Notes
        -----
        Let d_a be what the outcome model of arm a misses, w_a that arm's weights and M the mass.
        The bias of SE is sum_i (w_ai - M_i) d_a(X_i) / sum_i M_i: the product of the two sides'
        errors. Here d_a is the regression of the residuals on the models' terms and the suspects.
        For the target it is regressed once more, on the terms that the target records. The two
        regressions' own influence adds up to zero, and counts in the variance alone.
        """
        terms = np.column_stack([self.own, *(column.values for column in self._suspects)])
        is_shared = np.array([*self.is_shared, *(column.is_shared for column in self._suspects)])
        groups, parts = self._groups, []
        carry = _LeastSquares(terms[:, is_shared], self._survey_weights * (self._arm >= 0))
        of_samples = groups * (self._source_weights - self._mass)[:, None]
        through_carry = carry.in_response(of_samples)
        for arm, (residual, averaged_out) in enumerate(self._residuals):
            most = self.own.shape[1] + np.count_nonzero(self._arm == arm) // _ROWS_PER_TERM
            miss = _LeastSquares(terms[:, :most], self._survey_weights * (self._arm == arm))
            of_arms = groups * (self._arm_weights[arm] - self._source_weights)[:, None]
            missed = miss.fitted(residual)
            carried = carry.fitted(missed + averaged_out)
            parts.append(
                of_arms * missed[:, None]
                + of_samples * carried[:, None]
                + through_carry * (missed + averaged_out - carried)[:, None]
                + miss.in_response(of_arms + through_carry) * (residual - missed)[:, None]
            )
        return np.array(parts) / self._mass.sum()

    @property
    def _groups(self) -> Floats:
        """(rows, groups) everyone, and then the halves in the likeliest suspects' covariates."""
        names = list(dict.fromkeys(name for each in self._suspects for name in each.covariates))
        lines = (each for each in self._lines if each.is_shared)
        halved = (each.values for each in lines if each.covariates[0] in names[:_MOST_HALVED])
        halves = (rows for values in halved for rows in (values > 0, values <= 0))
        return np.column_stack([np.ones(len(self.rows)), *halves])

    @cached_property
    def _suspects(self) -> list[_Column]:
        """The terms that either side seems to lack, and the other curves in their covariates."""
        columns = self._candidates[0]
        size = np.max([np.zeros(len(columns)), *(test[0] for _, test in self._tests)], axis=0)
        found = {columns[j].covariates for j in np.flatnonzero(size > _SUSPECT)}
        ranked = (columns[j] for j in np.argsort(-size, kind="stable"))
        return [column for column in ranked if column.covariates in found]

    @cached_property
    @one_thread()
    def _tests(self) -> list[tuple[_Moment, tuple[Floats, Floats]]]:
        columns = self._candidates[0]
        if not columns:
            return []
        added = np.column_stack([column.values for column in columns])
        is_shared = np.array([column.is_shared for column in columns])
        return [(each, self._test(each, added, is_shared)) for each in self._moments]

    def _test(self, moment: _Moment, added: Floats, is_shared: Bools) -> tuple[Floats, Floats]:
        """The size of each term's score statistic, and its p-value, which is NaN if untestable."""
        own, added = self.own[moment.rows], added[moment.rows]
        if moment.reads_target:
            own, added = own[:, self.is_shared], added * is_shared
        before = moment.weights @ added**2
        on_own = _LeastSquares(own, moment.weights)
        added -= on_own.fitted(added)
        squares, free = added**2, len(own) - on_own.rank
        live = (moment.weights @ squares > 1e-8 * before) & (free > 2 * _ROWS_PER_TERM)
        totals = self._totals(added, moment.values, moment.rows)
        modelled = self._totals(squares, moment.variances, moment.rows)
        total, least, units = totals.sum(axis=0), modelled.sum(axis=0), len(totals)
        seen = ((totals - total / units) ** 2).sum(axis=0) * units / max(units - 1, 1)
        variance = np.maximum(seen, least) * len(own) / max(free, 1)
        live &= variance > 0
        size = np.abs(total) / np.sqrt(np.where(live, variance, np.inf))
        # Satterthwaite's, as a term may rest on a few of the units.
        df = least**2 / np.maximum((modelled**2).sum(axis=0), 1e-300) - 1
        return size, np.where(live, p_values(size, np.maximum(df, 1.0)), np.nan)

    def _totals(self, columns: Floats, factors: Floats, rows: Ints) -> Floats:
        """(units, k) the sums of some rows' columns times their factors."""
        if (cluster := self.rewards.sample.design.cluster) is None:
            return columns * factors[:, None]
        units, unit = np.unique(cluster[self.rows[rows]], return_inverse=True)
        return sums_by_unit(columns, factors, unit, len(units))

    @cached_property
    def _moments(self) -> list[_Moment]:
        source, moments = self._in_source, []
        for arm, (residual, averaged_out) in enumerate(self._residuals):
            moments.append(self._of_residuals(residual, np.flatnonzero(self._arm == arm)))
            if averaged_out.any():
                whole = self.rewards.whole.augmentation("se", arm)[self.rows]
                moments.append(self._of_residuals(whole, source, reads_target=True))
            moments.append(self._of_weights(self._arm_weights[arm], self._source_weights, source))
        every = np.arange(len(self.rows))
        moments.append(self._of_weights(self._source_weights, self._mass, every, reads_target=True))
        return [each for each in moments if each is not None]

    def _of_residuals(
        self, residuals: Floats, rows: Ints, *, reads_target: bool = False
    ) -> _Moment | None:
        weights, residuals = self._survey_weights[rows], residuals[rows]
        variance = weights @ residuals**2 / (weights.sum() or 1.0)
        if variance <= 1e-8 * self.rewards.sample.outcome.spread**2:
            return None
        values, variances = weights * residuals, weights**2 * variance
        return _Moment("outcome", rows, values, weights, variances, reads_target)

    def _of_weights(
        self, weights: Floats, goal: Floats, rows: Ints, *, reads_target: bool = False
    ) -> _Moment | None:
        """Weights that should stand for others. The largest are capped, as in `weights_check`."""
        weights, goal, own = weights[rows], goal[rows], self.own[rows]
        if not weights.any() or np.allclose(weights, goal, 1e-8, 0):
            return None
        terms = own[:, self.is_shared] if reads_target else own
        guess = guess_log_weights(SharedTerms([terms[:, :1], terms[:, 1:]]), weights)
        kept = damping(guess, weights)
        with np.errstate(divide="ignore"):
            usual, goal = np.exp(guess + np.log(kept)), goal * kept
        variances = goal * np.maximum(usual - goal, usual / 100)
        return _Moment("weights", rows, weights * kept - goal, goal, variances, reads_target)

    @cached_property
    def _candidates(self) -> tuple[list[_Column], int]:
        """The curves and the likeliest products, and how many products that leaves out."""
        from numpy.polynomial.legendre import legvander

        columns = [
            line._replace(values=values)
            for line in self._lines
            for values in legvander(line.values, _degree(line.values[self._in_source])).T[1:]
        ]
        names = np.array([line.covariates[0] for line in self._lines])
        one, other = np.nonzero(np.triu(np.not_equal.outer(names, names)))
        if (left_out := max(len(one) - _MOST_PRODUCTS, 0)) > 0:
            likeliest = np.argsort(-self._screen()[one, other], kind="stable")[:_MOST_PRODUCTS]
            one, other = one[likeliest], other[likeliest]
        for a, b in ((self._lines[i], self._lines[j]) for i, j in zip(one, other, strict=True)):
            is_shared = a.is_shared and b.is_shared
            columns.append(_Column(a.covariates + b.covariates, a.values * b.values, is_shared))
        return columns, left_out

    def _screen(self) -> Floats:
        """A rough statistic for every product at once."""
        lines, largest = np.column_stack([line.values for line in self._lines]), np.zeros(1)
        is_shared = np.array([line.is_shared for line in self._lines])
        for each in self._moments:
            own = lines[each.rows] * (is_shared | (not each.reads_target))
            variance = weighted_gram(own**2, np.maximum(each.values**2, each.variances))
            size = ((own.T * each.values) @ own) ** 2 / np.where(variance > 0, variance, np.inf)
            largest = np.maximum(largest, size)
        return largest

    @cached_property
    def _lines(self) -> list[_Column]:
        sample = self.rewards.sample
        table = sample.with_confounders.table.drop(columns=sample.arms.column, errors="ignore")
        return [
            _Column((name,), values, name in sample.table)
            for name in sorted(table.columns)
            for values in _centred(table[name].take(self.rows), self._in_source)
        ]

    @cached_property
    def _residuals(self) -> list[tuple[Floats, Floats]]:
        """For each arm, its rows' residuals, and what `adjust` averages out of its model."""
        whole, found = self.rewards.whole, []
        for arm in range(len(self._arm_weights)):
            weighted = whole.score.weighted_residual(whole.chunk, arm)[self.rows]
            propensity = np.nan_to_num(whole.chunk.predictions["propensity"][self.rows, arm])
            averaged_out = whole.augmentation("se", arm)[self.rows] - weighted
            found.append((weighted * propensity, averaged_out))
        return found

    @cached_property
    def _arm(self) -> Ints:
        return self.rewards.sample.arm[self.rows]

    @cached_property
    def _in_source(self) -> Ints:
        return np.flatnonzero(self._arm >= 0)

    @cached_property
    def _survey_weights(self) -> Floats:
        return self.rewards.weights[self.rows]

    @cached_property
    def _arm_weights(self) -> Floats:
        return self.rewards.arm_weights()[:, self.rows] * self.step

    @cached_property
    def _source_weights(self) -> Floats:
        return self.rewards.source_weights[self.rows] * self.step

    @cached_property
    def _mass(self) -> Floats:
        return self.rewards.mass[self.rows] * self.step


def _thinned(design: SamplingDesign, most: int) -> tuple[Ints, Floats]:
    """About `most` rows at the most from each sample, whatever their order, and each one's step."""
    in_source, rows, steps = design.arm >= 0, [], []
    for among in (in_source, ~in_source):
        step = np.count_nonzero(among) // most + 1
        kept = np.flatnonzero(among) if step == 1 else design.order[among[design.order]][::step]
        rows.append(np.sort(kept))
        steps.append(np.full(len(kept), float(step)))
    return np.concatenate(rows), np.concatenate(steps)


def _centred(column: pd.Series, source: Ints) -> Iterator[Floats]:
    """A number's rank in the source, from -1 to 1, or the indicators of a factor's main levels."""
    if is_factor(column):
        codes = column.cat.codes.to_numpy()
        shares = np.bincount(codes[source]) / len(source)
        common = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        for code in common[: _MOST_LEVELS if len(common) > 2 else len(common) - 1]:
            yield (codes == code) - shares[code]
    elif np.ptp(seen := np.sort(column.to_numpy(np.float64)[source])) > 0:
        values = column.to_numpy(np.float64)
        ranks = np.searchsorted(seen, values) + np.searchsorted(seen, values, "right")
        yield ranks / len(seen) - 1


def _degree(values: Floats) -> int:
    """Two values have no curve."""
    return 0 if (distinct := len(pd.unique(values))) < 3 else min(distinct - 1, _DEGREE)
