"""Where the table lies in a grid of cells: its row of names, and the rows that are not data."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._exceptions import DataError, listing, warn
from .cells import Cells, clean_text, is_number, kind_of, shape_of
from .grid import CellGrid, Row, usual_width
from .options import ReadOptions

RowRun = tuple[Sequence[int], list[Cells]]
"""The line numbers of some rows, and their cells column by column."""

FOOTER_ROWS = 5
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|итого|合計|合计)"
    r":?( ?\(.*\))?",
    re.IGNORECASE,
)
_YEARS = range(1800, 2201)
_MOST_LABEL_ROWS = 3
_NON_ANSWERS = frozenset({"unknown", "refused", "declined", "pending", "not done", "don't know"})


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


def find_header(grid: CellGrid) -> int:
    """The position in the sample of the row of names, below any title."""
    lines, rows = zip(*grid.sample, strict=True)
    at, unit = _first_full_row(rows), grid.unit
    like_data = _is_like_data(rows[at], rows[at + 1 :])
    above = [i for i in range(at) if len(rows[i]) == len(rows[at])]
    # A title starts in the first column. A header that leaves that column blank is no title.
    if like_data and at - 1 in above and not rows[at - 1][0] and _are_words(rows[at - 1]):
        return at - 1
    numbers = [cell for cell in rows[at] if _is_figure(cell)]
    few = 2 * len(numbers) <= sum(map(bool, rows[at])) and all(map(str.isdigit, numbers))
    if not few and not _has_numbers_as_names(rows[at], rows[at + 1 :]):
        raise DataError(
            f"{unit.title()} {lines[at]} has numbers where column names are expected: "
            f"{listing(numbers, 4)}. Give the header's place, as in header_line={lines[at]}, or "
            "pass names=[...] if there is no header. If the columns are split wrongly, pass sep=."
        )
    rivals = above if like_data else [i for i in above if sum(map(bool, rows[i])) > 1]
    if rivals and (like_data or (few and numbers) or _resembles(rows[at], rows[at + 1 :])):
        warn(
            f"{unit.title()} {lines[at]} is taken as the header, and {unit} {lines[rivals[-1]]} "
            f"({listing(filter(None, rows[rivals[-1]]), 3)}) is left out. Pass header_line= to "
            "say which has the names."
        )
    elif like_data:
        warn(
            f"{unit.title()} {lines[at]} ({listing(rows[at], 3)}) is taken as the header, but "
            "looks like data. Pass names=[...] if there is no header. "
            f"header_line={lines[at]} confirms this reading."
        )
    return at


def without_import_ids(body: list[Row]) -> list[Row]:
    """The rows below the questions and the identifiers that Qualtrics puts under its header."""
    for i, (_, cells) in enumerate(body[:2]):
        if all(cell.startswith('{"ImportId":') for cell in cells if cell):
            return body[i + 1 :]
    return body


def has_row_names(names: Sequence[str], body: Sequence[Row], grid: CellGrid) -> bool:
    """Whether this is from R's `write.table`, whose header has no field for the row names."""
    if any(len(cells) != len(names) + 1 for _, cells in body):
        return False
    first, last = ([cells[j] for _, cells in body] for j in (0, -1))
    if len(body) > 1 and first == [str(i + 1) for i in range(len(body))]:
        return any(last)
    # A comma or a space in an unquoted value would also make every row one field too long.
    trusted = grid.quoted or grid.sep not in (",", " ", None)
    return trusted and len(set(first)) == len(first) and all(first) and all(last)


def refuse_label_rows(
    names: Sequence[str], body: Sequence[Row], unit: str, options: ReadOptions
) -> None:
    """Refuse first rows that have words, and no number, above columns of numbers."""
    rows = [cells for _, cells in body]
    for count in range(1, _MOST_LABEL_ROWS + 1):
        below = _columns(rows[count:], len(names))
        if count > len(rows) or _shares_values(rows[count - 1], below):
            return
        numeric = [
            j for j, c in enumerate(below) if _are_numbers(c) and names[j] not in options.text
        ]
        tops = [[row[j] for j in numeric if j < len(row)] for row in rows[:count]]
        words = [[cell for cell in top if _is_label(cell, options)] for top in tops]
        if set(rows[0]) - {""} == {"-"}:
            words[0] = ["-"]
        # One column with several words on top is more often a column that is sorted.
        enough = count == 1 or (len(rows) > 2 * count and len({w[0] for w in words if w}) == count)
        if enough and all(words) and not any(map(is_number, itertools.chain(*tops))):
            lines = [line for line, _ in body[:count]]
            raise DataError(
                f"{unit.title()} {lines[0]} has {listing(words[0], 4)} above columns of numbers. "
                f"If it holds units or descriptions, pass skip_lines={lines}. If it holds the "
                f"column names, pass header_line={lines[0]}. If it is data, name the words in "
                "na_values= or their columns in text=."
            )


