"""The description of the samples that opens a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._data.covariates import indicator_name
from .._data.sampling import kish_size
from .._estimator.rewards import Rewards
from .._estimator.sample import Sample
from .._report.blocks import Cell, Number, Table, formatter, number
from .._report.document import PaperTable, csv_text
from .._types import Bools, Floats
from .balance import as_recorded, is_source_only, standardized_differences, weighted_moments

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
    sample, groups, table = rewards.sample, _groups(rewards), _with_gaps_marked(rewards.sample)
    moments, rows = weighted_moments(table, [group.weights for group in groups]), []
    published, implied = sample.population.published_figures, []
    for j, (name, values, is_share) in enumerate(_entries(table)):
        row: list[float] = []
        for group, mean, variance in zip(
            groups, moments.means[:, j], moments.variances[:, j], strict=True
        ):
            unread = is_source_only(sample, name) and group.weights[~sample.source].any()
            row += _statistics(values, group, np.nan if unread else mean, variance, is_share)
        rows.append(row)
        if published is not None:
            mean = published.implied_mean(name, values)
            implied.append({"mean": mean, "count": mean * published.size if is_share else np.nan})
    columns = pd.MultiIndex.from_product([[g.name for g in groups], ["mean", "sd", "count"]])
    figures = pd.DataFrame(rows, moments.names, columns, dtype=float)
    sizes, differences = {g.name: g.size for g in groups}, standardized_differences(rewards, table)
    if published is not None:
        sizes["target"], given = published.size, published.figures.reindex(figures.index)
        for statistic, column in given.fillna(pd.DataFrame(implied, figures.index)).items():
            figures["target", statistic] = column
        # Where nothing is published, the target is not known.
        differences.loc[figures["target", "mean"].isna(), ["sample_before", "sample_after"]] = (
            np.nan
        )
    for name in _DIFFERENCES if sample.population.is_transported else ("arms",):
        figures["std diff", name] = differences[
            "arm_before" if name == "arms" else f"sample_{name}"
        ]
    gaps = {indicator_name(name): f"{name} is missing" for name in sample.recorded.filling.values}
    return Figures(sizes, figures.rename(index=gaps))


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


def _with_gaps_marked(sample: Sample) -> pd.DataFrame:
    """The covariates as they were recorded, each followed by a column that marks any gaps."""
    recorded, filling, columns = as_recorded(sample), sample.recorded.filling, {}
    for name in recorded.columns.difference(filling.indicators, sort=False):
        columns[name] = column = recorded[name]
        if name in filling.values:
            read = sample.source if is_source_only(sample, name) else True
            columns[indicator_name(name)] = np.where(read, column.isna(), np.nan)
    return pd.DataFrame(columns, recorded.index)


def _entries(table: pd.DataFrame) -> Iterator[tuple[str, Floats, bool]]:
    """For each numeric column and level: the column, the values, and whether those are 0 or 1."""
    for name, column in table.items():
        if is_factor(column):
            for level in column.cat.categories:
                yield str(name), np.where(column.isna(), np.nan, column == level), True
        else:
            yield str(name), column.to_numpy(), bool(column.dropna().isin((0, 1)).all())


def _statistics(
    values: Floats, group: Group, mean: float, variance: float, is_share: bool
) -> tuple[float, float, float]:
    if np.isnan(mean):
        return np.nan, np.nan, np.nan
    if is_share:
        return mean, np.nan, np.nan if group.rows is None else float(np.nansum(values[group.rows]))
    size = kish_size(group.weights[~np.isnan(values)])
    return mean, float(np.sqrt(variance * size / (size - 1))) if size > 1 else np.nan, np.nan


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
    if sample.recorded.filling.values:
        note += ". A covariate's figures are of the rows in which it was recorded"
    if sample.design.weighted:
        note += ". Means and shares use the survey weights, and counts do not"
    return f"{note}."
