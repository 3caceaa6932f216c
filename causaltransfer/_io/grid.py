"""The rows of a text file or of a sheet, before it is known which of them hold the table."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .cells import clean_text

SAMPLE_ROWS = 200

Row = tuple[int, list[Any]]
"""A line's number, counted from 1, and its cells: text, or a spreadsheet's floats."""


@dataclass(frozen=True)
class CellGrid:
    """The rows, without those that the user skips."""

    sample: list[Row]
    """The first rows that are not blank, cleaned."""
    rows_from: Callable[[int], Iterator[Row]]
    sep: str | None = None
    """The separator of a text file, where every row must have all its fields. None in a sheet."""
    quoted: bool = False
    """Whether each of the first lines starts with a quotation mark."""
    blocks_from: Callable[[int], Iterator[bytes]] | None = None
    """The same lines, many at a time and in UTF-8. Each ends in a line feed."""

    @property
    def unit(self) -> str:
        """What a message calls a row."""
        return "row" if self.sep is None else "line"


def sample_of(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not blank, cleaned."""
    cleaned = ((line, [clean_text(cell) for cell in cells]) for line, cells in rows)
    return list(itertools.islice((row for row in cleaned if any(row[1])), SAMPLE_ROWS))


def usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    return Counter(len(cells) for _, cells in rows).most_common(1)[0] if rows else (0, 0)
