"""What a rule, given or learned, decides for the rows of the sample."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers
from .._data.conditions import Condition
from .._estimator.sample import Sample
from .._exceptions import DataError
from .._notes import Note, Severity
from .._policies.base import PolicyClass
from .._policies.constraints import Constraint
from .._policies.policy import Policy, arms_in
from .._policies.promises import promise_notes
from .._policies.written import FunctionPolicy, arm_chances, constant_condition, written_policy
from .._types import Ints, Numbers
from .query import Query, picks_of


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's decisions by policies that never saw the outcomes of its block."""

    value: Query
    over_lottery: Query | None
    """Under a limit, the gain over a lottery that uses the same resources."""
    chosen: Mapping[int, Ints]
    """By the number of the order: each row's arm, and -1 in the first block."""
    policies: tuple[Policy, ...]
    """One for each block that each order scores. The value aims at the mean of their true ones."""
    failures: tuple[str, ...]
    """The reason for each order that was left out."""


@dataclass(frozen=True, eq=False)
class Decision:
    picks: Numbers
    """(n, arms) each row's chance of each arm."""
    policy: Policy | None
    """None for a rule that was given row by row."""
    given: Any
    """The user's rule or policy class."""
    held_out: HeldOut | None = None
    reads: tuple[str, ...] = ()
    """The columns outside the models that a function was found to need."""
    optimistic: bool = False
    """Whether a rule that was given had been learned on these very outcomes."""

    @property
    def policy_class(self) -> PolicyClass | None:
        """None for a rule that was given and not learned."""
        return self.given if isinstance(self.given, PolicyClass) else None

    @property
    def in_sample(self) -> bool:
        """Whether these outcomes had a say in it."""
        return self.optimistic or self.policy_class is not None

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return () if self.policy_class is None else self.policy_class._constraints

    @property
    def noun(self) -> str:
        """What to call the policy, after "the"."""
        return "rule" if self.policy_class is None else self.policy_class._noun

    @property
    def columns(self) -> list[str]:
        """The columns that the decisions are known to depend on."""
        return [] if self.policy is None else [feature.name for feature in self.policy.features]

    @property
    def treat(self) -> Numbers:
        """(n,) each row's chance of any arm but the control."""
        return 1.0 - self.picks[:, 0]

    @property
    def arm(self) -> Ints | None:
        """(n,) each row's arm. None for a rule that leaves it to chance."""
        return self.picks.argmax(axis=1) if (self.picks.max(axis=1) == 1).all() else None

    @property
    def constant(self) -> bool:
        """Whether every row gets the same."""
        return not np.ptp(self.picks, axis=0).any()

    def exceeds_limit(self, sample: Sample) -> bool:
        """Whether a user's class failed to keep to its own limit. It is then never advised."""
        return any(c.is_exceeded(self.picks, sample.costs, sample.mass) for c in self.constraints)

    def valuation(self, estimator: str) -> Query | None:
        """The query that values it fairly, or None if there is none."""
        if self.policy_class is None:
            return Query(self.picks, estimator)
        return None if self.held_out is None else self.held_out.value


def decide(sample: Sample, policy: Policy) -> Ints:
    """The arm that a policy gives to each of the sample's rows."""
    table = sample.features(feature.name for feature in policy.features)
    return arms_in(policy, table, sample.arms.policy_labels)


def fixed_decision(sample: Sample, rule: Any) -> Decision:
    """Apply any kind of rule."""
    if isinstance(rule, PolicyClass) or (isinstance(rule, type) and issubclass(rule, PolicyClass)):
        raise DataError(
            "This needs a rule, not a class of policies. Learn one first, as in res.learn(Tree()), "
            "and pass its .policy. As transport's policy, pass an instance: Tree(), not Tree."
        )
    labels, arms = sample.arms.policy_labels, len(sample.arms)
    if labels is None and isinstance(rule, numbers.Real | np.bool_):
        if rule not in (0, 1):  # everyone is treated with this chance
            return Decision(arm_chances(np.full(sample.n, float(rule)), sample.n, None), None, rule)
        rule = constant_condition(bool(rule))
    if isinstance(rule, str | numbers.Real | np.bool_):
        table = sample.features(Condition(str(rule)).columns if labels is None else ())
        written = written_policy(rule, table, labels)  # type: ignore[arg-type]
        return Decision(picks_of(decide(sample, written), arms), written, rule)
    if isinstance(rule, FunctionPolicy) and not rule.features:
        rule = rule.function
    if isinstance(rule, Policy):
        return Decision(picks_of(decide(sample, rule), arms), rule, rule)
    if callable(rule):
        policy, table = FunctionPolicy(rule, (), labels), sample.visible
        picks = policy.arm_chances(table)
        outside = [name for name in table.columns if name not in sample.table]
        return Decision(picks, policy, rule, reads=tuple(policy.needs(table, outside)))
    return Decision(arm_chances(_by_row(sample, rule), sample.n, labels), None, copy.copy(rule))


def _by_row(sample: Sample, rule: Any) -> Any:
    """A rule that was given for each of the user's rows, for the rows that are analysed."""
    if not sample.arms.many:
        return as_numbers(sample.rows.align(rule, "The rule"))
    if isinstance(rule, pd.DataFrame) and rule.shape[1] > 1:
        return pd.DataFrame({arm: sample.rows.align(c, "The rule") for arm, c in rule.items()})
    return sample.rows.align(rule, "The rule")


def rule_notes(sample: Sample, decision: Decision) -> list[Note]:
    """Notes on the promises that a rule does not keep, and on the columns that it reads."""
    notes = promise_notes(sample, decision.policy_class, decision.policy, decision.picks)
    notes += unmodelled_notes(sample, [*decision.columns, *decision.reads])
    return notes + [
        Note(
            "gaps_in_rule",
            f"The rule's function reads {name!r}, which is missing in {count:,} rows. A comparison "
            "with a missing value is false, so check how those rows are decided.",
            Severity.WARNING,
        )
        for name in decision.reads
        if (count := sample.frame[name].isna().sum()) > 0
    ]


def unmodelled_notes(sample: Sample, names: list[str]) -> list[Note]:
    """A note for a rule or a subgroup that reads columns which no model adjusts for."""
    outside = [name for name in names if name not in sample.table and name not in sample.prices]
    if not outside or not sample.population.is_transported:
        return []
    return [
        Note(
            "unmodelled_columns",
            f"No model adjusts for {', '.join(map(repr, outside))}. What depends on it is right "
            "only if, given the covariates, it has the same distribution in both samples or no "
            "bearing on the outcome. Add it to the formula.",
            Severity.WARNING,
        )
    ]
