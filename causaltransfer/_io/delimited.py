"""Text files: their encoding, their separator and their rows."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._errors import DataError, listing, warn
from .cells import is_number
from .formats import damaged_as, marked_encoding, open_bytes
from .layout import SAMPLE_ROWS, CellGrid, Row, sample_of, usual_width
from .options import ReadOptions

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "shift_jis", "gb18030")


def text_grid(path: Path, options: ReadOptions) -> CellGrid:
    """The grid of a CSV file, or of one with another separator."""
    options.allow_only(
        ("sep", "decimal", "encoding", "header_line", "names", "skip_lines"), "a text file"
    )
    encoding = _encoding(path, options.encoding)
    skipped = set(options.skip_lines)

    def lines(start: int) -> Iterator[str]:
        """Every line. Those left out are blank, so that the others keep their numbers."""
        with damaged_as("text"), io.TextIOWrapper(open_bytes(path), encoding) as file:
            try:
                for number, line in enumerate(file, 1):
                    yield "\n" if number < start or number in skipped else line
            except UnicodeError as error:
                raise DataError(_wrong_encoding(path, encoding)) from error

    start = options.header_line or 1
    head = list(itertools.islice(lines(start), start + 5 * SAMPLE_ROWS))
    sep = options.sep
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE)):
        sep, head[0] = sep or declared.group(1), "\n"
        skipped.add(1)
    _refuse_other_formats("".join(head))
    sep = sep or _separator(head)
    sample = sample_of(_split(head, sep, strict=False))
    return CellGrid(sample, lambda line: _split(lines(line), sep, strict=True), "line", sep in ", ")


def _split(lines: Iterable[str], sep: str, strict: bool) -> Iterator[Row]:
    """The rows. pandas is not used here, since it pads a short row without a word."""
    if sep == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if strict and (joined := reader.line_num - line) and len(cells) > 1:
                _warn_of_swallowed_rows(cells, sep, line, joined)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(
                f"Line {line} has a quotation mark that is not closed where its field ends "
                f'({error}). Write a quotation mark inside a field as "", or pass '
                f"skip_lines=[{line}]."
            ) from error


def _warn_of_swallowed_rows(cells: list[str], sep: str, line: int, joined: int) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of all that lies between."""
    if sum(cell.count(sep) for cell in cells if "\n" in cell) == joined * (len(cells) - 1):
        warn(
            f"Lines {line} to {line + joined} are read as one row, as quotation marks join them, "
            "but each looks like a row of its own. If so, remove those marks."
        )


def _separator(head: list[str]) -> str:
    """The separator that gives the most rows the same number of fields."""
    votes = {}
    for sep in ",;\t|":
        width, rows = usual_width(sample_of(_split(head, sep, strict=False)))
        if width > 1:
            votes[sep] = rows
    best = [sep for sep, rows in votes.items() if rows == max(votes.values())]
    if len(best) > 1:
        raise DataError(f"The separator could be any of {listing(best)}. Name it with sep=.")
    if best:
        return best[0]
    body = sample_of(_split(head, " ", strict=False))[1:]
    width, rows = usual_width(body)
    numbers = any(is_number(cell) for _, cells in body for cell in cells)
    return " " if width > 1 and rows == len(body) and numbers else ","


def _encoding(path: Path, given: str | None) -> str:
    with damaged_as("text"), open_bytes(path) as file:
        head = file.read(2000)
    if known := marked_encoding(head) or given:
        return known
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08]", head)) > len(head) / 10:
        raise DataError(
            "It is not CSV, Excel, Parquet or Stata. Save it in one of these formats (Stata "
            "keeps the labels of an SPSS, SAS or R file)."
        )
    return "utf-8"


def _wrong_encoding(path: Path, encoding: str) -> str:
    """Find the first line that does not decode, and show it in the usual code pages."""
    problem = f"It is not valid {encoding.removesuffix('-sig').upper()}"
    if not encoding.lower().startswith(("utf-16", "utf-32")):
        with io.TextIOWrapper(open_bytes(path), "latin-1") as file:
            for number, line in enumerate(file, 1):
                raw = line.encode("latin-1")
                try:
                    raw.decode(encoding)
                except UnicodeError as error:
                    return (
                        f"{problem} on line {number}. Save it as UTF-8, or name its code page "
                        f"with encoding=. {_readings(raw, getattr(error, 'start', 0))}"
                    )
    return f"{problem}. Save it as UTF-8, or name its code page with encoding=."


def _readings(raw: bytes, position: int) -> str:
    fields = re.finditer(rb'[^,;\t"\n]+', raw)
    word = next((field.group() for field in fields if field.end() > position), raw)[:40]
    readings = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            readings.append(f"{word.decode(page)!r} with encoding={page!r}")
    return f"The cell reads {', '.join(readings)}." if readings else ""


def _refuse_other_formats(head: str) -> None:
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|(\[\s*)?\{\s*")', head, re.IGNORECASE):
        raise DataError("It holds HTML, XML or JSON, not a table. Save the table as CSV.")
