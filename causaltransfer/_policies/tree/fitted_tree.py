"""A fitted tree: its decisions, its printed rules and its saved form."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._types import Bools, Ints, Label, Table
from ..features import Feature, require_complete
from ..policy import Policy, Segments
from .nodes import Leaf, Node, Split, depth_of, leaves_of, numbers_of

_MISSING_GOES = {True: "left", False: "right", None: None}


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
    """Whether `StableTree` learned it. Such a tree does not aim at the optimum."""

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
