"""One policy class put to the sample: to all of its rows, or to a part of them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._errors import DataError
from .._nuisance.fit import refit
from .._nuisance.records.base import Nuisance, Predictions
from .._parallel import Result, Task, parallel_map, unclaimed_cores
from .._policies.base import Policy, PolicyClass, arms_in
from .._policies.evidence import study_evidence
from .._policies.plugin import PlugInPolicy, plug_in_policy
from .._policies.problem import Problem
from .._policies.tree.classes import Tree
from .._policies.tree.fitted import TreePolicy
from .._rewards.rewards import Rewards
from .._rewards.shift import Shift
from .._types import Bools, Floats, Ints
from .evaluator import Evaluator

if TYPE_CHECKING:
    from .._policies.tree.searcher import TreeSearcher

_FEWEST_CELLS, _MOST_CELLS, _MOST_PAIRS = 20_000, 3_000_000, 1e8
_MOST_AT_ONCE = 4


@dataclass(frozen=True, eq=False)
class Search:
    """All parts are subsets of one problem, so that its features are ranked once."""

    evaluator: Evaluator
    policy_class: PolicyClass
    problem: Problem
    shift: Shift | None
    loss: Floats | None
    """(n, arms), taken from the rewards."""
    searcher: TreeSearcher | None
    """For a plain `Tree`. It reads a part's features in the whole table, and copies none."""

    @classmethod
    def of(
        cls,
        evaluator: Evaluator,
        policy_class: PolicyClass,
        shift: Shift | None = None,
        penalty: Floats | None = None,
    ) -> Search:
        """`penalty` is an (n, arms) loss for each target row, beyond the cost."""
        sample, labels = evaluator.sample, evaluator.sample.arms.policy_labels
        policy_class = policy_class.for_arms(labels)
        table = sample.features(policy_class.columns(sample.covariates))
        loss = None if penalty is None else penalty * evaluator.rewards[0].target_mass[:, None]
        rewards = sample.sign * evaluator.reward_table(shift)
        problem = Problem(
            table.reset_index(drop=True),
            rewards if loss is None else rewards - loss,
            sample.mass,
            sample.arm,
            evaluator.arguments.seed,
            evaluator.arguments.n_jobs,
            functools.partial(_plug_in, evaluator, np.ones(sample.n, bool)),
            labels,
            sample.costs if sample.priced else None,
            fill_missing=evaluator.arguments.missing == "indicator",
            evidence=functools.partial(
                study_evidence, evaluator.rewards, evaluator.estimator, shift
            ),
        )
        return cls(evaluator, policy_class, problem, shift, loss, _searcher(policy_class, problem))

    def on_all(self) -> Policy:
        if self.searcher is not None:
            return self.searcher.fit(n_jobs=self.problem.n_jobs)
        return self._learn(self.problem)

    def on_part(self, rows: Bools, predictions: Predictions, n_jobs: int | None) -> Policy:
        """Learn on some rows, with nuisances that were refitted on them."""
        evaluator, index = self.evaluator, np.flatnonzero(rows)
        whole = functools.partial(
            Rewards, evaluator.sample, predictions, evaluator.arguments.normalize, rows
        )
        table, mass = self._rewards_at(whole(), index)
        if self.searcher is not None:
            return self.searcher.fit(index, table, mass, n_jobs=n_jobs)
        part = replace(
            self.problem.subset(index, table, mass),
            n_jobs=n_jobs,
            plug_in=functools.partial(_plug_in, evaluator, rows),
            evidence=lambda: study_evidence([whole()], evaluator.estimator, self.shift).at(index),
        )
        return self._learn(part)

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
        function: Callable[[Search, int | None, Task], Result],
        tasks: Sequence[Task],
        label: str,
    ) -> Iterator[Result]:
        """Yield `function(self, n_jobs, task)` for each task, where n_jobs is that task's share."""
        from joblib import effective_n_jobs, parallel_config

        n_jobs = self.evaluator.arguments.n_jobs
        if n_jobs is None and self._suits_one_core and (cores := unclaimed_cores()) > 1:
            n_jobs, settings = min(cores, _MOST_AT_ONCE), parallel_config(require="sharedmem")
        elif self.refits_learners:
            settings = nullcontext()
        else:
            # The searches release the GIL, and threads share the ranked features. Learners may not.
            settings = parallel_config(prefer="threads")
        with settings:
            run = functools.partial(function, self, n_jobs if effective_n_jobs(n_jobs) == 1 else 1)
            yield from parallel_map(run, tasks, n_jobs, label)

    @property
    def _suits_one_core(self) -> bool:
        """Whether to give each core whole searches unasked, rather than a share of each.

        Tiny ones would queue for the GIL. Large ones would add up in memory, and delay a Ctrl-C.
        """
        tree, (rows, features) = self.policy_class, self.problem.table.shape
        if self.searcher is None or not isinstance(tree, Tree) or self.refits_learners:
            return False
        quick = tree.depth <= 2 and tree.time_limit is None and rows * features**2 <= _MOST_PAIRS
        return quick and _FEWEST_CELLS <= rows * features <= _MOST_CELLS

    def decide(self, policy: Policy, rows: Bools) -> Ints:
        """The arm that a policy gives to each of some rows."""
        if self.searcher is not None and isinstance(policy, TreePolicy):
            return self.searcher.decide(policy).compress(rows)
        sample, table = self.evaluator.sample, self.problem.table
        names = [feature.name for feature in policy.features]
        if not set(names) <= set(table.columns):
            table = sample.features(names)
        table = table.take(np.flatnonzero(rows))
        numeric = all(feature.levels is None for feature in policy.features)
        if numeric and isinstance(policy, TreePolicy) and isinstance(self.policy_class, Tree):
            return policy.decide(table)  # these numbers are clean, and reading them is slow
        return arms_in(policy, table, sample.arms.policy_labels)

    def _rewards_at(self, rewards: Rewards, index: Ints) -> tuple[Floats, Floats]:
        """A problem's rewards and mass in some rows."""
        table = rewards.table(self.evaluator.estimator, self.shift).T.take(index, axis=1).T
        table *= rewards.sample.sign
        if self.loss is not None:
            table -= self.loss[index]
        return table, rewards.mass[index]

    def _learn(self, problem: Problem) -> Policy:
        policy = self.policy_class.learn(problem)
        if not isinstance(policy, Policy):
            raise DataError(
                f"{type(self.policy_class).__name__}.learn must return a Policy, not a "
                f"{type(policy).__name__}. Subclass Policy, or return what another class learns."
            )
        return policy


def _searcher(policy_class: PolicyClass, problem: Problem) -> TreeSearcher | None:
    if not isinstance(policy_class, Tree) or type(policy_class).learn is not Tree.learn:
        return None
    from .._policies.tree.searcher import TreeSearcher  # It loads Numba, which takes a while.

    return TreeSearcher(policy_class, problem)


def _plug_in(evaluator: Evaluator, rows: Bools) -> PlugInPolicy:
    return plug_in_policy(evaluator.plan.population_means.surface(rows), evaluator.sample)
