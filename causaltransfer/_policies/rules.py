"""The search over a list of the user's rules."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.conditions import Condition
from .._exceptions import DataError, listing
from .._types import Label
from .base import PolicyClass
from .policy import Policy, arms_in
from .problem import Problem
from .written import FunctionPolicy, constant_condition, labelled_policy, written_policy

ListedRule: TypeAlias = int | str | Policy | Callable[[pd.DataFrame], ArrayLike]

_COMPARISON = re.compile("[<>]|[=!]=")


@dataclass(frozen=True)
class Rules(PolicyClass[Policy]):
    """The best of a list of rules. Of equally good ones, the first wins.

    Parameters
    ----------
    rules : list
        Each is 0, 1, a condition, a fitted policy, or a function of the table that gives 0 or 1
        for each row. With more than two arms, each is a label, a fitted policy, or a function
        that gives a label for each row.
    features : list of str, optional
        The columns that the functions among them get. The default is the formula's covariates.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.Rules([0, 1, "age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    treat if age > 50
    """

    rules: Sequence[ListedRule]
    _: KW_ONLY
    features: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rules, list | tuple) or not self.rules:
            raise DataError('Rules takes a list of rules, as in Rules([0, 1, "age > 50"]).')
        object.__setattr__(self, "rules", tuple(map(_checked, self.rules)))

    def for_arms(self, labels: Sequence[Label] | None) -> Self:
        if labels is None:
            return self
        # Only now can a label be told from a condition on a column of the same name.
        rules = [
            labelled_policy(rule, tuple(labels)) if isinstance(rule, str | int) else rule
            for rule in self.rules
        ]
        return replace(self, rules=rules)

    def columns(self, default: Sequence[str]) -> list[str]:
        names: list[str] = []
        for rule in self.rules:
            if isinstance(rule, str):
                names += Condition(rule).columns
            elif isinstance(rule, Policy):
                names += [feature.name for feature in rule.features]
            elif callable(rule):
                names += super().columns(default)
        allowed = super().columns(names)
        if others := [name for name in names if name not in allowed]:
            raise DataError(f"The rules use {listing(others)}, which features= leaves out.")
        return list(dict.fromkeys(names))

    def learn(self, problem: Problem) -> Policy:
        gains = problem.rewards - problem.rewards[:, :1]

        def total(policy: Policy) -> float:
            return math.fsum(
                gains[np.arange(len(gains)), arms_in(policy, problem.table, problem.labels)]
            )

        return max((_as_policy(rule, problem) for rule in self.rules), key=total)

    def log_size(self, table: pd.DataFrame) -> float:
        return math.log(len(self.rules))

    def title(self) -> str:
        return f"rule of the {len(self.rules)} listed"

    def effort(self, n_rows: int, n_features: int) -> float:
        return 0.2 * len(self.rules)

    @property
    def _given_rules(self) -> Sequence[object]:
        return self.rules


def _checked(rule: object) -> ListedRule:
    """Refuse what can be no rule, whatever the arms."""
    if isinstance(rule, bool):
        return constant_condition(rule)
    if isinstance(rule, numbers.Real) and float(rule).is_integer():
        return int(float(rule))
    if isinstance(rule, str):
        # Other text may be a label, such as "No e-mail", and waits until the arms are known.
        return Condition(rule).text if _COMPARISON.search(rule) else rule
    if isinstance(rule, FunctionPolicy):
        return rule.function
    if isinstance(rule, Policy) or (callable(rule) and not isinstance(rule, type)):
        return rule
    raise DataError(
        "Each of the rules must be 0, 1, a label, a condition, a function or a fitted policy, not "
        f"a {type(rule).__name__}. Values given row by row cannot decide for new rows. Write a "
        'label that is a fraction as text, as in "0.5".'
    )


def _as_policy(rule: ListedRule, problem: Problem) -> Policy:
    if isinstance(rule, Policy):
        return rule
    if callable(rule):
        return FunctionPolicy(rule, problem.features, problem.labels)
    return written_policy(rule, problem.table, problem.labels)
