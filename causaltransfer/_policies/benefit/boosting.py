"""Boosted trees of the outcome on the covariates and the arm, cross-fitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._models.auto import BOOSTED
from ..._models.base import Fitted
from ..._models.learners.estimator import FittedLearner
from ..._models.learners.protocol import random_state
from ..._types import Floats, Ints
from ..effect.function import NumericColumns, finite
from .evidence import Evidence

FOLDS = 4
_FEWEST_ROWS = 200
_MOST_LEVELS = 40
_GAP = -1e30
"""A missing number stands below all others, where one split sets it apart."""


@dataclass(frozen=True, eq=False)
class BoostedEffect:
    """Each arm's effect against the control: a multiple of the mean of the folds' models."""

    inputs: Sequence[tuple[str, int | None]]
    """Each a column's name and, for a level's indicator, its code. One for each arm follows."""
    arms: int
    models: Sequence[Fitted]
    weight: float = 1.0

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.inputs]

    def means(self, columns: NumericColumns) -> Floats:
        return self.weight * self._by_fold(columns).mean(axis=0)

    def variances(self, columns: NumericColumns) -> Floats:
        """The jackknife's, from the folds."""
        return self.weight**2 * (len(self.models) - 1) * self._by_fold(columns).var(axis=0)

    def _by_fold(self, columns: NumericColumns) -> Floats:
        matrix = _matrix(self.inputs, columns)
        means = np.array([_by_arm(model, matrix, self.arms) for model in self.models])
        return means[..., 1:] - means[..., :1]

    def to_json(self) -> dict[str, Any]:
        from ..._models.saved import auto_to_json

        models = [auto_to_json(model) for model in self.models]
        return {"inputs": list(map(list, self.inputs)), "weight": self.weight, "models": models}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], d: int) -> Self:
        from ..._models.saved import auto_from_json

        inputs = [(name, None if code is None else int(code)) for name, code in saved["inputs"]]
        models = [auto_from_json(each, len(inputs) + d) for each in saved["models"]]
        if not inputs or not models:
            raise ValueError("the boosted trees are missing")
        return cls(inputs, d + 1, models, float(finite(saved["weight"], ())))


def boost(evidence: Evidence, folds: Ints, seed: int) -> tuple[BoostedEffect, Floats] | None:
    """The model, and the scored rows' out-of-fold means by arm. None if there are too few rows."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    outcomes, table = evidence.outcomes, evidence.table[evidence.scored]
    assert outcomes is not None
    folds, inputs = folds[evidence.scored] % FOLDS, list[tuple[str, int | None]]()
    if len(table) < _FEWEST_ROWS or table.columns.empty or len(np.unique(folds)) < FOLDS:
        return None
    for name in sorted(table.columns):
        if table[name].dtype == np.float64 or table[name].cat.ordered:
            inputs.append((name, None))
        else:
            counts = np.bincount(table[name].cat.codes + 1, minlength=2)[1:]
            inputs += [(name, int(k)) for k in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]

    matrix, arms = _matrix(inputs, NumericColumns(table)), outcomes.means.shape[1]
    given = np.column_stack([matrix, np.eye(arms)[outcomes.arm, 1:]])
    response = outcomes.own(outcomes.means) + outcomes.residual
    weights = evidence.pseudo.design[evidence.scored]
    held_out, models = np.empty_like(outcomes.means), []
    for fold in range(FOLDS):
        trees = HistGradientBoostingRegressor(
            learning_rate=0.12,
            max_iter=int(np.clip(len(table) // 20, 40, 150)),
            max_leaf_nodes=16,
            min_samples_leaf=8,
            max_features=0.5,
            max_bins=63,
            early_stopping=False,
            random_state=random_state(seed + fold),
        )
        rows = folds != fold
        # Binning with weights is slow, so equal weights are not passed.
        trees.fit(
            given[rows], response[rows], weights[rows] / weights.mean() if np.ptp(weights) else None
        )
        models.append(FittedLearner(trees, BOOSTED, 0))
        held_out[~rows] = _by_arm(models[-1], matrix[~rows], arms)
    return BoostedEffect(inputs, arms, models), held_out


def _matrix(inputs: Sequence[tuple[str, int | None]], columns: NumericColumns) -> Floats:
    return np.column_stack(
        [
            np.nan_to_num(columns[name], nan=_GAP)
            if code is None
            else 1.0 * (columns[name] == code)
            for name, code in inputs
        ]
    )


def _by_arm(model: Fitted, matrix: Floats, arms: int) -> Floats:
    """(rows, arms) predictions."""
    given = (np.tile(np.eye(arms)[arm, 1:], (len(matrix), 1)) for arm in range(arms))
    return np.column_stack([model.predict(np.hstack([matrix, each])) for each in given])
