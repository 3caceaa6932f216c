"""The fast path for a plain text file: its rows are found in its bytes, and pandas parses numbers.

A file is plain if each line is one row, and quotation marks only enclose whole fields. Most of its
lines are data at a glance. `Layout` judges the few others, as it does all rows of any other file.

A column that is not plainly numbers is handed on as cells. The table, the warnings and the errors
are the same as if all were, bit for bit.
"""

from __future__ import annotations

import csv
import functools
import io
import itertools
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from .._exceptions import DataError
from .._types import Bools, Ints
from .cells import SURE_MARKS, Cells, clean_text, is_number, without_codes
from .column_types import POINT_SEPARATORS, ColumnProfile
from .grid import CellGrid, Row
from .layout import FOOTER_ROWS, Layout, total_label
from .options import ReadOptions

_NEWLINE, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _TILDE = b'\n "+,-.09~'
_Result = TypeVar("_Result")
_MOST_THREADS = 4
_TRIAL_ROWS = 2_000
_LEAST_IDENTIFIER = 1e15
# Before version 3.1, pandas rounds the last digit wrongly unless it is told otherwise, and may take
# the least 64-bit integer for a missing value.
_IS_OLD_PANDAS = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_LEAST_INTEGER = str(-(2**63)).encode()


@dataclass(frozen=True)
class PlainRows:
    """The lines that are data, each with all its fields."""

    blocks: list[bytes]
    """The lines in UTF-8, many at a time."""
    sep: str
    width: int
    lines: Ints
    """The number that each has in the file."""
    odd_columns: set[int]
    """The columns with a cell that pandas may take for another number than we do."""


def plain_rows(grid: CellGrid, layout: Layout) -> PlainRows | None:
    """The rows, or None if the file is not plain or may end in a row of totals."""
    sep = grid.sep
    if grid.blocks_from is None or sep not in (",", ";", "\t", "|") or layout.width < 2:
        return None
    try:
        blocks = list(grid.blocks_from(layout.start))
    except (DataError, UnicodeError):
        return None  # An earlier line may have a fault too, which is the one to report.
    line, lines, odd_columns = layout.start, [], set()
    glances = map_blocks(functools.partial(_glance, sep=ord(sep), layout=layout), blocks)
    for i, glance in enumerate(glances):
        if glance is None:
            return None
        is_data, odd = glance
        if not is_data.all():
            written = blocks[i].splitlines(keepends=True)
            for k in np.flatnonzero(~is_data).tolist():
                is_data[k] = layout.is_data(line + k, _split(written[k], sep))
            blocks[i] = b"".join(itertools.compress(written, is_data.tolist()))
        lines.append(line + np.flatnonzero(is_data))
        line += len(is_data)
        odd_columns |= odd
    if any(total_label(_split(last, sep)) for last in _last_lines(blocks, FOOTER_ROWS + 1)):
        return None
    return PlainRows(
        list(filter(None, blocks)), sep, layout.width, np.concatenate(lines), odd_columns
    )


def _glance(block: bytes, sep: int, layout: Layout) -> tuple[Bools, set[int]] | None:
    """The lines that are surely data, and the odd columns. None if the block is not plain."""
    text = np.frombuffer(block, np.uint8)
    if b"\0" in block or (ends := _field_ends(text, sep)) is None:
        return None
    is_data, starts = _full_lines(text, ends, layout.width)
    is_data[is_data] = _are_surely_data(text, starts, sep, layout)
    return is_data, _odd_columns(text, starts, sep)


def _field_ends(text: np.ndarray, sep: int) -> Ints | None:
    """The place of the separator or line end after each field. None if the text is not plain."""
    ends = np.flatnonzero((text == sep) | (text == _NEWLINE))
    quotes = np.flatnonzero(text == _QUOTE)
    opening, closing = quotes[0::2], quotes[1::2]
    # A quotation mark must open or close a field, or be one of a doubled pair.
    beside = np.concatenate([text[opening - 1], text[closing + 1]])
    if len(quotes) % 2 or ((beside != sep) & (beside != _NEWLINE) & (beside != _QUOTE)).any():
        return None
    first, last = np.searchsorted(ends, opening), np.searchsorted(ends, closing)
    counts = last - first
    if not counts.any():
        return ends
    # For each pair of quotation marks, the ends from `first` up to `last` lie between them.
    quoted = np.repeat(last - counts.cumsum(), counts) + np.arange(counts.sum())
    return None if (text[ends[quoted]] == _NEWLINE).any() else np.delete(ends, quoted)


