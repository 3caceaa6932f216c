"""Each arm's cost, as a number or a column, for a policy that decides by it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._estimator.sample import Sample
from .._exceptions import DataError
from .._types import Floats, Price
from .features import require_complete


def cost_columns(prices: Sequence[Price]) -> list[str]:
    return list(dict.fromkeys(price for price in prices if isinstance(price, str)))


def costs_in(table: pd.DataFrame, prices: Sequence[Price]) -> Floats:
    """(rows, arms) for a cleaned table."""
    require_complete(table, cost_columns(prices))
    costs = np.empty((len(table), len(prices)))
    for column, price in zip(costs.T, prices, strict=True):
        column[:] = table[price].to_numpy(float) if isinstance(price, str) else price
    return costs


def require_costs(sample: Sample, policy_class: str) -> None:
    for cost in cost_columns(sample.prices):
        if sample.frame[cost].isna().any():
            raise DataError(
                f"{policy_class} decides for source rows too, so it needs cost={cost!r} in every "
                "row of both samples. Fill it in, or use a Tree."
            )
