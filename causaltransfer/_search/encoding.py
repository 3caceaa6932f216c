"""Features as sorted columns of whole-number codes. One ranking serves every subset of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .kernel import FACTOR, ORDERED, kernel
from .ranks import rank_values
from .workers import Workers


class Columns(NamedTuple):
    """The features of the rows of one search.

    A feature is one column. An ordered feature with missing values is two: one with the missing
    rows last and one with them first.
    """

    codes: Ints
    """(columns, n) each row's rank among the distinct values, or its level."""
    sizes: Ints
    """(columns,) the number of codes."""
    kinds: Ints
    """(columns,) ORDERED, FACTOR or LOOSE."""
    features: Ints
    """(columns,) the feature that each column came from."""
    order: Ints
    """(columns, n) the rows, sorted by code."""
    is_cut: Bools
    """(columns, n + 1) whether a cut can leave so many rows on its left, parting no ties."""


@dataclass(frozen=True)
class Ranking:
    """The codes of a whole table, laid out like those of `Columns`."""

    codes: Ints
    sizes: Ints
    kinds: Ints
    features: Ints
    missing_first: Bools
    """(columns,) which are the second column of their feature."""

    def columns(self, rows: Ints | None, workers: Workers) -> Columns:
        """The columns of some rows, just as if only they had been ranked."""
        codes = self.codes if rows is None else self.codes.take(rows, axis=1)
        needed = np.ones(len(codes), bool)
        if self.missing_first.any():
            needed[self.missing_first] = codes[self.missing_first].min(axis=1) == 0
        columns = unsorted(
            codes if needed.all() else codes[needed],
            self.sizes[needed],
            self.kinds[needed],
            self.features[needed],
        )
        workers.each_range(
            lambda start, stop: counting_sort(columns, start, stop, False, sorting_room(columns)),
            len(columns.sizes),
            work=4.0 * codes.size,
            finish=True,
        )
        columns.kinds[columns.sizes <= 2] = ORDERED
        return columns


def rank_features(
    values: Sequence[Floats], unordered: Sequence[bool], n: int, workers: Workers
) -> Ranking:
    """`values` holds each feature's numbers or level codes, with NaN for missing."""
    twice = [not free and np.isnan(x).any() for x, free in zip(values, unordered, strict=True)]
    features = np.repeat(np.arange(len(values), dtype=np.int64), np.array(twice, np.int64) + 1)
    codes = np.empty((len(features), n), np.uint32)
    sizes = np.empty(len(features), np.int64)

    def rank(feature: int) -> None:
        column = np.searchsorted(features, feature)
        sizes[column] = size = rank_values(values[feature], codes[column])
        if twice[feature]:
            codes[column + 1], sizes[column + 1] = (codes[column] + 1) % size, size

    workers.each(rank, range(len(values)), work=10.0 * n * len(values), finish=True)
    kinds = np.where(np.array(unordered, bool)[features], FACTOR, ORDERED).astype(np.int64)
    return Ranking(codes, sizes, kinds, features, np.diff(features, prepend=-1) == 0)


def select_rows(columns: Columns, rows: Ints) -> Columns:
    """The columns of one node's rows. A factor keeps its codes, even for levels that are gone."""
    codes = columns.codes.take(rows, axis=1)
    part = unsorted(codes, columns.sizes.copy(), columns.kinds, columns.features)
    counting_sort(part, 0, len(codes), True, sorting_room(part))
    return part


def unsorted(codes: Ints, sizes: Ints, kinds: Ints, features: Ints) -> Columns:
    order, is_cut = np.empty_like(codes), np.zeros((len(codes), codes.shape[1] + 1), bool)
    return Columns(codes, sizes, kinds, features, order, is_cut)


def sorting_room(columns: Columns) -> Ints:
    return np.empty((max(columns.sizes.tolist(), default=0), 2), np.uint32)


@kernel
def counting_sort(columns: Columns, start: int, stop: int, keep_levels: bool, room: Ints) -> None:
    """Fill in `order` and `is_cut`, and renumber the codes so that none is unused."""
    for column in range(start, stop):
        codes, order, is_cut = columns.codes[column], columns.order[column], columns.is_cut[column]
        keep = keep_levels and columns.kinds[column] != ORDERED
        for code in range(columns.sizes[column]):
            room[code, 0] = 0
        for row in range(len(codes)):
            room[codes[row], 0] += 1
        filled = size = 0
        for code in range(columns.sizes[column]):
            count = int(room[code, 0])
            room[code, 0], room[code, 1] = filled, size  # Its next place, and its new code.
            filled, size = filled + count, size + (keep | (count > 0))
            is_cut[filled] = True
        columns.sizes[column] = size
        for row in range(len(codes)):
            code = codes[row]
            order[room[code, 0]], codes[row] = row, room[code, 1]
            room[code, 0] += 1
