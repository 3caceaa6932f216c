"""Scores that the user knows, read and checked."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import as_numbers
from ..._data.frames import as_frame, require_columns
from ..._data.sample import Sample
from ..._errors import DataError, listing
from ..._types import Floats

_ROUNDING = 1e-6


def known_chance(sample: Sample, name: str, choice: Any) -> Floats:
    """(n,) a score's known values, from a number or one for each row. NaN where not usable."""
    if isinstance(choice, numbers.Real):
        values = np.full(sample.n, float(choice))
    elif isinstance(choice, str):
        require_columns(sample.frame, [choice])
        values = as_numbers(sample.frame[choice])
    else:
        values = as_numbers(sample.rows.align(choice, name, source_only=True))
    used = values[sample.source]
    # A source row may be certain to be sampled, unless all are. No row may be certain of its arm.
    certain = (used == 1) & (name == "sampling" and (used < 1).any())
    if (bad := ~(((used > 0) & (used < 1)) | certain)).any():
        raise DataError(
            f"A known {name} score must lie strictly between 0 and 1 in every source row, but "
            f"{bad.sum():,} rows have {listing(np.unique(used[bad]))}. Correct them."
        )
    return np.where(sample.source | ((values > 0) & (values < 1)), values, np.nan)


def known_propensity(sample: Sample, choice: Any) -> Floats:
    """(n, arms) known chances."""
    arms, given = sample.arms, _by_arm(sample, choice)
    chances = {arm: known_chance(sample, "propensity", each) for arm, each in given.items()}
    if not arms.many and len(chances) == 1:
        ((arm, chance),) = chances.items()
        chances[1 - arm] = 1 - chance
    if lacking := [label for arm, label in enumerate(arms.labels) if arm not in chances]:
        raise DataError(f"propensity gives no chance for {listing(lacking)}. {_advice(sample)}")
    values = np.array([chances[arm] for arm in range(len(arms))]).T
    total = values.sum(axis=1)
    wrong = ~(np.abs(total - 1) <= _ROUNDING)
    if (bad := wrong & sample.source).any():
        raise DataError(
            f"The known chances of the {len(arms)} arms must add up to one, but in {bad.sum():,} "
            f"source rows they add up to {listing(np.unique(total[bad].round(7)))}. Write a third "
            f"as 1 / 3. {_advice(sample)}"
        )
    values[wrong] = np.nan
    return values


def _by_arm(sample: Sample, choice: Any) -> dict[int, Any]:
    """What stands for each arm's chance, by the arm's position."""
    arms = sample.arms
    if isinstance(choice, Mapping):
        return arms.by_position(choice, "propensity")
    if isinstance(choice, numbers.Real):
        return dict.fromkeys(range(len(arms)) if arms.many else [1], choice)
    if hasattr(choice, "columns") and len(choice.columns) > 1:
        frame = choice if isinstance(choice, pd.DataFrame) else as_frame(choice, "propensity")
        require_columns(as_frame(frame), map(str, frame.columns), "propensity")
        # Another library's table has no index, so its rows are matched by position.
        columns = {k: v if frame is choice else v.to_numpy() for k, v in frame.items()}
        return arms.by_position(columns, "propensity")
    if isinstance(choice, pd.Series) and len(choice) == len(arms):  # as value_counts gives
        return arms.by_position(choice.to_dict(), "propensity")
    try:
        shape = np.shape(choice)
    except ValueError as error:
        raise DataError(f"propensity is not a table of chances. {_advice(sample)}") from error
    if shape[-1:] == (len(arms),) and len(shape) <= 2:
        first, *others = np.asarray(choice).T
        if _is_sorted(arms.labels) or all(np.array_equal(first, other) for other in others):
            return dict(enumerate([first, *others]))
        raise DataError(
            "propensity does not say which chance is which arm's, and the control is not the "
            f"first of the labels in sorted order. {_advice(sample)}"
        )
    if arms.many:
        raise DataError(f"propensity must give a chance for each arm. {_advice(sample)}")
    return {1: choice}


def _is_sorted(labels: tuple[Any, ...]) -> bool:
    """Whether the arms are in the order that a classifier's columns would have."""
    try:
        return list(labels) == sorted(labels)
    except TypeError:
        return False


def _advice(sample: Sample) -> str:
    return (
        "Give a dict from each arm's label to a number or a column, or a frame with a column for "
        f"each. The arms are {listing(sample.arms.labels, 20)}."
    )
