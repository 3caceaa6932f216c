"""The fitted nuisances as users see them: their predictions, their models and their skill."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._fitting.cross_fitting import Fit, Plan
from .._fitting.nuisance import Nuisance, Output, Predictions
from .._types import Floats


def user_predictions(plan: Plan, predictions: Predictions, index: pd.Index) -> pd.DataFrame:
    outputs = (output for each in plan.nuisances.values() for output in each.outputs)
    return pd.DataFrame({each.title: each.slot.of(predictions) for each in outputs}, index)


def user_models(plan: Plan, fits: Sequence[Fit]) -> dict[str, Any]:
    """By prediction: the fitted model, or under cross-fitting a list with one for each fold."""
    from statsmodels.tools.sm_exceptions import ModelWarning

    models: dict[str, Any] = {}
    for fit in fits:
        for part, fitted in fit.parts.items():
            record = plan.nuisances[part.nuisance].given(fit.predictions)
            # The fit has its own cautions, which name the model. These would only repeat them.
            with (
                warnings.catch_warnings(action="ignore", category=ModelWarning),
                np.errstate(all="ignore"),
            ):
                shown = record.export(record.own_model(fitted), part, fit.folds)
            for output in record.outputs:
                if part.arm not in (None, output.slot.arm):
                    continue
                if part.fold is None:
                    models.setdefault(output.title, shown)
                else:
                    models.setdefault(output.title, []).append(shown)
    return models


def performance(plan: Plan, fits: Sequence[Fit]) -> pd.DataFrame:
    """For each fitted prediction: its model, its share of variance explained, and its AUC."""
    records = (each.given(fits[0].predictions) for each in plan.nuisances.values())
    table = {
        output.title: _judge(record, output, fits)
        for record in records
        if record.model is not None
        for output in record.outputs
        if output.rows.any()
    }
    return pd.DataFrame.from_dict(table, orient="index")


def _judge(record: Nuisance, output: Output, fits: Sequence[Fit]) -> dict[str, Any]:
    chosen = Counter(
        fitted.name
        for fit in fits
        for part, fitted in fit.parts.items()
        if part.nuisance == record.name and part.arm in (None, output.slot.arm)
    )
    tally = ", ".join(f"{name} ({n} of {chosen.total()})" for name, n in chosen.most_common())
    y = output.response[output.rows].astype(np.float64)
    weights = record.judging_weights(fits[0].predictions)[output.rows]
    guesses = [output.slot.of(fit.predictions)[output.rows] for fit in fits]
    total = weights @ (y - np.average(y, weights=weights)) ** 2
    error = np.mean([weights @ (y - guess) ** 2 for guess in guesses])
    ranked = total > 0 and output.binary
    return {
        "model": record.require_model().name,
        "chosen": tally if len(chosen) > 1 else next(iter(chosen)),
        "r2": 1 - error / total if total else np.nan,
        "auc": np.mean([_auc(y, guess, weights) for guess in guesses]) if ranked else np.nan,
        "out_of_fold": fits[0].folds is not None and record.cross_fitted,
    }


def _auc(y: Floats, guess: Floats, weights: Floats) -> float:
    level = np.unique(guess, return_inverse=True)[1]
    ones, zeros = np.bincount(level, weights * y), np.bincount(level, weights * (1 - y))
    return float(ones @ (np.cumsum(zeros) - zeros / 2) / (ones.sum() * zeros.sum()))
