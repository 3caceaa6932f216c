"""The subsets of a factor's levels that are worth moving from one arm to another, under a cap."""

from __future__ import annotations

import functools

import numpy as np

from ..._types import Bools, Ints
from ..kernel import EXHAUSTIVE_LEVELS, NEVER

_MOST_KNAPSACK_CELLS = 2 * 10**8


def list_subsets(
    spent: Ints, gain: Ints, loads: Ints, least: Ints, cap: int, thorough: bool
) -> tuple[Bools, bool]:
    """The (subsets, levels) candidates that leave both leaves large enough, from sums by level.

    The flag says whether the best subset within the cap is surely among them.
    """
    subsets = _all_subsets(len(gain)) if len(gain) <= EXHAUSTIVE_LEVELS else None
    if subsets is None and thorough:
        subsets = _best_subset(spent, gain, loads, least, cap)
    complete = subsets is not None
    if subsets is None:  # Greedily, by the gain for each unit spent.
        places = np.argsort(np.argsort(-gain / np.maximum(spent, 1e-9), kind="stable"))
        subsets = places <= np.arange(len(gain))[:, None]
    moved = subsets @ loads.T
    allowed = ((moved >= least) & (loads.sum(axis=1) - moved >= least)).all(axis=1)
    return subsets[allowed], complete


@functools.cache
def _all_subsets(size: int) -> Bools:
    return np.arange(2**size)[:, None] >> np.arange(size) & 1 > 0


def _best_subset(spent: Ints, gain: Ints, loads: Ints, least: Ints, cap: int) -> Bools | None:
    """None unless one small count, such as that of the rows, is all that the limits depend on."""
    if not spent.any():  # The two arms use the same, so only the leaf sizes bind.
        if len(loads) == 0:
            return (gain > 0)[None]
        spent, cap = loads[0], int(loads[0].sum())
    fewest = int(least.max(initial=0))
    most = min(cap, int(spent.sum()) - fewest)
    if (loads != spent).any() or (spent < 0).any() or len(gain) * most > _MOST_KNAPSACK_CELLS:
        return None
    return _knapsack(spent, gain, fewest, most)[None]


def _knapsack(sizes: Ints, gain: Ints, fewest: int, most: int) -> Bools:
    """The best subset with a total size from `fewest` to `most`, by dynamic programming."""
    subset = np.zeros(len(gain), bool)
    if most < fewest:
        return subset
    best = np.concatenate([[0], np.full(most, NEVER)])  # For exactly each size.
    taken = np.zeros((len(gain), most + 1), bool)
    for level in np.flatnonzero(sizes <= most).tolist():
        with_level = best[: most + 1 - sizes[level]] + gain[level]
        taken[level, sizes[level] :] = with_level > best[sizes[level] :]
        best[sizes[level] :] = np.maximum(with_level, best[sizes[level] :])
    size = fewest + int(best[fewest:].argmax())
    for level in reversed(range(len(gain))):
        if taken[level, size]:
            subset[level] = True
            size -= sizes[level]
    return subset
