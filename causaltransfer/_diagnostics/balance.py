"""Standardized differences in the covariates, before and after weighting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._chunks import chunks
from .._data.columns import is_factor, level_label
from .._data.sample import Sample
from .._data.sampling import kish_size
from .._rewards.rewards import Rewards
from .._types import Floats

LARGE_IMBALANCE = 0.25
"""In standard deviations."""
_CHANCE_ERRORS = 3.5
_WORSE_BY = 0.1
_BLOCK = 8192


@dataclass(frozen=True)
class Imbalance:
    """A large difference that the weights leave in one covariate, in standard deviations."""

    name: str
    between: str
    """"samples" or "arms"."""
    before: float
    after: float

    @property
    def worsened(self) -> bool:
        return self.after > self.before + _WORSE_BY


@dataclass(frozen=True)
class _Comparison:
    """Two groups' differences in every covariate."""

    before: Floats
    after: Floats
    weights: tuple[Floats, Floats]
    """The groups' weights after weighting."""


@dataclass(frozen=True, eq=False)
class Balance:
    table: pd.DataFrame
    """One row for each numeric covariate and factor level. See `TransportResults.balance`."""
    large: list[Imbalance]
    """The differences left that are large, and more than chance explains. The largest is first."""


def measure_balance(rewards: Rewards) -> Balance:
    names, comparisons = _compare(rewards)
    samples, *arms = comparisons
    columns = {
        "sample_before": samples.before,
        "sample_after": samples.after,
        "arm_before": _largest([each.before for each in arms]),
        "arm_after": _largest([each.after for each in arms]),
    }
    large = _large_imbalances(rewards.sample, names, comparisons)
    return Balance(pd.DataFrame(columns, names, dtype=float), large)


def _large_imbalances(
    sample: Sample, names: list[str], comparisons: list[_Comparison]
) -> list[Imbalance]:
    found = []
    for place, each in enumerate(comparisons):
        before, after = np.abs(each.before), np.abs(each.after)
        if (after > LARGE_IMBALANCE).any():
            error = math.sqrt(sum(1 / _units(sample, weights) for weights in each.weights))
            found += [
                Imbalance(names[j], "arms" if place else "samples", before[j], after[j])
                for j in np.flatnonzero(after > max(LARGE_IMBALANCE, _CHANCE_ERRORS * error))
            ]
    return sorted(found, key=lambda each: -each.after)


def weighted_moments(
    table: pd.DataFrame, weightings: Sequence[Floats]
) -> tuple[list[str], Floats, Floats]:
    """The names of the numeric covariates and factor levels, and their means and variances.

    Both arrays are (weightings, names). A variance is exactly 0 for a constant column.
    """
    totals = np.array([weights.sum() or 1.0 for weights in weightings])[:, None]
    numeric = [name for name, column in table.items() if not is_factor(column)]
    origins, sums, squares = _power_sums([table[name].to_numpy() for name in numeric], weightings)
    names, means, variances = [], [totals[:, :0]], [totals[:, :0]]
    for name, column in table.items():
        if is_factor(column):
            codes, levels = column.cat.codes.to_numpy().astype(np.intp), column.cat.categories
            shares: Floats = np.array([np.bincount(codes, w, len(levels)) for w in weightings])
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            names += [f"{name} = {level_label(level)}" for level in levels]
            means.append(shares)
            variances.append(shares * (1 - shares))
        else:
            j = [numeric.index(name)]
            names.append(str(name))
            means.append(origins[j] + sums[:, j] / totals)
            variances.append(np.maximum(squares[:, j] / totals - (sums[:, j] / totals) ** 2, 0))
    return names, np.hstack(means), np.hstack(variances)


def _power_sums(columns: list[Floats], weightings: Sequence[Floats]) -> tuple[Floats, ...]:
    """A value of each column, and the weighted sums of the gaps from it and of their squares.

    Blocks of rows that stay in the cache let one pass over the table serve every weighting.
    """
    origins = np.array([np.sort(column[:_BLOCK])[len(column[:_BLOCK]) // 2] for column in columns])
    sums, squares = np.zeros((2, len(weightings), len(columns)))
    for rows in chunks(len(weightings[0]) if columns else 0, _BLOCK):
        gaps = np.array([column[rows] for column in columns]).T - origins
        weights = np.array([each[rows] for each in weightings])
        sums += weights @ gaps
        squares += weights @ np.square(gaps, out=gaps)
    return origins, sums, squares


def _compare(rewards: Rewards) -> tuple[list[str], list[_Comparison]]:
    """The source against the population, then each arm against the control."""
    sample = rewards.sample
    arms = range(len(sample.arms))
    plain = [sample.mass, *(sample.weights * rows for rows in [sample.source, *sample.in_arm])]
    weighted = [sample.mass, rewards.source_weights, *rewards.assigned_weights()]
    names, means, variances = weighted_moments(sample.recorded.padded, [*plain, *weighted[1:]])
    before, after = means[: len(plain)], np.vstack([means[0], means[len(plain) :]])
    comparisons = []
    for one, other in [(1, 0), *((2 + arm, 2) for arm in arms[1:])]:
        # One spread serves both, so only the means move. Where each group is constant, their
        # distance is two standard deviations of the two together.
        gap, spread = before[one] - before[other], np.sqrt(variances[[one, other]].mean(axis=0))
        spread = np.where(spread > 1e-6 * np.abs(gap), spread, np.abs(gap) / 2)
        spread[spread == 0] = np.inf
        left = (after[one] - after[other]) / spread
        comparisons.append(_Comparison(gap / spread, left, (weighted[one], weighted[other])))
    if sample.population != "source":  # the target does not record the columns of `adjust`
        shared = sum(len(c.cat.categories) if is_factor(c) else 1 for _, c in sample.table.items())
        comparisons[0].before[shared:] = comparisons[0].after[shared:] = np.nan
    return names, comparisons


def _largest(gaps: list[Floats]) -> Floats:
    """For each covariate, the gap that is farthest from zero."""
    stacked = np.array(gaps)
    return np.take_along_axis(stacked, np.abs(stacked).argmax(axis=0)[None], 0)[0]


def _units(sample: Sample, weights: Floats) -> float:
    """The effective number of independent units, since a covariate may be one for a cluster."""
    return max(kish_size(np.bincount(sample.design.unit, weights)), 1.0)
