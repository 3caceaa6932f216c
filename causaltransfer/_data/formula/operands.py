"""Cleaned columns as a formula's expressions meet them.

Cleaning turns truth values and numbers in text into floats, and text into categories. An expression
was written for the user's own column, and must mean what it would there.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import DataError, listing
from ..columns import is_factor, level_label


def _logical(name: str) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if not all(np.isin(operand, (0, 1)).all() for operand in operands):
            raise TypeError("~, &, | and ^ are for values that are true or false")
        first, *others = (operand == 1 for operand in operands)
        return getattr(first, name)(*others)

    return method


def _textual(name: str) -> Callable[..., Any]:
    def method(self: Operand, *arguments: Any, **options: Any) -> Any:
        plain = pd.Series(self)
        if is_factor(plain) and not (plain.cat.ordered and name in _ORDERINGS):
            plain = pd.Series(np.asarray(plain), plain.index)
        return getattr(plain, name)(*arguments, **options)

    return method


class Operand(pd.Series):
    """A cleaned column. What is computed from it is a plain Series."""

    def __eq__(self, other: object) -> Any:
        return pd.Series(self) == self._as_cleaned(other)

    def __ne__(self, other: object) -> Any:
        return pd.Series(self) != self._as_cleaned(other)

    def isin(self, values: Iterable[Any]) -> Any:
        return pd.Series(self).isin([self._as_cleaned(value) for value in values])

    def _as_cleaned(self, value: Any) -> Any:
        """A literal, as cleaning would have left it in this column."""
        if not np.isscalar(value):
            return _without_categories(value)
        if is_factor(self):
            levels = {level_label(level): level for level in self.cat.categories}
            return levels.get(level_label(value), value)
        try:
            return float(value) if isinstance(value, str) else value
        except ValueError:
            return value


_ORDERINGS = ("__lt__", "__le__", "__gt__", "__ge__")
for _name in ("invert", "and", "rand", "or", "ror", "xor", "rxor"):
    setattr(Operand, f"__{_name}__", _logical(f"__{_name}__"))
for _name in (*_ORDERINGS, "__add__", "__radd__", "map", "replace"):
    setattr(Operand, _name, _textual(_name))


def _without_categories(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, pd.Series) and is_factor(value) else value


def factor_values(values: Any, levels: Iterable[Any] | None) -> pd.Series:
    """What `C(values, levels=levels)` encodes. No value may fall silently to the reference."""
    column = pd.Series(values if isinstance(values, pd.Series) else np.asarray(values))
    if (gaps := column.isna().sum()) > 0:
        raise DataError(
            f"A factor that the formula computes has no level in {gaps:,} rows. Give every value "
            "a level, or remove those rows."
        )
    if levels is not None:
        return on_levels(column, levels, "A factor in the formula")
    # Codes are named 2 and not 2.0, while the treatment keeps its 0.0 and 1.0.
    if isinstance(values, Operand) and column.dtype.kind == "f":
        distinct = np.abs(column.unique())
        if 1 < distinct.max() < 2**53 and not (distinct % 1).any():
            return column.astype(np.int64)
    return column


def offset_values(values: Any) -> pd.Series:
    if np.ndim(values) != 1 or (column := pd.Series(values)).dtype.kind not in "biuf":
        raise DataError("An offset must be one number for each row, as offset(np.log(days)) is.")
    return column.astype(np.float64)


def on_levels(column: pd.Series, levels: Iterable[Any], subject: str) -> pd.Series:
    """The column as a factor of the given levels, which are matched by their labels."""
    levels = list(levels)
    codes, values = pd.factorize(column)
    position = {level_label(level): k for k, level in enumerate(levels)}
    recode = np.array([position.get(level_label(value), -1) for value in values] + [-1])
    if (outside := recode[:-1] < 0).any():
        labels = (level_label(value) for value in values[outside])
        raise DataError(
            f"{subject} has {listing(labels)} in {(recode[codes] < 0).sum():,} rows, but its "
            f"levels are {listing(levels, 12)}. Add to the levels, or recode or remove the rows."
        )
    ordered = is_factor(column) and bool(column.cat.ordered)
    return pd.Series(pd.Categorical.from_codes(recode[codes], levels, ordered), column.index)
