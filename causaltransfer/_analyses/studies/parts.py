"""The studies in the source, and analyses of some of the sample's rows on their own."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments import Arguments, is_known
from ..._data.columns import as_factor, require_columns, spelling_notes
from ..._data.sampling import FEW_UNITS, ClusterDesign, SamplingDesign
from ..._data.tables import Tables
from ..._estimator.sample import Sample
from ..._exceptions import DataError, collecting
from ..._inference.estimate import Estimates
from ..._inference.narrow import is_flagged
from ..._inference.terms import main_terms
from ..._notes import Note, issue
from ..._types import Bools, Floats, Ints, Label
from ..pipeline import FittedSample, fit_sample

MOST_STUDIES = 200
_DESIGN_COLUMNS = {"weights": "(weight)", "cluster": "(cluster)", "strata": "(stratum)"}


@dataclass(frozen=True)
class Studies:
    column: str
    labels: tuple[Label, ...]
    of_row: Ints
    """Each row's study. It is -1 in the target, and where the label is missing."""
    design: SamplingDesign
    """The sample's, but with the source's rows as units where each study lies in one cluster."""
    notes: tuple[str, ...]


def read_studies(sample: Sample, column: str) -> Studies:
    if not isinstance(column, str):
        raise DataError(f"by_study needs the name of the column of studies, not {column!r}.")
    require_columns(sample.frame, [column])
    if column in (sample.arms.column, *sample.outcome.columns):
        raise DataError(f"{column!r} is the treatment or the outcome. Name the column of studies.")
    factor, design = as_factor(sample.frame[column][sample.source]), sample.design
    labels, of_row = tuple(factor.cat.categories), np.full(sample.n, -1)
    of_row[sample.source] = factor.cat.codes.to_numpy()
    if not 2 <= len(labels) <= MOST_STUDIES:
        raise DataError(
            f"Column {column!r} has {len(labels):,} distinct values in the source, and by_study "
            f"compares from 2 to {MOST_STUDIES} studies. Name the column that labels them."
        )
    issue(spellings := spelling_notes(factor))
    notes = [note.text for note in spellings]
    if (count := (sample.source & (of_row < 0)).sum()) > 0:
        notes.append(f"{count:,} source rows have no {column!r}. They count only among the others.")
    if design.cluster is not None and all(
        design.units(of_row == study) == 1 for study in range(len(labels))
    ):
        unit = np.where(sample.source, -1 - np.arange(sample.n), design.cluster)
        units, cluster = np.unique(unit, return_inverse=True)
        weights, rest = (design.weights, design.weighted), (design.arm, design.contents)
        if len(units) == sample.n:
            design = SamplingDesign(*weights, None, *rest)
        else:
            design = ClusterDesign(*weights, cluster, *rest)
        notes.append("Each study lies within one cluster, so here its rows are the units.")
    return Studies(column, labels, of_row, design, tuple(notes))


@dataclass(frozen=True, eq=False)
class PartEffect:
    """One term, estimated from some of the rows."""

    estimate: Estimates
    rows: Ints
    influence: Floats
    """In those rows, on the scale of a mean over all rows of the sample."""
    in_figures: Mapping[str, float]
    """The estimate's derivative in each outside figure that the population rests on."""
    poor_overlap: bool
    notes: tuple[Note, ...]
    """Those that an analysis of these rows alone would have."""
    corrected: bool
    """Whether its error is the robust one, since so few clusters make the default far too small."""

    @property
    def value(self) -> float:
        return float(self.estimate.values[0])

    @property
    def std_err(self) -> float:
        return float(self.estimate.std_err[0])

    @property
    def df(self) -> float:
        return float(self.estimate.df[0])

    @property
    def robust(self) -> PartEffect:
        """The same with the robust error, if it has one."""
        return replace(self, estimate=self.estimate.robust or self.estimate)


