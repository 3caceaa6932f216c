"""Reading a file whole, or in chunks that all get the same types."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from .._data.columns import require_columns
from .._exceptions import DataError, warn
from .arrow import arrow_frames
from .delimited import text_grid
from .excel import excel_grid
from .formats import file_format, local_file, unpacked
from .grid_frames import CHUNK_CELLS, Chunk, grid_frames
from .labelled import labelled_frames
from .options import ReadOptions


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    names: Sequence[str] | None = None,
    skip_lines: Sequence[int] = (),
    sheet: str | None = None,
    na_values: Sequence[str | float] = (),
    text: Sequence[str] = (),
    numeric: Sequence[str] = (),
    labels: bool = True,
) -> pd.DataFrame:
    """Read a local file: CSV or other text, Excel, Parquet, Feather, Stata, SPSS or SAS.

    The format, the separator, the header and the decimal mark are found from the content. Where
    the content allows two readings, a `DataError` names the option that settles it.

    Parameters
    ----------
    path : str or path
        The file. Its name and suffix play no part.
    sep : str, optional
        The field separator: one character, "tab" or "space".
    decimal : "." or ",", optional
        The decimal mark. The other one may set off thousands.
    encoding : str, optional
        The code page, such as "cp1252", of a text, Stata, SPSS or SAS file that is not Unicode.
    header_line : int, optional
        The line or sheet row that has the column names, counted from 1.
    names : list of str, optional
        The column names of a file that has no header.
    skip_lines : list of int
        Lines or sheet rows to leave out, such as units or totals, counted from 1.
    sheet : str, optional
        The name of the sheet, where a workbook has several tables.
    na_values : list
        Further values that mean missing, such as -99 or "refused".
    text : list of str
        Columns to keep as written. In these, "NA" is a label.
    numeric : list of str
        Columns that must be numbers, even if they are written like 007.
    labels : bool
        False gives the codes of a Stata or SPSS file in place of their value labels.

    Returns
    -------
    pandas.DataFrame
        The table, with its rows numbered from 0.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("id;dose\\n007;2,5\\n012;-99\\n")
    ...     table = ct.read_table(path, na_values=[-99])
    >>> table
        id  dose
    0  007   2.5
    1  012   NaN
    """
    options = ReadOptions.of(
        sep=sep,
        decimal=decimal,
        encoding=encoding,
        header_line=header_line,
        names=names,
        skip_lines=skip_lines,
        sheet=sheet,
        na_values=na_values,
        text=text,
        numeric=numeric,
        labels=labels,
    )
    return read_whole(path, options)


def read_whole(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    """`read_table`, with options that are checked already."""
    frames = [frame for frame, _ in _frames(local_file(path), options, None, None)]
    frame = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    _warn_of_totals(frame)
    return frame


def read_chunks(
    path: str | os.PathLike[str],
    options: ReadOptions,
    typed: Sequence[str],
    cells: int = CHUNK_CELLS,
) -> Iterator[Chunk]:
    """The table in chunks of about this many cells, in memory that does not grow with the file.

    The columns in `typed` must exist, and get the types that the whole file implies, which takes
    a first pass over it.
    """
    return _frames(local_file(path), options, typed, cells)


def _frames(
    path: Path, options: ReadOptions, typed: Sequence[str] | None, cells: int | None
) -> Iterator[Chunk]:
    try:
        kind = file_format(path)
        if kind == "text":
            with text_grid(path, options) as grid:
                yield from grid_frames(grid, options, typed, cells)
        elif kind in ("xlsx", "xls"):
            with unpacked(path) as file, excel_grid(file, kind, options) as grid:
                yield from grid_frames(grid, options, typed, cells)
        else:
            reader = arrow_frames if kind in ("parquet", "feather") else labelled_frames
            with unpacked(path) as file:
                for frame in reader(file, kind, options, cells):
                    require_columns(frame, typed or (), "the file")
                    yield frame, frame
    except (DataError, OSError) as error:
        reason = f"{error.strerror or error}." if isinstance(error, OSError) else error
        raise DataError(f"Cannot read {str(path)!r}. {reason}") from error


def _warn_of_totals(frame: pd.DataFrame) -> None:
    """Warn of a last row that has no label, but is the sum of the others."""
    if len(frame) < 5:
        return
    is_sum = False
    for _, column in frame.items():
        if column.dtype.kind in "if" and pd.notna(last := column.iloc[-1]):
            above = column.iloc[:-1].astype(float)
            with np.errstate(all="ignore"):
                if not np.isclose(last, above.sum(), rtol=1e-3, atol=0):
                    return
            if abs(last) > above.abs().max():
                is_sum = True
    if is_sum:
        warn(
            "The last row of the file is the sum of the rows above it. If it is a row of totals, "
            "leave it out with skip_lines=."
        )
