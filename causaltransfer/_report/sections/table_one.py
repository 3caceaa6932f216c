"""Table 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data.sample import Sample
from ..._diagnostics.table_one import Description
from ..render.blocks import Cell, Table
from ..render.document import csv_text
from ..render.numbers import Number, formatter, number
from ..render.table import PaperTable

_DIFFERENCES = {"arms": "SMD arms", "before": "SMD before", "after": "SMD after"}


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


def tabulate_description(found: Description, sample: Sample) -> TableOne:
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
    if sample.population != "source":
        note += (
            ", and of the source less the population, before and after weighting. The weighted "
            "source's number of rows is its effective size"
        )
    if sample.published is not None:
        note += ". The target has its published means and shares alone"
        medians = (f"{name} {value:g}" for name, value in sample.published.margins.medians.items())
        if listed := ", ".join(medians):
            note += f", and these medians: {listed}"
    if sample.design.weighted:
        note += ". Means and shares use the survey weights, and counts do not"
    return f"{note}."
