"""The description of the samples that opens a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._data.margins import Margins
from .._data.sampling import kish_size
from .._rewards.carrying import Rewards
from .._types import Bools, Floats
from .balance import measure_balance

WEIGHTED_SOURCE = "weighted source"
DIFFERENCES = {"arms": "arm_before", "before": "sample_before", "after": "sample_after"}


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
    sample = rewards.sample
    names = sample.arms.names
    if {WEIGHTED_SOURCE, "target", "entire population", "std diff"} & set(names):
        names = tuple(f"{sample.arms.column} = {name}" for name in names)
    arms = zip(names, sample.in_arm, strict=True)
    groups = [Group(name, sample.weights * rows, rows) for name, rows in arms]
    differences = {"arms": DIFFERENCES["arms"]}
    if sample.population != "source":
        groups.append(Group(WEIGHTED_SOURCE, rewards.source_weights, None))
        name = "target" if sample.population == "target" else "entire population"
        if sample.published is None:
            groups.append(Group(name, sample.mass, sample.valued))
        differences = DIFFERENCES
    rows = {
        label: [figure for group in groups for figure in _statistics(values, group, is_share)]
        for label, values, is_share in _rows(sample.table)
    }
    columns = pd.MultiIndex.from_product([[g.name for g in groups], ["mean", "sd", "count"]])
    figures = pd.DataFrame(rows.values(), list(rows), columns, dtype=float)
    sizes = {group.name: group.size for group in groups}
    if sample.published is not None:
        margins = sample.published.margins
        figures = _with_published(figures, margins)
        sizes["target"] = np.nan if margins.n is None else margins.n
    balance = measure_balance(rewards)
    for name, column in differences.items():
        figures["std diff", name] = balance[column].reindex(figures.index)
    if sample.published is not None:  # where nothing is published, the target is not known
        unknown = figures["target", "mean"].isna()
        figures.loc[unknown, [("std diff", "before"), ("std diff", "after")]] = np.nan
    return Description(sizes, figures)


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


def _rows(table: pd.DataFrame) -> Iterator[tuple[str, Floats, bool]]:
    """Each row's label, its values, and whether those are 0 or 1."""
    for name, column in table.items():
        if is_factor(column):
            codes = column.cat.codes.to_numpy()
            for code, level in enumerate(column.cat.categories):
                yield f"{name} = {level_label(level)}", (codes == code) * 1.0, True
        else:
            yield str(name), column.to_numpy(), bool(column.dropna().isin((0, 1)).all())
        if column.hasnans:
            yield f"{name} is missing", column.isna().to_numpy() * 1.0, True


def _statistics(values: Floats, group: Group, is_share: bool) -> tuple[float, float, float]:
    present = ~np.isnan(values) & (group.weights != 0)
    if not present.any():
        return np.nan, np.nan, np.nan
    x, weights = values[present], group.weights[present]
    mean = float(np.average(x, weights=weights))
    if is_share:
        return mean, np.nan, np.nan if group.rows is None else float(np.nansum(values[group.rows]))
    size = kish_size(weights)
    variance = np.average((x - mean) ** 2, weights=weights) * size / (size - 1) if size > 1 else 0
    return mean, float(np.sqrt(variance)), np.nan
