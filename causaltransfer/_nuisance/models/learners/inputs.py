"""The forms in which a learner can be given its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...._data.columns import is_factor, level_label
from ...._types import Floats

Form = Literal["terms", "array", "columns"]
"""The formula's terms as a frame or as an array, or the user's own columns."""


@dataclass(frozen=True)
class Offer:
    """Some rows, of which only the form that a learner takes is ever made."""

    names: Sequence[str]
    matrix: Callable[[], Floats]
    table: Callable[[], pd.DataFrame]

    def as_form(self, form: Form) -> Any:
        if form == "columns":
            return self.table()
        matrix = self.matrix()
        return matrix if form == "array" else pd.DataFrame(matrix, columns=self.names, copy=False)


def plain_name(term: str) -> str:
    """A term's name less what LightGBM and XGBoost refuse: "site[T.b]" becomes "site_b"."""
    return re.sub(r'[][{}<>",:]', "_", re.sub(r"\[(?:T\.)?([^][]*)\]", r"_\1", term))


def example(column: pd.Series) -> pd.Series:
    """One cell of a user's column, which shows its dtype and the type of its objects."""
    return column.iloc[[int(column.notna().to_numpy().argmax())]].reset_index(drop=True)


def as_given(table: pd.DataFrame, examples: dict[str, pd.Series]) -> pd.DataFrame:
    """Cleaned columns, back in the user's own dtypes."""
    columns = {name: _like(table[name], cell) for name, cell in examples.items()}
    return pd.DataFrame(columns, index=table.index, copy=False)


def _like(column: pd.Series, cell: pd.Series) -> pd.Series:
    if cell.dtype.kind in "biuf":
        return _as_numeric(column.astype(np.float64), cell.dtype)
    codes, values = pd.factorize(column)
    labels = [level_label(value) for value in values]
    if is_factor(cell):
        position = {level_label(level): k for k, level in enumerate(cell.cat.categories)}
        if not position.keys() >= set(labels):
            return column
        recode = np.array([position[label] for label in labels] + [-1])
        return pd.Series(pd.Categorical.from_codes(recode[codes], dtype=cell.dtype), column.index)
    first = cell.iloc[0]
    if isinstance(first, bool | np.bool_) and set(labels) <= {"0", "1"}:
        objects: list[Any] = [label == "1" for label in labels]
    else:
        objects = labels if isinstance(first, str) else list(values)
    restored = np.array([*objects, np.nan], dtype=object)[codes]
    return pd.Series(restored, column.index, cell.dtype if isinstance(first, str) else object)


def _as_numeric(column: pd.Series, dtype: Any) -> pd.Series:
    """New rows may hold fractions or gaps where the study had none. They then stay floats."""
    try:
        with np.errstate(all="ignore"):
            cast = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    back = cast.to_numpy(np.float64, na_value=np.nan)
    return cast if dtype.kind == "f" or np.array_equal(back, column, equal_nan=True) else column
