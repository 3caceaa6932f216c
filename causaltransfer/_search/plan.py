"""A tree as the search sees it: partitions of the rows, with no names or printed cuts."""

from __future__ import annotations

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
    left: Plan
    right: Plan


Plan: TypeAlias = Fork | bool
"""A leaf is whether to treat."""


class Sketch(NamedTuple):
    """A tree without its last level: root `root` is cut just after `row`.

    None in place of a subtree stands for the best tree of at most one split.
    """

    root: int
    row: int
    left: Sketch | None = None
    right: Sketch | None = None

    def renumber(self, rows: Ints) -> Sketch:
        """The same tree, found on `rows`, in terms of the sample that they were taken from."""
        left, right = (side and side.renumber(rows) for side in (self.left, self.right))
        return Sketch(self.root, int(rows[self.row]), left, right)


def decisions(plan: Plan, n: int) -> Bools:
    """Whether each row is treated."""
    if not isinstance(plan, Fork):
        return np.full(n, plan)
    left, right = decisions(plan.left, n), decisions(plan.right, n)
    return (plan.goes_left & left) | (~plan.goes_left & right)


def count_splits(plan: Plan) -> int:
    return 1 + count_splits(plan.left) + count_splits(plan.right) if isinstance(plan, Fork) else 0


def prune(plan: Plan, reach: Bools) -> Plan:
    """Remove the splits that change no decision on the rows in `reach`. Leaves only grow."""
    if not isinstance(plan, Fork):
        return plan
    to_left, to_right = reach & plan.goes_left, reach & ~plan.goes_left
    left, right = prune(plan.left, to_left), prune(plan.right, to_right)
    differ = decisions(left, len(reach)) != decisions(right, len(reach))
    if not (differ & to_right).any():
        return prune(left, reach)
    if not (differ & to_left).any():
        return prune(right, reach)
    return Fork(plan.feature, plan.goes_left, left, right)
