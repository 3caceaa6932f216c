"""The nuisances as users see them: their predictions and their fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .fit import Fit
from .models.base import Training
from .plan import Plan
from .records.base import Predictions


def user_predictions(plan: Plan, predictions: Predictions, index: pd.Index) -> pd.DataFrame:
    outputs = (output for each in plan.nuisances.values() for output in each.outputs)
    return pd.DataFrame({each.title: each.slot.of(predictions) for each in outputs}, index)


def user_models(plan: Plan, fits: Sequence[Fit]) -> dict[str, Any]:
    """By prediction: the fitted model, or under cross-fitting a list with one for each fold."""
    models: dict[str, Any] = {}
    for fit in fits:
        for part, fitted in fit.parts.items():
            record = plan.nuisances[part.nuisance].given(fit.predictions)
            sample, rows = record.sample, np.flatnonzero(record.training(part, fit.folds))
            index = sample.frame.index[rows]
            response = pd.Series(record.response[rows], index, np.float64, record.response_name)
            shown = record.require_model().export(fitted, Training(sample, rows, response))
            for output in record.outputs:
                if part.arm not in (None, output.slot.arm):
                    continue
                if part.fold is None:
                    models.setdefault(output.title, shown)
                else:
                    models.setdefault(output.title, []).append(shown)
    return models
