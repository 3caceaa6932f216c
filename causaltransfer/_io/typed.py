"""Parquet and Stata files, which record the type of each column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_float64, as_numbers, level_label
from .._data.frames import require_columns
from .._errors import DataError, import_extra, listing, warn
from .cells import clean_text, missing_numbers
from .formats import damaged_as
from .options import ReadOptions


def parquet_frames(path: Path, options: ReadOptions, cells: int | None) -> Iterator[pd.DataFrame]:
    """The table in runs of about this many cells, or whole."""
    options.allow_only((), "a Parquet file")
    arrow = import_extra("pyarrow", "files", "Reading a Parquet file")
    parquet = import_extra("pyarrow.parquet", "files", "Reading a Parquet file")

    def nullable(kind: Any) -> Any:
        """Types that hold a missing value, so that no run and no long identifier turns float."""
        if arrow.types.is_integer(kind):
            return pd.UInt64Dtype() if kind == arrow.uint64() else pd.Int64Dtype()
        return pd.BooleanDtype() if arrow.types.is_boolean(kind) else None

    with damaged_as("Parquet"), path.open("rb") as handle:
        file = parquet.ParquetFile(handle, buffer_size=1 << 20, pre_buffer=False)
        if file.metadata.num_rows == 0:
            raise DataError("It has no rows.")
        size = cells and max(cells // len(file.schema_arrow), 1)
        for part in file.iter_batches(size) if size else [file.read()]:
            frame = part.to_pandas(ignore_metadata=True, types_mapper=nullable)
            frame = frame.loc[:, ~frame.columns.str.fullmatch(r"__index_level_\d+__")]
            yield _finish(frame, options, whole=cells is None)


def stata_frames(path: Path, options: ReadOptions, cells: int | None) -> Iterator[pd.DataFrame]:
    """The table in runs of about this many cells, or whole. Labelled codes become factors."""
    options.allow_only(("labels",), "a Stata file")
    with damaged_as("a Stata file"):
        with pd.read_stata(path, iterator=True, compression=None) as reader:
            sets, names = reader.value_labels(), list(reader.variable_labels())
            # pandas has no public way to tell which set of labels belongs to which column.
            owners = zip(names, reader._lbllist, strict=True)
            labels = {name: sets[key] for name, key in owners if key in sets and options.labels}
        size = max(cells // len(names), 1) if cells else None

        def runs() -> Iterator[pd.DataFrame]:
            with pd.read_stata(
                path, convert_categoricals=False, iterator=True, compression=None, chunksize=size
            ) as reader:
                for frame in reader if size else [reader.read()]:
                    yield _stata_values(frame, labels, options, whole=size is None)

        held = None if size else list(runs())
        factors = _fully_labelled(held or runs(), labels)
        for frame in held or runs():
            for name, levels in factors.items():
                codes = pd.Index(list(levels), dtype=float).get_indexer(frame[name].astype(float))
                frame[name] = pd.Categorical.from_codes(codes, list(levels.values()))
            yield _finish(frame, options, whole=cells is None)


def _stata_values(
    frame: pd.DataFrame, labels: dict, options: ReadOptions, whole: bool
) -> pd.DataFrame:
    """Blank what is missing. pandas makes an integer column float in just the runs with a gap."""
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind in "iuf":
            gone = [c for c, text in labels.get(name, {}).items() if text in options.na_values]
            integers = whole and column.dtype.kind != "f"
            column = column.astype(np.int64) if integers else _widened(column)
            column = column.mask(column.isin([*gone, *missing_numbers(options)]))
        elif column.dtype.kind == "O":
            column = column.mask(column == "")
        columns[name] = column
    return pd.DataFrame(columns)


def _fully_labelled(runs: Iterable[pd.DataFrame], labels: dict) -> dict[str, dict[float, str]]:
    """The levels of each column whose values all have a label."""
    seen: dict[str, set[float]] = {name: set() for name in labels}
    partly, rows = set(), 0
    for frame in runs:
        rows += len(frame)
        for name, known in labels.items():
            values = set(frame[name].dropna().unique())
            seen[name] |= values & known.keys()
            if not values <= known.keys():
                partly.add(name)
    if rows == 0:
        raise DataError("It has no rows.")
    factors = {}
    for name, known in labels.items():
        levels = {code: clean_text(known[code]) for code in sorted(seen[name])}
        if name not in partly:
            uses = Counter(levels.values())
            factors[name] = {
                code: text if text and uses[text] == 1 else f"{text} ({level_label(code)})".strip()
                for code, text in levels.items()
            }
        elif levels:
            pairs = (f"{level_label(code)} = {text}" for code, text in levels.items())
            warn(
                f"Column {name!r} has labels for only some values ({listing(pairs)}), so it is "
                "read as numbers. If a label means a missing value, name it in na_values=."
            )
    return factors


def _finish(frame: pd.DataFrame, options: ReadOptions, whole: bool) -> pd.DataFrame:
    """Tidy the names, and apply the options that every format takes."""
    names = [clean_text(name) for name in frame.columns]
    frame = frame.set_axis(names, axis=1).reset_index(drop=True)
    require_columns(frame, options.text + options.numeric, "the file")
    columns = {}
    for j, name in enumerate(names):
        column = frame.iloc[:, j]
        column = _widened(column) if column.dtype.kind == "f" else column
        if options.na_values and column.dtype.kind in "iufO":
            marks = options.na_values if column.dtype.kind == "O" else missing_numbers(options)
            column = column.mask(column.isin(marks))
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


def _widened(column: pd.Series) -> pd.Series:
    return pd.Series(as_float64(column), column.index, name=column.name)


def _as_text(column: pd.Series) -> pd.Series:
    def text(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return str(int(value) if whole else value)

    values = zip(column.astype(object), column.isna(), strict=True)
    return pd.Series([None if gap else text(value) for value, gap in values], dtype=object)
