"""Columns that a fitted pipeline drops before they reach its learner."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .protocol import everything, steps

_PROBES = 40


def may_drop_columns(estimator: Any) -> bool:
    """Whether a pipeline in it has a step that does what the user tells it to."""
    from sklearn.compose import ColumnTransformer
    from sklearn.preprocessing import FunctionTransformer

    early = (step for part in everything(estimator) for _, step in steps(part)[:-1])
    return any(
        isinstance(part, ColumnTransformer | FunctionTransformer)
        or not type(part).__module__.startswith("sklearn.")
        for step in early
        for part in everything(step)
    )


def is_unused(fitted: Any, rows: pd.DataFrame, name: str) -> bool:
    """Whether no learner inside a fitted estimator sees a change when one column changes."""
    distinct = rows[name].drop_duplicates()
    if len(distinct) < 2:
        return False
    distinct = distinct.iloc[np.argsort(pd.factorize(distinct, sort=True)[0])]
    picks = np.linspace(0, len(distinct) - 1, min(len(distinct), _PROBES)).astype(int)
    base = np.linspace(0, len(rows) - 1, _PROBES).astype(int)
    values = [np.resize(np.roll(picks, turn), _PROBES) for turn in (0, 1)]
    probe = rows.iloc[np.tile(base, 2)].reset_index(drop=True)
    probe[name] = distinct.iloc[np.concatenate(values)].set_axis(probe.index)
    try:
        return all(map(_halves_agree, _arrivals(fitted, probe)))
    except Exception:  # The steps object to the column's new values, so they do read it.
        return False


def _arrivals(fitted: Any, inputs: Any) -> Iterator[Any]:
    """The inputs as each innermost learner gets them. Selection by the data is learning too."""
    *before, final = (step for _, step in steps(fitted))
    for step in before:
        if hasattr(step, "get_support") or not hasattr(step, "transform"):
            yield inputs
            return
        inputs = step.transform(inputs)
    inner = [
        *(getattr(final, name, None) for name in ("best_estimator_", "regressor_")),
        *getattr(final, "named_estimators_", {}).values(),
        *(each.estimator for each in getattr(final, "calibrated_classifiers_", ())),
    ]
    inner = [part for part in inner if hasattr(part, "fit")]
    if not inner or getattr(final, "passthrough", False):
        yield inputs
    for part in inner:
        yield from _arrivals(part, inputs)


def _halves_agree(inputs: Any) -> bool:
    cells = inputs.toarray() if sparse.issparse(inputs) else np.asarray(inputs)
    first, second = cells[:_PROBES], cells[_PROBES:]
    return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())
