"""One table for a paper, in five formats."""

from __future__ import annotations

from dataclasses import dataclass

from . import escape, formats
from .blocks import Block, Paragraph, Table
from .document import csv_text


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable:
    """A table and the note below it."""

    _table: Table
    _note: str

    def as_text(self) -> str:
        """The table as plain text.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.table_one().as_text()
        """
        return formats.text("", blocks_of(self))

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
            "| " + " | ".join(escape.markdown(str(cell)) for cell in row) + " |"
            for row in self._table.all_rows
        )
        rule = "|:--|" + "--:|" * (len(self._table.header) - 1)
        return "\n".join([header, rule, *rows, "", escape.markdown(self._note)])

    def as_html(self) -> str:
        """The table as an HTML fragment that takes its colours from the page.

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.table_one().as_html()
        """
        return formats.html("", blocks_of(self))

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
        return f"{formats.latex_table(self._table)}\n{note}\n"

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

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def blocks_of(table: PaperTable) -> list[Block]:
    return [table._table, Paragraph(table._note)]
