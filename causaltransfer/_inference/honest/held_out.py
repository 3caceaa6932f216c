"""Scores for rows by models that never saw those rows' outcomes.

The rows are dealt into blocks, and a model learned on blocks 1..k scores block k + 1. A score may
be a decision or a number. Each block's error then has mean zero given the earlier ones, even where
no best policy stands out; cross-validation lacks this. The outcome regressions behind each model
are refitted on its own blocks.

One shuffle deals the rows into five blocks, which stand in a ring. An order starts at any block and
goes round one way or the other, so a shuffle has ten. They need only twenty models, one for each
arc of the ring, since an arc's model scores the blocks at both of its ends:

    forward from 0    0 1 2 | 3      both learn on the arc {0, 1, 2}
    backward from 2   2 1 0 | 4
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..._data.sampling import BLOCKS, SamplingDesign
from ..._exceptions import DataError
from ..._fitting.cross_fitting import refit
from ..._fitting.nuisance import Nuisance, Predictions
from ..._parallel import Result, Task, parallel_map, unclaimed_cores
from ..._types import Bools, Ints
from ..evaluator import Evaluator

N_BLOCKS = 5
_INNER_FOLDS = 3
_IN_A_SHUFFLE = 2 * N_BLOCKS
_FEWEST, _MOST = 3, 4 * _IN_A_SHUFFLE
# Work is counted in cells of a table that `Tree(2)` searches.
_WORK_ALLOWED = 18_000_000
_LARGEST_FOR_A_SHUFFLE = 6_000_000
_SEARCH_OVERHEAD = 30_000
_LEARNER_EFFORT = 20.0
Learned = TypeVar("Learned")
_MOST_AT_ONCE = 4
_MOST_KEPT_BYTES = 40_000_000


@dataclass(frozen=True, eq=False)
class Shuffle:
    """One dealing of the rows."""

    blocks: Ints
    inner: Ints
    """Folds that cut across the blocks, for cross-fitting within some of them."""

    @classmethod
    def of(cls, design: SamplingDesign, seed: int, number: int, count: int = N_BLOCKS) -> Shuffle:
        """Into `count` blocks. Each number and count has a random stream of its own."""
        stream = [seed, BLOCKS]
        if number or count != N_BLOCKS:
            stream += [number] if count == N_BLOCKS else [number, count]
        turns = design.deal(np.random.default_rng(stream))
        inner, blocks = np.divmod((turns % (count * _INNER_FOLDS)).astype(np.int8), count)
        return cls(blocks, inner)

    def rows(self, blocks: frozenset[int]) -> Bools:
        return np.logical_or.reduce([self.blocks == block for block in blocks])


@dataclass(frozen=True)
class Arc:
    """Some blocks of one shuffle, on which a model is learned."""

    shuffle: int
    blocks: frozenset[int]


def steps_of(order: int) -> list[tuple[Arc, int]]:
    """The blocks that an order scores, each after the arc that comes before it."""
    shuffle, start = divmod(order, _IN_A_SHUFFLE)
    way = 1 if start < N_BLOCKS else -1
    sequence = [(start + way * step) % N_BLOCKS for step in range(N_BLOCKS)]
    return [(Arc(shuffle, frozenset(sequence[:k])), sequence[k]) for k in range(1, N_BLOCKS)]


def affordable_orders(n_rows: int, n_features: int, effort: float, learners: bool) -> int:
    """How many orders to take unasked: whole shuffles or, for the largest jobs, a few orders.

    `effort` is the cost of one search, and `learners` says whether each needs learners refitted.
    """
    if learners:
        effort += _LEARNER_EFFORT
    search = max(effort, 1.0) * (n_rows * max(n_features, 1) + _SEARCH_OVERHEAD)
    if search > _LARGEST_FOR_A_SHUFFLE:
        return _FEWEST
    shuffles = _WORK_ALLOWED / (2 * _IN_A_SHUFFLE * search)
    return min(max(int(shuffles), 1) * _IN_A_SHUFFLE, _MOST)


@dataclass(frozen=True, eq=False)
class PartLearner(ABC, Generic[Learned]):
    """Learns a model on some of the sample's rows, and scores other rows with it."""

    unscored: ClassVar[np.generic]
    """What stands for no score. It gives the scores their dtype."""

    evaluator: Evaluator

    @abstractmethod
    def on_part(self, rows: Bools, predictions: Predictions, n_jobs: int | None) -> Learned:
        """Learn on some rows, with nuisances that were refitted on them."""

    @abstractmethod
    def score(self, model: Learned, rows: Bools) -> NDArray[Any]:
        """One value for each of some rows."""

    @property
    def default_orders(self) -> Sequence[int]:
        """The orders to take unasked: by default one and its reverse, which score every row."""
        return 0, _IN_A_SHUFFLE - 1

    @property
    def suits_one_core(self) -> bool:
        """Whether to give each core whole tasks unasked."""
        return False

    @property
    def refitted(self) -> list[Nuisance]:
        """The nuisances that a part fits anew. The two scores use no outcomes, so they stay."""
        return [each for each in self.evaluator.plan.nuisances.values() if each.reads_outcomes]

    @property
    def refits_learners(self) -> bool:
        return any(each.is_learner for each in self.refitted)

    def refit(self, rows: Bools, folds: Ints, n_jobs: int | None) -> Predictions:
        """Nuisances that saw only the outcomes of some rows. Learners are cross-fitted there."""
        in_arms = (folds[rows & arm] for arm in self.evaluator.sample.in_arm)
        crossed = self.refits_learners and all(len(np.unique(each)) > 1 for each in in_arms)
        predictions = self.evaluator.predictions
        return refit(self.refitted, predictions, folds if crossed else None, rows, n_jobs)

    def each(
        self,
        function: Callable[[Self, int | None, Task], Result],
        tasks: Sequence[Task],
        label: str,
    ) -> Iterator[Result]:
        """Yield `function(self, n_jobs, task)` for each task, where n_jobs is that task's share."""
        from joblib import effective_n_jobs, parallel_config

        n_jobs = self.evaluator.arguments.n_jobs
        whole_tasks = self.suits_one_core and not self.refits_learners
        if n_jobs is None and whole_tasks and (cores := unclaimed_cores()) > 1:
            n_jobs, settings = min(cores, _MOST_AT_ONCE), parallel_config(require="sharedmem")
        elif self.refits_learners:
            settings = nullcontext()
        else:
            # The searches release the GIL, and threads share the ranked features. Learners may not.
            settings = parallel_config(prefer="threads")
        with settings:
            run = functools.partial(function, self, n_jobs if effective_n_jobs(n_jobs) == 1 else 1)
            yield from parallel_map(run, tasks, n_jobs, label)