def _full_lines(text: np.ndarray, ends: Ints, width: int) -> tuple[Bools, Ints]:
    """Which lines have `width` fields, and where each of their fields starts, by row and column."""
    widths = np.diff(np.flatnonzero(text.take(ends) == _NEWLINE), prepend=-1)
    is_full = widths == width
    starts = np.concatenate([[0], ends[:-1] + 1])
    if not is_full.all():
        starts = starts[np.repeat(is_full, widths)]
    return is_full, starts.reshape(-1, width)


def _are_surely_data(text: np.ndarray, starts: Ints, sep: int, layout: Layout) -> Bools:
    """The rows that are not blank, are not the header, and have nothing beyond the last column."""
    is_data = np.zeros(len(starts), bool)
    for j, name in enumerate(layout.header[: layout.width]):
        # One visible character, if it does not also start the column's name, settles the first two.
        first = text[_past_padding(text, starts[:, j])]
        is_visible = (first > _SPACE) & (first <= _TILDE) & (first != _QUOTE) & (first != sep)
        is_data |= is_visible & (first != (name.encode() or b" ")[0])
        if is_data.all():
            break
    beyond = text[starts[:, len(layout.names) :]]
    return is_data & ((beyond == sep) | (beyond == _NEWLINE)).all(axis=1)


def _odd_columns(text: np.ndarray, starts: Ints, sep: int) -> set[int]:
    """The columns with a cell like 007 or -0, or one that may hide these behind more padding."""
    starts, ahead = _past_padding(text, starts), np.pad(text, (0, 2))
    first, second, third = (ahead[k:].take(starts) for k in range(3))
    is_padded = (first == _ZERO) & (second >= _ZERO) & (second <= _NINE)
    has_fraction = ((third == _POINT) | (third == _COMMA)) & (third != sep)
    is_signed_zero = ((first == _MINUS) | (first == _PLUS)) & (second == _ZERO) & ~has_fraction
    is_hidden = (first <= _SPACE) & (first != sep) & (first != _NEWLINE)
    odd_cells = np.flatnonzero(is_padded | is_signed_zero | is_hidden)
    return set(np.unique(odd_cells % starts.shape[1]).tolist())


def _past_padding(text: np.ndarray, starts: Ints) -> Ints:
    """The starts, moved past one opening quotation mark or space."""
    first = text.take(starts)
    is_padding = (first == _QUOTE) | (first == _SPACE)
    return starts + is_padding if is_padding.any() else starts


def _last_lines(blocks: list[bytes], count: int) -> Iterator[bytes]:
    backwards = (line for block in blocks[::-1] for line in block.splitlines()[::-1])
    return itertools.islice(backwards, count)


def _split(line: bytes, sep: str) -> list[str]:
    return next(csv.reader([line.decode()], delimiter=sep, skipinitialspace=True))


def map_blocks(work: Callable[[bytes], _Result], blocks: Sequence[bytes]) -> list[_Result]:
    """The result for each block, in order. The work should mostly release the GIL."""
    threads = min(len(blocks), os.cpu_count() or 1, _MOST_THREADS)
    if threads < 2:
        return list(map(work, blocks))
    with ThreadPoolExecutor(threads, "read-table") as pool:
        return list(pool.map(work, blocks))


