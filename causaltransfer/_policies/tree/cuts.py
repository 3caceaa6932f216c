"""From the search's partitions of the rows to splits that new rows can follow."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._search.partition import Fork, Partition
from ..._types import Bools, Floats, Ints
from ..features import Feature
from .nodes import Leaf, Node, Split


class Describer:
    """Words each partition in terms of its feature."""

    def __init__(self, features: Sequence[Feature], values: Sequence[Floats]) -> None:
        """`values` holds each feature's numbers or level codes, with NaN for missing."""
        self._features, self._values = features, values
        self._incomplete = [bool(np.isnan(x).any()) for x in values]

    def node(self, tree: Partition, rows: Ints | None, reach: Bools) -> Node:
        """The subtree that those of the searched `rows` that are in `reach` come to."""
        if not isinstance(tree, Fork):
            return Leaf(tree)
        feature, x = self._features[tree.feature], self._values[tree.feature]
        x = x if rows is None else x.take(rows)
        sides = [(tree.left, reach & tree.goes_left), (tree.right, reach & ~tree.goes_left)]
        # The side with the smallest value is the left one, and missing values alone go right.
        left, right = (x.compress(side) for _, side in sides)
        if np.fmin.reduce(right, initial=math.inf) < np.fmin.reduce(left, initial=math.inf):
            left, right, sides = right, left, sides[::-1]
        # What none of these rows has, be it a level or a missing value, follows most of them.
        larger_left = len(left) >= len(right)
        missing_left = None
        if self._incomplete[tree.feature]:
            missing_left = bool(np.isnan(left).any() or (larger_left and not np.isnan(right).any()))
            left, right = left[~np.isnan(left)], right[~np.isnan(right)]
        children = [self.node(subtree, rows, side) for subtree, side in sides]
        if feature.levels is None:
            cut = shortest_cut(float(left.max()), float(right.min())) if len(right) else None
            binary = cut == 0 and self._is_binary(tree.feature)
            return Split(feature, cut, (), missing_left, children[0], children[1], binary)
        codes = np.arange(len(feature.levels))
        if len(right) == 0:
            chosen = codes >= 0
        elif feature.ordered:
            chosen = codes <= (left.max() + right.min()) / 2
        else:
            chosen = ~np.isin(codes, right) if larger_left else np.isin(codes, left)
        levels = tuple(feature.levels[code] for code in codes[chosen])
        return Split(feature, None, levels, missing_left, children[0], children[1])

    def _is_binary(self, feature: int) -> bool:
        x = self._values[feature]
        return bool(((x == 0) | (x == 1) | np.isnan(x)).all())


def shortest_cut(low: float, high: float) -> float:
    """The decimal with the fewest digits in `low <= cut < high`, and of those the most central."""
    (a, b), (c, d) = low.as_integer_ratio(), high.as_integer_ratio()
    top, bottom = a * d + c * b, 2 * b * d  # The midpoint, as an exact fraction.
    coarsest = min(math.floor(math.log10(max(abs(low), abs(high)))) + 1, 308)
    for exponent in range(coarsest, coarsest - 19, -1):
        unit = bottom * 10 ** max(exponent, 0)
        below, rest = divmod(top * 10 ** max(-exponent, 0), unit)
        for multiple in (below, below + 1) if 2 * rest <= unit else (below + 1, below):
            if low <= (cut := float(f"{multiple}e{exponent}")) < high:
                return cut
    return low
