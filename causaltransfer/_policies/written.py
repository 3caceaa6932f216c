"""Rules that the user writes down: a constant, a condition or a function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arms import MOST_ARMS
from .._data.columns import as_frame, require_columns
from .._data.conditions import Condition
from .._data.tables import Rows
from .._exceptions import DataError, listing
from .._types import Floats, Ints, Label, Table
from .features import Feature
from .labels import as_labels, position_of, positions_of
from .policy import Policy
from .problem import finite_array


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


def shares(values: object, n: int) -> Floats:
    """One chance of treatment for each row."""
    array = finite_array(values, "The rule", (n,))
    if (outside := (array < 0) | (array > 1)).any():
        raise DataError(
            f"A rule must give values from 0 to 1, not {listing(np.unique(array[outside]))}."
        )
    return array


def arm_chances(
    values: object, n: int, labels: Sequence[Label] | None, what: str = "The rule"
) -> Floats:
    """(n, arms) chances, from what a rule gives row by row.

    For two arms that is the chance of treatment. For more it is one label, a label for each row,
    or a frame of chances whose columns are labels.
    """
    if labels is None:
        treated = shares(values, n)
        return np.column_stack([1 - treated, treated])
    if not isinstance(values, pd.DataFrame):
        return np.eye(len(labels))[positions_of(values, n, labels, what)]
    columns = positions_of(as_labels(values.columns), values.shape[1], labels, f"{what}'s header")
    chances = np.zeros((n, len(labels)))
    chances[:, columns] = finite_array(values, what, (n, len(columns)))
    if (chances < 0).any() or not np.allclose(chances.sum(axis=1), 1, rtol=0, atol=1e-6):
        raise DataError(f"{what} must give chances from 0 to 1 that add up to 1 in each row.")
    return chances


@dataclass(frozen=True, repr=False)
class FunctionPolicy(Policy):
    """Decides as a function of the table does.

    Attributes
    ----------
    function : callable
        It gets the whole table at once.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> def older(table):
    ...     return table.age > 50
    >>> ct.Rules([0, older]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    treat where older(table) says
    """

    function: Callable[[pd.DataFrame], ArrayLike]
    features: tuple[Feature, ...] = ()
    """The columns that the function gets; none for the user's whole table."""
    arms: tuple[Label, ...] | None = None

    def __str__(self) -> str:
        verb = "treat where" if self.arms is None else "give the arm that"
        return f"{verb} {getattr(self.function, '__name__', 'the function')}(table) says"

    def arm_chances(self, table: pd.DataFrame) -> Floats:
        """Each row's chance of each arm. Unlike `predict`, it takes a function that randomizes.

        Parameters
        ----------
        table : DataFrame
            What the function gets.

        Returns
        -------
        array of shape (n, arms)

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import pandas as pd
        >>> ct.FunctionPolicy(lambda t: t.age / 100).arm_chances(pd.DataFrame({"age": [25]}))
        array([[0.75, 0.25]])
        """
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
        rows, what = Rows.every(index), "The function's result"
        if isinstance(values, pd.Series):
            values = rows.align(values, what)
        elif isinstance(values, pd.DataFrame):
            order = rows.align(pd.Series(range(len(values)), index=values.index), what)
            values = values.iloc[np.asarray(order)]
        return arm_chances(values, len(index), self.arms, what)

    def needs(self, table: pd.DataFrame, suspects: list[str]) -> list[str]:
        """Those of the suspects without which the function fails.

        Parameters
        ----------
        table : DataFrame
            What the function gets.
        suspects : list of str
            The columns to try it without.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import pandas as pd
        >>> table = pd.DataFrame({"age": [25], "sex": ["F"]})
        >>> ct.FunctionPolicy(lambda t: t.age > 50).needs(table, ["age", "sex"])
        ['age']
        """

        def fails(names: list[str]) -> bool:
            try:
                self.arm_chances(table.drop(columns=names))
            except Exception:
                return True
            return False

        return [name for name in suspects if fails([name])] if suspects and fails(suspects) else []

    def _read(self, X: Table | ArrayLike) -> pd.DataFrame:
        return super()._read(X) if self.features else as_frame(X, "X")

    def decide(self, table: pd.DataFrame) -> Ints:
        chances = self.arm_chances(table)
        if not np.isin(chances, (0, 1)).all():
            raise DataError(
                "The function gives chances between 0 and 1, not decisions. Call it directly, or "
                f"make it return {'0 or 1' if self.arms is None else 'labels'}."
            )
        return chances.argmax(axis=1)

    def _to_json(self) -> dict[str, Any]:
        raise DataError("A Python function cannot be saved as JSON. Write it as a condition.")
