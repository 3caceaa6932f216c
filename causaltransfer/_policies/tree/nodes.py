"""The nodes of a fitted tree, and the conditions that lead to them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._data.formula.expressions import is_reserved, quote
from ..._types import Bools, Floats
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
