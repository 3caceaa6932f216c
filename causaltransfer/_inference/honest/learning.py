"""Learning a policy class on the sample: on all of its rows, and on parts for its honest value."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from ..._estimator.rewards import Rewards
from ..._estimator.sample import Sample
from ..._estimator.shift import Shift
from ..._exceptions import DataError
from ..._fitting.nuisance import Predictions
from ..._policies.base import PolicyClass
from ..._policies.benefit.learner import BenefitLearner, BenefitSource
from ..._policies.features import Feature
from ..._policies.plugin import PlugInPolicy, plug_in_policy
from ..._policies.policy import Policy, arms_in, origin_of, with_origin
from ..._policies.problem import Problem
from ..._policies.pseudo_outcomes import study_pseudo_outcomes
from ..._policies.ranking import RankingPolicy
from ..._policies.tree.fitted import TreePolicy
from ..._types import Bools, Floats, Ints, Numbers
from ..decision import Decision, HeldOut, decide, fixed_decision
from ..evaluator import Evaluator
from ..query import Query, picks_of
from .held_out import Blocks, PartLearner, affordable_orders
from .value import average_orders, honest_value, scored_picks

if TYPE_CHECKING:
    from ..._policies.tree.searcher import TreeSearcher

_MOST_IN_TARGET = 20_000


@dataclass(frozen=True, eq=False)
class Trainer:
    """Learns any policy class from one set of nuisances. All classes share its blocks."""

    evaluator: Evaluator
    benefits: BenefitLearner
    _learned: set[str] = field(default_factory=set)

    def learn(
        self,
        policy_class: PolicyClass,
        shift: Shift | None = None,
        penalty: Floats | None = None,
        *,
        honest: bool | None = None,
        remember: bool = True,
    ) -> Decision:
        """`penalty` is an (n, arms) loss for each target row, beyond the cost.

        `honest` overrides the analysis's argument. If it should `remember` the decisions, any rule
        that makes the same ones is then taken to be optimistic.
        """
        evaluator, sample = self.evaluator, self.evaluator.sample
        members = policy_class._given_rules
        if any(self.apply(rule).optimistic for rule in members if isinstance(rule, Policy)):
            raise DataError(
                "One of the rules was learned on these outcomes, so no rows are left to value it "
                "honestly. Compare its class with others by compare_classes()."
            )
        search = Search.of(self, policy_class, shift, penalty)
        policy, held_out = search.on_all(), None
        if evaluator.arguments.honest if honest is None else honest:
            held_out = honest_value(self.blocks, search, policy_class._constraints, shift)
        picks = picks_of(decide(sample, policy), len(sample.arms))
        if not members and remember:  # Listed rules are the user's own.
            self._learned.add(_digest(picks))
        return Decision(picks, with_origin(policy, self.origin), policy_class, held_out)

    def hold_out(self, policy_class: PolicyClass) -> HeldOut:
        """A class's honest value alone."""
        search = Search.of(self, policy_class)
        return honest_value(self.blocks, search, policy_class._constraints, None)

    def apply(self, rule: Any) -> Decision:
        """A given rule's decisions, marked if a search on these outcomes produced them."""
        decision = fixed_decision(self.evaluator.sample, rule)
        learned = origin_of(rule) == self.origin or _digest(decision.picks) in self._learned
        return replace(decision, optimistic=learned and not decision.constant)

    def gap(self, first: HeldOut | None, second: HeldOut | None) -> Query:
        """The honest value of one learned policy less that of another, paired order by order."""
        arms = len(self.evaluator.sample.arms)
        assert first is not None and second is not None

        def difference(order: int) -> tuple[Numbers, Bools]:
            picks, scored = scored_picks(first.chosen[order], arms)
            return picks - scored_picks(second.chosen[order], arms)[0], scored

        shared = [order for order in first.chosen if order in second.chosen]
        if not shared:
            raise DataError("The classes can be learned on no common order of the blocks.")
        paired = average_orders(self.evaluator, shared, difference)
        if first.value.rows is None and second.value.rows is None:
            # A quick class takes more orders than a slow one, and its value counts them all.
            return replace(first.value.over(second.value.picks), order_picks=paired.order_picks)
        return paired

    @property
    def all_rows(self) -> BenefitSource:
        rewards = self.evaluator.rewards.copy
        return BenefitSource(self.benefits, np.arange(self.evaluator.sample.n), rewards)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.evaluator)

    @cached_property
    def origin(self) -> str:
        """A digest of the source's outcomes and arms. Saved policies hold it."""
        sample = self.evaluator.sample
        columns = (each.compress(sample.source) for each in (sample.outcome.values, sample.arm))
        return hashlib.sha256(np.concatenate(list(columns), dtype=np.float64).data).hexdigest()


