"""Sums over every pair of bins, from which any term in one or two features is read.

With B bins in all features together, a *table* is (B, B). It holds either the sum of some values
over the rows in each pair of bins, or a function, whose value in a row is the sum of the cells
that the row falls in. The diagonal holds the sums, or the functions, of one feature alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._chunks import chunks
from ..._types import Floats, Ints
from .bins import Bins

_CHUNK = 4096
"""Rows are taken this many at a time, so memory does not grow with rows times pairs."""


class Grid:
    """The bins of all features side by side, and the cells that some rows fall in."""

    def __init__(self, bins: Sequence[Bins], rows: Ints) -> None:
        self.bins = bins
        self.spans = _spans([len(each.line) for each in bins])
        """Where each feature's bins stand."""
        self.size = self.spans[-1].stop
        self.conditions = self.spread([each.conditions for each in bins])
        """(C, B) the conditions on all features."""
        self.prior = np.concatenate([each.prior for each in bins])
        """(C,) the chance of each, given its feature."""
        self._rows = rows
        self._kept = list(self._cells_of(rows)) if len(rows) <= 4 * _CHUNK else []

    def spread(self, blocks: Sequence[Floats]) -> Floats:
        """(functions, B), from each feature's own (functions, bins)."""
        matrix = np.zeros((sum(map(len, blocks)), self.size))
        places = _spans([len(block) for block in blocks])
        for rows, span, block in zip(places, self.spans, blocks, strict=True):
            matrix[rows, span] = block
        return matrix

    def by_condition(self, values: Floats) -> Floats:
        """(C,) from a value for each feature."""
        return np.repeat(values, [len(each.prior) for each in self.bins])

    def margins(self, values: Floats) -> Floats:
        """(B,) the sum in each bin of (rows,) values."""
        sums = [np.bincount(each.codes[self._rows], values, len(each.line)) for each in self.bins]
        return np.concatenate(sums)

    def total(self, tables: Floats) -> Floats:
        """The sum over all rows, with a last axis of length 1."""
        return diagonal(tables)[..., self.spans[0]].sum(axis=-1, keepdims=True)

    def sums(self, values: Floats) -> Floats:
        """(d, B, B) tables of sums, from (d, rows) values."""
        upper = np.zeros((len(values), self.size**2))
        for chunk, cells in self._own_cells():
            for table, column in zip(upper, values[:, chunk], strict=True):
                table += np.bincount(cells.ravel(), np.tile(column, len(cells)), len(table))
        return _mirrored(upper.reshape(-1, self.size, self.size))

    def values(self, tables: Floats, rows: Ints | None = None) -> Floats:
        """(d, rows) the values of d functions, in the grid's own rows or in others."""
        whole = _mirrored(tables)
        parts = self._own_cells() if rows is None else self._cells_of(rows)
        return np.hstack([[table.take(cells).sum(axis=0) for table in whole] for _, cells in parts])

    def _own_cells(self) -> Iterable[tuple[slice, Ints]]:
        return self._kept or self._cells_of(self._rows)

    def _cells_of(self, rows: Ints) -> Iterator[tuple[slice, Ints]]:
        """Each chunk of the rows, with its (pairs of features, rows) cells in the upper half."""
        first, second = np.triu_indices(len(self.bins))
        starts = np.array([[span.start] for span in self.spans])
        for chunk in chunks(len(rows), _CHUNK):
            places = starts + [each.codes[rows[chunk]] for each in self.bins]
            yield chunk, (places * self.size)[first] + places[second]


def diagonal(tables: Floats) -> Floats:
    """A view of each table's diagonal, which can be written to."""
    return np.einsum("...ii->...i", tables)


def _mirrored(tables: Floats) -> Floats:
    whole = tables + tables.swapaxes(1, 2)
    diagonal(whole)[:] /= 2
    return whole


def _spans(lengths: Sequence[int]) -> list[slice]:
    ends = np.cumsum(lengths).tolist()
    return [slice(end - length, end) for end, length in zip(ends, lengths, strict=True)]
