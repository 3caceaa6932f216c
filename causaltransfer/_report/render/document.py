"""A report as a list of blocks, and its text, HTML, LaTeX and CSV forms."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from . import escape
from . import formats as render
from .blocks import Block, Cell, Fields, Heading, Paragraph, Table
from .numbers import Number


@dataclass(frozen=True, repr=False)
class Summary:
    """A report. Print it, show it in a notebook, or take it in one of four formats."""

    _title: str
    _blocks: Sequence[Block]

    def as_text(self) -> str:
        """Plain text in 80 columns."""
        return render.text(self._title, self._blocks)

    def as_html(self) -> str:
        """An HTML fragment that takes its colours from the page."""
        return render.html(self._title, self._blocks)

    def as_latex(self) -> str:
        """A LaTeX fragment that needs only the booktabs package."""
        return render.latex(self._title, self._blocks)

    def as_csv(self) -> str:
        """CSV with unrounded numbers, in which no cell runs as a spreadsheet formula."""
        rows = [[self._title], *(row for block in self._blocks for row in _csv_rows(block))]
        return csv_text(rows)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def with_alerts(summary: Summary, alerts: Sequence[str]) -> Summary:
    """The same, headed by some warnings."""
    return Summary(
        summary._title, [*(Paragraph(text, alert=True) for text in alerts), *summary._blocks]
    )


class Displayed:
    """Shows an object as its summary, in a terminal and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def csv_text(rows: Sequence[Sequence[Cell]]) -> str:
    """Rows of one width, so that every reader takes them as one table."""
    width, buffer = max(map(len, rows)), io.StringIO()
    padded = ([*map(_csv_cell, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(padded)
    return buffer.getvalue()


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.text and repr(cell.value)
    return escape.csv_cell(cell)


def _csv_rows(block: Block) -> Iterator[Sequence[Cell]]:
    if isinstance(block, Table):
        yield from block.all_rows
    elif isinstance(block, Fields):
        yield from block.pairs
    elif isinstance(block, Heading):
        yield from ([], [block.text])
    else:
        yield from ([line] for line in block.text.splitlines())
