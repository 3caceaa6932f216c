"""Depth 1: the best single split is the largest or smallest prefix sum of the gains."""

from __future__ import annotations

import numpy as np

from .._types import Bools, Ints
from .kernel import LOOSE, NEVER, ORDERED, kernel, step
from .plan import Fork, Plan
from .sample import Sample
from .subsets import best_subset

_VALUE, _CUT, _TREAT_LEFT = 0, 1, 2


def best_stump(sample: Sample, reach: Bools) -> tuple[int, Plan]:
    """The best tree of at most one split on the rows in `reach`, and its value."""
    total = int(sample.gain @ reach)
    splits, subsets = _best_splits(sample, np.flatnonzero(reach).astype(np.uint32), total)
    if not len(splits) or splits[:, _VALUE].max() - sample.penalty <= max(total, 0):
        return max(total, 0), total > 0
    column = int(splits[:, _VALUE].argmax())
    value, cut, treat_left = splits[column].tolist()
    codes, feature = sample.codes[column], int(sample.features[column])
    goes_left = subsets[column][codes] if column in subsets else codes <= cut
    return value - sample.penalty, Fork(feature, goes_left, bool(treat_left), not treat_left)


def stump_values(sample: Sample) -> Ints:
    """For each column, the value of the best tree that splits once on it, or not at all."""
    total = int(sample.gain.sum())
    splits, _ = _best_splits(sample, np.arange(len(sample.gain), dtype=np.uint32), total)
    return np.maximum(splits[:, _VALUE] - sample.penalty, max(total, 0))


def sums_by_code(sample: Sample, column: int, rows: Ints) -> tuple[Ints, Ints]:
    """The gain, of shape (codes,), and the load, of shape (limits, codes), of some rows."""
    size = sample.sizes[column]
    gain, load = np.empty(size, np.int64), np.empty((len(sample.load), size), np.int64)
    for amounts, sums in zip([sample.gain, *sample.load], [gain, *load], strict=True):
        tally(sample.codes[column], amounts, rows, sums)
    return gain, load


def _best_splits(sample: Sample, rows: Ints, total: int) -> tuple[Ints, dict[int, Bools]]:
    """Each column's best split, and for each factor the levels that it treats."""
    splits = np.empty((len(sample.sizes), 3), np.int64)
    _best_cuts(sample, rows, total, np.empty(sample.sizes.max(initial=0), np.int64), splits)
    subsets = {}
    for column in sample.kinds.nonzero()[0].tolist():
        gain, load = sums_by_code(sample, column, rows)
        least = sample.least[:0] if sample.kinds[column] == LOOSE else sample.least
        subsets[column] = treated = np.empty(len(gain), bool)
        spare = np.empty((2, len(load)), np.int64)
        splits[column] = best_subset(gain, load, least, max(total, 0), treated, spare), 0, True
    return splits, subsets


@kernel
def _best_cuts(sample: Sample, rows: Ints, total: int, room: Ints, splits: Ints) -> None:
    for column in range(len(splits)):
        if sample.kinds[column] != ORDERED:
            continue
        codes, sums = sample.codes[column], room[: sample.sizes[column]]
        first, last = 1, len(sums) - 1  # The fewest and the most codes that may go left.
        for limit in range(len(sample.least)):
            tally(codes, sample.load[limit], rows, sums)
            low, high = enough_load(sums, sample.least[limit])
            first, last = max(first, low), min(last, high)
        tally(codes, sample.gain, rows, sums)
        best, prefix = NEVER, 0
        for code in range(last):
            prefix += sums[code]
            if code + 1 >= first and max(prefix, total - prefix) > best:
                best = max(prefix, total - prefix)
                splits[column, _CUT], splits[column, _TREAT_LEFT] = code, prefix == best
        splits[column, _VALUE] = best


@kernel
def tally(codes: Ints, amounts: Ints, rows: Ints, sums: Ints) -> None:
    """Sum the rows' amounts by code."""
    sums[:] = 0
    for row in rows:
        sums[codes[row]] += amounts[row]


@step
def enough_load(load: Ints, least: int) -> tuple[int, int]:
    """The fewest and the most items that can go left, so that both sides reach `least`."""
    low, below = 0, 0
    while below < least and low < len(load):
        low, below = low + 1, below + load[low]
    high, above = len(load), 0
    while above < least and high > 0:
        high, above = high - 1, above + load[high - 1]
    return low, high
