"""From the arguments of `PolicyClass.fit` to arrays with a column for each arm."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arms import MOST_ARMS
from .._errors import DataError, listing
from .._types import Floats, Ints, Label
from .labels import as_labels, position_of, positions_of
from .problem import Problem, finite_array

Cost: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


def pose(
    table: pd.DataFrame,
    rewards: ArrayLike,
    cost: Cost,
    maximize: bool,
    weights: ArrayLike | None,
    arm: ArrayLike | None,
    seed: int,
    n_jobs: int | None,
) -> Problem:
    """The problem that the arguments describe."""
    n, names = len(table), _arm_names(rewards)
    labels = as_labels(names) if len(names) > 2 else None
    net = finite_array(rewards, "rewards", (n, len(names))) * (1.0 if maximize else -1.0)
    costs = _costs(cost, n, names)
    net -= costs
    mass = np.ones(n)
    if weights is not None:
        mass = finite_array(weights, "weights", (n,))
        if (mass < 0).any() or not mass.any():
            raise DataError("weights must be zero or more, and not all zero.")
        mass = mass / mass.mean()
        net *= mass[:, None]
    observed = None if arm is None else _observed(arm, n, labels).astype(np.int8)
    return Problem(
        table, net, mass, observed, seed, n_jobs, labels=labels, cost=costs if costs.any() else None
    )


def _arm_names(rewards: Any) -> Sequence[Label]:
    """The names of the rewards' columns, or their positions."""
    try:
        shape = np.shape(rewards)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] < 2:
        return (0, 1)  # `finite_array` will say what is wrong.
    if shape[1] > MOST_ARMS:
        raise DataError(
            f"rewards has shape {shape}, and so more than {MOST_ARMS} arms. It needs one row for "
            "each row of X, and one column for each arm."
        )
    return list(getattr(rewards, "columns", range(shape[1])))


def _costs(cost: Any, n: int, names: Sequence[Label]) -> Floats:
    """(n, arms). A cost that names no arm falls on every arm but the control."""
    count = len(names)
    costs = np.zeros((n, count))
    if isinstance(cost, pd.Series) and len(cost) != n and len(cost) <= count:
        cost = cost.to_dict()
    if isinstance(cost, Mapping | pd.DataFrame):
        for name, value in cost.items():
            if (position := position_of(name, names)) is None:
                raise DataError(
                    f"cost names {name!r}, but the arms are {listing(names, MOST_ARMS)}."
                )
            costs[:, position] = finite_array(value, "cost", (n,) if np.ndim(value) else ())
    elif np.ndim(cost) == 2:
        costs[:] = finite_array(cost, "cost", (n, count))
    elif np.shape(cost) == (count,) and 2 < count != n:
        costs[:] = finite_array(cost, "cost", (count,))
    else:
        costs[:, 1:] = finite_array(cost, "cost", (n,) if np.ndim(cost) else ())[..., None]
    return costs


def _observed(arm: ArrayLike, n: int, labels: Sequence[Label] | None) -> Ints:
    if labels is not None:
        return positions_of(arm, n, labels, "arm")
    observed = finite_array(arm, "arm", (n,))
    if not np.isin(observed, (0, 1)).all():
        raise DataError("arm must be 0 or 1 in every row.")
    return observed