@dataclass(frozen=True, eq=False)
class HeldOutScores(Generic[Learned]):
    by_order: dict[int, NDArray[Any]]
    """Each row's score. It is `unscored` in the order's first block."""
    models: tuple[Learned, ...]
    """One for each block that each order scores."""
    failures: tuple[str, ...]
    """The reason for each order that was left out."""


@dataclass(frozen=True, eq=False)
class _Task:
    shuffle: Shuffle
    past: frozenset[int]
    ahead: frozenset[int]
    """The blocks that the model scores."""
    predictions: Predictions | None
    """The nuisances refitted on the past blocks, if an earlier search left them."""
    keep: bool
    """Whether to hand them back, for later searches."""


@dataclass(frozen=True, eq=False)
class _Step:
    model: Any
    scores: NDArray[Any]
    """(n,) those of the blocks ahead."""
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

    def hold_out(self, learner: PartLearner[Learned]) -> HeldOutScores[Learned]:
        """An order in which a step fails is left out, so that one unlucky block ends nothing."""
        sample = self.evaluator.sample
        fewest, words = sample.smallest_group()
        if fewest < N_BLOCKS:
            raise _too_small(f"It needs {N_BLOCKS} blocks, and {words}.")
        asked = self.evaluator.arguments.orders
        orders = {k: steps_of(k) for k in (range(asked) if asked else learner.default_orders)}
        ahead: dict[Arc, frozenset[int]] = {}
        for arc, block in (step for steps in orders.values() for step in steps):
            ahead[arc] = ahead.get(arc, frozenset()) | {block}
        done = dict(self._run(learner, ahead))

        scores, models, failures = {}, list[Learned](), list[str]()
        for order, steps in orders.items():
            outcomes = [done[arc] for arc, _ in steps]
            if reasons := [each for each in outcomes if isinstance(each, str)]:
                failures.append(reasons[0])
                continue
            taken, blocks = cast(list[_Step], outcomes), self.of_order(order)
            scores[order] = np.full(sample.n, learner.unscored)
            for step, (_, block) in zip(taken, steps, strict=True):
                rows = np.flatnonzero(blocks == block)
                scores[order][rows] = step.scores[rows]
            models += [step.model for step in taken]
        if not scores:
            raise _too_small(failures[0])
        return HeldOutScores(scores, tuple(models), tuple(failures))

    def _run(
        self, learner: PartLearner[Any], ahead: dict[Arc, frozenset[int]]
    ) -> Iterator[tuple[Arc, _Step | str]]:
        size = sum(self.evaluator.predictions[each.name].nbytes for each in learner.refitted)
        keep = learner.refits_learners or size * len(ahead) <= _MOST_KEPT_BYTES
        tasks = [
            _Task(self.shuffle(arc.shuffle), arc.blocks, blocks, self._refitted.get(arc), keep)
            for arc, blocks in ahead.items()
        ]
        steps = learner.each(_take_step, tasks, "Learning on parts of the rows")
        for arc, step in zip(ahead, steps, strict=True):
            if isinstance(step, _Step) and step.predictions is not None:
                self._refitted[arc] = step.predictions
            yield arc, step


def _take_step(learner: PartLearner[Any], n_jobs: int | None, task: _Task) -> _Step | str:
    """Learn on the past blocks and score those ahead, or say why that failed."""
    sample = learner.evaluator.sample
    past, ahead = task.shuffle.rows(task.past), task.shuffle.rows(task.ahead)
    first = len(task.past) == 1
    if first and not ((sample.valued & past).any() and (sample.valued & ~past).any()):
        return "The population's clusters do not spread over the blocks."
    scores = np.full(sample.n, learner.unscored)
    try:
        predictions = task.predictions or learner.refit(past, task.shuffle.inner, n_jobs)
        model = learner.on_part(past, predictions, n_jobs)
        scores[np.flatnonzero(ahead)] = learner.score(model, ahead)
    except DataError as error:
        return str(error)
    return _Step(model, scores, predictions if task.keep and task.predictions is None else None)


def _too_small(reason: str) -> DataError:
    return DataError(
        f"The policy's honest value cannot be had from parts of these data. {reason} Pass "
        "honest=False to learn the policy without it, or policy=None to learn none."
    )
