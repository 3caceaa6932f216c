"""Parquet and Feather files."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from .._exceptions import DataError, import_extra
from .formats import damaged_as
from .options import ReadOptions
from .typed import finish, widened

_BYTES = ("binary", "large_binary", "binary_view", "fixed_size_binary")


def arrow_frames(
    path: Path, kind: str, options: ReadOptions, cells: int | None
) -> Iterator[pd.DataFrame]:
    """The table in runs of about this many cells, or whole."""
    options.allow_only((), f"a {kind.title()} file")
    arrow = import_extra("pyarrow", "files", f"Reading a {kind.title()} file")

    def nullable(stored: Any) -> Any:
        """Types that hold a missing value, so that no run and no long identifier turns float."""
        if arrow.types.is_integer(stored):
            return pd.UInt64Dtype() if stored == arrow.uint64() else pd.Int64Dtype()
        return pd.BooleanDtype() if arrow.types.is_boolean(stored) else None

    with damaged_as(kind.title()), path.open("rb") as handle:
        done = 0
        rows, parts = (_parquet_parts if kind == "parquet" else _feather_parts)(handle, cells)
        for part in parts:
            if part.num_rows == 0:
                continue
            columns = [_plain_column(arrow, column) for column in part.columns]
            table = arrow.table(columns, names=part.schema.names)
            frame = table.to_pandas(ignore_metadata=True, types_mapper=nullable)
            frame = _as_pandas_had_it(frame, part.schema.pandas_metadata or {}, done, rows)
            yield finish(frame, options, whole=cells is None)
            done += part.num_rows
        if done == 0:
            raise DataError("It has no rows.")


def _parquet_parts(handle: IO[bytes], cells: int | None) -> tuple[int, Iterable[Any]]:
    """The number of rows, and the tables that hold them."""
    from pyarrow import parquet

    # In nanoseconds, the times of Spark, Hive and Impala would wrap round after the year 2262.
    file = parquet.ParquetFile(
        handle, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )
    if cells is None:
        return file.metadata.num_rows, [file.read()]
    return file.metadata.num_rows, file.iter_batches(max(cells // len(file.schema_arrow), 1))


def _feather_parts(handle: IO[bytes], cells: int | None) -> tuple[int, Iterable[Any]]:
    from pyarrow import ipc

    file = ipc.open_file(handle)
    if cells is None:
        table = file.read_all()
        return table.num_rows, [table]
    size, places = max(cells // len(file.schema), 1), range(file.num_record_batches)
    batches = map(file.get_batch, places)
    parts = (each.slice(at, size) for each in batches for at in range(0, each.num_rows, size))
    return sum(file.get_batch(place).num_rows for place in places), parts


def _plain_column(arrow: Any, column: Any) -> Any:
    """Decimals as numbers and bytes as text, where pandas would hold Python objects."""
    stored = column.type
    if arrow.types.is_dictionary(stored):
        return _plain_factor(arrow, column)
    if arrow.types.is_decimal(stored):
        text = column.cast(arrow.string())  # A direct cast does not give the nearest float.
        if stored.scale > 0:
            return text.cast(arrow.float64())
        with contextlib.suppress(arrow.ArrowInvalid):
            return column.cast(arrow.int64())
        return text
    if str(stored).partition("[")[0] in _BYTES:
        with contextlib.suppress(arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
            return column.cast(arrow.large_string())
    return column


def _plain_factor(arrow: Any, column: Any) -> Any:
    """A dictionary whose levels are read as a plain column is, and of which none is missing."""
    if isinstance(column, arrow.ChunkedArray):
        column = column.unify_dictionaries().combine_chunks()
    codes, levels = column.indices, _plain_column(arrow, column.dictionary)
    if levels.type == arrow.float32():
        levels = arrow.array(widened(levels.to_pandas()), from_pandas=True)
    if levels.null_count:
        present = levels.is_valid().to_numpy(zero_copy_only=False)
        codes = arrow.array(present.cumsum() - 1, mask=~present).take(codes)
    return arrow.DictionaryArray.from_arrays(codes, levels.drop_null(), ordered=column.type.ordered)


def _as_pandas_had_it(
    frame: pd.DataFrame, notes: dict[str, Any], done: int, rows: int
) -> pd.DataFrame:
    """Restore what pandas records only in its notes: factors of numbers, and a named range."""
    frame = frame.loc[:, ~frame.columns.str.fullmatch(r"__index_level_\d+__")].copy(deep=False)
    for column in notes.get("columns", ()):
        name = column.get("field_name")
        is_factor = column.get("pandas_type") == "categorical" and name in frame
        if is_factor and not isinstance(frame[name].dtype, pd.CategoricalDtype):
            ordered = bool((column.get("metadata") or {}).get("ordered"))
            frame[name] = pd.Categorical(frame[name].astype(object), ordered=ordered)
    for index in notes.get("index_columns", ()):
        if isinstance(index, dict) and index.get("name") is not None and index["name"] not in frame:
            labels = pd.RangeIndex(index["start"], index["stop"], index["step"])
            if len(labels) == rows:  # The note outlives a filter, or rows that are appended.
                frame[index["name"]] = labels[done : done + len(frame)].to_numpy()
    return frame
