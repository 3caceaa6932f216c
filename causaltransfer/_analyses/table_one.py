"""The description of the samples that opens a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._data.sampling import kish_size
from .._estimator.rewards import Rewards
from .._estimator.sample import Sample
from .._report.blocks import Cell, Number, Table, formatter, number
from .._report.document import PaperTable, csv_text
from .._types import Bools, Floats

WEIGHTED_SOURCE = "weighted source"
_DIFFERENCES = {"arms": "SMD arms", "before": "SMD before", "after": "SMD after"}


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
class Figures:
    sizes: dict[str, float]
    """By group: its number of rows, or else its effective size."""
    figures: pd.DataFrame
    """A row for each numeric covariate and level. The columns are (group, statistic)."""


def describe_samples(rewards: Rewards) -> Figures:
    """Each group's `mean` and `sd`, or share and `count`, then the standardized differences."""
    sample, groups, weighted = rewards.sample, _groups(rewards), rewards.source_weights
    source, arms = sample.weights * sample.source, [group.weights for group in groups]
    rows, differences = {}, {}
    for label, values, is_share in _rows(sample):
        rows[label] = [each for group in groups for each in _statistics(values, group, is_share)]
        gaps = (_difference(values, arm, arms[0]) for arm in arms[1 : len(sample.arms)])
        differences[label] = {"arms": max(gaps, key=abs)}
        if sample.population.is_transported:
            differences[label]["before"] = _difference(values, source, sample.mass)
            differences[label]["after"] = _difference(values, source, sample.mass, weighted)
    columns = pd.MultiIndex.from_product([[g.name for g in groups], ["mean", "sd", "count"]])
    figures = pd.DataFrame(rows.values(), list(rows), columns, dtype=float)
    sizes = {group.name: group.size for group in groups}
    if (published := sample.population.published_figures) is not None:
        sizes["target"] = published.size
        for statistic, column in published.figures.items():
            figures["target", statistic] = column.reindex(figures.index)
    for name in ("arms", "before", "after") if sample.population.is_transported else ("arms",):
        figures["std diff", name] = [each[name] for each in differences.values()]
    if published is not None:  # where nothing is published, the target is not known
        unknown = figures["target", "mean"].isna()
        figures.loc[unknown, [("std diff", "before"), ("std diff", "after")]] = np.nan
    return Figures(sizes, figures)


def _groups(rewards: Rewards) -> list[Group]:
    """The arms, then the weighted source and the population, where those have rows."""
    sample, names = rewards.sample, rewards.sample.arms.names
    if {WEIGHTED_SOURCE, "target", "entire population", "std diff"} & set(names):
        names = tuple(f"{sample.arms.column} = {name}" for name in names)
    arms = zip(names, sample.in_arm, strict=True)
    groups = [Group(name, sample.weights * rows, rows) for name, rows in arms]
    if sample.population.is_transported:
        groups.append(Group(WEIGHTED_SOURCE, rewards.source_weights, None))
    if not sample.source.all():
        name = sample.population.words.removeprefix("the ")
        groups.append(Group(name, sample.mass, sample.valued))
    return groups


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


@dataclass(frozen=True, repr=False, eq=False)
class TableOne(PaperTable):
    """The covariates in each arm, the weighted source and the target.

    Attributes
    ----------
    frame : DataFrame
        The unrounded figures, with a row for each numeric covariate and level. Each group has the
        columns `mean` (a share, for a level), `sd` and `count`. The group "std diff" has `arms`,
        `before` and `after`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> list(res.table_one().frame.index)
    ['x1', 'x2', 'x3']
    """

    frame: pd.DataFrame

    def as_csv(self) -> str:
        """The table as CSV, with one unrounded number in each cell.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.table_one().as_csv().split(",")[:3]
        ['covariate', 'control mean', 'control sd']
        """
        frame = self.frame.dropna(axis=1, how="all")
        groups = self._table.header[1:]
        sizes = dict(zip(groups, self._table.rows[0][1:], strict=True))
        rows: list[list[Cell]] = [
            ["covariate", *(f"{group} {figure}" for group, figure in frame.columns)],
            [
                "rows",
                *(sizes[group] if figure == "mean" else "" for group, figure in frame.columns),
            ],
            *([label, *(number(v, "g") for v in row)] for label, row in frame.iterrows()),
        ]
        return csv_text([*rows, [self._note]])


def tabulate_description(found: Figures, sample: Sample) -> TableOne:
    figures, differences = found.figures, found.figures["std diff"]
    sizes = (number(size, ",.0f") for size in found.sizes.values())
    rows: list[list[Cell]] = [["rows", *sizes, *("" for _ in differences)]]
    for label, row in figures.iterrows():
        gaps = (number(gap, ".2f") for gap in differences.loc[label])
        rows.append([label, *(_cell(row, group) for group in found.sizes), *gaps])
    header = ["", *found.sizes, *(_DIFFERENCES[name] for name in differences)]
    return TableOne(Table(header, rows, ruled=True), _note(sample), figures)


def _cell(row: pd.Series, group: str) -> Cell:
    mean, sd, total = row[group]
    spreads = row.xs("sd", level=1).dropna()
    if np.isnan(mean):
        return ""
    if len(spreads):
        show = formatter(spreads)
        return Number(str(show(mean)) if np.isnan(sd) else f"{show(mean)} ({show(sd)})", mean)
    return Number(f"{mean:.1%}" if np.isnan(total) else f"{total:,.0f} ({mean:.1%})", mean)


def _note(sample: Sample) -> str:
    between = "the arm furthest from the control" if sample.arms.many else "the treated"
    note = (
        f"Mean (sd), or count (share). SMD is a standardized mean difference: of {between} less "
        "the control"
    )
    if sample.population.is_transported:
        note += (
            ", and of the source less the population, before and after weighting. The weighted "
            "source's number of rows is its effective size"
        )
    if (published := sample.population.published_figures) is not None:
        note += f". {published.note}"
    if sample.design.weighted:
        note += ". Means and shares use the survey weights, and counts do not"
    return f"{note}."
