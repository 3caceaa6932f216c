"""The rows of a search in the form that the kernels read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Bools, Floats, Ints
from .crew import Crew
from .kernel import EXHAUSTIVE_LEVELS, FACTOR, LOOSE, ORDERED, kernel
from .plan import Plan, count_splits, decisions
from .ranks import rank_values


class Sample(NamedTuple):
    """A tree's value is the gain of the rows it treats, less `penalty` for each split.

    A feature is one column of codes. An ordered feature with missing values is two: one with
    the missing rows last and one with them first.
    """

    codes: Ints
    """(columns, n) each row's rank among the distinct values, or its level."""
    sizes: Ints
    """(columns,) the number of codes."""
    kinds: Ints
    """(columns,) ORDERED, FACTOR or LOOSE."""
    features: Ints
    """(columns,) the feature that each column came from."""
    gain: Ints
    """(n,)"""
    load: Ints
    """(limits, n) what each row adds to each limit on the size of a leaf."""
    least: Ints
    """(limits,) the load that every leaf must reach."""
    penalty: int


def encode(
    values: Sequence[Floats], unordered: Sequence[bool], n: int, crew: Crew
) -> tuple[Ints, Ints, Ints, Ints]:
    """The `codes`, `sizes`, `kinds` and `features` of a sample. NaN is a missing value."""
    twice = [not free and np.isnan(x).any() for x, free in zip(values, unordered, strict=True)]
    features = np.repeat(np.arange(len(values)), np.array(twice, np.int64) + 1)
    codes = np.empty((len(features), n), np.uint32)
    sizes = np.empty(len(features), np.int64)

    def rank(feature: int) -> None:
        column = np.searchsorted(features, feature)
        sizes[column] = size = rank_values(values[feature], codes[column])
        if twice[feature]:
            codes[column + 1], sizes[column + 1] = (codes[column] + 1) % size, size

    crew.each(rank, range(len(values)), work=10.0 * n * len(values), finish=True)
    kinds = np.where(np.array(unordered, bool)[features] & (sizes > 2), FACTOR, ORDERED)
    return codes, sizes, kinds.astype(np.int64), features.astype(np.int64)


def restrict(sample: Sample, rows: Ints) -> Sample:
    """The sample of some rows, with ordered columns ranked afresh."""
    codes = np.empty((len(sample.codes), len(rows)), np.uint32)
    sizes = sample.sizes.copy()
    seen = np.empty(sizes.max(), np.uint32)
    _rank_again(sample.codes, sample.kinds, rows, codes, sizes, seen)
    gain, load = sample.gain.take(rows), sample.load.take(rows, axis=1)
    kinds, features, least = sample.kinds, sample.features, sample.least
    return Sample(codes, sizes, kinds, features, gain, load, least, sample.penalty)


@kernel
def _rank_again(old: Ints, kinds: Ints, rows: Ints, new: Ints, sizes: Ints, seen: Ints) -> None:
    for column in range(len(old)):
        seen[: sizes[column]] = kinds[column] != ORDERED  # A factor keeps all its levels.
        for row in rows:
            seen[old[column, row]] = 1
        count = 0
        for code in range(sizes[column]):
            seen[code], count = count, count + seen[code]
        sizes[column] = count
        for i in range(len(rows)):
            new[column, i] = seen[old[column, rows[i]]]


def large_factors(sample: Sample) -> Bools:
    """The columns with too many levels to search every subset."""
    return (sample.kinds != ORDERED) & (sample.sizes > EXHAUSTIVE_LEVELS)


def loosen(sample: Sample) -> Sample:
    """The sample in which a last split on a large factor ignores the leaf sizes."""
    return sample._replace(kinds=np.where(large_factors(sample), LOOSE, sample.kinds))


def value_of(sample: Sample, plan: Plan) -> int:
    treated = decisions(plan, len(sample.gain))
    return int(sample.gain @ treated) - count_splits(plan) * sample.penalty


def ceiling(sample: Sample) -> int:
    """The gain of treating just the rows that gain by it, which no tree exceeds."""
    return int(np.maximum(sample.gain, 0).sum())
