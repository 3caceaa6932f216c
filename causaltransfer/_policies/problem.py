"""The input of every policy learner."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .._types import Floats, Ints, Label


@dataclass(frozen=True)
class Problem:
    """Choose an arm for each row so that the sum of the chosen rewards is largest."""

    table: pd.DataFrame
    """(n, p) cleaned features. A factor may list levels that none of these rows has."""
    rewards: Floats
    """(n, arms), net of cost, and larger is better."""
    mass: Floats
    """(n,) each row's weight in the population being valued; 0 for a row outside it."""
    arm: Ints | None = None
    """(n,) the observed arm, and -1 for a target row."""
    seed: int = 0
    n_jobs: int | None = None
    plug_in: Any = None
    """Under `transport`: a function of no arguments that gives the outcome models' own policy."""
    labels: tuple[Label, ...] | None = None
    """With more than two arms, each one's label. The control comes first."""
    cost: Floats | None = None
    """(n, arms) what each arm costs for each row, not times its mass. None if nothing does."""

    @property
    def gain(self) -> Floats:
        """(n,) the reward of treating over that of not treating."""
        return self.rewards[:, 1] - self.rewards[:, 0]


def finite_array(values: Any, argument: str, shape: tuple[int, ...]) -> Floats:
    """A user's numbers as a float64 array of the given shape."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{argument} must hold numbers: {error}.") from error
    if array.shape != shape:
        columns = ", with the columns (control, treated)" if len(shape) == 2 else ""
        raise DataError(
            f"{argument} must have shape {shape}, one row for each row of X{columns}. "
            f"It has shape {array.shape}."
        )
    if (count := (~np.isfinite(array)).sum()) > 0:
        raise DataError(f"{argument} has {count} missing or infinite values. Remove those rows.")
    return array
