"""missing="indicator": a gap in a covariate is filled in, and a new term says where."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Ints, Label
from .arms import Arms
from .columns import is_factor, level_label
from .formula.expressions import Expression
from .formula.terms import Terms

FEWEST_GAPS = 3
"""An indicator needs this many rows in each arm."""
MOST_UNMARKED = 0.05
"""The largest share of the population whose gaps may be filled in without an indicator."""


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


def plan_filling(
    columns: Iterable[tuple[pd.Series, Bools]], arm: Ints, arms: Arms, valued: Bools
) -> tuple[Filling, list[str], list[str]]:
    """The filling, with its cautions and notes.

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
        cautions.append(f"{few} They are taken to be {values[name]!r}, with no indicator.")
    note = (
        f"Kept the rows with missing values, with an indicator in the models: {', '.join(counts)}. "
        "This assumes that a covariate matters, for treatment and for being in the source, only "
        "where it was recorded."
    )
    return Filling(values, tuple(marked)), cautions, [note] if marked else []


def check_indicator_names(filling: Filling, columns: Collection[str]) -> None:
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
