"""scikit-learn estimators as nuisance models."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.design import Design
from ..._errors import DataError, import_extra
from ..._types import Floats, Ints
from .base import Fitted, Index, Model, take

_READ_RAW_COLUMNS = {"ColumnTransformer", "OneHotEncoder", "OrdinalEncoder", "TargetEncoder"}


@dataclass(frozen=True)
class MatrixModel(Model):
    """A learner that sees the design's columns, less the intercept and those that repeat."""

    design: Design

    @cached_property
    def columns(self) -> list[int]:
        kept = self.design.basis.kept
        return [j for j in kept if self.design.names[j] != "Intercept"] or kept

    def inputs(self, rows: Index, arm: Ints | int) -> Any:
        return take(self.design.matrices, rows, arm)[:, self.columns]


@dataclass(frozen=True)
class FittedLearner:
    estimator: Any
    name: str
    classifier: bool

    def predict(self, inputs: Any) -> Floats:
        try:
            if self.classifier:
                is_one = np.asarray(self.estimator.classes_) == 1
                return np.asarray(self.estimator.predict_proba(inputs), dtype=np.float64) @ is_one
            return np.asarray(self.estimator.predict(inputs), dtype=np.float64).reshape(-1)
        except ValueError as error:
            raise DataError(
                f"{self.name} cannot predict: {error} Use fewer folds or another learner."
            ) from error


@dataclass(frozen=True)
class LearnerModel(MatrixModel):
    estimator: Any
    """A seeded clone, never fitted itself."""
    classifier: bool
    weight_argument: str | None
    raw: pd.DataFrame | None
    """The cleaned columns, for a pipeline that encodes them itself."""
    treat: str

    @property
    def name(self) -> str:
        return type(_steps(self.estimator)[-1][1]).__name__

    def inputs(self, rows: Index, arm: Ints | int) -> Any:
        if self.raw is None:
            return super().inputs(rows, arm)
        table = self.raw.iloc[rows]
        return table.assign(**{self.treat: arm * 1.0}) if self.design.pooled else table

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        from sklearn.base import clone
        from sklearn.dummy import DummyRegressor

        inputs = self.inputs(rows, arm)
        if np.ptp(y) == 0:  # most classifiers refuse a single class
            return FittedLearner(DummyRegressor().fit(inputs, y), self.name, False)
        estimator = clone(self.estimator)
        options = {self.weight_argument: weights / weights.mean()} if self.weight_argument else {}
        try:
            estimator.fit(inputs, y.astype(np.int64) if self.classifier else y, **options)
        except (ValueError, TypeError) as error:
            raise DataError(
                f"{self.name} cannot be fitted on {len(y):,} rows: {error} Change its settings, "
                "or use fewer folds."
            ) from error
        return FittedLearner(estimator, self.name, self.classifier)


def learner_model(
    estimator: Any,
    role: str,
    design: Design,
    table: pd.DataFrame,
    *,
    treat: str,
    binary: bool,
    weighted: bool,
    seed: int,
) -> LearnerModel:
    """Check that an estimator can play its role, then clone and seed it."""
    base = import_extra("sklearn.base", "ml", "A learner")
    try:
        estimator = base.clone(estimator)
    except TypeError as error:
        raise DataError(
            f"{role} must be a scikit-learn estimator that can be cloned: {error}"
        ) from error
    steps = _steps(estimator)
    name = type(steps[-1][1]).__name__
    classifier = hasattr(estimator, "predict_proba")
    if not classifier and (role != "outcome" or hasattr(estimator, "decision_function")):
        raise DataError(
            f"{role}={name} gives no probabilities (it has no predict_proba). Use a classifier "
            "that does, or wrap it in CalibratedClassifierCV."
        )
    if classifier and not binary:
        raise DataError(f"{name} is a classifier, but the outcome is not 0/1. Use a regressor.")
    _seed(estimator, seed)
    raw = None
    if type(steps[0][1]).__name__ in _READ_RAW_COLUMNS:
        raw = table[[column for column in design.encoder.terms.columns if column != treat]]
    weight_argument = _weight_argument(*steps[-1], role) if weighted else None
    return LearnerModel(design, estimator, classifier, weight_argument, raw, treat)


def _steps(estimator: Any, prefix: str = "") -> list[tuple[str, Any]]:
    """A pipeline's innermost steps, each with the prefix of its parameters."""
    if not hasattr(estimator, "steps"):
        return [(prefix, estimator)]
    return [leaf for name, step in estimator.steps for leaf in _steps(step, f"{prefix}{name}__")]


def _seed(estimator: Any, seed: int) -> None:
    for key, value in estimator.get_params().items():
        if key.rpartition("__")[2] == "random_state" and value is None:
            estimator.set_params(**{key: seed})
        elif getattr(value, "random_state", 0) is None and not hasattr(value, "fit"):
            value.random_state = seed  # a shuffling splitter, which clone has copied


def _weight_argument(prefix: str, final: Any, role: str) -> str:
    from sklearn.utils.validation import has_fit_parameter

    inner = getattr(final, "estimator", None) if hasattr(final, "cv") else None
    if has_fit_parameter(final, "sample_weight"):
        return f"{prefix}sample_weight"
    if inner is not None:  # a parameter search passes its arguments on
        return prefix + _weight_argument(*_steps(inner)[-1], role)
    raise DataError(
        f"{role}={type(final).__name__} takes no sample_weight, so it cannot use the survey "
        'weights. Use a learner that does, a formula, or "auto".'
    )
