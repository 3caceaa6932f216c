"""The cleaned columns that the models read: their gaps, and levels that an arm lacks."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing, share_words
from .._notes import Note, Severity
from .._types import Bools, Floats, Ints, Label
from .arms import Arms
from .columns import (
    as_factor,
    clean_table,
    is_factor,
    level_label,
    look_alikes,
    require_one_kind,
    spelling_notes,
)
from .formula.expressions import Expression
from .formula.parsing import Terms
from .membership import Membership
from .model_terms import ModelTerms

FEWEST_GAPS = 3
"""An indicator needs this many rows in each arm."""
MOST_UNMARKED = 0.05
"""The largest share of the population whose gaps may be filled in without an indicator."""
MOST_UNCOVERED = 0.05
"""The largest share of the population in which an arm's outcome may be extrapolated."""


def indicator_name(column: str) -> str:
    return f"{column} (missing)"


@dataclass(frozen=True)
class Filling:
    """A factor's commonest level and an indicator span what one more level would."""

    values: Mapping[str, Label] = field(default_factory=dict)
    """By column, what stands in for a missing value. For a factor it is a level's label."""
    marked: tuple[str, ...] = ()
    """The columns that have an indicator."""

    @property
    def indicators(self) -> list[str]:
        return [indicator_name(name) for name in self.marked]

    def of(self, names: Collection[str]) -> Filling:
        """The part for some columns."""
        values = {name: value for name, value in self.values.items() if name in names}
        return Filling(values, tuple(name for name in self.marked if name in names))

    def with_indicators(self, names: Collection[str]) -> list[str]:
        return [*names, *self.of(names).indicators]

    def apply(self, table: pd.DataFrame) -> pd.DataFrame:
        """A cleaned table without its gaps, and with their indicators."""
        own, columns = self.of(table.columns), {}
        for name, value in own.values.items():
            column = table[name]
            if is_factor(column):
                levels = column.cat.categories
                value = levels[list(map(level_label, levels)).index(str(value))]
            columns[name] = column.fillna(value)
        columns |= {indicator_name(name): table[name].isna() * 1.0 for name in own.marked}
        return table.assign(**columns) if columns else table

    def gaps(self, table: pd.DataFrame) -> dict[str, Bools]:
        """Where each column with an indicator was missing, in a table that has been filled."""
        return {name: table[indicator_name(name)].to_numpy() == 1 for name in self.marked}

    def to_json(self) -> dict[str, Any]:
        """Its keys among those of a saved model."""
        return {"filled": dict(self.values), "marked": list(self.marked)} if self.values else {}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], levels: Mapping[str, list]) -> Filling:
        values, marked = dict(saved.get("filled", {})), tuple(saved.get("marked", ()))
        for name, value in values.items():
            if not (
                value in map(level_label, levels[name]) if name in levels else np.isfinite(value)
            ):
                raise ValueError(f"the value that fills {name!r} is not one that it can have")
        if not set(marked) <= set(values):
            raise ValueError("a column has an indicator but no value to fill it")
        return cls(values, marked)

    def extend(self, terms: Terms) -> Terms:
        """Each product also with indicators for its columns, so that no filled value matters."""
        products = {frozenset(product): product for product in terms.products}
        for name in self.marked:
            indicator = Expression.column(indicator_name(name))
            for product in list(products.values()):
                rest = tuple(part for part in product if name not in part.columns)
                if len(rest) < len(product):
                    products.setdefault(frozenset((*rest, indicator)), (*rest, indicator))
        return Terms(tuple(products.values()))


def _plan_filling(
    columns: Iterable[tuple[pd.Series, Bools]], arm: Ints, arms: Arms, valued: Bools
) -> tuple[Filling, list[Note]]:
    """The filling, with its notes.

    Each column comes with the rows that need it. `arm` is -1 in the rows without an outcome.
    """
    values, marked, counts, cautions = {}, [], [], []
    for column, needed in columns:
        name, gaps = str(column.name), needed & column.isna().to_numpy()
        if not gaps.any():
            continue
        by_arm = np.bincount(arm[gaps & (arm >= 0)], minlength=len(arms))
        _require_values(name, needed & ~gaps, arm, arms)
        values[name] = _usual_value(column[needed])
        if by_arm.min() >= FEWEST_GAPS:
            marked.append(name)
            counts.append(f"{name} ({gaps.sum():,})")
            continue
        few = (
            f"Column {name!r} is missing in {gaps.sum():,} rows, but in only {by_arm.min()} of the "
            f"source's {arms.phrase(int(by_arm.argmin()))}, too few to learn what a gap means."
        )
        among = valued if (valued & needed).any() else needed
        if (share := gaps.sum(where=among) / max(among.sum(), 1)) > MOST_UNMARKED:
            raise DataError(
                f"{few} They are {share:.0%} of the population. Impute the column and use pool(), "
                'leave it out, or pass missing="drop".'
            )
        cautions.append(
            Note(
                "unmarked_gaps", f"{few} They are taken to be {values[name]!r}, with no indicator."
            )
        )
    note = Note(
        "filled_gaps",
        f"Kept the rows with missing values, with an indicator in the models: {', '.join(counts)}. "
        "This assumes that a covariate matters, for treatment and for being in the source, only "
        "where it was recorded.",
        Severity.REMARK,
    )
    return Filling(values, tuple(marked)), [*cautions, note] if marked else cautions


