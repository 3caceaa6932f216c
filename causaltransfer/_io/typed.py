"""What is left to do for a file that records the type of each column."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .._data.columns import as_float64, as_numbers, require_columns
from .cells import clean_text
from .options import ReadOptions


def finish(frame: pd.DataFrame, options: ReadOptions, whole: bool) -> pd.DataFrame:
    """Tidy the names, and apply the options that every format takes."""
    names = [clean_text(name) for name in frame.columns]
    frame = frame.set_axis(names, axis=1).reset_index(drop=True)
    require_columns(frame, options.text + options.numeric, "the file")
    columns = {}
    for j, name in enumerate(names):
        column = frame.iloc[:, j]
        column = widened(column) if column.dtype.kind == "f" else column
        column = _without(column, options) if options.na_values else column
        if name in options.text:
            column = _as_text(column)
        elif name in options.numeric and column.dtype.kind not in "biuf":
            column = pd.Series(as_numbers(column))
        elif not whole and isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        elif whole and column.dtype.kind in "biu" and not column.hasnans:
            column = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
        columns[j] = column
    return pd.DataFrame(columns).set_axis(names, axis=1)


def widened(column: pd.Series) -> pd.Series:
    """The column as float64, in which a float32 0.1 is 0.1."""
    return pd.Series(as_float64(column), column.index, name=column.name)


def _without(column: pd.Series, options: ReadOptions) -> pd.Series:
    """The column with its `na_values` missing."""

    def is_mark(value: object) -> bool:
        if isinstance(value, str):
            return clean_text(value) in options.na_values
        return not isinstance(value, bool) and value in options.missing_numbers

    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(list(filter(is_mark, column.cat.categories)))
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(options.missing_numbers))
    if pd.api.types.infer_dtype(column) == "string":
        return column.mask(column.isin(list(filter(is_mark, column.dropna().unique()))))
    return column


def _as_text(column: pd.Series) -> pd.Series:
    def text(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return str(int(value) if whole else value)

    values = zip(column.astype(object), column.isna(), strict=True)
    return pd.Series([None if gap else text(value) for value, gap in values], dtype=object)
