"""The description of the samples that opens a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._data.margins import Margins
from .._data.sample import Sample
from .._data.sampling import kish_size
from .._rewards.rewards import Rewards
from .._types import Bools, Floats

WEIGHTED_SOURCE = "weighted source"


@dataclass(frozen=True)
class Group:
    """One column of the table."""

    name: str
    weights: Floats
    rows: Bools | None
    """The rows to count. None where weights make a count meaningless."""

    @property
    def size(self) -> float:
        """Its number of rows, or else its effective size."""
        return kish_size(self.weights) if self.rows is None else int(self.rows.sum())


@dataclass(frozen=True)
class Description:
    sizes: dict[str, float]
    """By group: its number of rows, or else its effective size."""
    figures: pd.DataFrame
    """A row for each numeric covariate and level. The columns are (group, statistic)."""


def describe_samples(rewards: Rewards) -> Description:
    """Each group's `mean` and `sd`, or share and `count`, then the standardized differences."""
    sample, groups = rewards.sample, _groups(rewards)
    source, arms = sample.weights * sample.source, [group.weights for group in groups]
    rows, differences = {}, {}
    for label, values, is_share in _rows(sample):
        rows[label] = [each for group in groups for each in _statistics(values, group, is_share)]
        gaps = (_difference(values, arm, arms[0]) for arm in arms[1 : len(sample.arms)])
        differences[label] = {"arms": max(gaps, key=abs)}
        if sample.population != "source":
            differences[label]["before"] = _difference(values, source, sample.mass)
            differences[label]["after"] = _difference(
                values, source, sample.mass, rewards.source_weights
            )
    columns = pd.MultiIndex.from_product([[g.name for g in groups], ["mean", "sd", "count"]])
    figures = pd.DataFrame(rows.values(), list(rows), columns, dtype=float)
    sizes = {group.name: group.size for group in groups}
    if sample.published is not None:
        margins = sample.published.margins
        figures = _with_published(figures, margins)
        sizes["target"] = np.nan if margins.n is None else margins.n
    for name in ("arms",) if sample.population == "source" else ("arms", "before", "after"):
        figures["std diff", name] = [each[name] for each in differences.values()]
    if sample.published is not None:  # where nothing is published, the target is not known
        unknown = figures["target", "mean"].isna()
        figures.loc[unknown, [("std diff", "before"), ("std diff", "after")]] = np.nan
    return Description(sizes, figures)


def _groups(rewards: Rewards) -> list[Group]:
    """The arms, then the weighted source and the population, where those have rows."""
    sample, names = rewards.sample, rewards.sample.arms.names
    if {WEIGHTED_SOURCE, "target", "entire population", "std diff"} & set(names):
        names = tuple(f"{sample.arms.column} = {name}" for name in names)
    arms = zip(names, sample.in_arm, strict=True)
    groups = [Group(name, sample.weights * rows, rows) for name, rows in arms]
    if sample.population != "source":
        groups.append(Group(WEIGHTED_SOURCE, rewards.source_weights, None))
    if not sample.source.all():
        name = "target" if sample.population == "target" else "entire population"
        groups.append(Group(name, sample.mass, sample.valued))
    return groups


def _with_published(figures: pd.DataFrame, margins: Margins) -> pd.DataFrame:
    """The figures with the target's own, and no others, in its columns."""
    shares = {
        f"{name} = {level_label(level)}": share
        for name, by_level in margins.shares.items()
        for level, share in by_level.items()
    }
    means = pd.Series({**margins.means, **shares}, dtype=float)
    counts = pd.Series(shares, dtype=float) * (margins.n or np.nan)
    published = {"mean": means, "sd": pd.Series(dict(margins.sds), dtype=float), "count": counts}
    for statistic, values in published.items():
        figures["target", statistic] = values.reindex(figures.index)
    return figures


def _rows(sample: Sample) -> Iterator[tuple[str, Floats, bool]]:
    """Each row's label, its values as they were recorded, and whether those are 0 or 1."""
    for name, column in sample.recorded.together.items():
        if name not in sample.frame:  # it marks the gaps of another
            continue
        source_only = name in sample.recorded.confounders
        if source_only:
            column = column.mask(sample.frame[name].isna().to_numpy())
        else:
            column = sample.recorded.raw(str(name))
        unread = np.where(source_only & ~sample.source, np.nan, 0.0)
        if is_factor(column):
            for level in column.cat.remove_unused_categories().cat.categories:
                yield f"{name} = {level_label(level)}", (column == level).to_numpy() + unread, True
        else:
            yield str(name), column.to_numpy(), bool(column.dropna().isin((0, 1)).all())
        if np.nansum(gaps := column.isna().to_numpy() + unread):
            yield f"{name} is missing", gaps, True


def _statistics(values: Floats, group: Group, is_share: bool) -> tuple[float, float, float]:
    mean, variance = _moments(values, group.weights)
    if is_share:
        counted = group.rows is not None and not np.isnan(mean)
        return mean, np.nan, float(np.nansum(values[group.rows])) if counted else np.nan
    size = kish_size(group.weights[~np.isnan(values)])
    return mean, float(np.sqrt(variance * size / (size - 1))) if size > 1 else np.nan, np.nan


def _difference(values: Floats, one: Floats, other: Floats, moved: Floats | None = None) -> float:
    """In standard deviations. With `moved`, the first group's mean is under those weights."""
    (mean, variance), (other_mean, other_variance) = _moments(values, one), _moments(values, other)
    gap = (mean if moved is None else _moments(values, moved)[0]) - other_mean
    spread = np.sqrt((variance + other_variance) / 2)
    return float(gap / spread) if spread > 1e-12 * abs(mean) else np.nan


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and the variance of the values that are there."""
    present = ~np.isnan(values) & (weights != 0)
    if not present.any():
        return np.nan, np.nan
    x, weights = values[present], weights[present]
    mean = float(np.average(x, weights=weights))
    return mean, float(np.average((x - mean) ** 2, weights=weights))
