"""The search from end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from .budget import best_within_budget
from .cost import refuse_if_hopeless
from .crew import Crew
from .exact import best_tree
from .integers import at_least, at_most, whole_numbers, whole_weights
from .plan import Plan, decisions
from .roots import list_roots
from .sample import Sample, ceiling, encode, large_factors, loosen, value_of
from .stump import best_stump


@dataclass(frozen=True)
class Options:
    """As for `Tree`. `min_leaf` counts the rows with mass if an int, and is a share if a float."""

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
    """No allowed tree's total gain is higher by more than this. Zero if the plan is the best."""
    timed_out: bool = False
    partial: tuple[int, ...] = ()
    """The factors of which only some subsets were searched."""
    too_small: bool = False
    """Whether the rows could not fill two leaves."""


def search(
    values: Sequence[Floats],
    unordered: Sequence[bool],
    gain: Floats,
    mass: Floats,
    arm: Ints | None,
    options: Options,
) -> Outcome:
    """The tree whose treated rows have the largest total gain.

    `values` holds each feature's numbers or level codes, with NaN for missing. `mass` is each
    row's weight in the budget and the leaf sizes, and `arm` is needed only for `min_arm`.
    """
    n, depth = len(gain), options.depth
    if options.time_limit is None:
        refuse_if_hopeless(values, unordered, n, depth)
    weight = whole_weights(mass)
    cap = at_most(1.0 if options.budget is None else options.budget, int(weight.sum()))
    # Rounding moves a sum by at most n / 2 units. So taking one unit from each row sends ties to
    # not treating, and a penalty of 2 n units for each split sends them to the simpler tree first.
    whole, unit = whole_numbers(_tamed(gain, options.budget is None))
    whole -= 1
    constant = Outcome(bool(whole.sum() > 0 and weight.sum() <= cap), 0.0)
    load, least = _leaf_limits(mass, weight, arm, options)
    if depth == 0 or (load.sum(axis=1) < 2 * least).any():
        return replace(constant, too_small=depth > 0 and n > 1)

    with Crew(options.n_jobs, options.time_limit) as crew:
        sample = Sample(*encode(values, unordered, n, crew), whole, load, least, 2 * n)
        roots = list_roots(sample)
        if not (sample.sizes > 1).any():
            return constant
        plan, bound = best_tree(sample, roots, depth, crew)
        partial = large_factors(sample)
        if partial.any():
            loose = best_stump(loosen(sample), np.ones(n, bool))[0] if depth == 1 else None
            bound = ceiling(sample) if loose is None else loose
        if weight @ decisions(plan, n) > cap or (depth == 1 and bound > value_of(sample, plan)):
            plan, bound = best_within_budget(sample, roots, depth, crew, weight, cap, plan, bound)
        timed_out = bool(crew.stop[0])

    # The penalties and the rounding are no part of the problem, so a gap within them is none.
    gap, tolerance = bound - value_of(sample, plan), 2**depth * sample.penalty
    if gap <= tolerance:
        return Outcome(plan, 0.0)
    return Outcome(plan, (gap + tolerance) * unit, timed_out, tuple(sample.features[partial]))


def _tamed(gain: Floats, unlimited: bool) -> Floats:
    """Cap penalties such as -1e15, beside which all other gains would round to nothing.

    A loss that outweighs all gains together is never accepted, whatever its size, so the best tree
    stays the same. With no budget, the same holds for a gain that outweighs all losses.
    """
    with np.errstate(over="ignore"):
        gains, losses = gain[gain > 0].sum(), -gain[gain < 0].sum()
        floor = -1000 * gains if gains else -np.inf
        return np.clip(gain, floor, 1000 * losses if losses and unlimited else np.inf)


def _leaf_limits(
    mass: Floats, weight: Ints, arm: Ints | None, options: Options
) -> tuple[Ints, Ints]:
    """A sample's `load` and `least`, without the limits that any one row meets."""
    if isinstance(options.min_leaf, float):
        limits = [(weight, at_least(options.min_leaf, int(weight.sum())))]
    else:
        limits = [(mass > 0, min(options.min_leaf, len(mass) + 1))]
    if arm is not None:
        limits += [(arm == a, min(options.min_arm, len(mass) + 1)) for a in (0, 1)]
    limits = [(load, least) for load, least in limits if int(load.min()) < least]
    loads = np.array([load for load, _ in limits], np.int64).reshape(-1, len(mass))
    return loads, np.array([least for _, least in limits], np.int64)
