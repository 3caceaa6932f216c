"""From a grid of cells to typed frames."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import require_columns
from .cells import Cells
from .column_types import ColumnProfile, choose_types
from .grid import CellGrid
from .layout import Layout, RowRun
from .options import ReadOptions
from .plain import PlainColumns, plain_rows

CHUNK_CELLS = 100_000
Chunk = tuple[pd.DataFrame, pd.DataFrame]
"""Some rows twice: at least the columns asked for, typed, and all columns as they are written."""


def grid_frames(
    grid: CellGrid, options: ReadOptions, typed: Sequence[str] | None, cells: int | None
) -> Iterator[Chunk]:
    """The table in runs of about this many cells, with types for the `typed` columns; or whole."""
    layout = Layout(grid, options)
    names = [name or f"unnamed_{j}" for j, name in enumerate(layout.names, 1)]
    wanted = [*options.text, *options.numeric, *(typed or ())]
    require_columns(pd.DataFrame(columns=names), wanted, "the file")

    numbers: dict[int, np.ndarray] = {}
    runs: Iterable[dict[int, Cells]]
    if cells is not None:
        profiles = _profiles(layout.runs(cells), names, grid.unit)
        runs = (dict(enumerate(columns)) for _, columns in layout.runs(cells))
    elif plain_text := plain_rows(grid, layout):
        plain = PlainColumns(plain_text, layout.sample, names, options)
        profiles, numbers, runs = plain.profiles, plain.numbers, [plain.cells]
        del plain, plain_text  # They hold all of the file's text.
    else:
        held = list(layout.runs(CHUNK_CELLS))
        profiles = _profiles(held, names, grid.unit)
        runs = (dict(enumerate(columns)) for _, columns in held)

    verbatim = [] if typed is None else [name for name in names if name not in typed]
    types = choose_types(profiles, options, grid.sep, verbatim)
    kept = [
        j
        for j, profile in enumerate(profiles)
        if layout.names[j] or j in numbers or set(profile.counts) != {"missing"}
    ]
    for run in runs:
        rows = len(numbers[0] if 0 in numbers else run[0].codes)
        arrays = {
            j: numbers[j] if j in numbers else types[j].convert(run[j])
            for j in kept
            if names[j] not in verbatim
        }
        table = _frame(arrays, names, rows)
        yield table, _frame({j: run[j].as_text() for j in kept}, names, rows) if cells else table


def _profiles(runs: Iterable[RowRun], names: Sequence[str], unit: str) -> list[ColumnProfile]:
    profiles = [ColumnProfile(name) for name in names]
    for lines, columns in runs:
        for profile, column in zip(profiles, columns, strict=True):
            profile.add(column, lines, unit)
    return profiles


def _frame(arrays: Mapping[int, Any], names: Sequence[str], rows: int) -> pd.DataFrame:
    series = {j: pd.Series(array, dtype=array.dtype, copy=False) for j, array in arrays.items()}
    return pd.DataFrame(series, range(rows)).set_axis([names[j] for j in arrays], axis=1)
