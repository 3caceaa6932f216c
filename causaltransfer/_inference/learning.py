"""Learning a policy, and valuing the procedure on rows that it has not seen.

The rows are dealt into blocks. A policy learned on blocks 1..k decides for block k + 1, which is
the sequential scheme of Luedtke and van der Laan (2016). Each block's error then has mean zero
given the earlier ones, even where no best policy stands out; cross-validation lacks this. The
outcome models behind each of those policies are refitted on its own blocks. The two scores use no
outcomes, so they are not.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.sampling import BLOCKS
from .._errors import DataError
from .._nuisance.fit import refit
from .._policies.base import Policy, PolicyClass, origin_of, with_origin
from .._policies.plugin import PlugInPolicy
from .._policies.problem import Problem
from .._policies.rules import Rules
from .._rewards.carrying import Rewards
from .._rewards.shift import Shift
from .._types import Bools, Floats, Ints
from .decision import Decision, HeldOut, decide
from .evaluator import Evaluator
from .given_rules import fixed_decision
from .query import picks_of

N_BLOCKS = 5
_INNER_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Trainer:
    """Learns any policy class from one set of nuisances. All classes share its blocks."""

    evaluator: Evaluator
    _learned: set[str] = field(default_factory=set)

    def learn(
        self,
        policy_class: PolicyClass,
        shift: Shift | None = None,
        penalty: Floats | None = None,
        *,
        always_honest: bool = False,
    ) -> Decision:
        """`penalty` is an (n, arms) loss for each target row, beyond the cost."""
        evaluator, sample = self.evaluator, self.evaluator.sample
        given, policy_class = policy_class, policy_class.for_arms(sample.arms.policy_labels)
        members = policy_class.rules if isinstance(policy_class, Rules) else ()
        if any(self.apply(rule).optimistic for rule in members if isinstance(rule, Policy)):
            raise DataError(
                "One of the rules was learned on these outcomes, so no rows are left to value it "
                "honestly. Compare its class with others by compare_classes()."
            )
        table = sample.features(policy_class.columns(sample.covariates))
        loss = 0.0 if penalty is None else penalty * (sample.weights * ~sample.source)[:, None]

        def search(rows: Bools, rewards: Floats) -> Policy:
            index = slice(None) if rows.all() else np.flatnonzero(rows)
            problem = Problem(
                table.iloc[index].reset_index(drop=True),
                (sample.sign * rewards - loss)[index],
                sample.mass[index],
                sample.arm[index],
                evaluator.arguments.seed,
                evaluator.arguments.n_jobs,
                lambda: PlugInPolicy.of(evaluator.plan.outcome.surface(rows), sample),
                sample.arms.policy_labels,
                sample.costs[index] if sample.priced else None,
            )
            return policy_class.learn(problem)

        policy, arms = (
            search(np.ones(sample.n, bool), evaluator.reward_table(shift)),
            len(sample.arms),
        )
        held_out = None
        if evaluator.arguments.honest or always_honest:
            chosen, policies = np.zeros(sample.n, dtype=np.int8), []
            for block, predictions in enumerate(self._past_predictions, start=1):
                past, scored = self.blocks < block, self.blocks == block
                rewards = Rewards(sample, predictions, evaluator.arguments.normalize, past)
                try:
                    earlier = search(past, rewards.table(evaluator.estimator, shift))
                    chosen[scored] = decide(sample, earlier, scored)
                except DataError as error:
                    raise _too_small(str(error)) from error
                policies.append(earlier)
            held_out = HeldOut(picks_of(chosen, arms), self.blocks > 0, tuple(policies))
        picks = picks_of(decide(sample, policy), arms)
        if not isinstance(policy_class, Rules):  # its members are the user's own
            self._learned.add(_fingerprint(picks))
        return Decision(picks, with_origin(policy, self._outcomes), given, held_out)

    def apply(self, rule: Any) -> Decision:
        """A given rule's decisions, marked if a search on these outcomes produced them."""
        decision = fixed_decision(self.evaluator.sample, rule)
        learned = origin_of(rule) == self._outcomes or _fingerprint(decision.picks) in self._learned
        return replace(decision, optimistic=learned and not decision.constant)

    @cached_property
    def _outcomes(self) -> str:
        sample, rows = self.evaluator.sample, self.evaluator.sample.source
        return _fingerprint(np.append(sample.outcome.values[rows], sample.arm[rows]))

    @cached_property
    def _turns(self) -> Ints:
        sample, seed = self.evaluator.sample, self.evaluator.arguments.seed
        fewest, words = sample.smallest_group()
        if fewest < N_BLOCKS:
            raise _too_small(f"It needs {N_BLOCKS} blocks, and {words}.")
        return sample.design.deal(np.random.default_rng([seed, BLOCKS]))

    @cached_property
    def blocks(self) -> Ints:
        return (self._turns % N_BLOCKS).astype(np.int8)

    @cached_property
    def _past_predictions(self) -> list[Mapping[str, Floats]]:
        """For each scored block, nuisances that saw only the outcomes of the blocks before it."""
        evaluator, sample, plan = self.evaluator, self.evaluator.sample, self.evaluator.plan
        inner, steps = self._turns // N_BLOCKS % _INNER_FOLDS, list[Mapping[str, Floats]]()
        if not sample.valued[self.blocks == 0].any() or not sample.valued[self.blocks > 0].any():
            raise _too_small("The population's clusters do not spread over the blocks.")
        refitted = [each for each in plan.nuisances.values() if each.reads_outcomes]
        learners, n_jobs = any(each.is_learner for each in refitted), evaluator.arguments.n_jobs
        for block in range(1, N_BLOCKS):
            past = self.blocks < block
            spread = all(len(np.unique(inner[past & rows])) > 1 for rows in sample.in_arm)
            folds = inner if spread and learners else None
            try:
                steps.append(refit(refitted, evaluator.predictions, folds, past, n_jobs))
            except DataError as error:
                raise _too_small(str(error)) from error
        return steps


def _fingerprint(values: Floats) -> str:
    return hashlib.sha256(np.ascontiguousarray(values, dtype=np.float64).data).hexdigest()


def _too_small(reason: str) -> DataError:
    return DataError(
        f"The policy's honest value cannot be had from parts of these data. {reason} Pass "
        "honest=False to learn the policy without it, or policy=None to learn none."
    )
