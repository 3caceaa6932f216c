"""Text files: their separator and their rows."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import re
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._exceptions import DataError, listing, warn
from .cells import is_number
from .formats import damaged_as, encoding_of, open_bytes, wrong_encoding
from .grid import SAMPLE_ROWS, CellGrid, Row, sample_of, usual_width
from .options import ReadOptions

_BLOCK_CHARACTERS = 1 << 21
_QUOTED_NAMES = re.compile(r'"[^"]*"( "[^"]*")+\s*')


class _LongFields:
    """Lifts the csv module's limit on a field, which the process shares, while any file is read."""

    def __init__(self) -> None:
        self._lock, self._readers, self._limit = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if self._readers == 0:
                self._limit = csv.field_size_limit(2**31 - 1)
            self._readers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._readers -= 1
            if self._readers == 0:
                csv.field_size_limit(self._limit)


_LONG_FIELDS = _LongFields()


@contextlib.contextmanager
def text_grid(path: Path, options: ReadOptions) -> Iterator[CellGrid]:
    """The grid of a CSV file, or of one with another separator."""
    options.allow_only(
        ("sep", "decimal", "encoding", "header_line", "names", "skip_lines"), "a text file"
    )
    encoding = encoding_of(path, options.encoding)
    skipped = set(options.skip_lines)

    @contextlib.contextmanager
    def opened() -> Iterator[io.TextIOWrapper]:
        with damaged_as("text"), io.TextIOWrapper(open_bytes(path), encoding) as file:
            try:
                yield file
            except UnicodeError as error:
                raise DataError(wrong_encoding(path, encoding)) from error

    def lines(start: int) -> Iterator[str]:
        """Every line. Those left out are blank, so that the others keep their numbers."""
        with opened() as file:
            for number, line in enumerate(file, 1):
                yield "\n" if number < start or number in skipped else line

    def blocks(start: int) -> Iterator[bytes]:
        with opened() as file:
            for _ in range(start - 1):
                file.readline()
            while text := file.read(_BLOCK_CHARACTERS) + file.readline():
                block = (text if text.endswith("\n") else text + "\n").encode()
                if skipped:
                    end = start + block.count(b"\n")
                    block = _blanked(block, [n - start for n in skipped if start <= n < end])
                    start = end
                yield block

    start = options.header_line or 1
    head = list(itertools.islice(lines(start), start + 5 * SAMPLE_ROWS))
    sep = options.sep
    if head and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', head[0], re.IGNORECASE)):
        sep, head[0] = sep or declared.group(1), "\n"
        skipped.add(1)
    _refuse_other_formats("".join(head))
    quoted = all(line.startswith('"') for line in head if line.strip())
    with _LONG_FIELDS:
        sep = sep or _separator(head)
        sample = sample_of(_split(head, sep, strict=False))
        yield CellGrid(sample, lambda at: _split(lines(at), sep, strict=True), sep, quoted, blocks)


def _blanked(block: bytes, positions: list[int]) -> bytes:
    """The block, with the lines at these positions emptied."""
    if not positions:
        return block
    lines = block.split(b"\n")
    for position in positions:
        lines[position] = b""
    return b"\n".join(lines)


def _split(lines: Iterable[str], sep: str, strict: bool) -> Iterator[Row]:
    """The rows. pandas is not used here, since it pads a short row without a word."""
    if sep == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    lines = (_with_doubled_quotes(line, sep) if '\\"' in line else line for line in lines)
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


def _with_doubled_quotes(line: str, sep: str) -> str:
    """R's `write.table` puts a backslash before a quotation mark that is inside a field."""
    doubled = line.replace('\\"', '""')
    for reading in (doubled, line) if sep == " " else (line, doubled):
        with contextlib.suppress(csv.Error):
            next(csv.reader([reading], delimiter=sep, skipinitialspace=True, strict=True))
            return reading
    return line


def _warn_of_swallowed_rows(cells: list[str], sep: str, line: int, joined: int) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of all that lies between."""
    if sum(cell.count(sep) for cell in cells if "\n" in cell) == joined * (len(cells) - 1):
        warn(
            f"Lines {line} to {line + joined} are read as one row, as quotation marks join them, "
            "but each looks like a row of its own. If so, remove those marks."
        )


def _separator(head: list[str]) -> str:
    """The separator that gives the most rows the same number of fields."""
    if _QUOTED_NAMES.fullmatch(next(filter(str.strip, head), "")):
        return " "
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


def _refuse_other_formats(head: str) -> None:
    if re.match(r'\s*(<(!doctype|html|\?xml|table)|(\[\s*)?\{\s*")', head, re.IGNORECASE):
        raise DataError("It holds HTML, XML or JSON, not a table. Save the table as CSV.")
