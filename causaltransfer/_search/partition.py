"""A tree as the search sees it: a partition of the rows, with no names or printed cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Ints


@dataclass(frozen=True, eq=False)
class Fork:
    """A split. On an ordered feature, the smaller values go left."""

    feature: int
    goes_left: Bools
    """(n,) over all rows, whether or not they reach this split."""
    left: Partition
    right: Partition


Partition: TypeAlias = Fork | int
"""A leaf is the position of its arm."""


class Sketch(NamedTuple):
    """A tree without its last level: root `root` is cut just after `row`.

    None in place of a subtree stands for the best tree of at most one split.
    """

    root: int
    row: int
    left: Sketch | None = None
    right: Sketch | None = None

    def renumber(self, rows: Ints) -> Sketch:
        """The same tree, found on `rows`, in terms of the instance that they were taken from."""
        left, right = (side and side.renumber(rows) for side in (self.left, self.right))
        return Sketch(self.root, int(rows[self.row]), left, right)


class Incumbent(NamedTuple):
    """The best tree found, and a bound on all trees, which equals its value if it is the best."""

    value: int
    sketch: Sketch | None
    bound: int


def leaves(tree: Partition, reach: Bools) -> Iterator[tuple[int, Bools]]:
    """Each leaf's arm, and those of the rows in `reach` that come to it."""
    if isinstance(tree, Fork):
        yield from leaves(tree.left, reach & tree.goes_left)
        yield from leaves(tree.right, reach & ~tree.goes_left)
    else:
        yield tree, reach


def total(amounts: Ints, tree: Partition) -> int:
    """The sum, over the rows, of the (arms, n) amount for the arm that the tree gives each."""
    everyone = np.ones(amounts.shape[1], bool)
    return sum(int(amounts[arm] @ rows) for arm, rows in leaves(tree, everyone) if arm > 0)


def count_splits(tree: Partition) -> int:
    return 1 + count_splits(tree.left) + count_splits(tree.right) if isinstance(tree, Fork) else 0


def prune(tree: Partition, reach: Bools) -> Partition:
    """Remove the splits that change no decision on the rows in `reach`. Leaves only grow."""
    if not isinstance(tree, Fork):
        return tree
    to_left, to_right = reach & tree.goes_left, reach & ~tree.goes_left
    left, right = prune(tree.left, to_left), prune(tree.right, to_right)
    differ = _decisions(left) != _decisions(right)
    if not (differ & to_right).any():
        return prune(left, reach)
    if not (differ & to_left).any():
        return prune(right, reach)
    return Fork(tree.feature, tree.goes_left, left, right)


def _decisions(tree: Partition) -> Ints | np.int8:
    if not isinstance(tree, Fork):
        return np.int8(tree)
    return np.where(tree.goes_left, _decisions(tree.left), _decisions(tree.right))
