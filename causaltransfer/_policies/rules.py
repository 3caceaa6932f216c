"""Rules that the user writes down, and the search over a list of them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.conditions import Condition
from .._data.frames import as_frame, require_columns
from .._data.rows import Rows
from .._errors import DataError, listing
from .._types import Floats, Ints
from .base import Policy, PolicyClass
from .features import Feature, Table
from .problem import Problem, finite_array

ListedRule: TypeAlias = int | str | Policy | Callable[[pd.DataFrame], ArrayLike]


def constant_condition(treat: bool) -> str:
    return "everyone" if treat else "no one"


def shares(values: object, n: int) -> Floats:
    """One chance of treatment for each row."""
    array = finite_array(values, "The rule", (n,))
    if (outside := (array < 0) | (array > 1)).any():
        raise DataError(
            f"A rule must give values from 0 to 1, not {listing(np.unique(array[outside]))}."
        )
    return array


@dataclass(frozen=True, repr=False)
class RulePolicy(Policy):
    """Treats the rows where a condition holds."""

    _kind = "rule"
    features: tuple[Feature, ...]
    condition: str

    @classmethod
    def of(cls, condition: Condition, table: pd.DataFrame) -> RulePolicy:
        condition.holds(table)  # refuses a misspelt level while all levels are at hand
        return cls(tuple(Feature.of(table[name]) for name in condition.columns), condition.text)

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
        return cls(features, body["condition"])


@dataclass(frozen=True, repr=False)
class FunctionPolicy(Policy):
    """Treats the rows that a function of the table picks."""

    _kind = "function"
    function: Callable[[pd.DataFrame], ArrayLike]
    features: tuple[Feature, ...] = ()
    """The columns that the function gets; none for the user's whole table."""

    def __str__(self) -> str:
        return f"treat where {getattr(self.function, '__name__', 'the function')}(table) says"

    def chances(self, table: pd.DataFrame) -> Floats:
        # Unique labels let a result that comes back in another order be put right.
        table = table.copy() if table.index.is_unique else table.reset_index(drop=True)
        index, columns = table.index, list(table.columns)
        try:
            values = self.function(table)
        except (KeyError, AttributeError, TypeError, ValueError) as error:
            types = " as floats and categories" if self.features else ""
            raise DataError(
                f"The rule's function failed ({error}). It gets the whole table at once, with the "
                f"columns {listing(columns, 12)}{types}: those that both samples record, and "
                "never the outcome or the treatment."
            ) from error
        if isinstance(values, pd.Series):
            values = Rows.every(index).align(values, "The function's result")
        return shares(values, len(index))

    def needs(self, table: pd.DataFrame, suspects: list[str]) -> list[str]:
        """Those of the suspects without which the function fails."""

        def fails(names: list[str]) -> bool:
            try:
                self.chances(table.drop(columns=names))
            except Exception:
                return True
            return False

        return [name for name in suspects if fails([name])] if suspects and fails(suspects) else []

    def _read(self, X: Table) -> pd.DataFrame:
        return super()._read(X) if self.features else as_frame(X, "X")

    def decide(self, table: pd.DataFrame) -> Ints:
        chances = self.chances(table)
        if not np.isin(chances, (0, 1)).all():
            raise DataError(
                "The function gives chances between 0 and 1, not decisions. Call it directly, or "
                "make it return 0 or 1."
            )
        return chances.astype(np.int64)

    def _to_json(self) -> dict[str, Any]:
        raise DataError("A Python function cannot be saved as JSON. Write it as a condition.")


@dataclass(frozen=True)
class Rules(PolicyClass):
    """The best of a list of rules. Of equally good ones, the first wins.

    Parameters
    ----------
    rules : list
        Each is 0, 1, a condition, a fitted policy, or a function of the table that gives 0 or 1
        for each row.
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
        object.__setattr__(self, "rules", tuple(map(_normal, self.rules)))

    def columns(self, default: Sequence[str]) -> list[str]:
        names: list[str] = []
        for rule in self.rules:
            if isinstance(rule, str):
                names += Condition(rule).columns
            elif isinstance(rule, Policy):
                names += [feature.name for feature in rule.features]
            else:
                names += super().columns(default)
        allowed = super().columns(names)
        if others := [name for name in names if name not in allowed]:
            raise DataError(f"The rules use {listing(others)}, which features= leaves out.")
        return list(dict.fromkeys(names))

    def learn(self, problem: Problem) -> Policy:
        policies = [_as_policy(rule, problem.table) for rule in self.rules]
        gain = problem.gain
        return max(policies, key=lambda policy: math.fsum(gain[policy.predict(problem.table) == 1]))

    def log_size(self, table: pd.DataFrame) -> float:
        return math.log(len(self.rules))

    def title(self) -> str:
        return f"rule of the {len(self.rules)} listed"

    def effort(self, n_rows: int, n_features: int) -> float:
        return 0.2 * len(self.rules)


def _normal(rule: Any) -> Any:
    if isinstance(rule, numbers.Real) and rule in (0, 1):
        return constant_condition(bool(rule))
    if isinstance(rule, str):
        return Condition(rule).text
    if isinstance(rule, FunctionPolicy):
        return rule.function
    if isinstance(rule, Policy) or (callable(rule) and not isinstance(rule, type)):
        return rule
    raise DataError(
        f"Each of the rules must be 0, 1, a condition, a function or a fitted policy, not a "
        f"{type(rule).__name__}. Values given row by row cannot decide for new rows."
    )


def _as_policy(rule: Any, table: pd.DataFrame) -> Policy:
    if isinstance(rule, str):
        condition = Condition(rule)
        require_columns(table, condition.columns)
        return RulePolicy.of(condition, table)
    if isinstance(rule, Policy):
        return rule
    return FunctionPolicy(rule, tuple(Feature.of(table[name]) for name in table.columns))
