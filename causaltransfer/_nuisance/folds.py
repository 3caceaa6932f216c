"""The folds of cross-fitting: dealt at random, or given by the user."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, require_columns
from .._data.sample import Sample
from .._data.sampling import FOLDS
from .._errors import DataError, check_count
from .._types import Ints

DEFAULT_FOLDS = 5


def make_splits(
    sample: Sample, folds: Any, repeats: int, learners: bool, seed: int
) -> list[Ints | None]:
    """One array of fold labels for each repeat, or [None] for no cross-fitting."""
    if folds is None and not learners:
        if repeats > 1:
            raise DataError("repeats needs cross-fitting. Pass folds=5 too, or leave repeats out.")
        return [None]
    if folds is None or isinstance(folds, numbers.Number):
        count: Any = DEFAULT_FOLDS if folds is None else folds
        check_count("folds", count, 2)
        fewest, words = sample.smallest_group()
        if fewest < count:
            raise DataError(
                f"Too few rows for {count} folds: {words}. Use fewer folds, or formula models "
                "without folds."
            )
        streams = (np.random.default_rng([seed, FOLDS, r]) for r in range(repeats))
        return [(sample.design.deal(rng) % count).astype(np.int32) for rng in streams]
    if isinstance(folds, str):
        require_columns(sample.frame, [folds])
        columns = [sample.frame[folds]]
    elif np.ndim(folds) == 2:
        given = as_frame(folds).items()
        by_label = isinstance(folds, pd.DataFrame)
        columns = [sample.rows.align(c if by_label else c.to_numpy(), "folds") for _, c in given]
    else:
        columns = [sample.rows.align(folds, "folds")]
    if repeats not in (1, len(columns)):
        raise DataError(
            f"repeats={repeats} needs a number of folds, or {repeats} columns of fold labels."
        )
    return [_checked(sample, column) for column in columns]


def _checked(sample: Sample, column: pd.Series) -> Ints:
    labels, names = pd.factorize(column, sort=True)
    if (labels < 0).any() or len(names) < 2:
        raise DataError("folds must give every row a label, and use at least two labels.")
    unit = sample.design.unit
    if len(pd.unique(unit * len(names) + labels)) > unit.max() + 1:
        raise DataError("The folds split some clusters. Give each cluster one fold label.")
    for label, rows in [
        *zip(sample.arms.names, sample.in_arm, strict=True),
        ("target", ~sample.source),
    ]:
        present = np.unique(labels[rows])
        if len(present) == 1:
            raise DataError(
                f"Fold {names[present[0]]} holds every {label} row, which leaves none to train on. "
                "Spread them over the folds."
            )
    return labels
