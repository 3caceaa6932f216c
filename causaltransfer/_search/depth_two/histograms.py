"""Each column's codes pooled into bins, and the sums of the rows in each bin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..encoding import Columns
from ..instance import Instance
from ..kernel import ORDERED, kernel, step, unsigned

POSITIVE, NEGATIVE = 0, 1


class Histograms(NamedTuple):
    """An instance in bins. A *channel* is an amount to sum: an arm's gains, or a limit's loads.

    Gains are measured from the reference arm, which is the best one for all rows together. Most
    leaves of a weak tree take that arm, and their bound of zero is then exact.
    """

    amounts: Ints
    """(channels, n) the arms, and then the limits."""
    totals: Ints
    """(channels,)"""
    arms: int
    reference: int
    least: Ints
    penalty: int
    width: int
    """The most rows that a block leaves open."""
    highest: Ints
    """(n,) each row's largest gain among the other arms."""
    lowest: Ints
    """(n,) and its smallest."""
    order: Ints
    is_cut: Bools
    kinds: Ints
    bin_of: Ints
    """(n, columns) a factor, or a column with few codes, has a bin for each code."""
    counts: Ints
    """(columns,) the number of bins."""
    starts: Ints
    """(columns, bins + 1) where each bin starts in the column's order."""
    pooled: Ints
    """(columns, bins) all bits set where a bin has several codes, so that cuts fall inside it."""
    sums: Ints
    """(channels, sign, columns, bins) the POSITIVE amounts, and the sizes of the NEGATIVE."""


def make_histograms(instance: Instance) -> tuple[Histograms, int]:
    """The histograms, and the value of giving every row the reference arm."""
    columns, gains, n = instance.columns, instance.gains, instance.n
    arms, count = len(gains), len(columns.sizes)
    values = gains.sum(axis=1)
    reference = int(values.argmax())
    amounts = np.concatenate([gains, instance.loads])
    if reference > 0:
        amounts[:arms] -= gains[reference]
    if arms == 2:
        highest = lowest = amounts[1 - reference]
    else:
        highest, lowest = amounts[:arms].max(axis=0), amounts[:arms].min(axis=0)
    (resolution, width), sizes = resolution_for(n), columns.sizes.tolist()
    bins = max(
        min(size, 2 * resolution) if kind == ORDERED else size
        for size, kind in zip(sizes, columns.kinds.tolist(), strict=True)
    )
    histograms = Histograms(
        amounts, amounts.sum(axis=1), arms, reference, instance.least, instance.penalty,
        width, highest, lowest, columns.order, columns.is_cut, columns.kinds,
        bin_of=np.empty((n, count), np.uint16),
        counts=np.empty(count, np.int64),
        starts=np.empty((count, bins + 1), np.int64),
        pooled=np.empty((count, bins), np.int64),
        sums=np.zeros((len(amounts), 2, count, bins), np.int64),
    )  # fmt: skip
    by_code = np.empty(max(sizes), np.uint32)
    _fill_bins(columns, resolution, by_code, *histograms[-5:], amounts, reference)
    return histograms, int(values[reference])


def resolution_for(n: int) -> tuple[int, int]:
    """About how many bins a column gets, and the most rows that a block spans.

    A bound errs by the gains of a bin and of a block, and trees differ by some multiple of √n.
    """
    bins = min(max(int(3 * math.sqrt(n)), 24), 4096)
    return bins, 3 * n // bins


@kernel
def _fill_bins(
    columns: Columns,
    resolution: int,
    by_code: Ints,
    bin_of: Ints,
    counts: Ints,
    starts: Ints,
    pooled: Ints,
    sums: Ints,
    amounts: Ints,
    reference: int,
) -> None:
    n = len(bin_of)
    for column in range(len(counts)):
        codes, size = columns.codes[column], columns.sizes[column]
        room = n // resolution + 1
        if size <= resolution or columns.kinds[column] != ORDERED:
            room = -1
        for code in range(size):
            by_code[code] = 0
        for row in range(n):
            by_code[codes[row]] += 1
        # Codes share a bin while their rows fit. Any two neighbouring bins overflow the room,
        # so there are at most twice `resolution` of them.
        count, start, end = 0, -n - 1, 0
        for code in range(size):
            rows = int(by_code[code])
            if end + rows - start > room:
                starts[column, count], pooled[column, count] = end, 0
                count, start = count + 1, end
            else:
                pooled[column, unsigned(count - 1)] = -1
            by_code[code], end = count - 1, end + rows
        counts[column], starts[column, count] = count, n
        for row in range(n):
            bin_of[row, column] = by_code[codes[row]]
    for channel in range(len(amounts)):
        for row in range(n if channel != reference else 0):
            amount = amounts[channel, row]
            for column in range(len(counts)):
                sums[channel, unsigned(amount < 0), column, bin_of[row, column]] += abs(amount)


@step
def add_rows(sums: Ints, amounts: Ints, bin_of: Ints, rows: Ints) -> int:
    """Add some rows to one channel's histograms, and return the sum of their amounts."""
    total = 0
    for i in range(len(rows)):
        row = rows[i]
        amount = amounts[row]
        for column in range(bin_of.shape[1]):
            sums[unsigned(amount < 0), column, bin_of[row, column]] += abs(amount)
        total += amount
    return total
