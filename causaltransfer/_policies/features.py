"""What a fitted policy remembers of its columns, and how it reads them from new rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import as_factor, as_numbers, is_factor, level_label, require_columns
from .._exceptions import DataError, listing
from .._types import Floats


@dataclass(frozen=True)
class Feature:
    """A column that a policy reads.

    Attributes
    ----------
    name : str
        Its name in the user's table.
    levels : tuple of str or None
        A factor's labels, or None for a column of numbers.
    ordered : bool
        Whether the levels have an order.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Rules(["age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> policy.features
    (Feature(name='age', levels=None, ordered=False),)
    """

    name: str
    levels: tuple[str, ...] | None = None
    ordered: bool = False

    @classmethod
    def of(cls, column: pd.Series) -> Feature:
        """Describe a cleaned column.

        Parameters
        ----------
        column : Series
            Floats or categories, as in a `Problem`'s table.

        Returns
        -------
        Feature

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import pandas as pd
        >>> ct.Feature.of(pd.Series(["F", "M"], dtype="category", name="sex")).levels
        ('F', 'M')
        """
        if not is_factor(column):
            return cls(str(column.name))
        labels = tuple(level_label(level) for level in column.cat.categories)
        return cls(str(column.name), labels, bool(column.cat.ordered))


def read_features(
    frame: pd.DataFrame, features: Sequence[Feature], reader: str = "policy"
) -> pd.DataFrame:
    """The features of new rows, matched by name. Missing values are left to the policy."""
    require_columns(frame, [feature.name for feature in features], "the rows to predict")
    columns = {feature.name: _read(feature, frame[feature.name], reader) for feature in features}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)


def _read(feature: Feature, column: pd.Series, reader: str) -> Floats | pd.Categorical:
    """New values as float64, or as a Categorical over the feature's levels."""
    if feature.levels is None:
        return as_numbers(column)
    factor = as_factor(column)
    labels = [level_label(level) for level in factor.cat.categories]
    position = {level: i for i, level in enumerate(feature.levels)}
    if unseen := [label for label in labels if label not in position]:
        raise DataError(
            f"Column {feature.name!r} has levels that the {reader} never saw: {listing(unseen)}. "
            f"It knows {listing(feature.levels, 12)}. Recode or remove those rows."
        )
    recode = np.array([position[label] for label in labels] + [-1])
    codes = recode[factor.cat.codes.to_numpy()]
    return pd.Categorical.from_codes(codes, list(feature.levels), ordered=feature.ordered)


def numbers_of(column: pd.Series) -> Floats:
    """A column's numbers, or its level codes, with NaN for missing."""
    if not is_factor(column):
        return column.to_numpy(np.float64)
    codes = column.array.codes
    return np.where(codes < 0, np.nan, codes)


def require_complete(
    table: pd.DataFrame, names: Sequence[str] | None = None, reader: str = "policy"
) -> None:
    """Refuse missing values, for a policy that has no way to decide on them."""
    for name in table.columns if names is None else names:
        if (count := np.count_nonzero(pd.isna(table[name].array))) > 0:
            raise DataError(
                f"Column {name!r} is missing in {count} rows, and the {reader} has no rule for "
                "a missing value there. Fill in those values or remove the rows."
            )
