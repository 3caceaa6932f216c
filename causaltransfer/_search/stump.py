"""Depth 1: the best single split is the largest or smallest prefix sum of the gains."""

from __future__ import annotations

import numpy as np

from .._arrays import Bools, Ints
from .kernel import NEVER, ORDERED, kernel
from .plan import Fork, Plan
from .sample import Sample
from .subsets import best_subset


def best_stump(sample: Sample, reach: Bools) -> tuple[int, Plan]:
    """The best tree of at most one split on the rows in `reach`, and its value."""
    rows = np.flatnonzero(reach).astype(np.uint32)
    total = int(sample.gain @ reach)
    best: tuple[int, Plan] = (max(total, 0), total > 0)
    for column, codes in enumerate(sample.codes):
        gain, load = tally(codes, sample.sizes[column], sample.gain, sample.load, rows)
        floor, feature = best[0] + sample.penalty, int(sample.features[column])
        if sample.kinds[column] == ORDERED:
            value, cut, treat_left = _best_cut(gain, load, sample.least, total)
            if value > floor:
                fork = Fork(feature, codes <= cut, treat_left, not treat_left)
                best = (value - sample.penalty, fork)
        else:
            treated = np.empty(len(gain), bool)
            if (value := best_subset(gain, load, sample.least, floor, treated)) > floor:
                best = (value - sample.penalty, Fork(feature, treated[codes], True, False))
    return best


@kernel
def tally(codes: Ints, size: int, gain: Ints, load: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The sums of the rows' gains and loads for each code."""
    gains = np.zeros(size, np.int64)
    loads = np.zeros((len(load), size), np.int64)
    for row in rows:
        gains[codes[row]] += gain[row]
    for limit in range(len(load)):
        for row in rows:
            loads[limit, codes[row]] += load[limit, row]
    return gains, loads


@kernel
def allowed_cuts(load: Ints, least: Ints) -> tuple[int, int]:
    """The first and last code after which a cut leaves enough load on both sides."""
    size = load.shape[1]
    first, last = 0, size - 2
    for limit in range(len(least)):
        low, below = -1, 0
        while below < least[limit] and low < size - 1:
            low += 1
            below += load[limit, low]
        high, above = size - 1, 0
        while above < least[limit] and high >= 0:
            above += load[limit, high]
            high -= 1
        first, last = max(first, low), min(last, high)
    return first, last


@kernel
def _best_cut(gain: Ints, load: Ints, least: Ints, total: int) -> tuple[int, int, bool]:
    first, last = allowed_cuts(load, least)
    best, best_cut, treat_left, prefix = NEVER, 0, False, 0
    for cut in range(last + 1):
        prefix += gain[cut]
        if cut >= first and max(prefix, total - prefix) > best:
            best, best_cut, treat_left = max(prefix, total - prefix), cut, prefix > total - prefix
    return best, best_cut, treat_left
