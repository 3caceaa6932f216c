"""A summary, or one table for a paper, in each of its formats."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from . import escape, markup
from .blocks import Block, Cell, Fields, Heading, Number, Paragraph, Table
from .escape import markdown


class Document:
    """Shows as text in a terminal, and as HTML in a notebook."""

    @property
    def _parts(self) -> tuple[str, Sequence[Block]]:
        raise NotImplementedError

    def as_text(self) -> str:
        """Plain text in 80 columns.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.summary().as_text()
        """
        return markup.as_text(*self._parts)

    def as_html(self) -> str:
        """An HTML fragment that takes its colours from the page.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.summary().as_html()
        """
        return markup.as_html(*self._parts)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True, repr=False)
class Summary(Document):
    """A report. Print it, show it in a notebook, or take it in one of four formats.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.summary().as_text().splitlines()[0]
    'Whom to treat in the target'
    """

    _title: str
    _blocks: Sequence[Block]

    @property
    def _parts(self) -> tuple[str, Sequence[Block]]:
        return self._title, self._blocks

    def as_latex(self) -> str:
        """The report as a LaTeX fragment that needs only the booktabs package.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.summary().as_latex()
        """
        return markup.as_latex(self._title, self._blocks)

    def as_csv(self) -> str:
        """The report as CSV with unrounded numbers. No cell runs as a spreadsheet formula.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.summary().as_csv()
        """
        rows = [[self._title], *(row for block in self._blocks for row in _csv_rows(block))]
        return csv_text(rows)


def parts_of(document: Document) -> tuple[str, Sequence[Block]]:
    """Its title and its blocks, for a larger report."""
    return document._parts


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


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Document):
    """A table and the note below it."""

    _table: Table
    _note: str

    @property
    def _parts(self) -> tuple[str, Sequence[Block]]:
        return "", [self._table, Paragraph(self._note)]

    def as_markdown(self) -> str:
        """The table as a pipe table.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.table_one().as_markdown()
        """
        header, *rows = (
            "| " + " | ".join(markdown(str(cell)) for cell in row) + " |"
            for row in self._table.all_rows
        )
        rule = "|:--|" + "--:|" * (len(self._table.header) - 1)
        return "\n".join([header, rule, *rows, "", escape.markdown(self._note)])

    def as_latex(self) -> str:
        """A booktabs tabular and its note, to put inside a table environment.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.table_one().as_latex()
        """
        note = rf"\par\smallskip{{\footnotesize {escape.latex(self._note)}\par}}"
        return f"{markup.latex_table(self._table)}\n{note}\n"

    def as_csv(self) -> str:
        """The table as CSV, with unrounded numbers and no stars.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.table_one().as_csv()
        """
        return csv_text([*self._table.all_rows, [self._note]])
