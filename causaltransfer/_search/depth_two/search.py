"""The two questions that are put to a search of depth 2, and which search answers them."""

from __future__ import annotations

import threading
from typing import Protocol

from ..._types import Ints
from ..instance import Instance
from ..kernel import is_compiled
from ..partition import Sketch
from ..roots import Roots
from ..workers import Workers
from .bounded import BoundedSearch
from .plain import PlainSearch, count_steps
from .solve import solve_roots

_MOST_STEPS_AT_ONCE, _MOST_STEPS_IN_ALL = 3e5, 1e9
"""A step of the plain search takes some 40 ns."""


class DepthTwo(Protocol):
    def best(self, floor: int, order: Ints) -> tuple[int, Sketch]:
        """The best tree and its value, which is NEVER if none reaches the floor.

        Roots are taken in the given order. Ties go to the first root, and then the first cut.
        """

    def good_cuts(self, floor: int, most: int) -> Ints:
        """(cuts, 3) the value, root and row of the best root cuts that reach the floor."""


class _Allowance:
    """The steps that this process may still take before compiling the bounds is worth the wait."""

    def __init__(self, steps: float) -> None:
        self._left, self._lock = steps, threading.Lock()

    def take(self, steps: float) -> bool:
        with self._lock:
            if steps > min(self._left, _MOST_STEPS_AT_ONCE):
                self._left = 0
                return False
            self._left -= steps
            return True


_ALLOWANCE = _Allowance(_MOST_STEPS_IN_ALL)


def depth_two(instance: Instance, roots: Roots, workers: Workers) -> DepthTwo:
    """Both searches give the same answers."""
    if stays_plain(instance, roots):
        return PlainSearch(instance, roots, workers)
    return BoundedSearch(instance, roots, workers)


def stays_plain(instance: Instance, roots: Roots, searches: int = 1) -> bool:
    """Whether so many searches are a small first job, which takes the one that compiles sooner.

    After one job that is not, none is.
    """
    steps = searches * count_steps(instance, roots)
    return not is_compiled(solve_roots) and _ALLOWANCE.take(steps)
