"""Excel workbooks: which sheet holds the table, and its rows."""

from __future__ import annotations

import contextlib
import datetime
import functools
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from .._exceptions import DataError, import_extra, listing, suggest
from .cells import is_number
from .formats import damaged_as
from .grid import CellGrid, Row, sample_of
from .options import ReadOptions

Wanted = Callable[[int], bool]
"""Whether a row, by its number, is part of the table."""
Sheets = dict[str, tuple[bool, Callable[[Wanted], Iterable[list[Any]]]]]
"""By name: whether a sheet is visible, and a function that gives its rows from the first on.

It refuses formulas without a result, but only in the wanted rows.
"""

_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f])_")
"""How a workbook writes a control character, such as the carriage return of a pasted label."""
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)
"""What marks the format of a duration, such as [h]:mm."""
_ZEROS = (0, None, datetime.time())
"""What a formula's stand-in of 0 or nothing looks like, also under a date's format."""


@contextlib.contextmanager
def excel_grid(path: Path, kind: str, options: ReadOptions) -> Iterator[CellGrid]:
    """The grid of the named sheet, or of the only one that holds a table."""
    options.allow_only(("decimal", "header_line", "names", "skip_lines", "sheet"), "a workbook")
    skipped = set(options.skip_lines)
    with contextlib.ExitStack() as stack:
        with damaged_as("an Excel workbook"):
            sheets = _xlsx_sheets(path, stack) if kind == "xlsx" else _xls_sheets(path)

        def rows(name: str, start: int, checked: bool = False) -> Iterator[Row]:
            def wanted(number: int) -> bool:
                return number >= start and number not in skipped

            with damaged_as("an Excel workbook"):
                for number, cells in enumerate(sheets[name][1](lambda n: checked and wanted(n)), 1):
                    if wanted(number):
                        while cells and cells[-1] == "":
                            cells.pop()
                        yield number, cells

        name = options.sheet or _only_table(sheets, rows)
        if name not in sheets:
            raise DataError(f"It has no sheet {name!r}. {suggest(name, sheets)}")
        sample = sample_of(rows(name, options.header_line or 1))
        yield CellGrid(sample, functools.partial(rows, name, checked=True))


def _only_table(sheets: Sheets, rows: Callable[[str, int], Iterator[Row]]) -> str:
    visible = [name for name, (shown, _) in sheets.items() if shown]
    if len(visible) == 1:
        return visible[0]
    samples = {name: sample_of(rows(name, 1)) for name in visible}
    filled = [name for name in visible if samples[name]] or visible[:1]
    tables = [name for name in filled if _is_table(samples[name])] or filled
    if len(tables) != 1:
        raise DataError(f"It has several sheets: {listing(sheets, 12)}. Choose one with sheet=.")
    return tables[0]


def _is_table(sample: list[Row]) -> bool:
    """Whether a sheet is more than notes: it has numbers in two rows, or several columns."""
    numeric = sum(any(map(is_number, cells)) for _, cells in sample)
    return numeric > 1 or sum(sum(map(bool, cells)) > 1 for _, cells in sample) > 1


def _xlsx_sheets(path: Path, stack: contextlib.ExitStack) -> Sheets:
    openpyxl = import_extra("openpyxl", "files", "Reading an .xlsx file")
    awaits_computing = _awaits_computing(path)

    @functools.cache
    def book(computed: bool) -> Any:
        file = stack.enter_context(path.open("rb"))
        return openpyxl.load_workbook(file, read_only=True, data_only=computed)

    def cell_rows(name: str, computed: bool) -> Iterator[Any]:
        sheet = book(computed)[name]
        sheet.reset_dimensions()  # Some programs state a size that leaves out rows.
        return iter(sheet.iter_rows())

    def rows(name: str, wanted: Wanted) -> Iterator[list[Any]]:
        results = None
        zeros: dict[int, str | None] = {}  # By column: its first formula, while all of them give 0.
        for number, cells in enumerate(cell_rows(name, computed=False)):
            formulas = [j for j, cell in enumerate(cells) if cell.data_type == "f"]
            if formulas and results is None:
                results = itertools.islice(cell_rows(name, computed=True), number, None)
            cells = cells if results is None else next(results)
            for j in formulas if wanted(number + 1) else ():
                if cells[j].value is None and cells[j].data_type == "n":
                    raise _never_computed(cells[j].coordinate, name)
                zeros[j] = (
                    None if cells[j].value not in _ZEROS else zeros.get(j, cells[j].coordinate)
                )
            contents = [_content(cell.value, cell.number_format) for cell in cells]
            for j in formulas:  # Its column must not look empty while the header is sought.
                if cells[j].value is None and cells[j].data_type == "n":
                    contents[j] = "0"
            yield contents
        if awaits_computing and (place := next(filter(None, zeros.values()), None)):
            raise _never_computed(place, name)

    return {
        sheet.title: (sheet.sheet_state == "visible", functools.partial(rows, sheet.title))
        for sheet in book(False).worksheets
    }


def _awaits_computing(path: Path) -> bool:
    """Whether a program that cannot compute wrote the workbook. It may store 0 for each formula."""
    with zipfile.ZipFile(path) as archive:
        part = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"|calcOnSave="0"', archive.read(part)))


def _never_computed(place: str, sheet: str) -> DataError:
    return DataError(
        f"Cell {place} of sheet {sheet!r} has a formula that was never computed. Open the "
        "workbook in a spreadsheet program, recalculate it and save it."
    )


def _xls_sheets(path: Path) -> Sheets:
    xlrd = import_extra("xlrd", "files", "Reading an .xls file")
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO()
    )

    def content(cell: Any) -> str | float:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        shown = style.format_str if style else ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            if _ELAPSED.search(shown):
                return _content(datetime.timedelta(milliseconds=round(cell.value * 86_400_000)))
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _content(moment.time() if 0 <= cell.value < 1 else moment)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        return _content(cell.value, shown)

    def rows(sheet: Any, wanted: Wanted) -> Iterator[list[Any]]:
        return ([content(cell) for cell in cells] for cells in sheet.get_rows())

    return {s.name: (s.visibility == 0, functools.partial(rows, s)) for s in book.sheets()}


def _content(value: Any, number_format: str | None = None) -> str | float:
    """A fraction as it is, and anything else as the text that a CSV export would have."""
    if value is None:
        return ""
    if isinstance(value, str):
        text = _ESCAPED.sub(lambda code: chr(int(code[1], 16)), value)
        return text.replace("\r\n", "\n").replace("\r", "\n")
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        padded = number_format and re.fullmatch("000+", number_format)
        return str(int(value)).zfill(len(padded.group()) if padded else 0)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
