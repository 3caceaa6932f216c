"""Under missing="indicator", a learner that takes NaN gets the gaps and not what fills them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._data.formula.expressions import quote
from ...._types import Bools, Floats
from .inputs import Offer, plain_name
from .protocol import everything, steps


def takes_nan(estimator: Any) -> bool:
    """Whether it holds an imputer, or else all of its steps say that they do."""
    imputes = any(hasattr(part, "missing_values") for part in everything(estimator))
    return imputes or all(_allows_nan(step) for _, step in steps(estimator))


def with_gaps(offer: Offer, gaps: Mapping[str, Bools]) -> Offer:
    """NaN where a column stands as it is. A term that is made from it keeps the filled value."""

    def matrix() -> Floats:
        values, names = offer.matrix().copy(), list(offer.names)
        for column, rows in gaps.items():
            if (name := plain_name(quote(column))) in names:
                values[rows, names.index(name)] = np.nan
        return values

    def table() -> pd.DataFrame:
        filled = offer.table()
        return filled.assign(**{name: filled[name].mask(rows) for name, rows in gaps.items()})

    return replace(offer, matrix=matrix, table=table) if gaps else offer


def _allows_nan(step: Any) -> bool:
    if hasattr(step, "refit"):  # a search does not pass on what its estimator takes
        return takes_nan(step.estimator)
    try:
        return bool(step.__sklearn_tags__().input_tags.allow_nan)
    except AttributeError:  # the tags before scikit-learn 1.6
        older: dict[str, Any] = getattr(step, "_get_tags", dict)()
        return bool(older.get("allow_nan"))
