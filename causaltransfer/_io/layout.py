"""Where the table lies in a grid of cells: its header, and the rows that are not data."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import DataError, listing, warn
from .cells import Cells, clean_text, is_number, kind_of
from .options import ReadOptions

SAMPLE_ROWS = 200
_FOOTER_ROWS = 5

Row = tuple[int, list[Any]]
"""A line's number, counted from 1, and its cells: text, or a spreadsheet's floats."""
RowRun = tuple[Sequence[int], list[Cells]]
"""The line numbers of some rows, and their cells column by column."""

_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|suma|gesamt|mean|average|итого|合計|合计)"
    r":?( ?\(.*\))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class CellGrid:
    """The rows of a text file or of a sheet, without those that the user skips."""

    sample: list[Row]
    """The first rows that are not blank, cleaned."""
    rows_from: Callable[[int], Iterator[Row]]
    unit: str
    """"line" in a text file, where every row must have all its fields; "row" in a sheet."""
    point_by_default: bool


def sample_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not blank, cleaned."""
    cleaned = ((line, [clean_text(cell) for cell in cells]) for line, cells in rows)
    return list(itertools.islice((row for row in cleaned if any(row[1])), SAMPLE_ROWS))


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return Counter(len(cells) for _, cells in rows).most_common(1)[0] if rows else (0, 0)


