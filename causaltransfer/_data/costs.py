"""What each arm would cost in each row."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError
from .._notes import Note
from .._types import Bools, Floats, Price
from .arms import Arms
from .columns import as_numbers, require_columns

_BEYOND_CHANCE = 1e-4
_MOST_SEPARATION = 0.9
"""How often one arm's row may cost more than another's, or less, before that is suspect."""
_FEWEST_COMPARED = 10


def read_prices(cost: Any, arms: Arms) -> tuple[Price, ...]:
    """What each arm costs. One price stands for every arm but the control."""
    others = dict.fromkeys(range(1, len(arms)), cost)
    given = arms.by_position(cost, "cost") if isinstance(cost, Mapping) else others
    for price in given.values():
        finite = isinstance(price, numbers.Real) and np.isfinite(float(price))
        if not (finite or isinstance(price, str)):
            raise DataError(
                "cost must be a finite number or the name of a column, or a dict of those by arm."
            )
    prices = (given.get(arm, 0) for arm in range(len(arms)))
    return tuple(price if isinstance(price, str) else float(price) for price in prices)


def read_costs(frame: pd.DataFrame, prices: Sequence[Price], valued: Bools) -> Floats:
    """(n, arms) costs, NaN where missing. They are read only in the population being valued."""
    costs = np.zeros((len(frame), len(prices)), order="F")
    for arm, price in enumerate(prices):
        if isinstance(price, str):
            require_columns(frame, [price])
            costs[:, arm] = np.where(valued, as_numbers(frame[price].where(valued)), 0.0)
        elif price:
            costs[:, arm] = valued * price
    return costs


def check_cost_column(
    column: pd.Series, arm: Floats, arms: Arms, valued: Bools, cluster: Floats | None
) -> list[Note]:
    """Refuse a column of what was spent under each row's own arm, and doubt one that looks like it.

    `arm` is NaN or -1 where a row has none. Outside the `valued` rows the column may hold anything.
    """
    cells = column if column.dtype.kind in "biuf" else column.astype(object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    assigned, spent = arm >= 0, np.nan_to_num(values) != 0
    unit = np.arange(len(arm)) if cluster is None else cluster
    paying, is_read = len(pd.unique(unit[assigned & spent])), (assigned & valued).any()
    readings = (
        "cost= needs what the treatment would cost in every row, whichever arm that row was in. "
        "If the column holds what was spent, give a price in its place, or leave cost= out and "
        f"count it in the outcome: I(y - {column.name}) where more is better, and with + where "
        "less is."
    )
    for position in range(len(arms)):
        own, where = arm == position, f"the source's {arms.phrase(position)}"
        if (own & spent).any() or (1 - own.sum() / assigned.sum()) ** paying > _BEYOND_CHANCE:
            continue
        finding = (
            f"The cost {column.name!r} is zero or missing throughout {where}, but not outside."
        )
        if is_read:
            raise DataError(f"{finding} {readings}")
        if spent[valued].all():
            return []
        text = f"{finding} It is so in {1 - spent[valued].mean():.0%} of the target too. {readings}"
        return [Note("spent_cost", text)]
    known = assigned & ~np.isnan(values)
    for position in range(len(arms)) if is_read else ():
        own, rest = known & (arm == position), known & (arm != position)
        if min(len(pd.unique(unit[rows])) for rows in (own, rest)) < _FEWEST_COMPARED:
            continue
        if abs(_chance_of_more(values[own], values[rest]) - 0.5) > _MOST_SEPARATION - 0.5:
            text = (
                f"The cost {column.name!r} all but tells who was in the {arms.phrase(position)}, "
                f"where its mean is {values[own].mean():.3g} against {values[rest].mean():.3g} in "
                f"the rest of the source. {readings}"
            )
            return [Note("spent_cost", text)]
    return []


def _chance_of_more(one: Floats, other: Floats) -> float:
    """That a value of the first group exceeds one of the second, with ties counted as half."""
    other = np.sort(other)
    below = other.searchsorted(one, "left") + other.searchsorted(one, "right")
    return float(below.mean() / (2 * len(other)))
