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

from .._errors import DataError
from .._nuisance.fit import fit_roles
from .._nuisance.folds import BLOCKS, deal, smallest_group
from .._nuisance.models.surface import fit_surface
from .._policies.base import Policy, PolicyClass, origin_of, with_origin
from .._policies.plugin import PlugInPolicy
from .._policies.problem import Problem
from .._policies.rules import Rules
from .._rewards.carrying import Rewards
from .._rewards.shift import Shift
from .._types import Bools, Floats, Ints
from .decision import Decision, HeldOut, decide, fixed_decision
from .evaluator import Evaluator

N_BLOCKS = 5
_INNER_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Trainer:
    """Learns any policy class from one set of nuisances. All classes share its blocks."""

    evaluator: Evaluator
    honest: bool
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
        members = policy_class.rules if isinstance(policy_class, Rules) else ()
        if any(self.apply(rule).optimistic for rule in members if isinstance(rule, Policy)):
            raise DataError(
                "One of the rules was learned on these outcomes, so no rows are left to value it "
                "honestly. Compare its class with others by compare_classes()."
            )
        table = sample.features(policy_class.columns(sample.names.covariates))
        loss = 0.0 if penalty is None else penalty * (sample.weights * ~sample.source)[:, None]

        def search(rows: Bools, rewards: Floats) -> Policy:
            index = slice(None) if rows.all() else np.flatnonzero(rows)
            problem = Problem(
                table.iloc[index].reset_index(drop=True),
                (sample.sign * rewards - loss)[index],
                sample.mass[index],
                sample.arm[index],
                evaluator.seed,
                evaluator.n_jobs,
                lambda: PlugInPolicy.of(fit_surface(sample, evaluator.plan, rows), sample),
            )
            return policy_class.learn(problem)

        # Scaled so that the sum of the picks over the sum of the mass is the value.
        policy = search(np.ones(sample.n, dtype=bool), evaluator.scores(shift) * sample.mass.mean())
        held_out = None
        if self.honest or always_honest:
            treat, policies = np.zeros(sample.n), []
            for block, predictions in enumerate(self._past_predictions, start=1):
                past, scored = self.blocks < block, self.blocks == block
                rewards = Rewards(sample, predictions, evaluator.normalize, past)
                try:
                    earlier = search(
                        past, np.column_stack(rewards.table(evaluator.estimator, shift))
                    )
                    treat[scored] = decide(sample, earlier, scored)
                except DataError as error:
                    raise _too_small(str(error)) from error
                policies.append(earlier)
            held_out = HeldOut(treat, self.blocks > 0, tuple(policies))
        treat = decide(sample, policy)
        if not isinstance(policy_class, Rules):  # its members are the user's own
            self._learned.add(_fingerprint(treat))
        return Decision(treat, with_origin(policy, self._outcomes), policy_class, held_out)

    def apply(self, rule: Any) -> Decision:
        """A given rule's decisions, marked if a search on these outcomes produced them."""
        decision = fixed_decision(self.evaluator.sample, rule)
        learned = origin_of(rule) == self._outcomes
        learned = learned or _fingerprint(decision.treat) in self._learned
        return replace(decision, optimistic=learned and bool(np.ptp(decision.treat)))

    @cached_property
    def _outcomes(self) -> str:
        sample = self.evaluator.sample
        return _fingerprint(np.append(sample.outcome[sample.source], sample.arm[sample.source]))

    @cached_property
    def _turns(self) -> Ints:
        fewest, words = smallest_group(self.evaluator.sample)
        if fewest < N_BLOCKS:
            raise _too_small(f"It needs {N_BLOCKS} blocks, and {words}.")
        return deal(self.evaluator.sample, np.random.default_rng([self.evaluator.seed, BLOCKS]))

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
        for block in range(1, N_BLOCKS):
            past = self.blocks < block
            spread = all(len(np.unique(inner[past & (sample.arm == a)])) > 1 for a in (0, 1))
            labels = inner if spread and plan.is_learner("outcome") else None
            try:
                mu, _ = fit_roles(sample, plan, ["outcome"], labels, past, evaluator.n_jobs)
            except DataError as error:
                raise _too_small(str(error)) from error
            # A model fitted on few rows may overflow in rows that it will never be used for.
            mu = {name: np.where(past & np.isfinite(v), v, 0.0) for name, v in mu.items()}
            steps.append(evaluator.predictions | mu)
        return steps


def _fingerprint(treat: Floats) -> str:
    return hashlib.sha256(treat.tobytes()).hexdigest()


def _too_small(reason: str) -> DataError:
    return DataError(
        f"The policy's honest value cannot be had from parts of these data. {reason} Pass "
        "honest=False to learn the policy without it, or policy=None to learn none."
    )
