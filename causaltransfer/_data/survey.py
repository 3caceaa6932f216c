"""Reading and checking the columns that describe the sampling design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._exceptions import DataError, listing
from .._notes import Note, Severity
from .._types import Bools, Floats, Ints, Numbers
from .arms import Arms
from .columns import as_factor, as_numbers, level_label, spelling_notes
from .sampling import FEW_UNITS, ClusterDesign, SamplingDesign, StratifiedDesign, kish_size

_LIKELY_NESTED = 5
"""So few clusters in a sample are more often labels that repeat in each stratum."""


@dataclass(frozen=True)
class RecordedDesign:
    """The design in all of the user's rows, before any is dropped."""

    weights: Floats
    weighted: tuple[str, ...]
    """The samples that have survey weights."""
    cluster: Floats | None
    stratum: Floats | None
    """-1 in a sample without strata. It and `cluster` are NaN where missing or not used."""
    labels: tuple[str, ...]
    """The strata's."""
    gaps: list[tuple[str, Bools]]
    notes: tuple[Note, ...]

    def freeze(
        self,
        kept: Bools,
        arm: Ints,
        comparable: bool,
        covariates: Sequence[pd.Series],
        tie_breaks: Sequence[Numbers],
    ) -> SamplingDesign:
        """The design of the kept rows. `comparable` keeps the two samples' total weights."""
        by_sample = not (comparable and len(self.weighted) != 1)
        weights = _scale_weights(self.weights[kept], arm >= 0, by_sample)
        cluster = None
        if self.cluster is not None:
            cluster = np.unique(self.cluster[kept], return_inverse=True)[1]
        contents = [*covariates, arm, weights, *tie_breaks]
        if self.stratum is None:
            kind = SamplingDesign if cluster is None else ClusterDesign
            return kind(weights, self.weighted, cluster, arm, contents)
        contents.append(self.stratum[kept])
        strata = self._strata(self.stratum, kept)
        return StratifiedDesign(weights, self.weighted, cluster, arm, contents, *strata)

    def _strata(self, stratum: Floats, kept: Bools) -> tuple[Ints, tuple[str, ...]]:
        """The kept units, then those that were drawn into a stratum but have no row left."""
        unit = np.arange(len(kept)) if self.cluster is None else self.cluster
        emptied = (stratum >= 0) & ~np.isnan(unit) & ~np.isin(unit, unit[kept])
        emptied &= np.isin(stratum, stratum[kept])
        first_rows = (
            np.flatnonzero(rows)[np.unique(unit[rows], return_index=True)[1]]
            for rows in (kept, emptied)
        )
        codes = np.concatenate([stratum[rows] for rows in first_rows]).astype(np.int64)
        present = np.unique(codes[codes >= 0])
        of_unit = np.where(codes < 0, -1, np.searchsorted(present, codes))
        return of_unit, tuple(self.labels[code] for code in present)


def read_design(
    frame: pd.DataFrame, arguments: Arguments, source: Bools, used: Bools
) -> RecordedDesign:
    weights, weighted, notes = np.ones(len(frame)), tuple[str, ...](), []
    if arguments.weights is not None:
        weights, unweighted = _read_weights(frame[arguments.weights], source, used)
        weighted = tuple(where for where in ("source", "target") if where not in unweighted)
        notes += [
            Note(
                "unweighted_sample",
                f"The {where} has no survey weights: its rows count equally.",
                Severity.REMARK,
            )
            for where in unweighted
        ]
        if (zeros := (used & (weights == 0)).sum()) > 0:
            notes.append(
                Note(
                    "zero_weights",
                    f"{zeros:,} rows have weight zero and are ignored.",
                    Severity.REMARK,
                )
            )
    cluster, gaps = None, []
    if arguments.cluster is not None:
        factor = as_factor(frame[arguments.cluster])
        cluster = _read_clusters(factor, source)
        notes += spelling_notes(factor)
        gaps.append((arguments.cluster, np.isnan(cluster)))
    stratum, labels = None, tuple[str, ...]()
    if arguments.strata is not None:
        factor = as_factor(frame[arguments.strata])
        stratum, labels = _read_strata(factor, source, used)
        notes += spelling_notes(factor)
        gaps.append((arguments.strata, np.isnan(stratum)))
        if cluster is not None:
            cluster = cluster * (len(labels) + 1) + stratum + 1
    if cluster is not None:
        cluster, note = _split_lone_site(cluster, used & ~source, str(arguments.cluster))
        notes += note
    return RecordedDesign(weights, weighted, cluster, stratum, labels, gaps, tuple(notes))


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
    if by_sample and (scaled != 1).any():
        for rows in (source, ~source):
            if rows.any():
                scaled[rows] /= scaled[rows].mean()
    return scaled


