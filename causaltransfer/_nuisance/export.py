"""The nuisances as users see them: their predictions and their fitted models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .fit import Fit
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
            shown = record.export(fitted, part, fit.folds)
            for output in record.outputs:
                if part.arm not in (None, output.slot.arm):
                    continue
                if part.fold is None:
                    models.setdefault(output.title, shown)
                else:
                    models.setdefault(output.title, []).append(shown)
    return models
