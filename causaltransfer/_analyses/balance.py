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
from .._data.covariates import indicator_name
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


@dataclass(frozen=True, eq=False)
class Moments:
    """Of the values that are there. There is an entry for each numeric column and factor level."""

    names: list[str]
    columns: list[str]
    """The column that each comes from."""
    means: Floats
    """(weightings, names). NaN where no row with a weight has a value."""
    variances: Floats
    """Exactly 0 for a constant column."""


def measure_balance(rewards: Rewards) -> Balance:
    sample, table = rewards.sample, as_recorded(rewards.sample)
    moments, comparisons = _compare(rewards, table)
    large = _large_imbalances(sample, table, moments, comparisons)
    return Balance(_tabulate(moments, comparisons), large)


def standardized_differences(rewards: Rewards, table: pd.DataFrame) -> pd.DataFrame:
    """The table of `Balance`, for the columns of `as_recorded` and any that are made from them."""
    return _tabulate(*_compare(rewards, table))


def as_recorded(sample: Sample) -> pd.DataFrame:
    """The covariates and their indicators, with gaps where a value was filled in or is not read.

    A value that was filled in is the same in every group, and would hide how they differ.
    """
    recorded, filling = sample.recorded, sample.recorded.filling
    columns = {name: recorded.raw(name) for name in recorded.unfilled.columns}
    gaps = filling.of(recorded.confounders.columns).gaps(recorded.confounders)
    for name in recorded.confounders.columns:
        present = sample.source
        if name in filling.values:
            present = present & ~gaps.get(name, sample.frame[name].isna().to_numpy())
        columns[name] = recorded.confounders[name].where(present)
    return recorded.together.assign(**columns) if columns else recorded.shared


def _tabulate(moments: Moments, comparisons: list[_Comparison]) -> pd.DataFrame:
    samples, *arms = comparisons
    columns = {
        "sample_before": samples.before,
        "sample_after": samples.after,
        "arm_before": _largest([each.before for each in arms]),
        "arm_after": _largest([each.after for each in arms]),
    }
    return pd.DataFrame(columns, moments.names, dtype=float)


def _large_imbalances(
    sample: Sample, table: pd.DataFrame, moments: Moments, comparisons: list[_Comparison]
) -> list[Imbalance]:
    found = []
    for place, each in enumerate(comparisons):
        before, after = np.abs(each.before), np.abs(each.after)
        for j in np.flatnonzero(after > LARGE_IMBALANCE):
            present = table[moments.columns[j]].notna().to_numpy()
            error = math.sqrt(sum(1 / _units(sample, w * present) for w in each.weights))
            if after[j] > _CHANCE_ERRORS * error:
                between = "arms" if place else "samples"
                found.append(Imbalance(moments.names[j], between, before[j], after[j]))
    return sorted(found, key=lambda each: -each.after)


def weighted_moments(table: pd.DataFrame, weightings: Sequence[Floats]) -> Moments:
    numeric = [name for name, column in table.items() if not is_factor(column)]
    of_numbers = _numeric_moments([table[name].to_numpy() for name in numeric], weightings)
    names, columns, parts = [], [], [of_numbers[..., :0]]
    for name, column in table.items():
        if is_factor(column):
            codes, levels = column.cat.codes.to_numpy().astype(np.intp), column.cat.categories
            sums = np.array([np.bincount(codes + 1, w, len(levels) + 1)[1:] for w in weightings])
            shares = sums / _or_nan(sums.sum(axis=1, keepdims=True))
            labels = [f"{name} = {level_label(level)}" for level in levels]
            part = np.array([shares, shares * (1 - shares)])
        else:
            labels, part = [str(name)], of_numbers[..., [numeric.index(name)]]
            if np.isnan(part).all() and (present := column.notna().to_numpy()).any():
                values = column.to_numpy()[present]
                part = _numeric_moments([values], [w[present] for w in weightings])
        names += labels
        columns += [str(name) for _ in labels]
        parts.append(part)
    return Moments(names, columns, *np.concatenate(parts, axis=2))


def _or_nan(totals: Floats) -> Floats:
    return np.where(totals == 0, np.nan, totals)


def _numeric_moments(columns: list[Floats], weightings: Sequence[Floats]) -> Floats:
    """(2, weightings, columns) the means and the variances, which are NaN for a column with gaps.

    Blocks of rows that stay in the cache let one pass over the table serve every weighting.
    """
    origins = np.array([np.sort(column[:_BLOCK])[len(column[:_BLOCK]) // 2] for column in columns])
    sums, squares = np.zeros((2, len(weightings), len(columns)))
    for rows in chunks(len(weightings[0]) if columns else 0, _BLOCK):
        gaps = np.array([column[rows] for column in columns]).T - origins
        weights = np.array([each[rows] for each in weightings])
        sums += weights @ gaps
        squares += weights @ np.square(gaps, out=gaps)
    totals = _or_nan(np.array([each.sum() for each in weightings]))[:, None]
    return np.array(
        [origins + sums / totals, np.maximum(squares / totals - (sums / totals) ** 2, 0)]
    )


def _compare(rewards: Rewards, table: pd.DataFrame) -> tuple[Moments, list[_Comparison]]:
    """The source against the population, then each arm against the control."""
    sample = rewards.sample
    arms = range(len(sample.arms))
    plain = [sample.mass, *(sample.weights * rows for rows in [sample.source, *sample.in_arm])]
    weighted = [sample.mass, rewards.source_weights, *rewards.assigned_weights()]
    moments = weighted_moments(table, [*plain, *weighted[1:]])
    means, variances = moments.means, moments.variances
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
        unread = [is_source_only(sample, name) for name in moments.columns]
        comparisons[0].before[unread] = comparisons[0].after[unread] = np.nan
    return moments, comparisons


def is_source_only(sample: Sample, column: str) -> bool:
    """Whether it is a column of `adjust`, or marks the gaps of one."""
    return any(
        column in (name, indicator_name(name)) for name in sample.recorded.confounders.columns
    )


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
    factors = (column for _, column in sample.recorded.together.items() if is_factor(column))
    pairs = (column for column in factors if len(column.cat.categories) == 2)
    firsts = [f"{column.name} = {level_label(column.cat.categories[0])}" for column in pairs]
    return table.drop(index=firsts, errors="ignore")
