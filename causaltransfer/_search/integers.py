"""Gains and weights as whole numbers, whose sums do not depend on the order of the rows."""

from __future__ import annotations

import math

import numpy as np

from .._types import Floats, Ints
from .kernel import LARGEST_TOTAL

# Divisible by 1 to 16, so that values in small whole ratios keep their ties exactly.
_STEPS_IN_MEDIAN = 720720 * 2**12
_ROOM = LARGEST_TOTAL // 4  # The rest is for the price that a budget puts on treating.
_SHARE_TOLERANCE = 1e-9


def whole_numbers(values: Floats) -> tuple[Ints, float]:
    """The values in multiples of a unit, and that unit, which scales with them."""
    sizes = np.abs(values[values != 0])
    if len(sizes) == 0:
        return np.zeros(values.shape, np.int64), 1.0
    largest = sizes.max()
    sizes /= largest
    sizes.partition(len(sizes) // 2)
    steps = _STEPS_IN_MEDIAN / max(sizes[len(sizes) // 2], 1e-30)
    steps /= 2.0 ** max(0, math.ceil(math.log2(sizes.sum() * steps / _ROOM)))
    return np.rint(values / largest * steps).astype(np.int64), float(largest / steps)


def whole_gains(rewards: Floats, capped: bool) -> tuple[Ints, float]:
    """Each arm's (arms, n) reward over that of the control as whole numbers, and their unit.

    Beside a penalty such as -1e15, all other gains would round to nothing. But a regret that
    outweighs the whole regret of a constant policy is never accepted, whatever its size. So it
    is cut down, and the best tree stays the same. If `capped`, only the control is surely allowed.
    """
    with np.errstate(over="ignore"):
        regrets = rewards.max(axis=0) - rewards
        totals = regrets.sum(axis=1)
        totals = totals[:1] if capped else totals
        np.minimum(regrets, 1000 * totals.min(initial=np.inf, where=totals > 0), out=regrets)
    gains = np.zeros(rewards.shape, np.int64)
    gains[1:], unit = whole_numbers(regrets[0] - regrets[1:])
    return gains, unit


def whole_weights(mass: Floats) -> Ints:
    """Weights as whole numbers. Equal weights become ones."""
    counted = mass > 0
    if ((mass == mass.max()) == counted).all() or not counted.any():
        return counted.astype(np.int64)
    return np.maximum(whole_numbers(mass)[0], counted)


def at_least(share: float, total: int) -> int:
    """The least whole amount that is this share of the total. 0.07 of 100 is 7, not 8."""
    return math.ceil(share * total * (1 - _SHARE_TOLERANCE))


def at_most(share: float, total: int) -> int:
    """The largest whole amount within this share of the total. 0.29 of 100 is 29, not 28."""
    return math.floor(share * total * (1 + _SHARE_TOLERANCE))
