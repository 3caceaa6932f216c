"""What a rule that the user gives decides for the rows of the sample."""

from __future__ import annotations

import copy
import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_numbers
from .._data.conditions import Condition
from .._data.sample import Sample
from .._errors import DataError
from .._policies.base import Policy, PolicyClass
from .._policies.written import FunctionPolicy, arm_chances, constant_condition, written_policy
from .decision import Decision, decide
from .query import picks_of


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
    outside = [name for name in names if name not in sample.table and name not in sample.prices]
    if not outside or sample.population == "source":
        return []
    return [
        f"No model adjusts for {', '.join(map(repr, outside))}. What depends on it is right only "
        "if, given the covariates, it has the same distribution in both samples or no bearing on "
        "the outcome. Add it to the formula."
    ]
