"""Standardized differences in the covariates, before and after weighting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._chunks import chunks
from .._data.columns import is_factor, level_label
from .._data.sampling import kish_size
from .._estimator.rewards import Rewards
from .._estimator.sample import Sample
from .._report.plotting import BLUE, GREY, ORANGE, axes, finish, shortened
from .._types import Floats

LARGE_IMBALANCE = 0.25
"""In standard deviations."""
_CHANCE_ERRORS = 3.5
_WORSE_BY = 0.1
_BLOCK = 8192
_MOST_COVARIATES = 15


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
    if sample.population.is_transported:  # the target does not record the columns of `adjust`
        shared = sum(len(c.cat.categories) if is_factor(c) else 1 for _, c in sample.table.items())
        comparisons[0].before[shared:] = comparisons[0].after[shared:] = np.nan
    return names, comparisons


def _largest(gaps: list[Floats]) -> Floats:
    """For each covariate, the gap that is farthest from zero."""
    stacked = np.array(gaps)
    return np.take_along_axis(stacked, np.abs(stacked).argmax(axis=0)[None], 0)[0]


def _units(sample: Sample, weights: Floats) -> float:
    """The effective number of independent units, since a covariate may be one for a cluster."""
    return max(kish_size(sample.design.totals(weights[None])[0]), 1.0)


def plot_balance(table: pd.DataFrame, betweens: list[str], sample: Sample, ax: Any) -> Any:
    """A panel of rows for each comparison, one below the other on the same axis."""
    from matplotlib.ticker import MaxNLocator

    table, many = _without_mirror_images(table, sample), sample.arms.many
    headings = {
        "sample": "Source against population",
        "arm": "Furthest arm against control" if many else "Treated against control",
    }
    shown = min(len(table), _MOST_COVARIATES)
    ax = axes(ax, (7.0, 2.2 + 0.27 * len(betweens) * (shown + 1)))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
    ticks: dict[float, str] = {}
    for panel, between in enumerate(betweens):
        pair = table[[f"{between}_before", f"{between}_after"]]
        pair = pair.iloc[np.argsort(-pair.abs().max(axis=1).to_numpy(), kind="stable")[:shown]]
        top = panel * (shown + 1.4)
        before, after, places = pair.iloc[:, 0], pair.iloc[:, 1], top + 1 + np.arange(shown)
        first = [None, None] if panel else ["before weighting", "after weighting"]
        ax.text(
            0.01,
            top,
            headings[between],
            transform=ax.get_yaxis_transform(),
            va="center",
            weight="bold",
            size=9,
        )
        ax.hlines(places, before, after, color=GREY, linewidth=0.6)
        ax.plot(before, places, "s", color=ORANGE, markerfacecolor="none", label=first[0])
        ax.plot(after, places, "o", color=BLUE, label=first[1])
        ax.vlines(0, top + 0.5, top + shown + 0.5, color=GREY, linewidth=0.8, zorder=0)
        ticks |= {
            place: shortened(name, 34) for place, name in zip(places, pair.index, strict=True)
        }
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(len(betweens) * (shown + 1.4) - 0.7, -0.7)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    note = f"The worst {shown} of {len(table)} covariates and levels." if shown < len(table) else ""
    return finish(ax, "Balance of the covariates", "difference in standard deviations", note=note)


def _without_mirror_images(table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """The two levels of a factor differ in sign alone, so one stands for both."""
    factors = (column for _, column in sample.table.items() if is_factor(column))
    pairs = (column for column in factors if len(column.cat.categories) == 2)
    firsts = [f"{column.name} = {level_label(column.cat.categories[0])}" for column in pairs]
    return table.drop(index=firsts, errors="ignore")
