"""Each column's codes pooled into bins, and the sums of the rows in each bin."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Ints
from ..instance import Instance
from ..kernel import ORDERED, kernel, prefetch, step, unsigned
from ..roots import allowed_range

POSITIVE, NEGATIVE = 0, 1
FIRST, END, LUMPY = 0, 1, 2
_LOOK_AHEAD = 12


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
    """The most open rows in a block that is solved. One that is only bounded may have more."""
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
    spans: Ints
    """(columns, 3) the FIRST bin with a cut that the leaf sizes allow on all rows, the END of those
    bins, and whether the column is LUMPY: some code of several rows has a bin to itself."""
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
    (resolution, width), sizes = resolution_for(n, count), columns.sizes.tolist()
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
        spans=np.empty((count, 3), np.int64),
        sums=np.zeros((len(amounts), 2, count, bins), np.int64),
    )  # fmt: skip
    by_code = np.empty(max(sizes), np.uint32)
    _fill_bins(
        histograms, columns.codes, columns.sizes, resolution, by_code, np.arange(n, dtype=np.uint32)
    )
    return histograms, int(values[reference])


def resolution_for(n: int, columns: int) -> tuple[int, int]:
    """About how many bins a column gets, and the most open rows in a block that is solved.

    A bound errs by the gains of a bin and of a block, and trees differ by some multiple of √n.
    With many columns, few come near the best, so coarser bounds will do.
    """
    fineness = min(max(7 / math.sqrt(columns), 1.4), 3)
    return min(max(int(fineness * math.sqrt(n)), 24), 4096), int(fineness * math.sqrt(n) / 3)


@kernel
def _fill_bins(
    histograms: Histograms, codes: Ints, sizes: Ints, resolution: int, by_code: Ints, everyone: Ints
) -> None:
    bin_of, starts, pooled = histograms.bin_of, histograms.starts, histograms.pooled
    n, loads = len(bin_of), histograms.amounts[histograms.arms :]
    for column in range(len(sizes)):
        room = n // resolution + 1
        if sizes[column] <= resolution or histograms.kinds[column] != ORDERED:
            room = -1
        for code in range(sizes[column]):
            by_code[code] = 0
        for row in range(n):
            by_code[codes[column, row]] += 1
        # Codes share a bin while their rows fit. Any two neighbouring bins overflow the room,
        # so there are at most twice `resolution` of them.
        fewest, most = allowed_range(histograms.order[column], loads, histograms.least)
        count = end = first_bin = end_bin = 0
        start, lumpy = -n - 1, False
        for code in range(sizes[column]):
            rows = int(by_code[code])
            if end + rows - start > room:
                starts[column, unsigned(count)], pooled[column, unsigned(count)] = end, 0
                first_bin, end_bin = count if end < fewest else first_bin, end_bin + (end < most)
                count, start, lumpy = count + 1, end, lumpy | (2 * rows > room + 1)
            else:
                pooled[column, unsigned(count - 1)] = -1
            by_code[code], end = count - 1, end + rows
        histograms.counts[column], starts[column, count] = count, n
        span = histograms.spans[column]
        span[FIRST], span[END], span[LUMPY] = first_bin, end_bin, lumpy
        for row in range(n):
            bin_of[row, column] = by_code[codes[column, row]]
    for channel in range(len(histograms.amounts)):
        if channel != histograms.reference:
            sums, amounts = histograms.sums[channel], histograms.amounts[channel]
            add_rows(sums, amounts, bin_of, everyone)


@step
def add_rows(sums: Ints, amounts: Ints, bin_of: Ints, rows: Ints) -> int:
    """Add some rows to one channel's histograms, and return the sum of their amounts."""
    total = 0
    for i in range(len(rows)):
        # The rows come in no order that the processor could foresee, so it is told.
        prefetch(bin_of[rows[unsigned(min(i + _LOOK_AHEAD, len(rows) - 1))]])
        row = rows[i]
        amount = amounts[row]
        for column in range(bin_of.shape[1]):
            sums[unsigned(amount < 0), column, bin_of[row, column]] += abs(amount)
        total += amount
    return total
