"""Each value's rank among the distinct values, several times faster than by argsort."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Ints
from .kernel import kernel

_WORTH_COMPILING = 5000
_FEW = 64
# A key is a row's index in its low bits, under three digits that are its value, coarsened.
_INDEX_BITS, _DIGIT_BITS, _DIGITS = 30, 11, 3
_INDEX, _DIGIT = 2**_INDEX_BITS - 1, 2**_DIGIT_BITS - 1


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