class PlainColumns:
    """Each column, by its position, is either in `numbers` or in `cells`.

    The profile of one in `numbers` is that of its first rows. Where the later rows could change
    what `choose_types` does, the column is read again as cells.
    """

    def __init__(
        self, rows: PlainRows, sample: Sequence[Row], names: Sequence[str], options: ReadOptions
    ) -> None:
        self._rows, self._options = rows, options
        self.numbers: dict[int, np.ndarray] = {}
        self.cells: dict[int, Cells] = {}
        self.profiles = [ColumnProfile(name) for name in names]
        lines, records = zip(*sample, strict=True)
        for profile, texts in zip(self.profiles, zip(*records, strict=False), strict=False):
            cells = Cells.of(texts, np.arange(len(texts))).without(options.na_values)
            profile.add(cells, lines, "line")

        likely = [j for j in range(len(names)) if self._starts_as_numbers(j)]
        if not _is_safe_to_parse(rows, options):
            likely = []
        has_commas = any(self.profiles[j].has(",") for j in likely)
        self._decimal = options.decimal or ("," if has_commas else ".")
        other_mark = (",", "either,") if self._decimal == "." else (".", "either.")
        self._read(range(len(names)), {j for j in likely if not self.profiles[j].has(*other_mark)})
        if not self._is_decimal_known():
            self._read([j for j in self.numbers if self._may_hide_evidence(j)])

    def _starts_as_numbers(self, j: int) -> bool:
        profile, options = self.profiles[j], self._options
        if j in self._rows.odd_columns or profile.name in options.text:
            return False
        return not (profile.non_number or profile.has("long")) and profile.marks <= SURE_MARKS

    def _is_decimal_known(self) -> bool:
        """Whether the user names the mark, or it is the point whatever the later rows hold."""
        if self._options.decimal:
            return True
        if any(profile.has(",", "either,") for profile in self.profiles):
            return False
        is_shown = any(self.profiles[j].has(".") for j in self.numbers)
        return is_shown or self._rows.sep in POINT_SEPARATORS

    def _may_hide_evidence(self, j: int) -> bool:
        """Whether later cells, such as 1.234 or 1,2, may tell `decimal_mark` something new."""
        profile = self.profiles[j]
        shows_mark = profile.has(".") or (profile.has(",") and not profile.may_be_lists)
        return self.numbers[j].dtype.kind == "f" and not shows_mark

    def _read(self, wanted: Sequence[int], numeric: Collection[int] = ()) -> None:
        """Read the wanted columns as cells, but those in `numeric` as numbers if they are plain."""
        if not wanted:
            return
        failed = []
        for j, parts in self._parse(wanted, numeric).items():
            if j not in numeric:
                self._keep_as_cells(j, pd.concat(parts))
            elif (numbers := self._plain_numbers(parts)) is not None:
                self.numbers[j] = numbers
            else:
                failed.append(j)
            parts.clear()
        self._read(failed)

    def _parse(self, wanted: Sequence[int], numeric: Collection[int]) -> dict[int, list[pd.Series]]:
        # pandas would match a mark such as -99 by its value too, so it gets only the words.
        words = [mark for mark in self._options.na_values if mark.isalpha() and not is_number(mark)]
        marks = [*SURE_MARKS, *(word for word in words if word == clean_text(word))]
        # A made-up first row keeps the text columns text. With dtype=, pandas would swap the
        # process's warning filters, which is unsafe in threads. The row also shields a U+FEFF.
        cells = ("0" if j in numeric else "text" for j in range(self._rows.width))
        first_row = (self._rows.sep.join(cells) + "\n").encode()

        def parse(block: bytes) -> pd.DataFrame:
            return pd.read_csv(
                io.BytesIO(first_row + block),
                sep=self._rows.sep,
                decimal=self._decimal,
                header=None,
                skip_blank_lines=False,
                usecols=list(wanted),
                na_values=dict.fromkeys(numeric, marks),
                keep_default_na=False,
                low_memory=False,
                **_EXACT,
            ).iloc[1:]

        blocks = self._rows.blocks
        # The exact parser of an old pandas takes the GIL for each cell, so threads would slow it.
        frames = list(map(parse, blocks)) if _IS_OLD_PANDAS else map_blocks(parse, blocks)
        return {j: [frame[j] for frame in frames] for j in wanted}

    def _keep_as_cells(self, j: int, values: pd.Series) -> None:
        # Where the first rows show no repeats, as among identifiers, finding them does not pay.
        is_varied = values.head(_TRIAL_ROWS).is_unique
        codes, texts = (np.arange(len(values)), values) if is_varied else pd.factorize(values)
        self.numbers.pop(j, None)
        self.cells[j] = Cells.of(texts.to_numpy(object).tolist(), codes).without(
            self._options.na_values
        )
        self.profiles[j] = ColumnProfile(self.profiles[j].name)
        self.profiles[j].add(self.cells[j], self._rows.lines, "line")

    def _plain_numbers(self, parts: Sequence[pd.Series]) -> np.ndarray | None:
        """The numbers. None if there are none, or some cell is text or may be an identifier."""
        if any(part.dtype.kind not in "if" for part in parts):
            return None
        values = np.concatenate([part.to_numpy() for part in parts])
        if (values >= _LEAST_IDENTIFIER).any() or (values <= -_LEAST_IDENTIFIER).any():
            return None
        values = without_codes(values, self._options.missing_numbers)
        return None if np.isnan(values).all() else values


def _is_safe_to_parse(rows: PlainRows, options: ReadOptions) -> bool:
    if any("," in mark and is_number(mark) for mark in options.na_values):
        return False  # Such a mark is matched by its text, which parsing loses.
    return not (_IS_OLD_PANDAS and any(_LEAST_INTEGER in block for block in rows.blocks))