def _read_clusters(column: pd.Series, source: Bools) -> Floats:
    """A code for each row, NaN where missing. A sample with no labels has independent rows."""
    codes = column.cat.codes.to_numpy().astype(np.float64)
    if (codes < 0).all():
        raise DataError(f"The cluster column {column.name!r} is empty. Fill it in or leave it out.")
    for rows in (source, ~source):
        if (codes[rows] < 0).all():
            codes[rows] = codes.max() + 1 + np.arange(rows.sum())
    return np.where(codes < 0, np.nan, codes)


def _read_strata(column: pd.Series, source: Bools, used: Bools) -> tuple[Floats, tuple[str, ...]]:
    """A code for each row, and the labels. A label that both samples use is one stratum."""
    codes = np.where(used, column.cat.codes.to_numpy(), -1)
    if (codes < 0).all():
        raise DataError(f"The strata column {column.name!r} is empty. Fill it in or leave it out.")
    stratum = np.where(codes < 0, np.nan, codes)
    for rows in (source, ~source):
        if (codes[rows] < 0).all():
            stratum[rows] = -1
    return stratum, tuple(map(level_label, column.cat.categories))


def check_design(design: SamplingDesign, arms: Arms, arguments: Arguments) -> list[Note]:
    """Refuse a design that gives no error, and give cautions where it gives a poor one."""
    notes = [*_check_strata(design, arguments), *_check_clusters(design, arms, arguments)]
    return notes + _check_target_size(design.weights[design.arm < 0])


def _check_strata(design: SamplingDesign, arguments: Arguments) -> list[Note]:
    if not isinstance(design, StratifiedDesign):
        return []
    unit, sizes = design.unit_word.removesuffix("s"), design.sizes
    if (sizes == 1).all():
        raise DataError(
            f"Every stratum of {arguments.strata!r} is a single {unit}, so no error can be "
            "estimated within them. Check that strata= and cluster= name the right columns."
        )
    lonely = [design.labels[stratum] for stratum in np.flatnonzero(sizes == 1)]
    if not lonely:
        return []
    return [
        Note(
            "lonely_strata",
            f"A single {unit} makes up {len(lonely):,} of the {len(sizes):,} strata of "
            f"{arguments.strata!r} ({listing(lonely)}). Each such stratum is centred at the grand "
            "mean, which tends to overstate the errors. To avoid that, merge it with a similar "
            "one.",
        )
    ]


def _check_clusters(design: SamplingDesign, arms: Arms, arguments: Arguments) -> list[Note]:
    if design.cluster is None:
        return []
    name = arguments.cluster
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
    few, cautions = [where for where, count in counts.items() if count < enough[where]], []
    for where in (each for each in few if each in samples or "source" not in few):
        remarks, remedy = [], {}
        if arguments.cov_type != "robust":
            remedy = {"cov_type": "robust"}
            remarks.append(
                f"With fewer than {enough[where]}, the errors tend to be too small. "
                'cov_type="robust" corrects them.'
            )
        if where in samples and counts[where] <= _LIKELY_NESTED and design.stratum is None:
            remarks.append(
                "If these labels are nested, and start again in each stratum of a survey, name "
                "the column of strata with strata=."
            )
        if remarks:
            head = f"The {where} has only {counts[where]} clusters of {name!r}."
            cautions.append(Note("few_clusters", " ".join([head, *remarks]), remedy=remedy))
    return cautions


def _check_target_size(weights: Floats) -> list[Note]:
    """A caution where the target's rows, or its weights, give too little to estimate from."""
    if len(weights) == 0 or (size := kish_size(weights)) >= FEW_UNITS:
        return []
    return [
        Note(
            "small_target",
            f"The target has an effective size of only {size:.3g} rows. The errors then describe "
            "these rows, and understate the doubt about any population behind them.",
        )
    ]


def _split_lone_site(cluster: Floats, target: Bools, name: str) -> tuple[Floats, list[Note]]:
    """Clusters in which a target that is one of them has its rows as units, and a note if so."""
    labelled = target & ~np.isnan(cluster)
    if labelled.sum() < 2 or np.ptp(cluster[labelled]) > 0:
        return cluster, []
    split = cluster.copy()
    split[labelled] = np.nanmax(cluster) + 1 + np.arange(labelled.sum())
    return split, [
        Note(
            "lone_target_cluster",
            f"The target is a single cluster of {name!r}. The estimates are for that very one, so "
            "its rows are the units. The errors do not allow for its outcomes departing from the "
            "source's as one cluster's do from another's.",
            Severity.REMARK,
        )
    ]
