"""A fitted tree: its nodes and their conditions, its decisions, and its saved form."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd

from ..._data.formula.expressions import is_reserved, quote
from ..._search.partition import Fork, Partition
from ..._types import Bools, Floats, Ints, Label, Table
from ..features import Feature, numbers_of, require_complete
from ..policy import Policy, Segments

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")
_PLAIN_LEVEL = re.compile(rf"[A-Za-z_][A-Za-z0-9_]*|{_WHOLE_NUMBER.pattern}")
_MISSING_GOES = {True: "left", False: "right", None: None}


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


@dataclass(frozen=True, repr=False)
class TreePolicy(Policy):
    """A fitted decision tree.

    Attributes
    ----------
    gap : float
        The most by which an allowed tree might be better on the fitted rows, in mean reward.
    root : node
        A leaf, with the position of its arm as `action`, or a split, with its `feature`, its
        `condition()`, and the nodes `left`, where that holds, and `right`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Tree().fit({"age": [20, 40, 60]}, [[0, -1], [0, 1], [0, 2]])
    >>> policy.depth, policy.proven, str(policy.root.condition())
    (1, True, 'age <= 30')
    """

    _kind: ClassVar[str] = "tree"
    root: Node
    features: tuple[Feature, ...]
    gap: float = 0.0
    caveats: tuple[str, ...] = ()
    arms: tuple[Label, ...] | None = None
    stable: bool = False
    """Whether it was learned from denoised rewards, and so does not aim at the optimum."""

    @property
    def depth(self) -> int:
        """The most conditions on the way to a leaf. It can be less than the depth searched."""
        return depth_of(self.root)

    @property
    def proven(self) -> bool:
        """Whether no allowed tree has a better mean reward on the fitted rows."""
        return self.gap == 0

    def __str__(self) -> str:
        leaves = list(leaves_of(self.root))
        if self.arms is not None:
            verbs = [f"give {self.arms[action]}" for _, action in leaves]
            width = max(map(len, verbs))
            rules = [
                f"{verb:{width}} if {rule}" for verb, (rule, _) in zip(verbs, leaves, strict=True)
            ]
            if len(leaves) == 1:
                rules = [f"{verbs[0]} to everyone"]
        elif len(leaves) == 1:
            rules = ["treat everyone" if leaves[0][1] else "treat no one"]
        else:
            verbs = ["do not treat", "treat       "]
            rules = [f"{verbs[action]} if {label}" for label, action in leaves]
        if not (self.proven or self.stable):
            rules.append("(not proven optimal)")
        return "\n".join(rules)

    def notes(self) -> tuple[str, ...]:
        return self.caveats

    def decide(self, table: pd.DataFrame) -> Ints:
        arms = np.zeros(len(table), np.int64)
        for leaf, rows in _route(self.root, table, np.ones(len(table), bool)):
            if leaf.action:
                arms += leaf.action * rows
        return arms

    def segments(self, X: Table) -> Segments:
        table = self._read(X)
        index = np.zeros(len(table), np.int64)
        for position, (_, rows) in enumerate(_route(self.root, table, np.ones(len(table), bool))):
            index += position * rows
        labels, actions = zip(*leaves_of(self.root), strict=True)
        return Segments(labels, actions, index)

    def _to_json(self) -> dict[str, Any]:
        body = {"root": _write_node(self.root), "gap": self.gap, "notes": list(self.caveats)}
        return {**body, "stable": True} if self.stable else body

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        gap, notes = _finite(body["gap"]), body["notes"]
        if gap < 0 or not isinstance(notes, list) or not all(isinstance(n, str) for n in notes):
            raise ValueError("the gap is negative, or the notes are not a list of texts")
        by_name = {feature.name: feature for feature in features}
        root = _read_node(body["root"], by_name, body.get("n_arms", 2))
        return cls(root, features, gap, tuple(notes), stable=body.get("stable") is True)


def _route(node: Node, table: pd.DataFrame, reach: Bools) -> Iterator[tuple[Leaf, Bools]]:
    """Each leaf and its rows. A value may be missing in a row that never comes to its split."""
    if isinstance(node, Leaf):
        yield node, reach
        return
    column = table[node.feature.name]
    if node.missing_left is None and column.hasnans:
        require_complete(column[reach].to_frame())
    goes_left = node.condition().holds(numbers_of(column))
    yield from _route(node.left, table, reach & goes_left)
    yield from _route(node.right, table, reach & ~goes_left)


def _write_node(node: Node) -> dict[str, Any]:
    if isinstance(node, Leaf):
        return {"action": node.action}
    test: dict[str, Any] = {"levels": list(node.levels)}
    if node.feature.levels is None:
        test = {"cut": node.cut, "binary": True} if node.binary else {"cut": node.cut}
    return {
        "feature": node.feature.name,
        **test,
        "missing": _MISSING_GOES[node.missing_left],
        "left": _write_node(node.left),
        "right": _write_node(node.right),
    }


def _read_node(saved: dict[str, Any], features: dict[str, Feature], arms: int) -> Node:
    if "action" in saved:
        if len(saved) > 1 or saved["action"] not in range(arms):
            raise ValueError(f"a leaf must hold an action from 0 to {arms - 1} and nothing else")
        return Leaf(int(saved["action"]))
    feature = features[saved["feature"]]
    missing_left = {text: side for side, text in _MISSING_GOES.items()}[saved["missing"]]
    left, right = (_read_node(saved[side], features, arms) for side in ("left", "right"))
    if feature.levels is None:
        cut = None if saved["cut"] is None and missing_left is False else _finite(saved["cut"])
        binary = cut == 0 and saved.get("binary") is True
        return Split(feature, cut, (), missing_left, left, right, binary)
    levels = saved["levels"]
    if not isinstance(levels, list) or not levels or not set(levels) <= set(feature.levels):
        raise ValueError(f"a split does not list levels of {feature.name!r}")
    return Split(feature, None, tuple(levels), missing_left, left, right)


def _finite(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a finite number")
    return float(value)
