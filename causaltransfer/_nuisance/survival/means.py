"""Fitted curves as a model of the mean outcome, for a plug-in rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats
from ..models.base import Fitted, Model
from .cox import FittedCox
from .curves import FittedCurves, blocks
from .horizon import Horizon
from .partial import bounded_risk


@dataclass(frozen=True)
class CurveMeans:
    """The mean of the outcome under any model's curves."""

    fitted: FittedCurves
    horizon: Horizon

    @property
    def name(self) -> str:
        return self.fitted.name

    def predict(self, inputs: Floats) -> Floats:
        runs = blocks(np.arange(len(inputs)), len(self.horizon.points) + self.fitted.width)
        curves = (self.fitted.curves(inputs[rows]) for rows in runs)
        return np.concatenate([self.horizon.pieces(each).sum(axis=1) for each in curves])


@dataclass(frozen=True)
class CoxMeans:
    """The sum of widths * exp(-r * hazard), where log r is linear in the design's own columns."""

    name = "Cox"
    coef: Floats
    offset: float
    hazard: Floats
    widths: Floats

    def predict(self, inputs: Floats) -> Floats:
        risk = bounded_risk(inputs @ self.coef - self.offset)
        runs = blocks(np.arange(len(inputs)), len(self.hazard))
        return np.concatenate([np.exp(np.outer(-risk[r], self.hazard)) @ self.widths for r in runs])

    def to_json(self) -> dict[str, Any]:
        return {"cox": {name: np.asarray(value).tolist() for name, value in vars(self).items()}}

    @classmethod
    def from_json(cls, saved: dict[str, Any], width: int) -> CoxMeans:
        names = ("coef", "hazard", "widths")
        coef, hazard, widths = (np.array(saved["cox"][name], dtype=np.float64) for name in names)
        offset = float(saved["cox"]["offset"])
        if coef.shape != (width,) or hazard.shape != (widths.size,) or widths.ndim != 1:
            raise ValueError("the Cox model's arrays do not match its columns or each other")
        if not (hazard.size and np.isfinite([*coef, *hazard, *widths, offset]).all()):
            raise ValueError("the Cox model has no baseline, or numbers that are not finite")
        return cls(coef, offset, hazard, widths)


def mean_model(fitted: Any, model: Model, horizon: Horizon) -> Fitted:
    """What predicts from the design's own columns. A Cox model's can be saved."""
    if not isinstance(fitted, FittedCox):
        return CurveMeans(fitted, horizon)
    on_basis, hazard = fitted.directions @ fitted.coef, fitted.hazard[fitted.steps(horizon.points)]
    coef = model.design.basis.transform @ on_basis
    return CoxMeans(coef, float(fitted.centre @ on_basis), hazard, horizon.widths)