def _check_indicator_names(filling: Filling, columns: Collection[str]) -> None:
    if taken := [name for name in filling.indicators if name in columns]:
        raise DataError(f'missing="indicator" needs the name {listing(taken)}. Rename that column.')


def _require_values(name: str, recorded: Bools, arm: Ints, arms: Arms) -> None:
    if (counts := np.bincount(arm[recorded & (arm >= 0)], minlength=len(arms))).min() == 0:
        raise DataError(
            f"Column {name!r} has no values in the source's {arms.phrase(int(counts.argmin()))}. "
            "Leave it out of the models."
        )


def _usual_value(column: pd.Series) -> Label:
    if not is_factor(column):
        return float(column.median())
    counts = column.value_counts()
    return min(map(level_label, counts.index[counts == counts.max()]))


@dataclass(frozen=True, eq=False)
class Covariates:
    """Each of the tables has the same rows."""

    shared: pd.DataFrame
    """Those that both samples record."""
    confounders: pd.DataFrame
    """Those of `adjust`. They are never read in the target."""
    unfilled: pd.DataFrame
    """The shared columns whose gaps were filled in, as they were before."""
    filling: Filling = field(default_factory=Filling)
    notes: Sequence[Note] = ()

    @property
    def adjusted(self) -> bool:
        return not self.confounders.columns.empty

    @property
    def together(self) -> pd.DataFrame:
        return pd.concat([self.shared, self.confounders], axis=1) if self.adjusted else self.shared

    def merged(self) -> Covariates:
        """The same, as if the confounders were shared."""
        return replace(self, shared=self.together, confounders=self.confounders[[]])

    def raw(self, name: str) -> pd.Series:
        """A shared column with its gaps, as a policy reads it."""
        return (self.unfilled if name in self.unfilled else self.shared)[name]

    def gaps(self, source: Bools) -> list[tuple[str, Bools]]:
        """Each column's name, and the rows in which it is needed and missing."""
        needs = self._needs(np.ones_like(source), source)
        return [(str(column.name), rows & column.isna().to_numpy()) for column, rows in needs]

    def filled(self, rows: Bools, members: Membership, arm: Ints, arms: Arms) -> Covariates:
        """The same without gaps in some rows. `arm` is -1 where a row has no outcome."""
        needs, valued = self._needs(rows, members.source), rows & members.valued
        arm = np.where(rows, arm, -1).astype(np.int64)
        filling, notes = _plan_filling(needs, arm, arms, valued)
        _check_indicator_names(filling, self.together.columns)
        unfilled = self.shared[list(filling.of(self.shared.columns).values)]
        shared, confounders = filling.apply(self.shared), filling.apply(self.confounders)
        return Covariates(shared, confounders, unfilled, filling, notes)

    def subset(self, rows: Bools) -> Covariates:
        shared, confounders, unfilled = (
            _subset(table, rows) for table in (self.shared, self.confounders, self.unfilled)
        )
        return replace(self, shared=shared, confounders=confounders, unfilled=unfilled)

    def _needs(self, rows: Bools, source: Bools) -> list[tuple[pd.Series, Bools]]:
        needs = [(column, rows) for _, column in self.shared.items()]
        return needs + [(column, rows & source) for _, column in self.confounders.items()]


def read_covariates(frame: pd.DataFrame, terms: ModelTerms, members: Membership) -> Covariates:
    def read(names: Sequence[str], rows: Bools) -> pd.DataFrame:
        return clean_table(_blank(frame, names, rows), names, terms.declared_factors)

    require_one_kind(frame, terms.columns, members.source, members.used)
    shared = read(terms.columns, members.used)
    return Covariates(shared, read(terms.source_only, members.used & members.source), shared[[]])


def _blank(frame: pd.DataFrame, names: Sequence[str], used: Bools) -> pd.DataFrame:
    """The named columns, emptied in the rows that are not used so that those are never read."""
    if used.all():
        return frame
    return pd.DataFrame({name: frame[name].where(used).array for name in names}, index=frame.index)


