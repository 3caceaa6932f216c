"""Between the user's labels for more than two arms and the arms' positions."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._data.arms import MOST_ARMS
from .._data.columns import level_label
from .._exceptions import DataError, listing
from .._types import Ints, Label


def count_arms(labels: Sequence[Label] | None) -> int:
    """The number of arms. Two arms have no labels."""
    return 2 if labels is None else len(labels)


def as_labels(names: Iterable[object]) -> tuple[Label, ...]:
    """Distinct labels as plain Python values, which JSON can hold."""
    labels = tuple(name.item() if isinstance(name, np.generic) else name for name in names)
    for label in labels:
        if not (isinstance(label, str | int) or (type(label) is float and math.isfinite(label))):
            raise DataError(f"An arm's label must be text or a number, not {label!r}. Rename it.")
    if len(set(map(level_label, labels))) < len(labels):
        raise DataError(f"The arms {listing(labels, MOST_ARMS)} repeat a label. Rename one.")
    return labels  # type: ignore[return-value]


def position_of(value: object, labels: Sequence[Label]) -> int | None:
    """The position of the arm that a value names, if any. 1, 1.0 and "1" name the same arm."""
    # True is the answer to a condition, which must not pass for the arm labelled 1.
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    return {level_label(label): i for i, label in enumerate(labels)}.get(level_label(value))


def positions_of(values: object, n: int, labels: Sequence[Label], what: str) -> Ints:
    """(n,) positions, from one label or a label for each row."""
    array = np.asarray(values) if hasattr(values, "dtype") else np.array(values, dtype=object)
    if array.shape not in ((), (n,)):
        raise DataError(
            f"{what} must give one label, or one for each of the {n:,} rows. It has shape "
            f"{array.shape}."
        )
    codes, distinct = pd.factorize(array.ravel(), use_na_sentinel=False)
    found = [position_of(value, labels) for value in distinct]
    if unknown := [value for value, i in zip(distinct, found, strict=True) if i is None]:
        hint = ""
        if isinstance(unknown[0], bool | np.bool_):
            hint = f" Name them, as in np.where(condition, {labels[1]!r}, {labels[0]!r})."
        raise DataError(
            f"{what} gives {listing(unknown)}, but the arms are {listing(labels, MOST_ARMS)}.{hint}"
        )
    return np.broadcast_to(np.array(found, np.int64)[codes], n).copy()


def labels_at(positions: Ints, labels: Sequence[Label]) -> np.ndarray:
    """The label at each position: an array of numbers if they all are, else of objects."""
    textual = any(isinstance(label, str) for label in labels)
    return np.array(labels, dtype=object if textual else None)[positions]
