"""Each feature as a few bins, and the sums over every pair of bins."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._chunks import chunks
from ..._data.columns import sums_by_code
from ..._types import Bools, Floats, Ints
from ..pseudo_outcomes import Values

_ALL_SUBSETS = 5
"""Every subset of a factor with up to this many levels is a condition."""
_MOST_LEVELS = 40
"""The rarest levels past this many share a bin."""
_CURVATURE = (1.0, 0.7, 0.2)
"""The prior sizes of a curve's linear, quadratic and cubic parts."""
_CHUNK = 4096
"""Rows are taken this many at a time, so memory does not grow with rows times pairs."""


@dataclass(frozen=True, eq=False)
class Bins:
    codes: Ints
    """(n,) each row's bin."""
    place: Ints
    """The bin of each distinct value, and last that of any missing ones."""
    conditions: Floats
    """(conditions, bins) 1 where a bin meets a condition."""
    prior: Floats
    """(conditions,) the chance of each, if the effect turns on this feature."""
    line: Floats
    """(bins,) the feature's normal scores. Zero for a factor and for missing values."""
    curves: Floats
    """(curves, bins) polynomials in those scores, or an indicator for each level."""
    cuts: Floats
    """The quantiles at which the first conditions cut. None for a factor."""
    centres: Floats
    """The mean value in each bin of numbers, in its own units. None for a factor."""


@dataclass(frozen=True, eq=False)
class Ranked:
    """A feature without its units."""

    name: str
    distinct: Floats
    """Its numbers or level codes in order. A missing level is -1, and a missing number NaN."""
    ranks: Ints
    """(n,) each row's place among the distinct values. Missing values come after them all."""
    shares: Floats
    """The weight of each distinct value."""
    missing: bool
    ordered: bool

    @classmethod
    def of(cls, name: str, column: Values, rows: Bools, weight: Floats) -> Self:
        """Rank some rows of a column."""
        ordered, values = True, column
        if isinstance(column, pd.Categorical):
            ordered = bool(column.ordered)
            values = np.where(column.codes < 0, np.nan if ordered else -1, column.codes)
        distinct, ranks = np.unique(values[rows], return_inverse=True)
        missing = bool(np.isnan(distinct[-1]))
        shares = np.bincount(ranks, weight[rows])[: len(distinct) - missing]
        total = shares.sum() or 1.0
        return cls(name, distinct, ranks.astype(np.int32), shares / total, missing, ordered)

    @property
    def varies(self) -> bool:
        return len(self.shares) + self.missing > 1

    def by_value(self, cuts: Floats) -> Bins:
        """Bins that end near the given quantiles, or one for each value if there are no more."""
        place = np.arange(len(self.shares))
        if len(place) > len(cuts) + 1:
            # The offset keeps rounding from deciding where a value that straddles a cut goes.
            place = np.searchsorted(cuts, np.cumsum(self.shares) - self.shares / 2 + 1e-10)
            place = (np.cumsum(np.bincount(place) > 0) - 1)[place]
        shares = sums_by_code(place, self.shares)
        centres = sums_by_code(place, self.shares * self.distinct[: len(place)]) / shares
        count, ends = len(shares), np.cumsum(shares)
        line = ndtri(np.clip(ends - shares / 2, 1e-6, 1 - 1e-6))
        line -= shares @ line
        line /= np.sqrt(shares @ line**2) if count > 1 else 1.0
        curves = np.array([line, (line**2 - 1) / 2**0.5, (line**3 - 3 * line) / 6**0.5])
        curves = np.clip(curves, -6, 6) * np.array(_CURVATURE)[:, None]
        conditions, prior = np.tri(count - 1, count), shares[1:] + shares[:-1]
        if self.missing:
            # They go right of each cut, or left, or stand alone.
            place, line = np.append(place, count), np.append(line, 0.0)
            curves = np.pad(curves, (0, 1))
            curves[-1, -1] = 1.0
            conditions = np.tri(count, count + 1)
            conditions = np.vstack([conditions, conditions[:-1] + np.eye(count + 1)[-1]])
            prior = np.concatenate([prior, [1.0], prior])
        codes = place.astype(np.uint8)[self.ranks]
        return Bins(codes, place, conditions, prior / prior.sum(), line, curves, ends[:-1], centres)

    def by_level(self, lean: Floats) -> Bins:
        """A bin for each level. `lean` is (d, n), the weighted scores, by which they are ranked."""
        common = np.argsort(-self.shares.round(12), kind="stable")
        place = np.minimum(np.argsort(common), _MOST_LEVELS - 1)
        codes = place.astype(np.uint8)[self.ranks]
        count = min(len(common), _MOST_LEVELS)
        if count <= _ALL_SUBSETS:
            conditions = np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count) & 1
            prior = np.full(len(conditions), 1 / len(conditions))
        else:
            # Of all subsets only the likeliest are listed, and each keeps its own small chance.
            sums = np.array([np.bincount(codes, values, count) for values in lean])
            sums = sums / np.sqrt(np.bincount(codes, None, count))
            leaning = np.linalg.svd(sums, full_matrices=False)[2][0]
            order = np.argsort(np.argsort(leaning.round(12), kind="stable"))
            conditions = np.vstack([np.eye(count), order < np.arange(2, count - 1)[:, None]])
            prior = np.concatenate([np.full(count, 0.5 / count), np.full(count - 3, 0.5**count)])
        line, curves = np.zeros(count), np.eye(count)
        return Bins(codes, place, conditions * 1.0, prior, line, curves, np.zeros(0), np.zeros(0))


def even_cuts(count: int) -> Floats:
    """The quantiles that give this many equal bins."""
    return np.arange(1, count) / count


def focused_cuts(cuts: Floats, belief: Floats, count: int) -> Floats:
    """Quantiles that crowd round those earlier cuts at which the effect is believed to jump."""
    edges = np.concatenate([[0.0], cuts, [1.0]])
    # A jump that was put at a cut lies somewhere in the bin on either side.
    shares = np.diff(edges) + np.convolve(np.append(belief, 0.0), [0.5, 0.5])[:-1]
    ends = np.concatenate([[0.0], np.cumsum(shares)]) / shares.sum()
    return np.interp(even_cuts(count), ends, edges)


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
        self._kept = list(self._cells_of(rows)) if len(rows) <= 16 * _CHUNK else []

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

    def constant(self, value: float) -> Floats:
        """The table of a constant. Every row is in one bin of the first feature."""
        return np.diag(value * (np.arange(self.size) < self.spans[0].stop))

    def additive(self, table: Floats) -> Floats:
        """(n,) the values in all rows of a table that has only a diagonal."""
        by_bin = diagonal(table)
        parts = (by_bin[span][each.codes] for span, each in zip(self.spans, self.bins, strict=True))
        return np.sum(list(parts), axis=0)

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
