"""A policy that leaves some rows on the control, and hands the rest to another policy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.conditions import Condition
from .._types import Ints, Label, Table
from .features import Feature
from .policy import Policy, Segments, arms_of


@dataclass(frozen=True, repr=False)
class ExcludingPolicy(Policy):
    """Gives the control where a condition holds, and follows another policy elsewhere.

    It is the best bet where the study cannot speak for a part of the population.

    Attributes
    ----------
    never : str
        The condition.
    otherwise : Policy
        What the other rows get.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> everyone = ct.RulePolicy((), "everyone")
    >>> policy = ct.ExcludingPolicy((ct.Feature("age"),), "age > 80", everyone)
    >>> policy.predict({"age": [70, 90]})
    array([1, 0])
    """

    _kind = "excluding"
    _holds = ("otherwise",)
    features: tuple[Feature, ...]
    never: str
    otherwise: Policy
    arms: tuple[Label, ...] | None = None

    def __str__(self) -> str:
        control = "do not treat" if self.arms is None else f"give {self.arms[0]}"
        rest = str(self.otherwise).replace("\n", "\n  ")
        return f"{control} if {self.never}\notherwise:\n  {rest}"

    def notes(self) -> tuple[str, ...]:
        return self.otherwise.notes()

    def decide(self, table: pd.DataFrame) -> Ints:
        arms, rest = np.zeros(len(table), np.int64), self._rest(table)
        arms[rest] = arms_of(self.otherwise, table[rest])
        return arms

    def segments(self, X: Table) -> Segments:
        table = self._read(X)
        index, rest = np.zeros(len(table), np.int64), self._rest(table)
        inner = self.otherwise.segments(table[rest])
        index[rest] = inner.index + 1
        return Segments((self.never, *inner.labels), (0, *inner.actions), index)

    @property
    def _is_one_draw(self) -> bool:
        return self.otherwise._is_one_draw

    def _shortfall(self, table: pd.DataFrame) -> str | None:
        return self.otherwise._shortfall(table[self._rest(table)])

    def _rest(self, table: pd.DataFrame) -> np.ndarray:
        return ~Condition(self.never).holds(table, known_levels=False)

    def _version(self) -> int:
        return 3

    def _to_json(self) -> dict[str, Any]:
        return {"never": self.never, "otherwise": self.otherwise._envelope().core()}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        otherwise: Policy = body["otherwise"]
        read = {*Condition(body["never"]).columns, *(each.name for each in otherwise.features)}
        if read != {feature.name for feature in features}:
            raise ValueError("it does not use the listed columns")
        return cls(features, body["never"], otherwise)
