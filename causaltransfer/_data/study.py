"""The columns that describe the study's design: samples, survey weights, clusters and cost."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Floats, Ints
from .codings import code_source
from .columns import as_factor, as_numbers
from .conditions import Condition
from .frames import require_columns
from .rows import Tables
from .sample import ARMS

FEW_UNITS = 30


def read_source(tables: Tables, source: Any, population: str) -> tuple[Floats, tuple[str, ...]]:
    """1, 0 or NaN for each row, and the columns that said so."""
    frame = tables.frame
    if len(tables.indexes) == 2:
        if source is not None:
            raise DataError("Give source= for one stacked table, or target= for two, not both.")
        return (np.arange(len(frame)) < len(tables.indexes[0])).astype(np.float64), ()
    if source is None:
        if population != "source":
            raise DataError(
                "Say which rows are the source with source= (a column or a condition), or pass "
                'the target\'s table as target=. To analyse one study, use population="source".'
            )
        return np.ones(len(frame)), ()
    if not isinstance(source, str):
        raise DataError("source must be a column's name or a condition, as text.")
    if source in frame.columns or source.isidentifier():
        require_columns(frame, [source])
        return code_source(frame[source]), (source,)
    condition = Condition(source)
    return condition.truth(frame), condition.columns


def read_weights(column: pd.Series, source: Bools, used: Bools) -> tuple[Floats, list[str]]:
    """Survey weights, and the samples that have none. There each row counts once."""
    weights = as_numbers(column.where(used)).copy()
    unweighted = []
    for rows, where in ((source & used, "source"), (~source & used, "target")):
        if rows.any() and np.isnan(weights[rows]).all():
            weights[rows] = 1.0
            unweighted.append(where)
    bad = used & ~(weights >= 0)
    if bad.any() or column[used].isna().all():
        count = bad.sum() or used.sum()
        raise DataError(
            f"The weights {column.name!r} are negative or missing in {count} rows "
            f"({listing(np.unique(as_numbers(column[bad])))}). Give each row a weight of zero or "
            "more."
        )
    return weights, unweighted


def scale_weights(weights: Floats, source: Bools, by_sample: bool) -> Floats:
    """Weights with mean one, in each sample or over both."""
    scaled = weights / weights.mean()
    if by_sample:
        for rows in (source, ~source):
            if rows.any():
                scaled[rows] /= scaled[rows].mean()
    return scaled


def read_clusters(column: pd.Series, source: Bools) -> Floats:
    """A code for each row, NaN where missing. A sample with no labels has independent rows."""
    codes = as_factor(column).cat.codes.to_numpy().astype(np.float64)
    if (codes < 0).all():
        raise DataError(f"The cluster column {column.name!r} is empty. Fill it in or leave it out.")
    for rows in (source, ~source):
        if (codes[rows] < 0).all():
            codes[rows] = codes.max() + 1 + np.arange(rows.sum())
    return np.where(codes < 0, np.nan, codes)


def check_clusters(cluster: Ints, arm: Ints, name: str) -> list[str]:
    """Refuse a group that is one cluster, and give a caution where clusters are few."""
    groups = {"source": arm >= 0, "target": arm < 0}
    groups |= {f"{label} arm": arm == a for a, label in enumerate(ARMS)}
    counts = {where: len(np.unique(cluster[rows])) for where, rows in groups.items() if rows.any()}
    for where, count in counts.items():
        if count == 1:
            raise DataError(
                f"The {where} is a single cluster of {name!r}, so no error can be estimated. "
                "Cluster by a finer unit, or leave cluster= out."
            )
    enough = {where: FEW_UNITS // (2 if where.endswith("arm") else 1) for where in counts}
    few = [where for where, count in counts.items() if count < enough[where]]
    return [
        f"The {where} has only {counts[where]} clusters of {name!r}. With fewer than "
        f"{enough[where]}, the errors tend to be too small."
        for where in few
        if not (where.endswith("arm") and "source" in few)
    ]


def check_target_size(weights: Floats) -> list[str]:
    """A caution where the target's rows, or its weights, give too little to estimate from."""
    if len(weights) == 0 or (size := kish_size(weights)) >= FEW_UNITS:
        return []
    return [
        f"The target has an effective size of only {size:.3g} rows. The errors then describe these "
        "rows, and understate the doubt about any population behind them."
    ]


def kish_size(weights: Floats) -> float:
    """How many equally weighted rows would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def read_cost(frame: pd.DataFrame, cost: Any, valued: Bools) -> Floats:
    """The cost of treating each row. It is read only in the population being valued."""
    if isinstance(cost, str):
        require_columns(frame, [cost])
        return np.where(valued, as_numbers(frame[cost].where(valued)), 0.0)
    if not isinstance(cost, numbers.Real) or not np.isfinite(float(cost)):
        raise DataError("cost must be a finite number or the name of a column.")
    return valued * float(cost)
