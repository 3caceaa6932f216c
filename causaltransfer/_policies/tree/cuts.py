"""From the search's partitions of the rows to splits that new rows can follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..._search.plan import Fork, Plan
from ..._types import Bools, Floats
from ..features import Feature
from .nodes import Leaf, Node, Split


@dataclass(frozen=True)
class Describer:
    """Words each partition in terms of its feature."""

    features: Sequence[Feature]
    values: Sequence[Floats]
    """Each feature's numbers or level codes in the searched rows, and NaN where missing."""
    incomplete: Sequence[bool]
    """Which features need a branch for missing values."""

    def node(self, plan: Plan, reach: Bools) -> Node:
        """The subtree for the rows in `reach`."""
        if not isinstance(plan, Fork):
            return Leaf(int(plan))
        feature, x = self.features[plan.feature], self.values[plan.feature]
        sides = [(plan.left, reach & plan.goes_left), (plan.right, reach & ~plan.goes_left)]
        # The side with the smallest value is the left one, and missing values alone go right.
        left, right = (x.take(rows.nonzero()[0]) for _, rows in sides)
        if np.fmin.reduce(right, initial=math.inf) < np.fmin.reduce(left, initial=math.inf):
            left, right, sides = right, left, sides[::-1]
        # What none of these rows has, be it a level or a missing value, follows most of them.
        larger_left = len(left) >= len(right)
        missing_left = None
        if self.incomplete[plan.feature]:
            missing_left = bool(np.isnan(left).any() or (larger_left and not np.isnan(right).any()))
            left, right = left[~np.isnan(left)], right[~np.isnan(right)]
        children = [self.node(*side) for side in sides]
        if feature.levels is None:
            cut = shortest_cut(float(left.max()), float(right.min())) if len(right) else None
            return Split(feature, cut, (), missing_left, *children)
        codes = np.arange(len(feature.levels))
        if len(right) == 0:
            chosen = codes >= 0
        elif feature.ordered:
            chosen = codes <= (left.max() + right.min()) / 2
        else:
            chosen = ~np.isin(codes, right) if larger_left else np.isin(codes, left)
        levels = tuple(feature.levels[code] for code in codes[chosen])
        return Split(feature, None, levels, missing_left, *children)


def shortest_cut(low: float, high: float) -> float:
    """The decimal with the fewest digits in `low <= cut < high`, and of those the most central."""
    middle = (Fraction(low) + Fraction(high)) / 2
    coarsest = min(math.floor(math.log10(max(abs(low), abs(high)))) + 1, 308)
    for exponent in range(coarsest, coarsest - 19, -1):
        unit = Fraction(10) ** exponent
        below = middle // unit
        for multiple in sorted((below, below + 1), key=lambda m: abs(m * unit - middle)):
            if low <= (cut := float(f"{multiple}e{exponent}")) < high:
                return cut
    return low
