"""Sums over every pair of bins, from which any term in one or two features is read.

With B bins in all features together, a *table* is (B, B). It holds either the sum of some values
over the rows in each pair of bins, or a function, whose value in a row is the sum of the cells
that the row falls in. The diagonal holds the sums, or the functions, of one feature alone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._types import Floats, Ints
from .bins import Bins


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
        self._rows, self._cells = rows, list(self._cells_of(rows))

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
        upper = np.empty((len(values), self.size, self.size))
        for table, column in zip(upper, values, strict=True):
            repeated = np.tile(column, len(self.bins))
            for span, cells in zip(self.spans, self._cells, strict=True):
                block = table[span].reshape(-1)
                block[:] = np.bincount(cells.ravel(), repeated[: cells.size], len(block))
        return _mirrored(upper)

    def values(self, tables: Floats, rows: Ints | None = None) -> Floats:
        """(d, rows) the values of d functions, in the grid's own rows or in others."""
        whole = _mirrored(tables)
        total = np.zeros((len(whole), self._cells[0].shape[1] if rows is None else len(rows)))
        all_cells = self._cells if rows is None else self._cells_of(rows)
        for span, cells in zip(self.spans, all_cells, strict=True):
            for out, table in zip(total, whole, strict=True):
                out += table[span].take(cells).sum(axis=0)
        return total

    def _cells_of(self, rows: Ints) -> Iterator[Ints]:
        """For each feature, the rows' cells with itself and with every later feature."""
        codes = np.array([each.codes[rows] for each in self.bins], np.int32)
        columns = codes + np.array([[span.start] for span in self.spans], np.int32)
        # Short integers quarter the memory, but each use then has to widen them.
        kind = (
            np.intp if codes.size < 1_000_000 else np.min_scalar_type(self.size * (codes.max() + 1))
        )
        for j, own in enumerate(codes):
            yield (own * self.size + columns[j:]).astype(kind)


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
