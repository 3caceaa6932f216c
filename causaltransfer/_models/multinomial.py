"""The multinomial logistic model, with a lean solver on well-scaled columns.

With K classes present, `coef` is (K - 1, p): the log odds of each later class against the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._data.formula.matrices import Design
from .._exceptions import DataError
from .._types import Floats, Ints
from .base import Fitted, Model, Training
from .glm import Solution, coefficients, cov_options, named_columns, newton, pseudo_inverse

_BLOCK_CELLS = 1 << 19
NAME = "multinomial logistic"
MOST_COEFFICIENTS = 4_000


@dataclass(frozen=True)
class Classes:
    """The counterpart of a `Family`. `eta` is (n, K - 1) log odds, and `y` holds classes."""

    present: Ints
    """The classes that a fit is made on. The others have no chance."""
    size: int
    """How many the response can take."""

    def mean(self, eta: Floats) -> Floats:
        chance = np.zeros((len(eta), self.size), order="F")
        for rows in blocks(len(eta), self.size):
            chance[rows, self.present] = chances(eta[rows])
        return chance

    def residuals(self, chance: Floats, y: Floats) -> Floats:
        """Each row's score in `eta`, from the chances of the classes that are present."""
        return (y[:, None] == self.present[1:]) - chance[:, 1:]

    def deviance(self, eta: Floats, y: Floats) -> Floats:
        shifted = _shifted(eta)
        own = shifted[np.arange(len(y)), self.present.searchsorted(y)]
        return 2 * (np.log(np.exp(shifted).sum(axis=1)) - own)


