"""Rules given as a function of the table, and what they may return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.frames import as_frame
from .._data.rows import Rows
from .._errors import DataError, listing
from .._types import Floats, Ints, Label, Table
from .base import Policy
from .features import Feature
from .labels import as_labels, positions_of
from .problem import finite_array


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
