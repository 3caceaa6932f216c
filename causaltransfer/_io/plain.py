"""The quick way through a plain text file: pandas splits the lines, and parses the plain numbers.

A file is plain if each line below the header is one row of data with all its fields. Any other is
left to `Layout.runs`, which names the line at fault. Both ways give the same table, bit for bit.
"""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._errors import DataError
from .._types import Bools, Ints
from .cells import Cells, is_number
from .grid import CellGrid
from .layout import TOTAL, Layout
from .options import ReadOptions

_MARKS = ["", "NA", "NaN", "nan"]
_NEWLINE, _QUOTE, _ZERO, _POINT = b'\n"0.'
# Before version 3.1, pandas rounds the last digit wrongly unless it is told otherwise.
_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_TOTAL_CELL = re.compile(rf"\0(?:{TOTAL.pattern})\0", re.IGNORECASE)


class PlainTable:
    """Each column, by its position, is either in `numbers` or in `cells`."""

    def __init__(self, blocks: list[bytes], sep: str, rows: int, options: ReadOptions) -> None:
        self._blocks, self._sep, self._options, self.rows = blocks, sep, options, rows
        self.numbers: dict[int, np.ndarray] = {}
        self.cells: dict[int, Cells] = {}

    @classmethod
    def of(
        cls, grid: CellGrid, layout: Layout, names: Sequence[str], options: ReadOptions
    ) -> PlainTable | None:
        """The table, if the file is plain."""
        sep, width = grid.sep, layout.width
        if grid.blocks_from is None or sep not in (",", ";", "\t", "|") or width < 2:
            return None
        try:
            blocks = list(grid.blocks_from(layout.start))
        except (DataError, UnicodeError):
            return None
        if not blocks:
            return None
        blocks[-1] = blocks[-1].rstrip(b"\n") + b"\n"
        rows, unlike_numbers = 0, np.zeros(width, bool)
        for block in blocks:
            if (starts := _cell_starts(block, ord(sep), width)) is None:
                return None
            rows += len(starts)
            unlike_numbers |= _starts_oddly(block, starts, ord(sep)).any(axis=0)
        for j, cells in enumerate(zip(*(row for _, row in layout.sample), strict=False)):
            wanted = j < len(names) and names[j] not in options.text
            unlike_numbers[j] |= not wanted or not all(c in _MARKS or is_number(c) for c in cells)
        table = cls(blocks, sep, rows, options)
        table._read(range(width), np.flatnonzero(~unlike_numbers).tolist())
        if not table._is_all_data(layout):
            return None
        table.cells = {j: cells.without(options.na_values) for j, cells in table.cells.items()}
        return table

    def read_as_cells(self, columns: Collection[int]) -> None:
        """Read these columns again, as text."""
        if columns:
            self._read(columns, ())

    def _read(self, columns: Collection[int], numeric: Collection[int]) -> None:
        frames = [
            pd.read_csv(
                io.BytesIO(
                    b"\n" + block
                ),  # At the very start, pandas would take U+FEFF for a mark.
                sep=self._sep,
                header=None,
                usecols=list(columns),
                dtype={j: object for j in columns if j not in numeric},
                na_values=dict.fromkeys(numeric, _MARKS),
                keep_default_na=False,
                low_memory=False,
                **_EXACT,
            )
            for block in self._blocks
        ]
        failed = []
        for j in columns:
            parts = [frame.pop(j).to_numpy() for frame in frames]
            self.numbers.pop(j, None)
            if j not in numeric:
                codes, texts = pd.factorize(np.concatenate(parts))
                self.cells[j] = Cells.of(texts.tolist(), codes)
            elif all(part.dtype.kind in "if" for part in parts) and self._are_plain(
                values := np.concatenate(parts)
            ):
                self.numbers[j] = values
            else:
                failed.append(j)
        self.read_as_cells(failed)

    def _are_plain(self, values: np.ndarray) -> bool:
        """Whether there is some number, and none that may be an identifier or a missing code."""
        small = np.fmin.reduce(values) > -1e15 and np.fmax.reduce(values) < 1e15
        return bool(small) and not np.isin(values, self._options.missing_numbers).any()

    def _is_all_data(self, layout: Layout) -> bool:
        """Whether no row may be blank, a total or the header again, and no cell lacks a column."""
        spare = range(len(layout.names), layout.width)
        return not (
            any(self.cells[j].joined.strip("\0") for j in spare)
            or any(_TOTAL_CELL.search(f"\0{each.joined}\0") for each in self.cells.values())
            or self._may_have_row([""] * layout.width)
            or (len(layout.header) == layout.width and self._may_have_row(layout.header))
        )

    def _may_have_row(self, row: Sequence[str]) -> bool:
        same = np.ones(self.rows, bool)
        for j, text in enumerate(row):
            if j in self.cells:
                same &= self.cells[j].as_text() == text
            elif text in _MARKS:
                same &= np.isnan(self.numbers[j])
            elif not is_number(text):
                return False
            if not same.any():
                return False
        return True


def _cell_starts(block: bytes, sep: int, width: int) -> Ints | None:
    """Where each cell's text starts, by row and column. None unless each line is a full row."""
    if b"\0" in block:
        return None
    text = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero((text == sep) | (text == _NEWLINE))
    if b'"' in block:
        quotes = np.flatnonzero(text == _QUOTE)
        # A quotation mark must open or close a field, or be one of a doubled pair.
        beside = np.concatenate([text[quotes[0::2] - 1], text[quotes[1::2] + 1]])
        inside = np.searchsorted(quotes, ends) % 2 == 1
        if (text[ends[inside]] != sep).any() or not np.isin(beside, (sep, _NEWLINE, _QUOTE)).all():
            return None
        ends = ends[~inside]
    if len(ends) % width:
        return None
    last = (text[ends] == _NEWLINE).reshape(-1, width)
    if not last[:, -1].all() or last[:, :-1].any():
        return None
    starts = np.concatenate([[0], ends[:-1] + 1])
    if b'"' in block:
        starts += text[starts] == _QUOTE
    return starts.reshape(-1, width)


def _starts_oddly(block: bytes, starts: Ints, sep: int) -> Bools:
    """The cells that pandas may read otherwise than we do: 007, -0, and those after a space."""
    text = np.frombuffer(block + b"\n\n", np.uint8)
    first, second, third = text[starts], text[1:][starts], text[2:][starts]
    padded = (first == _ZERO) & (second >= _ZERO) & (second <= ord("9"))
    signed_zero = (
        ((first == ord("-")) | (first == ord("+"))) & (second == _ZERO) & (third != _POINT)
    )
    spaced = (first <= ord(" ")) & (first != sep) & (first != _NEWLINE)
    return padded | signed_zero | spaced