@dataclass(frozen=True, eq=False)
class PartAnalysis:
    """The whole analysis, with all its options, ready to be run on other sources and targets."""

    frame: pd.DataFrame
    """The columns that it needs, in the sample's rows."""
    arguments: Arguments
    source_columns: list[str]
    known: Floats | None
    """(n, arms) any known propensity."""
    arms: tuple[Label, ...]
    term: str

    @classmethod
    def of(cls, fitted: FittedSample, studies: Studies, term: str) -> PartAnalysis:
        evaluator, tables, terms = fitted.evaluator, fitted.tables, fitted.terms
        sample, given, design = evaluator.sample, evaluator.arguments, studies.design
        # Columns that nothing reads are left out, so that a "." in a formula means what it did.
        needed = {sample.arms.column, *sample.outcome.columns, *sample.prices}
        needed.update(name for side in terms.values() for name in side.columns)
        frame = sample.frame.loc[:, sample.frame.columns.isin(needed)].reset_index(drop=True)
        if studies.column in frame and studies.column not in sample.prices:
            frame[studies.column] = 1  # a term for the study cannot be carried to another
        columns = {
            "weights": design.weights if design.weighted else None,
            "cluster": design.cluster,
            "strata": design.stratum,
        }
        named = {key: name for key, name in _DESIGN_COLUMNS.items() if columns[key] is not None}
        frame = frame.assign(**{name: columns[key] for key, name in named.items()})
        changes: dict[str, Any] = dict.fromkeys(_DESIGN_COLUMNS) | named
        changes |= {"source": None, "restrict": None, "policy": None, "n_jobs": 1}
        if is_known(given.sampling):  # it is the chance of being in any of the studies
            changes["sampling"] = None
        if (folds := evaluator.fits[0].folds) is not None:
            count = given.folds if isinstance(given.folds, numbers.Integral) else folds.max() + 1
            changes |= {"folds": int(count), "repeats": len(evaluator.fits)}
        in_source = [c for c in frame if c in tables.headers[0] or c in named.values()]
        known = evaluator.plan.nuisances["propensity"].known
        return cls(frame, replace(given, **changes), in_source, known, sample.arms.labels, term)

    def effect(self, source: Bools, target: Any, **changes: Any) -> PartEffect:
        """The term from one set of rows. `target` is another set, a description, or None."""
        rows = first = np.flatnonzero(source)
        if isinstance(target, np.ndarray):
            rows = np.append(first, np.flatnonzero(target))
            target = self._table(np.flatnonzero(target))
        if self.known is not None:
            changes["propensity"] = dict(zip(self.arms, self.known[rows].T, strict=True))
        tables = Tables.of(self._table(first)[self.source_columns], target)
        with collecting():  # the notes are kept
            fitted = fit_sample(tables, replace(self.arguments, **changes))
            evaluator, poor_overlap = fitted.evaluator, bool(fitted.overlap.concerns)
            if evaluator.sample.arms.labels != self.arms:
                raise DataError("An arm has no rows.")
            query = main_terms(evaluator.sample.arms, None, evaluator.estimator)[self.term].query
            found, design = evaluator.report([query]), evaluator.sample.design
            few = design.cluster is not None and design.units(evaluator.sample.source) < FEW_UNITS
            if corrected := bool(few and is_flagged(found.table([self.term])).any()):
                found = evaluator.estimate([query], "robust")
        rows = rows[evaluator.sample.rows.kept]
        influence = found.influence[0] * (len(self.frame) / len(rows))
        in_figures = {name: each[0] for name, each in evaluator.figure_derivatives([query]).items()}
        found, notes = found.without_influence(), (*fitted.notes, *found.notes)
        return PartEffect(found, rows, influence, in_figures, poor_overlap, notes, corrected)

    def _table(self, rows: Ints) -> pd.DataFrame:
        table, stratum = self.frame.take(rows), _DESIGN_COLUMNS["strata"]
        if stratum in table and (table[stratum] < 0).all():
            return table.assign(**{stratum: np.nan})
        return table


def joint_covariance(sample: Sample, design: SamplingDesign, parts: list[PartEffect]) -> Floats:
    """Each estimate keeps its own error. The rows or figures that they share correlate them."""
    influence = np.zeros((len(parts), sample.n))
    for row, part in zip(influence, parts, strict=True):
        row[part.rows] = part.influence
    cov = design.covariance(influence)
    names = {name for part in parts for name in part.in_figures}
    in_figures = {name: np.array([p.in_figures.get(name, 0.0) for p in parts]) for name in names}
    cov += sample.population.figure_covariance(in_figures, len(parts))
    plain = np.sqrt(np.diag(cov))
    scale = np.array([part.std_err for part in parts]) / np.where(plain > 0, plain, 1.0)
    return cov * np.outer(scale, scale)