class Layout:
    """The table in a grid. `names` has "" for a column without a name."""

    def __init__(self, grid: CellGrid, options: ReadOptions) -> None:
        if not grid.sample:
            raise DataError("It has no rows. Export it again, or check header_line=.")
        self._grid, self._options = grid, options
        if options.names:
            self.names, self._start, body = list(options.names), 1, grid.sample
        else:
            at = 0 if options.header_line else _find_header(grid)
            (line, self.names), body = grid.sample[at], grid.sample[at + 1 :]
            if options.header_line not in (None, line):
                raise DataError(f"header_line={options.header_line} is blank. Try {line}.")
            if not body:
                raise DataError(f"It has no rows below the header on {grid.unit} {line}.")
            self._start = body[0][0]
            if _lacks_name_for_row_numbers(self.names, body):
                self.names = ["", *self.names]
            self._refuse_second_header(body)
        self._header = list(self.names)
        while self.names and not self.names[-1]:
            self.names = self.names[:-1]
        if grid.unit == "row":
            self.names += [""] * (max(len(cells) for _, cells in body) - len(self.names))
        # A separator at the end of every line is harmless. One in some lines shifts their cells.
        width = usual_width(body)[0]
        if grid.unit == "line" and len(self.names) < width <= len(self._header):
            self.names = self._header[:width]
        self._width = max(width, len(self.names)) if grid.unit == "line" else len(self.names)

    def runs(self, cells: int) -> Iterator[RowRun]:
        """The data rows, in runs of about this many cells."""
        rows, size = self._data_rows(), max(cells // self._width, 1)
        blank = frozenset(self._options.na_values)
        while run := list(itertools.islice(rows, size)):
            lines, records = zip(*run, strict=True)
            columns = itertools.islice(zip(*records, strict=True), len(self.names))
            yield lines, [Cells.of(column, blank) for column in columns]

    def _data_rows(self) -> Iterator[Row]:
        unit, width, named = self._grid.unit, self._width, len(self.names)
        total: Row | None = None
        labels, below = Counter[str](), 0
        for line, cells in self._grid.rows_from(self._start):
            first = str(cells[0]).strip() if cells else ""
            first = first or next(filter(None, map(clean_text, cells)), "")
            if not first and not (width == 1 and cells == [""]):  # a lone "" is a missing value
                continue
            if unit == "row":
                cells = cells + [""] * (width - len(cells))
            if len(cells) != width or (named < width and any(map(clean_text, cells[named:]))):
                raise DataError(
                    f"{unit.title()} {line} has {len(cells)} fields ({listing(cells, 4)}), where "
                    f"the table has {named} columns. Look there for a separator that is missing "
                    "or not in quotes, or a file cut short. If it is not data, pass "
                    f"skip_lines=[{line}]."
                )
            if cells == self._header:
                raise DataError(
                    f"{unit.title()} {line} repeats the header. Pass skip_lines=[{line}]."
                )
            below += 1
            if first[:1] > "9" and _TOTAL.fullmatch(first):
                labels[first] += 1
                total, below = (line, cells) if labels[first] == 1 else None, 0
            yield line, cells
        if total and below <= _FOOTER_ROWS:
            self._refuse_total(*total)

    def _refuse_total(self, line: int, cells: list[Any]) -> None:
        name, label = next(p for p in zip(self.names, cells, strict=False) if clean_text(p[1]))
        if name not in self._options.text:
            raise DataError(
                f"{self._grid.unit.title()} {line} starts with {label!r}, like a summary of the "
                f"rows above. Pass skip_lines=[{line}] to leave it out (with any notes below it), "
                f"or text=[{name!r}] if it is data."
            )

    def _refuse_second_header(self, body: Sequence[Row]) -> None:
        """Refuse a first row that has words, and no number, above columns of numbers."""
        line, first = body[0]
        above = []
        for j, (name, cell) in enumerate(zip(self.names, first, strict=False)):
            below = [c[j] for _, c in body[1:] if j < len(c) and kind_of(c[j]) != "missing"]
            if below and all(map(is_number, below)) and name not in self._options.text:
                above.append(cell)
        words = [c for c in above if kind_of(c) == "text"]
        words = [word for word in words if word not in self._options.na_values]
        if set(first) - {""} == {"-"}:
            words = ["-"]
        if words and not any(map(is_number, above)):
            raise DataError(
                f"{self._grid.unit.title()} {line} has {listing(words, 4)} above columns of "
                f"numbers. If it holds units or descriptions, pass skip_lines=[{line}]. If it "
                f"holds the column names, pass header_line={line}."
            )


def _find_header(grid: CellGrid) -> int:
    """The position in the sample of the row of names, below any title."""
    rows = [cells for _, cells in grid.sample]
    filled = [{j for j, cell in enumerate(cells) if cell} for cells in rows]
    used = set().union(*filled[len(rows) // 2 :])
    wide = [i for i in range(len(rows)) if 2 * len(filled[i]) > len(used)] or [0]
    at = wide[0]
    # Notes and group names can be wide too, but they leave some column without a name.
    for i in [] if used - {0} <= filled[at] else wide[:20]:
        if len(filled[i]) > 2 and any(map(is_number, rows[i])):
            break
        if used - {0} <= filled[i] and all(kind_of(rows[i][j]) == "text" for j in filled[i]):
            at = i if any(is_number(c) for cells in rows[i + 1 :] for c in cells) else at
            break
    numbers = [cell for cell in rows[at] if is_number(cell)]
    if 2 * len(numbers) > len(filled[at]) or not all(map(str.isdigit, numbers)):
        line = grid.sample[at][0]
        raise DataError(
            f"{grid.unit.title()} {line} has numbers where column names are expected: "
            f"{listing(numbers, 4)}. Give the header's place, as in header_line={line}, or pass "
            "names=[...] if there is no header. If the columns are split wrongly, pass sep=."
        )
    above = [i for i in range(at) if len(filled[i]) > 1 and len(rows[i]) == len(rows[at])]
    if above and (numbers or _resembles(rows[at], rows[at + 1 :])):
        warn(
            f"{grid.unit.title()} {grid.sample[at][0]} is taken as the header, and {grid.unit} "
            f"{grid.sample[above[-1]][0]} ({listing(filter(None, rows[above[-1]]), 3)}) is left "
            "out. Pass header_line= to say which has the names."
        )
    return at


def _resembles(header: list[str], body: list[list[str]]) -> bool:
    """Whether a row could be data: a cell recurs below it, or most are as long as all below."""
    columns = list(zip(header, *body, strict=False))
    alike = sum(len(set(map(len, column))) == 1 for column in columns)
    return any(top and top in rest for top, *rest in columns) or 2 * alike > len(columns)


def _lacks_name_for_row_numbers(names: Sequence[str], body: Sequence[Row]) -> bool:
    """Whether this is R's `write.table`, whose header is one field short."""
    return (
        len(body) > 1
        and all(
            len(cells) == len(names) + 1 and cells[0] == str(i)
            for i, (_, cells) in enumerate(body, 1)
        )
        and any(cells[-1] for _, cells in body)
    )
