"""What a rule, given or learned, decides for the rows of the sample."""

from __future__ import annotations

import copy
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.columns import as_numbers
from .._data.conditions import Condition
from .._data.sample import Sample
from .._errors import DataError
from .._policies.base import Policy, PolicyClass, arms_of
from .._policies.rules import FunctionPolicy, RulePolicy, constant_condition, shares
from .._types import Bools, Floats
from .query import Query

CONSTANT_TERMS = ("treat_none", "treat_all", "ate")
POLICY_TERMS = ("policy", "gain_vs_none", "gain_vs_all")
CONTRASTS = ("gain_vs_none", "gain_vs_all", "ate")
"""The terms that are differences, so that zero has a meaning. The most telling come first."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    treat: Floats
    """Each row's decision by a policy that never saw the outcomes of its block."""
    rows: Bools
    """The rows that have such a decision."""
    policies: tuple[Policy, ...]
    """One for each scored block. The honest value aims at the mean of their true values."""


@dataclass(frozen=True, eq=False)
class Decision:
    treat: Floats
    """Each row's chance of treatment."""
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
    def columns(self) -> list[str]:
        """The columns that the decisions are known to depend on."""
        return [] if self.policy is None else [feature.name for feature in self.policy.features]

    def valuation(self, estimator: str) -> tuple[Floats, str, Bools | None] | None:
        """The decisions, estimator and rows that value it fairly, or None if there are none.

        Held-out rows are always scored by SE. Direct and IPW depend to first order on models that
        the earlier blocks helped to fit, which would bring the bias of the search back.
        """
        if self.policy_class is None:
            return self.treat, estimator, None
        return None if self.held_out is None else (self.held_out.treat, "se", self.held_out.rows)


def term_queries(decision: Decision | None, estimator: str) -> dict[str, Query]:
    """The rows of the main table."""
    queries = [Query.value(0.0, estimator), Query.value(1.0, estimator)]
    queries.append(Query.gain(1.0, 0.0, estimator))
    if decision is not None and (valuation := decision.valuation(estimator)) is not None:
        treat, scorer, rows = valuation
        queries.append(Query.value(treat, scorer, rows))
        queries += [Query.gain(treat, baseline, scorer, rows) for baseline in (0.0, 1.0)]
    return dict(zip(CONSTANT_TERMS + POLICY_TERMS, queries, strict=False))


def decide(sample: Sample, policy: Policy, rows: Bools | None = None) -> Floats:
    """A policy's decisions for the sample's rows."""
    table = sample.features(feature.name for feature in policy.features)
    return arms_of(policy, table if rows is None else table[rows]).astype(np.float64)


def fixed_decision(sample: Sample, rule: Any) -> Decision:
    """Apply any kind of rule."""
    if isinstance(rule, PolicyClass) or (isinstance(rule, type) and issubclass(rule, PolicyClass)):
        raise DataError(
            "This needs a rule, not a class of policies. Learn one first, as in res.learn(Tree()), "
            "and pass its .policy. As transport's policy, pass an instance: Tree(), not Tree."
        )
    if isinstance(rule, numbers.Real | np.bool_):
        share = shares(np.full(sample.n, float(rule)), sample.n)
        if rule not in (0, 1):
            return Decision(share, None, rule)
        rule = constant_condition(bool(rule))
    if isinstance(rule, str):
        condition = Condition(rule)
        written = RulePolicy.of(condition, sample.features(condition.columns))
        return Decision(decide(sample, written), written, rule)
    if isinstance(rule, FunctionPolicy) and not rule.features:
        rule = rule.function
    if isinstance(rule, Policy):
        return Decision(decide(sample, rule), rule, rule)
    if callable(rule):
        policy = FunctionPolicy(rule)
        table = sample.visible
        treat, outside = policy.chances(table), [n for n in table.columns if n not in sample.table]
        return Decision(treat, policy, rule, reads=tuple(policy.needs(table, outside)))
    treat = shares(as_numbers(sample.rows.align(rule, "The rule")), sample.n)
    return Decision(treat, None, copy.copy(rule))


def rule_cautions(sample: Sample, decision: Decision) -> list[str]:
    """Cautions about the columns that a rule reads."""
    return unmodelled_caution(sample, [*decision.columns, *decision.reads]) + [
        f"The rule's function reads {name!r}, which is missing in {count:,} rows. A comparison "
        "with a missing value is false, so check how those rows are decided."
        for name in decision.reads
        if (count := sample.frame[name].isna().sum()) > 0
    ]


def unmodelled_caution(sample: Sample, names: list[str]) -> list[str]:
    """A caution for a rule or a subgroup that reads columns which no model adjusts for."""
    outside = [name for name in names if name not in sample.table and name != sample.names.cost]
    if not outside or sample.population == "source":
        return []
    return [
        f"No model adjusts for {', '.join(map(repr, outside))}. What depends on it is right only "
        "if, given the covariates, it has the same distribution in both samples or no bearing on "
        "the outcome. Add it to the formula."
    ]
