"""A fitted tree: its decisions, its printed rules and its saved form."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._types import Bools, Ints, Label
from ..base import Policy, Segments
from ..features import Feature, require_complete
from .nodes import Leaf, Node, Split, depth_of, leaves_of, numbers_of


@dataclass(frozen=True, repr=False)
class TreePolicy(Policy):
    """A fitted decision tree.

    Attributes
    ----------
    depth : int
        The most conditions on the way to a leaf. It can be less than the depth searched.
    proven : bool
        Whether no allowed tree has a better mean reward on the fitted rows.
    gap : float
        The most by which one might be better, in mean reward. Zero when proven.
    """

    _kind: ClassVar[str] = "tree"
    root: Node
    features: tuple[Feature, ...]
    gap: float = 0.0
    caveats: tuple[str, ...] = ()
    arms: tuple[Label, ...] | None = None
    stable: bool = False
    """Whether `StableTree` learned it. Such a tree does not aim at the optimum."""

    @property
    def depth(self) -> int:
        return depth_of(self.root)

    @property
    def proven(self) -> bool:
        return self.gap == 0

    def __str__(self) -> str:
        leaves = list(leaves_of(self.root))
        if len(leaves) == 1:
            rules = ["treat everyone" if leaves[0][1] else "treat no one"]
        else:
            verbs = ("do not treat", "treat       ")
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
                np.putmask(arms, rows, leaf.action)
        return arms

    def segments(self, X: Any) -> Segments:
        table = self._read(X)
        index = np.zeros(len(table), np.int64)
        for position, (_, rows) in enumerate(_route(self.root, table, np.ones(len(table), bool))):
            index[rows] = position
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
        root = _read_node(body["root"], {feature.name: feature for feature in features})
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


_MISSING_GOES = {True: "left", False: "right", None: None}


def _write_node(node: Node) -> dict[str, Any]:
    if isinstance(node, Leaf):
        return {"action": node.action}
    test = {"cut": node.cut} if node.feature.levels is None else {"levels": list(node.levels)}
    return {
        "feature": node.feature.name,
        **test,
        "missing": _MISSING_GOES[node.missing_left],
        "left": _write_node(node.left),
        "right": _write_node(node.right),
    }


def _read_node(saved: dict[str, Any], features: dict[str, Feature]) -> Node:
    if "action" in saved:
        if saved not in ({"action": 0}, {"action": 1}):
            raise ValueError("a leaf must hold an action of 0 or 1 and nothing else")
        return Leaf(int(saved["action"]))
    feature = features[saved["feature"]]
    missing_left = {text: side for side, text in _MISSING_GOES.items()}[saved["missing"]]
    children = _read_node(saved["left"], features), _read_node(saved["right"], features)
    if feature.levels is None:
        cut = None if saved["cut"] is None and missing_left is False else _finite(saved["cut"])
        return Split(feature, cut, (), missing_left, *children)
    levels = saved["levels"]
    if not isinstance(levels, list) or not levels or not set(levels) <= set(feature.levels):
        raise ValueError(f"a split does not list levels of {feature.name!r}")
    return Split(feature, None, tuple(levels), missing_left, *children)


def _finite(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a finite number")
    return float(value)
