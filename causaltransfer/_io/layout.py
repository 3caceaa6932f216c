"""Where the table lies in a grid of cells, and the rows in it that are not data."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._exceptions import DataError, listing
from .cells import Cells, clean_text
from .grid import CellGrid, Row, usual_width
from .header import find_header, has_row_names, refuse_label_rows, without_import_ids
from .options import ReadOptions

RowRun = tuple[Sequence[int], list[Cells]]
"""The line numbers of some rows, and their cells column by column."""

FOOTER_ROWS = 5
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|итого|合計|合计)"
    r":?( ?\(.*\))?",
    re.IGNORECASE,
)


class Layout:
    """The table in a grid. `names` has "" for a column without a name."""

    def __init__(self, grid: CellGrid, options: ReadOptions) -> None:
        if not grid.sample:
            raise DataError("It has no rows. Export it again, or check header_line=.")
        self._grid, self._options = grid, options
        if options.names:
            self.header, body = list(options.names), grid.sample
        else:
            self.header, body = self._split_sample()
        self.sample, self.start = body, body[0][0]
        self.names = list(self.header)
        while self.names and not self.names[-1]:
            self.names.pop()
        if grid.sep is None:
            self.names += [""] * (max(len(cells) for _, cells in body) - len(self.names))
            self.width = len(self.names)
        else:
            # A separator at the end of every line is harmless. One in some lines shifts cells.
            width = usual_width(body)[0]
            if len(self.names) < width <= len(self.header):
                self.names = self.header[:width]
            self.width = max(width, len(self.names))

    def runs(self, cells: int) -> Iterator[RowRun]:
        """The data rows, in runs of about this many cells."""
        rows, size = self._data_rows(), max(cells // self.width, 1)
        blank = frozenset(self._options.na_values)
        while run := list(itertools.islice(rows, size)):
            lines, records = zip(*run, strict=True)
            columns = itertools.islice(zip(*records, strict=True), len(self.names))
            codes = np.arange(len(run))
            yield lines, [Cells.of(column, codes).without(blank) for column in columns]

    def is_data(self, line: int, cells: list[Any]) -> bool:
        """False for a blank row. One that does not fit the table is an error."""
        width, named = self.width, len(self.names)
        if not _first_text(cells) and not (width == 1 and cells == [""]):  # a lone "" is missing
            return False
        if len(cells) != width or (named < width and any(map(clean_text, cells[named:]))):
            raise DataError(
                f"{self._grid.unit.title()} {line} has {len(cells)} fields ({listing(cells, 4)}), "
                f"where the table has {named} columns. Look there for a separator that is missing "
                "or not in quotes, or a file cut short. If it is not data, pass "
                f"skip_lines=[{line}]."
            )
        if cells == self.header:
            raise DataError(
                f"{self._grid.unit.title()} {line} repeats the header. Pass skip_lines=[{line}]."
            )
        return True

    def _split_sample(self) -> tuple[list[str], list[Row]]:
        grid, given = self._grid, self._options.header_line
        at = 0 if given else find_header(grid)
        (line, names), body = grid.sample[at], without_import_ids(grid.sample[at + 1 :])
        if given not in (None, line):
            raise DataError(f"header_line={given} is blank. Try {line}.")
        if not body:
            raise DataError(f"It has no rows below the header on {grid.unit} {line}.")
        if has_row_names(names, body, grid):
            names = ["", *names]
        refuse_label_rows(names, body, grid.unit, self._options)
        return names, body

    def _data_rows(self) -> Iterator[Row]:
        total: Row | None = None
        labels, below = Counter[str](), 0
        for line, cells in self._grid.rows_from(self.start):
            if self._grid.sep is None and cells:
                cells = cells + [""] * (self.width - len(cells))
            if not self.is_data(line, cells):
                continue
            below += 1
            if label := total_label(cells):
                labels[label] += 1
                total, below = (line, cells) if labels[label] == 1 else None, 0
            yield line, cells
        if total and below <= FOOTER_ROWS:
            self._refuse_total(*total)

    def _refuse_total(self, line: int, cells: list[Any]) -> None:
        name, label = next(p for p in zip(self.names, cells, strict=False) if clean_text(p[1]))
        if name not in self._options.text:
            raise DataError(
                f"{self._grid.unit.title()} {line} starts with {label!r}, like a summary of the "
                f"rows above. Pass skip_lines=[{line}] to leave it out (with any notes below it), "
                f"or text=[{name!r}] if it is data."
            )


def total_label(cells: list[Any]) -> str | None:
    """The word, such as "Total" or "Mean", with which a row starts like a summary."""
    first = _first_text(cells)
    return first if first[:1] > "9" and _TOTAL.fullmatch(first) else None


def _first_text(cells: list[Any]) -> str:
    first = str(cells[0]).strip() if cells else ""
    return first or next(filter(None, map(clean_text, cells)), "")