def solve_multinomial(
    X: Floats,
    y: Floats,
    weights: Floats,
    classes: Classes,
    penalty: Floats | None = None,
    start: Floats | None = None,
    tolerance: float = 1e-14,
) -> Solution:
    """As `solve_glm`."""
    shape = (len(classes.present) - 1, X.shape[1])
    penalty = np.zeros(X.shape[1]) if penalty is None else penalty
    ridge = _ridge(penalty, len(classes.present))
    if start is None and len(y) > 100_000:  # a rough fit on a part saves passes over all rows
        part = slice(None, None, len(y) // 25_000)
        start = solve_multinomial(
            X[part].copy(), y[part], weights[part], classes, penalty + 1, None, 1e-5
        ).coef

    def objective(at: Floats) -> float:
        coef, parts = at.reshape(shape), blocks(len(y), classes.size)
        misfit = sum(weights[rows] @ classes.deviance(X[rows] @ coef.T, y[rows]) for rows in parts)
        return float(misfit + at @ ridge @ at)

    def derivatives(at: Floats) -> tuple[Floats, Floats, float]:
        score, information = moments(X, y, weights, classes, at.reshape(shape))
        return score - ridge @ at, information + ridge, float(weights.sum())

    first = np.zeros(shape) if start is None else start
    found = newton(objective, derivatives, first.ravel(), tolerance)
    return Solution(found.coef.reshape(shape), found.converged)


def chances(eta: Floats) -> Floats:
    """(n, K) from (n, K - 1) log odds."""
    odds = np.exp(_shifted(eta))
    return odds / odds.sum(axis=1, keepdims=True)


def moments(
    X: Floats, y: Floats, weights: Floats, classes: Classes, coef: Floats
) -> tuple[Floats, Floats]:
    """The score and the information in the flattened coefficients."""
    later, p = coef.shape
    score, own = np.zeros((later, p)), np.zeros((later * p, p))
    information = np.zeros((later * p, later * p))
    for rows in blocks(len(y), coef.size):
        root = np.sqrt(weights[rows, None])
        block, chance = root * X[rows], chances(X[rows] @ coef.T)
        score += (root * classes.residuals(chance, y[rows])).T @ block
        spread = (chance[:, 1:, None] * block[:, None, :]).reshape(len(block), -1)
        information -= spread.T @ spread
        own += spread.T @ block
    for first in range(0, later * p, p):
        information[first : first + p, first : first + p] += own[first : first + p]
    return score.ravel(), information


def left_out(
    X: Floats, y: Floats, weights: Floats, classes: Classes, penalty: Floats, coef: Floats
) -> Floats:
    """Each row's log odds from a fit without that row, by one Newton step."""
    later, p = coef.shape
    if later == 0:
        return X @ coef.T
    information = moments(X, y, weights, classes, coef)[1]
    inverse = pseudo_inverse(information + _ridge(penalty, later + 1))
    inverse = inverse.reshape(later, p, later, p).transpose(1, 0, 2, 3).reshape(p, -1)
    eta, identity = X @ coef.T, np.eye(later)
    for rows in blocks(len(y), later * coef.size):
        block, chance = X[rows], chances(eta[rows])
        reach = (block @ inverse).reshape(len(block), -1, p) @ block[:, :, None]
        reach = weights[rows, None, None] * reach.reshape(-1, later, later)
        curvature = chance[:, 1:, None] * (identity - chance[:, None, 1:])
        kept = (1 + 1e-9) * identity - curvature @ reach
        step = np.linalg.solve(kept, classes.residuals(chance, y[rows])[..., None])
        eta[rows] -= (reach @ step)[..., 0]
    return eta


def blocks(n: int, width: int) -> Iterator[slice]:
    """Runs of rows that are short enough to be spread over `width` columns."""
    size = max(_BLOCK_CELLS // max(width, 1), 256)
    return (slice(first, first + size) for first in range(0, n, size))


def _ridge(penalty: Floats, classes: int) -> Floats:
    """It shrinks each class towards their mean, so that it matters not which is the first."""
    return np.kron(2 * (np.eye(classes - 1) - 1 / classes), np.diag(penalty)).astype(np.float64)


def _shifted(eta: Floats) -> Floats:
    full = np.zeros((len(eta), eta.shape[1] + 1), order="F")
    full[:, 1:] = eta
    return full - full.max(axis=1, keepdims=True)


@dataclass(frozen=True)
class FittedMultinomial:
    coef: Floats
    """(present - 1, p) on the design's basis."""
    classes: Classes
    converged: bool
    name = NAME

    def predict(self, inputs: Floats) -> Floats:
        return self.classes.mean(inputs @ self.coef.T)

    def gradient(self, inputs: Floats, derivatives: Floats) -> Floats:
        """`derivatives` is (k, rows, classes)."""
        total = np.zeros((len(derivatives), *self.coef.shape))
        for rows in blocks(len(inputs), len(derivatives) * self.classes.size):
            chance = chances(inputs[rows] @ self.coef.T)
            step = derivatives[:, rows][..., self.classes.present] * chance
            step -= chance * step.sum(axis=2, keepdims=True)
            total += step[..., 1:].transpose(0, 2, 1) @ inputs[rows]
        return total.reshape(len(derivatives), self.coef.size)

    def information(self, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        return moments(inputs, y, weights, self.classes, self.coef)[1]

    def influence(self, direction: Floats, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        direction = direction.reshape(len(direction), *self.coef.shape)
        influence = np.zeros((len(direction), len(y)))
        for rows in blocks(len(y), len(direction) * self.classes.size):
            residual = self.classes.residuals(chances(inputs[rows] @ self.coef.T), y[rows])
            influence[:, rows] = ((direction @ inputs[rows].T) * residual.T).sum(axis=1)
        return influence * weights


@dataclass(frozen=True)
class MultinomialModel(Model):
    parametric = True
    design: Design
    classes: int

    @property
    def name(self) -> str:
        return NAME

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> FittedMultinomial:
        width = len(self.design.kept)
        if width * (self.classes - 1) > MOST_COEFFICIENTS:
            raise DataError(
                f"A {NAME} model of {self.classes} arms on {width:,} columns has over "
                f"{MOST_COEFFICIENTS:,} coefficients. Give propensity= fewer terms, a classifier, "
                "or the known chances."
            )
        classes = Classes(np.unique(y).astype(np.int64), self.classes)
        solution = solve_multinomial(self.inputs(rows, arm), y, weights, classes)
        return FittedMultinomial(solution.coef, classes, solution.converged)

    def export(self, fitted: Fitted, training: Training) -> Any:
        """As statsmodels' results. Its MNLogit takes no weights: then a table of coefficients."""
        from statsmodels.discrete.discrete_model import MNLogit

        assert isinstance(fitted, FittedMultinomial)
        sample, X = training.sample, named_columns(self.design, training)
        start = coefficients(X, self.inputs(training.rows, 0) @ fitted.coef.T)
        labels = [sample.arms.names[arm] for arm in fitted.classes.present]
        table = pd.DataFrame(start, X.columns, labels[1:])
        if sample.design.weighted or len(labels) < 2:
            return table
        # statsmodels orders the classes by their text, and the control must come first.
        names = {arm: f"{arm:02} {name}" for arm, name in enumerate(sample.arms.names)}
        model = MNLogit(training.response.map(names), X)
        # The coefficients are the solution already, so one step of BFGS only confirms them.
        options = {"method": "bfgs", "maxiter": 1, "gtol": np.inf, "disp": False}
        with np.errstate(all="ignore"):
            return model.fit(start.ravel("F"), **options, **cov_options(training))
