"""The "auto" learner: the simplest of a few candidates that predicts best out of fold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats, Ints
from .base import Fitted, MatrixModel
from .families import Binomial, Family
from .glm import pseudo_inverse, solve_glm, weighted_gram
from .learners.estimator import FittedLearner, recode
from .learners.protocol import random_state
from .multinomial import Classes, left_out, solve_multinomial

MOST_COLUMNS = 250
BOOSTED = "boosted trees"
_PENALTIES = 10.0 ** np.arange(1, -8, -1)
_MOST_ROWS = 20_000
_FEWEST_ROWS_TO_BOOST = 150


@dataclass(frozen=True)
class Expansion:
    """An intercept, the standardized inputs, and the further columns of a basis."""

    name: str
    centre: Floats
    spread: Floats
    transformer: Any = None
    columns: Ints | None = None
    limits: Floats | None = None
    """The least and the greatest of those standardized columns, which fix the transformer."""

    def __call__(self, X: Floats) -> Floats:
        scaled = (X - self.centre) / self.spread
        parts = [np.ones((len(X), 1)), scaled]
        if self.transformer is not None:
            parts.append(self.transformer.transform(scaled[:, self.columns]))
        return np.hstack(parts)


def bases() -> dict[str, tuple[Any, Callable[[int], int]]]:
    """Each basis, simplest first, with the number of columns that it adds to p inputs."""
    from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

    splines = SplineTransformer(5, extrapolation="linear", include_bias=False)
    quadratic, cubic = (PolynomialFeatures((2, degree), include_bias=False) for degree in (2, 3))
    return {
        "penalized quadratic": (quadratic, lambda p: p * (p + 1) // 2),
        "penalized splines": (splines, lambda p: 6 * p),
        "penalized cubic": (cubic, lambda p: p * (p + 1) * (p + 5) // 6),
    }


def expansions(X: Floats, most: int) -> list[Expansion]:
    """The bases that add at most `most` columns to these inputs."""
    centre, spread = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    every, ordered = np.arange(X.shape[1]), (np.sort(X, axis=0) - centre) / spread
    continuous = every[(np.diff(ordered, axis=0) > 0).sum(axis=0) >= 8]
    found = [Expansion("penalized linear", centre, spread)]
    for name, (transformer, size) in bases().items():
        columns = continuous if name.endswith("splines") else every
        if 0 < size(len(columns)) <= min(most, len(X)):
            limits = ordered[[0, -1]][:, columns]
            found.append(Expansion(name, centre, spread, transformer.fit(limits), columns, limits))
    return found


@dataclass(frozen=True)
class Smooth:
    """A ridge fit on an expansion."""

    expansion: Expansion
    family: Family | Classes
    penalty: Floats
    coef: Floats

    @property
    def name(self) -> str:
        return self.expansion.name

    def predict(self, inputs: Floats) -> Floats:
        blocks = np.array_split(inputs, len(inputs) // _MOST_ROWS + 1)
        return self.family.mean(np.concatenate([self.expansion(b) @ self.coef.T for b in blocks]))


@dataclass(frozen=True)
class AutoModel(MatrixModel):
    classes: int
    """How many the response can take, and 0 where it is a number."""
    seed: int

    @property
    def name(self) -> str:
        return "auto"

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        # A repeated row must be left out whole, so it becomes one row with more weight.
        first = np.flatnonzero(np.diff(rows, prepend=-1))
        weights = np.add.reduceat(weights, first)
        X, y, weights = self.inputs(rows[first], arm[first]), y[first], weights / weights.mean()
        family: Family | Classes = Binomial() if self.classes else Family()
        if self.classes > 2:
            family = Classes(np.unique(y).astype(np.int64), self.classes)
        trial = np.random.default_rng(self.seed).permutation(len(y))[:_MOST_ROWS]
        smooth, loss = _best_smooth(X[trial], y[trial], weights[trial], family)
        if self._boosting_wins(X[trial], y[trial], weights[trial], family, loss):
            return self._boost(X, y, weights)
        if len(trial) == len(y):
            return smooth
        coef = _solve(smooth.expansion(X), y, weights, family, smooth.penalty, smooth.coef, 1e-14)
        return Smooth(smooth.expansion, family, smooth.penalty, coef)

    def _boosting_wins(
        self, X: Floats, y: Floats, weights: Floats, family: Family | Classes, rival: Floats
    ) -> bool:
        cut = int(0.7 * len(y))
        if len(y) < _FEWEST_ROWS_TO_BOOST or np.ptp(y[:cut]) == 0:
            return False
        eta = self._boost(X[:cut], y[:cut], weights[:cut]).predict(X[cut:])
        if isinstance(family, Classes):
            logs = np.log(np.maximum(eta[:, family.present], 1e-12))
            eta = logs[:, 1:] - logs[:, :1]
        elif self.classes:
            eta = np.log(np.maximum(eta, 1e-12) / np.maximum(1 - eta, 1e-12))
        loss = family.deviance(eta, y[cut:])
        return _clearly_lower(weights[cut:] * loss, rival[cut:])

    def _boost(self, X: Floats, y: Floats, weights: Floats) -> FittedLearner:
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        kind = HistGradientBoostingClassifier if self.classes else HistGradientBoostingRegressor
        trees = kind(
            learning_rate=0.15,
            max_iter=int(np.clip(len(y) // 40, 30, 200)),
            max_leaf_nodes=int(np.clip(len(y) // 400, 6, 31)),
            early_stopping=False,
            random_state=random_state(self.seed),
        )
        response, present = recode(y, self.classes) if self.classes else (y, None)
        # Binning with weights is slow, so equal weights are not passed.
        trees.fit(X, response, sample_weight=weights if np.ptp(weights) else None)
        return FittedLearner(trees, BOOSTED, self.classes, present)


def _best_smooth(
    X: Floats, y: Floats, weights: Floats, family: Family | Classes
) -> tuple[Smooth, Floats]:
    """The chosen ridge fit, and its weighted leave-one-out loss in each row."""
    # The work grows with the square of the coefficients, of which each class has its own.
    most = 2 * MOST_COLUMNS // max(family.size - 1 if isinstance(family, Classes) else 0, 2)
    linear, *others = expansions(X, most)
    best, best_loss = _tune(linear, X, y, weights, family, np.array([1e-8]))
    shared = best.penalty
    for expansion in others:
        candidate, loss = _tune(expansion, X, y, weights, family, shared)
        if _clearly_lower(loss, best_loss):
            best, best_loss = candidate, loss
    return best, best_loss


def _tune(
    expansion: Expansion,
    X: Floats,
    y: Floats,
    weights: Floats,
    family: Family | Classes,
    fixed: Floats,
) -> tuple[Smooth, Floats]:
    """Lower the penalty on the columns after the first `len(fixed)` while the loss allows."""
    Z = expansion(X)
    size = Z[:, len(fixed) :].var(axis=0)
    size = len(y) * np.where(size > 1e-12, size, 1.0)
    path: list[tuple[float, Smooth, Floats]] = []
    coef = None
    for strength in _PENALTIES:
        penalty = np.concatenate([fixed, strength * size])
        coef = _solve(Z, y, weights, family, penalty, coef, 1e-7)
        loss = weights * family.deviance(_left_out(Z, y, weights, family, penalty, coef), y)
        path.append((loss.sum(), Smooth(expansion, family, penalty, coef), loss))
        if len(path) > 3 and path[-1][0] > path[-2][0] > path[-3][0]:
            break
    return min(path, key=lambda step: step[0])[1:]


def _solve(
    Z: Floats,
    y: Floats,
    weights: Floats,
    family: Family | Classes,
    penalty: Floats,
    start: Floats | None,
    tolerance: float,
) -> Floats:
    if isinstance(family, Classes):
        return solve_multinomial(Z, y, weights, family, penalty, start, tolerance).coef
    return solve_glm(Z, y, weights, family, penalty, start, tolerance).coef


def _left_out(
    Z: Floats, y: Floats, weights: Floats, family: Family | Classes, penalty: Floats, coef: Floats
) -> Floats:
    """Each row's linear predictor from a fit without that row."""
    if isinstance(family, Classes):
        return left_out(Z, y, weights, family, penalty, coef)
    eta = Z @ coef
    residual, curvature = family.working(eta, y)
    inverse = pseudo_inverse(weighted_gram(Z, weights * curvature) + np.diag(penalty))
    reach = weights * ((Z @ inverse) * Z).sum(axis=1)
    return eta - reach * residual / np.maximum(1 - reach * curvature, 1e-9)


def _clearly_lower(loss: Floats, rival: Floats) -> bool:
    advantage = rival - loss
    return bool(advantage.mean() > advantage.std() / np.sqrt(len(advantage)))
