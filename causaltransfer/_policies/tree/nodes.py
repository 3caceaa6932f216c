"""The nodes of a fitted tree, their conditions, and how the search's partitions become them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._data.formula.expressions import is_reserved, quote
from ..._search.partition import Fork, Partition
from ..._types import Bools, Floats, Ints
from ..features import Feature

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_PLAIN_LEVEL = re.compile(rf"[A-Za-z_][A-Za-z0-9_]*|{_WHOLE_NUMBER.pattern}")


@dataclass(frozen=True)
class Branch:
    """The values of one feature that pass: `low < x <= high`, or a set of levels."""

    feature: Feature
    low: float = -math.inf
    high: float = math.inf
    levels: tuple[str, ...] = ()
    missing: bool | None = None
    """Whether a missing value passes, or None if the tree has no branch for one."""
    binary: bool = False

    def __and__(self, other: Branch) -> Branch:
        return replace(
            self,
            low=max(self.low, other.low),
            high=min(self.high, other.high),
            levels=tuple(level for level in self.levels if level in other.levels),
            missing=self.missing and other.missing,
            binary=self.binary or other.binary,
        )

    def holds(self, x: Floats) -> Bools:
        """Which of the values that `numbers_of` gave pass."""
        if self.feature.levels is None:
            return ((self.low < x) & (x <= self.high)) | (np.isnan(x) & bool(self.missing))
        chosen = set(self.levels)
        passes = [level in chosen for level in self.feature.levels] + [bool(self.missing)]
        return np.array(passes)[np.fmax(x, -1).astype(np.intp)]

    def __str__(self) -> str:
        name, levels = quote(self.feature.name), self.feature.levels
        if not (self.low < self.high if levels is None else self.levels):
            return f"{name} is missing"
        if (self.low, self.high) == (-math.inf, math.inf) and levels in (None, self.levels):
            return f"{name} is not missing"
        test = self._range_text(name) if levels is None else self._levels_text(name)
        if self.missing is None:
            return test
        return (
            f"({test} or {name} is missing)"
            if self.missing
            else f"{test} and {name} is not missing"
        )

    def _levels_text(self, name: str) -> str:
        if len(self.levels) > 1:
            return f"{name} in {{{', '.join(map(_level_text, self.levels))}}}"
        level = self.levels[0]
        return f"{name} == {level if _WHOLE_NUMBER.fullmatch(level) else repr(level)}"

    def _range_text(self, name: str) -> str:
        if self.binary:
            return f"{name} == {int(self.high == math.inf)}"
        low, high = _number_text(self.low), _number_text(self.high)
        if self.low == -math.inf:
            return f"{name} <= {high}"
        return f"{name} > {low}" if self.high == math.inf else f"{low} < {name} <= {high}"


@dataclass(frozen=True)
class Leaf:
    action: int
    """The position of its arm."""


@dataclass(frozen=True)
class Split:
    """Rows go left if their number is at most `cut`, or their level is in `levels`."""

    feature: Feature
    cut: float | None
    """None for a factor, and where every number goes left and only missing values go right."""
    levels: tuple[str, ...]
    missing_left: bool | None
    """None where no branch was learned for a missing value."""
    left: Node
    right: Node
    binary: bool = False
    """Whether the cut parts 0 from 1 in a column that held no other number."""

    def condition(self, left: bool = True) -> Branch:
        """What a row must meet to go to one side. Its `str` is the printed text."""
        missing = None if self.missing_left is None else self.missing_left == left
        passing = Branch(self.feature, missing=missing, binary=self.binary)
        if self.feature.levels is not None:
            chosen = set(self.levels)
            levels = tuple(level for level in self.feature.levels if (level in chosen) == left)
            return replace(passing, levels=levels)
        cut = math.inf if self.cut is None else self.cut
        return replace(passing, high=cut) if left else replace(passing, low=cut)


Node: TypeAlias = Leaf | Split


def numbers_of(column: pd.Series) -> Floats:
    """A column's numbers, or its level codes, with NaN for missing."""
    if not is_factor(column):
        return column.to_numpy(np.float64)
    codes = column.array.codes
    return np.where(codes < 0, np.nan, codes)


def depth_of(node: Node) -> int:
    return 1 + max(depth_of(node.left), depth_of(node.right)) if isinstance(node, Split) else 0


def splits_of(node: Node) -> Iterator[Split]:
    if isinstance(node, Split):
        yield node
        yield from splits_of(node.left)
        yield from splits_of(node.right)


def leaves_of(node: Node, path: tuple[Branch, ...] = ()) -> Iterator[tuple[str, int]]:
    """Each leaf's whole condition and its action, from left to right."""
    if isinstance(node, Leaf):
        yield _path_text(path), node.action
    else:
        yield from leaves_of(node.left, (*path, node.condition(left=True)))
        yield from leaves_of(node.right, (*path, node.condition(left=False)))


def _path_text(path: Iterable[Branch]) -> str:
    merged: dict[str, Branch] = {}
    for condition in path:
        name = condition.feature.name
        merged[name] = merged.get(name, condition) & condition
    return " and ".join(map(str, merged.values())) or "everyone"


def _level_text(level: str) -> str:
    return level if _PLAIN_LEVEL.fullmatch(level) and not is_reserved(level) else repr(level)


def _number_text(number: float) -> str:
    return repr(number).removesuffix(".0")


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
