"""The search from end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .crew import Crew
from .grid import make_grid
from .integers import at_least, whole_numbers, whole_weights
from .kernel import NEVER
from .pairs import ROW, VALUE, search_roots
from .plan import Fork, Plan
from .sample import Sample, encode, list_roots, root_key
from .stump import best_stump


@dataclass(frozen=True)
class Options:
    depth: int
    min_leaf: float = 1
    min_arm: int = 0
    budget: float | None = None
    time_limit: float | None = None
    n_jobs: int | None = None


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    gap: float
    timed_out: bool = False
    partial: tuple[int, ...] = ()


def search(
    values: Sequence[Floats],
    unordered: Sequence[bool],
    gain: Floats,
    mass: Floats,
    arm: Ints | None,
    options: Options,
) -> Outcome:
    if options.depth > 2 or options.budget is not None:
        raise NotImplementedError
    n = len(gain)
    with Crew(options.n_jobs) as crew:
        if isinstance(options.min_leaf, float):
            weight = whole_weights(mass)
            limits = [(weight, at_least(options.min_leaf, int(weight.sum())))]
        else:
            limits = [(mass > 0, options.min_leaf)]
        if options.min_arm:
            limits += [(arm == a, options.min_arm) for a in (0, 1)]
        limits = [(load, least) for load, least in limits if load.min() < least]
        load = np.array([load for load, _ in limits], np.int64).reshape(-1, n)
        least = np.array([least for _, least in limits], np.int64)
        whole = whole_numbers(gain)[0] - 1
        sample = Sample(*encode(values, unordered, n, crew), whole, load, least, 2 * n)
        if options.depth == 0:
            return Outcome(bool(whole.sum() > 0), 0.0)
        value, plan = best_stump(sample, np.ones(n, bool))
        roots = list_roots(sample)
        if options.depth == 2 and len(roots.columns):
            found = np.full((len(roots.columns), 3), NEVER)
            chosen, floor = np.arange(len(found)), np.array([value + 1])
            search_roots(sample, make_grid(sample), roots, chosen, floor, crew.stop, found)
            root = int(found[:, VALUE].argmax())
            if found[root, VALUE] > value:
                key = root_key(sample, roots, root)
                left = key <= key[found[root, ROW]]
                feature = int(sample.features[roots.columns[root]])
                plan = Fork(
                    feature, left, best_stump(sample, left)[1], best_stump(sample, ~left)[1]
                )
        return Outcome(plan, 0.0)