def _first_full_row(rows: Sequence[list[str]]) -> int:
    filled = [{j for j, cell in enumerate(cells) if cell} for cells in rows]
    used = set().union(*filled[len(rows) // 2 :])
    wide = [i for i in range(len(rows)) if 2 * len(filled[i]) > len(used)] or [0]
    if used - {0} <= filled[wide[0]]:
        return wide[0]
    # Notes and group names can be wide too, but they leave some column without a name.
    for i in wide[:20]:
        complete = used - {0} <= filled[i]
        if complete and _has_numbers_as_names(rows[i], rows[i + 1 :]):
            return i
        if len(filled[i]) > 2 and any(map(_is_figure, rows[i])):
            break
        if complete and _are_words(rows[i]):
            return i if any(map(is_number, itertools.chain(*rows[i + 1 :]))) else wide[0]
    return wide[0]


def _is_like_data(row: list[str], body: Sequence[list[str]]) -> bool:
    """Whether no word of the row heads numbers, and some cell is like those below it."""
    below = _columns([cells for cells in body if cells != row], len(row))
    over_numbers = [top for top, cells in zip(row, below, strict=True) if _are_numbers(cells)]
    if any(kind_of(top) == "text" for top in over_numbers) or _has_numbers_as_names(row, body):
        return False
    numbers = any(map(_is_figure, over_numbers)) or _are_numbers(row)
    return numbers or _shares_values(row, below)


def _shares_values(row: list[str], below: list[list[str]]) -> bool:
    """Whether a cell recurs below, or is numbered like those below, as P1 is like P2."""
    return any(
        top in cells or (shape_of(top) != top and shape_of(top) in map(shape_of, cells))
        for top, cells in zip(row, below, strict=False)
    )


def _has_numbers_as_names(row: list[str], body: Sequence[list[str]]) -> bool:
    """Whether the row's numbers are years or equal steps, above numbers of another sort."""
    numeric = [j for j, cell in enumerate(row) if _is_figure(cell)]
    if not numeric or not all(row[j].isdecimal() and len(row[j]) < 6 for j in numeric):
        return False
    names = [int(row[j]) for j in numeric]
    steps = {later - earlier for earlier, later in itertools.pairwise(names)}
    below = _columns(body, len(row))
    cells = [cell for j in numeric for cell in below[j]]
    whole = [cell for cell in cells if cell.isdecimal()]
    if all(name in _YEARS for name in names):
        years = [cell for cell in whole if len(cell) == 4 and int(cell) in _YEARS]
        in_order = all(step > 0 for step in steps) or all(step < 0 for step in steps)
        return in_order and 4 * len(years) < len(cells)
    return len(names) > 2 and len(steps) == 1 and min(steps) > 0 and 4 * len(whole) < len(cells)


def _resembles(header: list[str], body: Sequence[list[str]]) -> bool:
    """Whether a row could be data: a cell recurs below it, or most are as long as all below."""
    columns = list(zip(header, *body, strict=False))
    alike = sum(len(set(map(len, column))) == 1 for column in columns)
    return any(top and top in rest for top, *rest in columns) or 2 * alike > len(columns)


def _columns(rows: Sequence[list[str]], width: int) -> list[list[str]]:
    """Each column's cells that are not missing."""
    return [
        [row[j] for row in rows if j < len(row) and kind_of(row[j]) != "missing"]
        for j in range(width)
    ]


def _are_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _are_words(cells: Sequence[str]) -> bool:
    return all(cell.isalpha() or kind_of(cell) == "text" for cell in cells if cell)


def _is_figure(cell: str) -> bool:
    """Whether a cell is a number and no word. A column may be called inf."""
    return is_number(cell) and not cell.isalpha()


def _is_label(cell: str, options: ReadOptions) -> bool:
    known = cell in options.na_values or cell.casefold() in _NON_ANSWERS
    return kind_of(cell) == "text" and not known
