"""Learning a policy, and valuing the procedure on rows that it has not seen."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import DataError
from .._policies.base import Policy, PolicyClass, origin_of, with_origin
from .._policies.rules import Rules
from .._rewards.shift import Shift
from .._types import Bools, Floats
from .averaging import average_orders
from .decision import Decision, decide, scored_picks
from .evaluator import Evaluator
from .given_rules import fixed_decision
from .held_out import Blocks
from .query import Query, picks_of
from .search import Search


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
        members = policy_class.rules if isinstance(policy_class, Rules) else ()
        if any(self.apply(rule).optimistic for rule in members if isinstance(rule, Policy)):
            raise DataError(
                "One of the rules was learned on these outcomes, so no rows are left to value it "
                "honestly. Compare its class with others by compare_classes()."
            )
        search = Search.of(evaluator, policy_class, shift, penalty)
        policy, held_out = search.on_all(), None
        if evaluator.arguments.honest or always_honest:
            held_out = self.blocks.hold_out(search)
        picks = picks_of(decide(sample, policy), len(sample.arms))
        if not isinstance(policy_class, Rules):  # its members are the user's own
            self._learned.add(_digest(picks))
        return Decision(picks, with_origin(policy, self._outcomes), policy_class, held_out)

    def apply(self, rule: Any) -> Decision:
        """A given rule's decisions, marked if a search on these outcomes produced them."""
        decision = fixed_decision(self.evaluator.sample, rule)
        learned = origin_of(rule) == self._outcomes or _digest(decision.picks) in self._learned
        return replace(decision, optimistic=learned and not decision.constant)

    def gap(self, one: Decision, other: Decision) -> Query:
        """The honest value of one learned policy less that of another, paired order by order."""
        first, second, arms = one.held_out, other.held_out, len(self.evaluator.sample.arms)
        assert first is not None and second is not None

        def difference(order: int) -> tuple[Floats, Bools]:
            picks, scored = scored_picks(first.chosen[order], arms)
            return picks - scored_picks(second.chosen[order], arms)[0], scored

        shared = [order for order in first.chosen if order in second.chosen]
        if not shared:
            raise DataError("The classes can be learned on no common order of the blocks.")
        paired = average_orders(self.evaluator, shared, difference)
        if first.value.rows is None and second.value.rows is None:
            # A quick class takes more orders than a slow one, and its value counts them all.
            return replace(first.value.over(second.value.picks), jitter=paired.jitter)
        return paired

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks(self.evaluator)

    @cached_property
    def _outcomes(self) -> str:
        """A digest of the source's outcomes and arms. Saved policies hold it."""
        sample = self.evaluator.sample
        columns = (each.compress(sample.source) for each in (sample.outcome.values, sample.arm))
        return hashlib.sha256(np.concatenate(list(columns), dtype=np.float64).data).hexdigest()


def _digest(picks: Floats) -> str:
    """It tells apart all picks that leave nothing to chance, as those of a learned policy do."""
    return hashlib.sha256(np.packbits(picks.T == 1).data).hexdigest()
