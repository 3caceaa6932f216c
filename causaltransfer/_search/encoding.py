"""Features as sorted columns of whole-number codes. One ranking serves every subset of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .kernel import FACTOR, ORDERED, kernel
from .workers import Workers

_WORTH_COMPILING = 5000
_FEW = 64
# A key is a row's index in its low bits, under three digits that are its value, coarsened.
_INDEX_BITS, _DIGIT_BITS, _DIGITS = 30, 11, 3
_INDEX, _DIGIT = 2**_INDEX_BITS - 1, 2**_DIGIT_BITS - 1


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
class FeatureRanks:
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
) -> FeatureRanks:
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
    return FeatureRanks(codes, sizes, kinds, features, np.diff(features, prepend=-1) == 0)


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


def rank_values(values: Floats, ranks: Ints) -> int:
    """Fill in `ranks`, with NaN after all numbers. Return the number of distinct values."""
    x = values + 0.0  # A contiguous copy, in which -0.0 is 0.0.
    np.fmin(x, np.inf, out=x)
    if len(x) < _WORTH_COMPILING:
        return _rank_by_argsort(x, ranks)
    seen = np.unique(x[:: 1 + len(x) // (8 * _FEW)])
    if len(seen) <= _FEW and _look_up(x, seen, ranks):
        return len(seen)
    keys, spare = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    _radix_sort(x.view(np.int64), spare, keys, np.zeros((_DIGITS, _DIGIT + 1), np.uint32))
    return _read_ranks(x, keys, ranks) or _rank_by_argsort(x, ranks)


def _rank_by_argsort(x: Floats, ranks: Ints) -> int:
    order = x.argsort()
    ascending = x[order]
    ranks[order[0]] = 0
    ranks[order[1:]] = (ascending[1:] != ascending[:-1]).cumsum()
    return int(ranks[order[-1]]) + 1


@kernel
def _look_up(x: Floats, seen: Floats, ranks: Ints) -> bool:
    """Rank by counting the smaller values in `seen`. False if some value is not there."""
    for start in range(0, len(x), 512):
        chunk, counts = x[start : start + 512], ranks[start : start + 512]
        counts[:] = 0
        for value in seen[:-1]:
            for i in range(len(chunk)):
                counts[i] += value < chunk[i]
        for i in range(len(chunk)):
            if seen[counts[i]] != chunk[i]:
                return False
    return True


@kernel
def _radix_sort(bits: Ints, source: Ints, target: Ints, starts: Ints) -> None:
    """Leave the rows' keys in `target`, in order."""
    lowest, highest = 2**62, -(2**62)
    for row in range(len(bits)):
        # Read as integers, negative floats run backward until their other bits are flipped.
        source[row] = (bits[row] ^ ((bits[row] >> 63) & 0x7FFF_FFFF_FFFF_FFFF)) >> 2
        lowest, highest = min(lowest, source[row]), max(highest, source[row])
    coarsen = 0
    while (highest - lowest) >> coarsen >= 1 << (_DIGITS * _DIGIT_BITS):
        coarsen += 1
    for row in range(len(bits)):
        value = (source[row] - lowest) >> coarsen
        source[row] = (value << _INDEX_BITS) | row
        for digit in range(_DIGITS):
            starts[digit, (value >> (digit * _DIGIT_BITS)) & _DIGIT] += 1
    for digit in range(_DIGITS):
        start, filled = starts[digit], 0
        for i in range(len(start)):
            start[i], filled = filled, filled + start[i]
        for key in source:
            i = (key >> (_INDEX_BITS + digit * _DIGIT_BITS)) & _DIGIT
            target[start[i]] = key
            start[i] += 1
        source, target = target, source


@kernel
def _read_ranks(x: Floats, keys: Ints, ranks: Ints) -> int:
    """Sort the keys with equal digits by insertion, and rank. Return 0 if that takes too long."""
    moves_left = 8 * len(keys)
    for i in range(1, len(keys)):
        key, j = keys[i], i
        while j > 0 and (key ^ keys[j - 1]) <= _INDEX and x[keys[j - 1] & _INDEX] > x[key & _INDEX]:
            keys[j], j, moves_left = keys[j - 1], j - 1, moves_left - 1
        keys[j] = key
        if moves_left < 0:
            return 0
    rank, previous = 0, keys[0]
    for key in keys:
        rank += (key ^ previous) > _INDEX or x[key & _INDEX] != x[previous & _INDEX]
        ranks[key & _INDEX], previous = rank, key
    return rank + 1
