"""Rules that the user writes down: a constant, a condition or a function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.arms import MOST_ARMS
from .._data.conditions import Condition
from .._data.frames import require_columns
from .._errors import DataError, listing
from .._types import Ints, Label
from .base import Policy
from .features import Feature
from .functions import FunctionPolicy, arm_chances, shares
from .labels import position_of

__all__ = [
    "ArmPolicy",
    "FunctionPolicy",
    "RulePolicy",
    "arm_chances",
    "constant_condition",
    "constant_policy",
    "labelled_policy",
    "shares",
    "written_policy",
]


def constant_condition(treat: bool) -> str:
    return "everyone" if treat else "no one"


def constant_policy(arm: int, labels: tuple[Label, ...] | None) -> Policy:
    """The policy that gives everyone the arm at this position."""
    if labels is None:
        return RulePolicy((), constant_condition(bool(arm)))
    return ArmPolicy(int(arm), labels)


def written_policy(rule: Label, table: pd.DataFrame, labels: tuple[Label, ...] | None) -> Policy:
    """The policy that 0, 1 or a condition stands for, or with more than two arms a label."""
    if labels is not None:
        return labelled_policy(rule, labels)
    if not isinstance(rule, str):
        if rule not in (0, 1):
            raise DataError(f"With two arms, a number among the rules must be 0 or 1, not {rule}.")
        return constant_policy(int(rule), None)
    condition = Condition(rule)
    require_columns(table, condition.columns)
    condition.holds(table)  # It refuses a misspelt level while all levels are at hand.
    return RulePolicy(tuple(Feature.of(table[name]) for name in condition.columns), condition.text)


def labelled_policy(rule: object, labels: tuple[Label, ...]) -> Policy:
    """With more than two arms, the policy that a text or a number stands for."""
    position = position_of(rule, labels)
    if position is None and rule == constant_condition(False):
        position = 0
    if position is None:
        raise DataError(
            f"{rule!r} is not one of the arms, {listing(labels, MOST_ARMS)}. With more than two, "
            "a condition or a share does not say which arm to give. Pass a label, or a function "
            f"such as lambda t: np.where(t.x > 0, {labels[1]!r}, {labels[0]!r})."
        )
    return constant_policy(position, labels)


@dataclass(frozen=True, repr=False)
class ArmPolicy(Policy):
    """Gives everyone the same one of more than two arms.

    Attributes
    ----------
    position : int
        That arm's position in `arms`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.Rules([0, 1, 2]).fit({"age": [30, 70]}, [[0, 1, 2], [0, 1, 2]])
    give 2 to everyone
    """

    _kind = "arm"
    position: int
    arms: tuple[Label, ...] = ()
    features: tuple[Feature, ...] = ()

    def __str__(self) -> str:
        return f"give {self.arms[self.position]} to everyone"

    def decide(self, table: pd.DataFrame) -> Ints:
        return np.full(len(table), self.position)

    def _to_json(self) -> dict[str, Any]:
        return {"action": self.position}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        action, count = body["action"], body["n_arms"]
        if features or count < 3 or type(action) is not int or not 0 <= action < count:
            raise ValueError("it must give one of the listed arms, and read no column")
        return cls(action)


@dataclass(frozen=True, repr=False)
class RulePolicy(Policy):
    """Treats the rows where a condition holds.

    Attributes
    ----------
    condition : str
        As it was written, or "everyone" or "no one".

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.Rules([0, "age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]]).condition
    'age > 50'
    """

    _kind = "rule"
    features: tuple[Feature, ...]
    condition: str

    def __str__(self) -> str:
        return f"treat if {self.condition}" if self.features else f"treat {self.condition}"

    def decide(self, table: pd.DataFrame) -> Ints:
        return Condition(self.condition).holds(table, known_levels=False).astype(np.int64)

    def _to_json(self) -> dict[str, Any]:
        return {"condition": self.condition}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        if Condition(body["condition"]).columns != tuple(feature.name for feature in features):
            raise ValueError("the condition does not use the listed columns")
        if body["n_arms"] != 2:
            raise ValueError("a condition chooses between two arms")
        return cls(features, body["condition"])
