"""Any table as a pandas frame, and its columns by name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing, suggest


def as_frame(table: Any, argument: str = "data") -> pd.DataFrame:
    """View a table as a frame with text column names. An array's columns are x0, x1, ..."""
    frame = _convert(table, argument)
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    sparse = [j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.SparseDtype)]
    frame = frame.copy(deep=False) if sparse else frame
    for j in sparse:
        frame.isetitem(j, np.asarray(frame.iloc[:, j]))
    return frame


def require_columns(frame: pd.DataFrame, names: Iterable[str], where: str = "the data") -> None:
    """Refuse a name that is absent from the frame, or that stands there twice."""
    repeated = set(frame.columns[frame.columns.duplicated()])
    for name in names:
        if not isinstance(name, str):
            raise DataError(f"Expected the name of a column in {where}, not {type(name).__name__}.")
        if name not in frame.columns:
            raise DataError(f"Column {name!r} is not in {where}. {suggest(name, frame.columns)}")
        if name in repeated:
            raise DataError(f"Column {name!r} appears twice in {where}. Rename or drop one.")


def _convert(table: Any, argument: str) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame("x0" if table.name is None else table.name)
    if isinstance(table, str | os.PathLike):
        raise DataError(f"{argument} must be a table. Read the file first, with read_table().")
    if type(table).__module__.partition(".")[0] == "polars":
        return _from_polars(table)
    if hasattr(table, "to_pandas"):
        return _convert(table.to_pandas(), argument)
    try:
        if isinstance(table, Mapping) or _is_records(table):
            return pd.DataFrame(table)
        array = np.asarray(table)
    except ValueError as error:
        raise DataError(f"{argument} is not a table: {error}. Pass a DataFrame.") from error
    if array.ndim not in (1, 2):
        raise DataError(
            f"{argument} must be a table of rows and columns, not {type(table).__name__} with "
            f"shape ({listing(array.shape)}). Pass a DataFrame or a two-dimensional array."
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)


def _is_records(table: Any) -> bool:
    if isinstance(table, np.ndarray):
        return table.dtype.names is not None
    return isinstance(table, list) and bool(table) and isinstance(table[0], Mapping)


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert column by column, since polars' own conversion needs pyarrow."""
    table = table.collect() if hasattr(table, "collect") else table
    table = table.to_frame() if hasattr(table, "to_frame") else table
    columns = {}
    for column in table.get_columns():
        values = column.to_numpy()
        if type(column.dtype).__name__ == "Enum":
            values = pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
        columns[column.name] = values
    return pd.DataFrame(columns)
