"""The rows of a plain text file, found in its bytes without splitting each line in Python.

A file is plain if each line is one row, and quotation marks only enclose whole fields. Most of its
lines are data at a glance. `Layout` judges the few others, as it does all rows of any other file.
"""

from __future__ import annotations

import csv
import functools
import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._exceptions import DataError
from .._types import Bools, Ints
from .grid import CellGrid
from .layout import FOOTER_ROWS, Layout, total_label

_NEWLINE, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _TILDE = b'\n "+,-.09~'
_Result = TypeVar("_Result")
_MOST_THREADS = 4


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
