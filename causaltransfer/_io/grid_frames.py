"""From a grid of cells to typed frames."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import require_columns
from .cells import Cells
from .column_types import choose_types
from .decimals import POINT_SEPARATORS
from .grid import CellGrid
from .layout import Layout
from .options import ReadOptions
from .plain import PlainTable
from .profiles import ColumnProfile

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
    held: list[dict[int, Cells]] = []
    if cells is None and (plain := PlainTable.of(grid, layout, names, options)):
        profiles = _plain_profiles(plain, layout, names, grid.sep, options.decimal)
        numbers, held = plain.numbers, [plain.cells]
    else:
        profiles = [ColumnProfile(name) for name in names]
        for lines, columns in layout.runs(cells or CHUNK_CELLS):
            for profile, column in zip(profiles, columns, strict=True):
                profile.add(column, lines, grid.unit)
            if cells is None:
                held.append(dict(enumerate(columns)))

    verbatim = [] if typed is None else [name for name in names if name not in typed]
    types = choose_types(profiles, options, grid.sep, verbatim)
    kept = [
        j
        for j, profile in enumerate(profiles)
        if layout.names[j] or j in numbers or set(profile.counts) != {"missing"}
    ]
    for run in (dict(enumerate(run)) for _, run in layout.runs(cells)) if cells else held:
        rows = len(numbers[0] if 0 in numbers else run[0].codes)
        arrays = {
            j: numbers[j] if j in numbers else types[j].convert(run[j])
            for j in kept
            if names[j] not in verbatim
        }
        table = _frame(arrays, names, rows)
        yield table, _frame({j: run[j].as_text() for j in kept}, names, rows) if cells else table


def _plain_profiles(
    plain: PlainTable, layout: Layout, names: Sequence[str], sep: str | None, decimal: str | None
) -> list[ColumnProfile]:
    """The profiles. For a column that pandas has parsed, that of its first rows will do."""

    def profile(j: int) -> ColumnProfile:
        found = ColumnProfile(names[j])
        if j in plain.cells:
            found.add(plain.cells[j], range(layout.start, layout.start + plain.rows), "line")
        else:
            lines, rows = zip(*layout.sample, strict=True)
            found.add(Cells.of([row[j] for row in rows], np.arange(len(rows))), lines, "line")
        return found

    profiles = [profile(j) for j in range(len(names))]
    if decimal is None and not any(each.has(",", "either,") for each in profiles):
        shown = any(profiles[j].has(".") for j in plain.numbers)
        decimal = "." if shown or sep in POINT_SEPARATORS else None
    if decimal != ".":  # pandas took each point for a decimal mark, which is now in doubt.
        fractions = [j for j, values in plain.numbers.items() if values.dtype.kind == "f"]
        plain.read_as_cells(fractions)
        for j in fractions:
            profiles[j] = profile(j)
    return profiles


def _frame(arrays: Mapping[int, Any], names: Sequence[str], rows: int) -> pd.DataFrame:
    series = {j: pd.Series(array, dtype=array.dtype, copy=False) for j, array in arrays.items()}
    return pd.DataFrame(series, range(rows)).set_axis([names[j] for j in arrays], axis=1)
