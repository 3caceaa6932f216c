"""Decisions for rows by policies that never saw those rows' outcomes.

The rows are dealt into blocks. A policy learned on blocks 1..k decides for block k + 1, which is
the sequential scheme of Luedtke and van der Laan (2016). Each block's error then has mean zero
given the earlier ones, even where no best policy stands out; cross-validation lacks this. The
outcome models behind each of those policies are refitted on its own blocks.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from .._errors import DataError
from .._nuisance.records.base import Predictions
from .._policies.base import Policy
from .._types import Ints
from .averaging import average_orders
from .decision import HeldOut, scored_picks
from .evaluator import Evaluator
from .limits import Limit, gain_over_lottery
from .orders import N_BLOCKS, Arc, Shuffle, affordable_orders, steps_of
from .search import Search

_MOST_KEPT_BYTES = 40_000_000


@dataclass(frozen=True, eq=False)
class _Task:
    shuffle: Shuffle
    past: frozenset[int]
    ahead: frozenset[int]
    """The blocks that the policy decides for."""
    predictions: Predictions | None
    """The nuisances refitted on the past blocks, if an earlier search left them."""
    keep: bool
    """Whether to hand them back, for later searches."""


@dataclass(frozen=True, eq=False)
class _Step:
    policy: Policy
    chosen: Ints
    """The arm of each row of the blocks ahead, and -1 in the others."""
    predictions: Predictions | None


@dataclass(eq=False)
class Blocks:
    """The shuffles of one sample and the nuisances refitted on their arcs, which classes share."""

    evaluator: Evaluator
    _shuffles: dict[int, Shuffle] = field(default_factory=dict)
    _refitted: dict[Arc, Predictions] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_shuffles": {}, "_refitted": {}}

    def shuffle(self, number: int) -> Shuffle:
        if number not in self._shuffles:
            sample, seed = self.evaluator.sample, self.evaluator.arguments.seed
            self._shuffles[number] = Shuffle.of(sample.design, seed, number)
        return self._shuffles[number]

    def of_order(self, order: int) -> Ints:
        """Each row's block in an order's shuffle."""
        return self.shuffle(steps_of(order)[0][0].shuffle).blocks

    def hold_out(self, search: Search) -> HeldOut:
        """An order in which a step fails is left out, so that one unlucky block ends nothing."""
        evaluator, sample = self.evaluator, self.evaluator.sample
        fewest, words = sample.smallest_group()
        if fewest < N_BLOCKS:
            raise _too_small(f"It needs {N_BLOCKS} blocks, and {words}.")
        orders = [steps_of(order) for order in range(self._count(search))]
        ahead: dict[Arc, frozenset[int]] = {}
        for arc, block in (step for steps in orders for step in steps):
            ahead[arc] = ahead.get(arc, frozenset()) | {block}
        done = dict(self._run(search, ahead))
        chosen, policies, failures = {}, list[Policy](), list[str]()
        for order, steps in enumerate(orders):
            outcomes = [done[arc] for arc, _ in steps]
            if reasons := [each for each in outcomes if isinstance(each, str)]:
                failures.append(reasons[0])
                continue
            taken, blocks = cast(list[_Step], outcomes), self.of_order(order)
            chosen[order] = np.full(sample.n, -1, np.int8)
            for step, (_, block) in zip(taken, steps, strict=True):
                chosen[order] += (step.chosen + 1) * (blocks == block)
            policies += [step.policy for step in taken]
        if not chosen:
            raise _too_small(failures[0])
        arms = len(sample.arms)
        value = average_orders(
            evaluator, list(chosen), lambda order: scored_picks(chosen[order], arms), search.shift
        )
        lottery = None
        if (limit := Limit.of(search.policy_class)) is not None:
            lottery = gain_over_lottery(evaluator, limit, chosen, self.of_order, search.shift)
        return HeldOut(value, lottery, chosen, tuple(policies), tuple(failures))

    def _count(self, search: Search) -> int:
        if (asked := self.evaluator.arguments.orders) is not None:
            return asked
        rows, features = search.problem.table.shape
        effort = search.policy_class.effort(rows, features)
        return affordable_orders(rows, features, effort, search.refits_learners)

    def _run(
        self, search: Search, ahead: dict[Arc, frozenset[int]]
    ) -> Iterator[tuple[Arc, _Step | str]]:
        size = sum(self.evaluator.predictions[each.name].nbytes for each in search.refitted)
        keep = search.refits_learners or size * len(ahead) <= _MOST_KEPT_BYTES
        tasks = [
            _Task(self.shuffle(arc.shuffle), arc.blocks, blocks, self._refitted.get(arc), keep)
            for arc, blocks in ahead.items()
        ]
        steps = search.each(_take_step, tasks, "Learning on parts of the rows")
        for arc, step in zip(ahead, steps, strict=True):
            if isinstance(step, _Step) and step.predictions is not None:
                self._refitted[arc] = step.predictions
            yield arc, step


def _take_step(search: Search, n_jobs: int | None, task: _Task) -> _Step | str:
    """Learn on the past blocks and decide for those ahead, or say why that failed."""
    sample = search.evaluator.sample
    past, ahead = task.shuffle.rows(task.past), task.shuffle.rows(task.ahead)
    first = len(task.past) == 1
    if first and not ((sample.valued & past).any() and (sample.valued & ~past).any()):
        return "The population's clusters do not spread over the blocks."
    chosen = np.full(sample.n, -1, np.int8)
    try:
        predictions = task.predictions or search.refit(past, task.shuffle.inner, n_jobs)
        policy = search.on_part(past, predictions, n_jobs)
        chosen[np.flatnonzero(ahead)] = search.decide(policy, ahead)
    except DataError as error:
        return str(error)
    return _Step(policy, chosen, predictions if task.keep and task.predictions is None else None)


def _too_small(reason: str) -> DataError:
    return DataError(
        f"The policy's honest value cannot be had from parts of these data. {reason} Pass "
        "honest=False to learn the policy without it, or policy=None to learn none."
    )