def _subset(table: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    table = table[rows].reset_index(drop=True)
    columns = {name: as_factor(col) if is_factor(col) else col for name, col in table.items()}
    return pd.DataFrame(columns, index=table.index, copy=False)


def check_levels(table: pd.DataFrame, arm: Ints, arms: Arms, mass: Floats) -> list[Note]:
    """Refuse the population's levels that the source lacks, or that an arm lacks unless rare.

    `mass` is each row's weight in the population.
    """
    lacks = list(_lacks(table, arm, arms, mass > 0))
    for lack in lacks:
        sets = look_alikes(table[lack.name].cat.categories)
        for twins in (each for each in sets if set(each) & set(lack.levels)):
            raise DataError(
                f"{lack.finding} The levels {listing(twins)} differ only by case or spacing: spell "
                "them alike."
            )
    unseen = [lack for lack in lacks if lack.where == "the source"]
    for lack in unseen or _too_common(lacks, mass):
        raise DataError(
            f"{lack.finding} The study says nothing of these rows. Merge the level with another, "
            "remove the rows, or pass restrict=True to leave them out of the population."
        )
    return _level_notes(table, lacks, mass)


def check_confounder_levels(
    confounders: pd.DataFrame, arm: Ints, arms: Arms, weights: Floats
) -> list[Note]:
    """The same for columns that only the source records, whose rows stand for the population."""
    table, weights, arm = confounders[arm >= 0], weights[arm >= 0], arm[arm >= 0]
    lacks = list(_lacks(table, arm, arms, weights > 0))
    for lack in _too_common(lacks, weights):
        raise DataError(
            f"Column {lack.name!r} of adjust= has {listing(lack.levels)} in the source, but never "
            f"in {lack.where}, so the arms cannot be compared there. Merge the level with another."
        )
    return _level_notes(table, lacks, weights)


def uncovered_note(finding: str, share: float) -> Note:
    """For a small part of the population of whose outcome under some arm the study says nothing."""
    text = (
        f"{finding} That concerns {share_words(share)} of the population, whose outcome in that "
        "arm is extrapolated from the other covariates. The errors do not allow for it: each unit "
        f"that it is off moves the estimates by up to {share:.2g}. To avoid that, merge "
        "rare values with others, or remove those rows."
    )
    return Note("uncovered_rows", text, Severity.WARNING)


class _Lack(NamedTuple):
    """Levels of a column that some source rows lack, and the population's rows that have them."""

    name: str
    levels: list[str]
    rows: Bools
    where: str

    @property
    def finding(self) -> str:
        return (
            f"Column {self.name!r} has {listing(self.levels)} in {self.rows.sum():,} rows of the "
            f"population, but never in {self.where}."
        )


def _too_common(lacks: list[_Lack], mass: Floats) -> list[_Lack]:
    """All of them, the largest first, if together they hold too much of the population."""
    if not lacks or _share(lacks, mass) <= MOST_UNCOVERED:
        return []
    return sorted(lacks, key=lambda lack: -mass @ lack.rows)


def _share(lacks: list[_Lack], mass: Floats) -> float:
    return float(mass @ np.logical_or.reduce([lack.rows for lack in lacks]) / mass.sum())


def _level_notes(table: pd.DataFrame, lacks: list[_Lack], mass: Floats) -> list[Note]:
    notes = [note for _, column in table.items() for note in spelling_notes(column)]
    if not lacks:
        return notes
    findings = [lack.finding for lack in lacks[:3]]
    if others := dict.fromkeys(lack.name for lack in lacks[3:]):
        findings.append(f"An arm also lacks levels of {listing(others)}.")
    return [*notes, uncovered_note(" ".join(findings), _share(lacks, mass))]


def unsupported_rows(table: pd.DataFrame, arm: Ints, arms: Arms) -> Bools:
    """The rows that have a level which one of the arms lacks."""
    rows = np.zeros(len(table), dtype=bool)
    for lack in _lacks(table, arm, arms, np.ones_like(rows)):
        rows |= lack.rows
    return rows


def _lacks(table: pd.DataFrame, arm: Ints, arms: Arms, valued: Bools) -> Iterator[_Lack]:
    groups = {"the source": arm >= 0}
    groups |= {f"the source's {arms.phrase(a)}": arm == a for a in range(len(arms))}
    for name in table.columns:
        if is_factor(table[name]):
            codes, levels = table[name].cat.codes.to_numpy(), table[name].cat.categories
            needed = np.bincount(codes[valued], minlength=len(levels)) > 0
            for where, rows in groups.items():
                lacking = needed & (np.bincount(codes[rows], minlength=len(levels)) == 0)
                if lacking.any():
                    absent = [level_label(level) for level in levels[lacking]]
                    yield _Lack(name, absent, lacking[codes] & valued, where)
