"""A rough forecast of a search's work, made before anything is allocated."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._exceptions import DataError
from .._types import Floats
from .deeper.triples import triples_work
from .kernel import EXHAUSTIVE_LEVELS

MOST_STEPS = 1e13
"""A step takes about a nanosecond, so this is some three hours of one core."""
_GLANCE = 2000


def refuse_if_hopeless(
    values: Sequence[Floats], unordered: Sequence[bool], n: int, depth: int, arms: int
) -> None:
    if depth < 2 or (depth == 2 and arms * n * len(values) ** 2 < MOST_STEPS / 1e4):
        return
    distinct = [len(np.unique(x[:: 1 + n // _GLANCE])) for x in values]
    steps = (arms - 1) * forecast(distinct, unordered, n, depth)
    if steps > MOST_STEPS:
        raise DataError(
            f"A search of depth {depth} on {n:,} rows and {len(values):,} features would take "
            f"about {steps:.0e} steps, and the limit is {MOST_STEPS:.0e} (some hours). Lower "
            "depth=, name fewer features=, round the features to fewer distinct values, or pass "
            "time_limit= to get the best tree found in that many seconds."
        )


def forecast(distinct: Sequence[int], unordered: Sequence[bool], n: float, depth: int) -> float:
    """The steps of a search with two arms, given each feature's number of distinct values."""
    orders = splits = probes = 0.0
    for size, free in zip(distinct, unordered, strict=True):
        if free and 1 < size <= EXHAUSTIVE_LEVELS:
            copies, cuts = math.comb(size - 1, (size - 1) // 2), 2 ** (size - 1) - 1
        else:
            copies, cuts = len(distinct) if free else 1, size - 1
        orders, splits = orders + copies, splits + cuts
        # The bounds leave a few times the square root of n cuts in each order to be tried.
        probes += copies * min(size - 1, n, 2 * math.sqrt(n))
    if depth == 2:
        return 3e5 + 3 * n * orders * len(distinct)
    steps = 2 * probes * forecast(distinct, unordered, n / 2, depth - 1)
    return min(steps, triples_work(n, splits, 2)) if depth == 3 else steps