def _digest(picks: Numbers) -> str:
    """It tells apart all picks that leave nothing to chance, as those of a learned policy do."""
    return hashlib.sha256(np.packbits(picks.T == 1).data).hexdigest()


@dataclass(frozen=True, eq=False)
class Search(PartLearner[Policy]):
    """All parts are subsets of one problem, so that its features are ranked once."""

    unscored = np.int8(-1)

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
        trainer: Trainer,
        policy_class: PolicyClass,
        shift: Shift | None = None,
        penalty: Floats | None = None,
    ) -> Search:
        """`penalty` is an (n, arms) loss for each target row, beyond the cost."""
        evaluator = trainer.evaluator
        sample, labels = evaluator.sample, evaluator.sample.arms.policy_labels
        policy_class = policy_class.for_arms(labels)
        table = sample.features(policy_class.columns(sample.covariates))
        loss = (
            None
            if penalty is None
            else penalty * (evaluator.rewards[0].mass * sample.in_target)[:, None]
        )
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
                study_pseudo_outcomes, evaluator.rewards, evaluator.estimator, shift
            ),
            benefit=trainer.all_rows,
        )
        return cls(evaluator, policy_class, problem, shift, loss, policy_class._searcher(problem))

    def on_all(self) -> Policy:
        if self.searcher is not None:
            return self.searcher.fit(n_jobs=self.problem.n_jobs)
        return self._learn(self.problem)

    def on_part(self, rows: Bools, predictions: Predictions, n_jobs: int | None) -> Policy:
        evaluator = self.evaluator
        counts = _thinned(evaluator.sample, rows) if self.policy_class._reads_benefit else rows
        index = np.flatnonzero(counts)
        whole = functools.partial(
            Rewards, evaluator.sample, predictions, evaluator.arguments.normalize, counts
        )
        table, mass = self._rewards_at(whole(), index)
        if self.searcher is not None:
            return self.searcher.fit(index, table, mass, n_jobs=n_jobs)
        part = replace(
            self.problem.subset(index, table, mass),
            n_jobs=n_jobs,
            plug_in=functools.partial(_plug_in, evaluator, rows),
            evidence=lambda: study_pseudo_outcomes([whole()], evaluator.estimator, self.shift).at(
                index
            ),
            benefit=replace(self._benefit, rows=index, rewards=lambda: [whole()]),
        )
        return self._learn(part)

    @property
    def default_orders(self) -> Sequence[int]:
        rows, features = self.problem.table.shape
        if self.policy_class._reads_benefit:  # Each part fits that model, which is dear.
            return super().default_orders
        effort = self.policy_class.effort(rows, features)
        return range(affordable_orders(rows, features, effort, self.refits_learners))

    @property
    def suits_one_core(self) -> bool:
        return self.searcher is not None and self.searcher.suits_one_core

    def score(self, policy: Policy, rows: Bools) -> Ints:
        """The arm that a policy gives to each of some rows."""
        if self.searcher is not None and isinstance(policy, TreePolicy):
            return self.searcher.decide(policy).compress(rows)
        sample, table = self.evaluator.sample, self.problem.table
        names = [feature.name for feature in policy.features]
        if not set(names) <= set(table.columns):
            table = sample.features(names)
        table = table.take(np.flatnonzero(rows))
        # These columns are clean, and reading them again is slow.
        if isinstance(policy, TreePolicy | RankingPolicy) and _reads_as_is(policy, table, sample):
            return policy.decide(table)
        return arms_in(policy, table, sample.arms.policy_labels)

    @property
    def _benefit(self) -> BenefitSource:
        return cast(BenefitSource, self.problem.benefit)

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


def _reads_as_is(policy: Policy, table: pd.DataFrame, sample: Sample) -> bool:
    same = all(each == Feature.of(table[each.name]) for each in policy.features)
    return same and policy.arms == sample.arms.policy_labels


def _thinned(sample: Sample, rows: Bools) -> Bools | Ints:
    """How often each of some rows counts, if a systematic sample stands for a large target."""
    if (step := np.count_nonzero(rows & ~sample.source) // _MOST_IN_TARGET + 1) == 1:
        return rows
    counts, order = (rows & sample.source).astype(np.int64), sample.design.order
    counts[order.compress((rows & ~sample.source)[order])[step // 2 :: step]] = step
    return counts


def _plug_in(evaluator: Evaluator, rows: Bools) -> PlugInPolicy:
    return plug_in_policy(evaluator.mean_model.predictor(rows), evaluator.sample)
