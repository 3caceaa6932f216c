"""Reading and checking the columns that describe the sampling design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._errors import DataError, listing
from .._types import Bools, Floats, Ints
from .arms import Arms
from .columns import as_factor, as_numbers
from .sampling import FEW_UNITS, SamplingDesign


@dataclass(frozen=True)
class RecordedDesign:
    """The design in all of the user's rows, before any is dropped."""

    weights: Floats
    weighted: tuple[str, ...]
    """The samples that have survey weights."""
    cluster: Floats | None
    gaps: list[tuple[str, Bools]]
    notes: tuple[str, ...]

    def freeze(
        self,
        kept: Bools,
        arm: Ints,
        comparable: bool,
        covariates: Sequence[pd.Series],
        tie_breaks: Sequence[Floats],
    ) -> SamplingDesign:
        """The design of the kept rows. `comparable` keeps the two samples' total weights."""
        by_sample = not (comparable and len(self.weighted) != 1)
        weights = _scale_weights(self.weights[kept], arm >= 0, by_sample)
        cluster = None
        if self.cluster is not None:
            cluster = np.unique(self.cluster[kept], return_inverse=True)[1]
        contents = [*covariates, arm, weights, *tie_breaks]
        return SamplingDesign(weights, self.weighted, cluster, arm, contents)


def read_design(
    frame: pd.DataFrame, arguments: Arguments, source: Bools, used: Bools
) -> RecordedDesign:
    weights, weighted, notes = np.ones(len(frame)), tuple[str, ...](), []
    if arguments.weights is not None:
        weights, unweighted = _read_weights(frame[arguments.weights], source, used)
        weighted = tuple(where for where in ("source", "target") if where not in unweighted)
        notes += [
            f"The {where} has no survey weights: its rows count equally." for where in unweighted
        ]
        if (zeros := (used & (weights == 0)).sum()) > 0:
            notes.append(f"{zeros:,} rows have weight zero and are ignored.")
    cluster, gaps = None, []
    if arguments.cluster is not None:
        cluster = _read_clusters(frame[arguments.cluster], source)
        gaps.append((arguments.cluster, np.isnan(cluster)))
    return RecordedDesign(weights, weighted, cluster, gaps, tuple(notes))


def _read_weights(column: pd.Series, source: Bools, used: Bools) -> tuple[Floats, list[str]]:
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


def _scale_weights(weights: Floats, source: Bools, by_sample: bool) -> Floats:
    """Weights with mean one, in each sample or over both."""
    scaled = weights / weights.mean()
    if by_sample:
        for rows in (source, ~source):
            if rows.any():
                scaled[rows] /= scaled[rows].mean()
    return scaled


def _read_clusters(column: pd.Series, source: Bools) -> Floats:
    """A code for each row, NaN where missing. A sample with no labels has independent rows."""
    codes = as_factor(column).cat.codes.to_numpy().astype(np.float64)
    if (codes < 0).all():
        raise DataError(f"The cluster column {column.name!r} is empty. Fill it in or leave it out.")
    for rows in (source, ~source):
        if (codes[rows] < 0).all():
            codes[rows] = codes.max() + 1 + np.arange(rows.sum())
    return np.where(codes < 0, np.nan, codes)


def check_clusters(design: SamplingDesign, arms: Arms, name: str) -> list[str]:
    """Refuse a group that is one cluster, and give a caution where clusters are few."""
    if design.cluster is None:
        return []
    samples = {"source": design.arm >= 0, "target": design.arm < 0}
    groups = samples | {arms.phrase(a): design.arm == a for a in range(len(arms))}
    counts = {where: design.units(rows) for where, rows in groups.items() if rows.any()}
    for where, count in counts.items():
        if count == 1:
            raise DataError(
                f"The {where} is a single cluster of {name!r}, so no error can be estimated. "
                "Cluster by a finer unit, or leave cluster= out."
            )
    enough = {where: FEW_UNITS if where in samples else FEW_UNITS // 2 for where in counts}
    few = [where for where, count in counts.items() if count < enough[where]]
    return [
        f"The {where} has only {counts[where]} clusters of {name!r}. With fewer than "
        f"{enough[where]}, the errors tend to be too small."
        for where in few
        if where in samples or "source" not in few
    ]
