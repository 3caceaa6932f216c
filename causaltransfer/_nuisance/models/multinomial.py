"""The multinomial logistic model in a formula's terms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.design import Design
from ..._errors import DataError
from ..._types import Floats, Index, Ints
from . import softmax
from .base import Fitted, Model, Training, take
from .formula import coefficients, error_options, named_columns

NAME = "multinomial logistic"
MOST_COEFFICIENTS = 4_000


@dataclass(frozen=True)
class FittedMultinomial:
    coef: Floats
    """(present - 1, p) on the design's basis."""
    classes: softmax.Classes
    converged: bool
    name = NAME

    def predict(self, inputs: Floats) -> Floats:
        return self.classes.mean(inputs @ self.coef.T)

    def gradient(self, inputs: Floats, slopes: Floats) -> Floats:
        """`slopes` is (k, rows, classes)."""
        total = np.zeros((len(slopes), *self.coef.shape))
        for rows in softmax.blocks(len(inputs), len(slopes) * self.classes.size):
            chance = softmax.chances(inputs[rows] @ self.coef.T)
            pull = slopes[:, rows][..., self.classes.present] * chance
            pull -= chance * pull.sum(axis=2, keepdims=True)
            total += pull[..., 1:].transpose(0, 2, 1) @ inputs[rows]
        return total.reshape(len(slopes), self.coef.size)

    def information(self, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        return softmax.moments(inputs, y, weights, self.classes, self.coef)[1]

    def influence(self, direction: Floats, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        direction = direction.reshape(len(direction), *self.coef.shape)
        influence = np.zeros((len(direction), len(y)))
        for rows in softmax.blocks(len(y), len(direction) * self.classes.size):
            residual = self.classes.residuals(softmax.chances(inputs[rows] @ self.coef.T), y[rows])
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

    def inputs(self, rows: Index, arm: Ints | int) -> Floats:
        return take(self.design.basis.matrices, rows, arm)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> FittedMultinomial:
        width = len(self.design.kept)
        if width * (self.classes - 1) > MOST_COEFFICIENTS:
            raise DataError(
                f"A {NAME} model of {self.classes} arms on {width:,} columns has over "
                f"{MOST_COEFFICIENTS:,} coefficients. Give propensity= fewer terms, a classifier, "
                "or the known chances."
            )
        classes = softmax.Classes(np.unique(y).astype(np.int64), self.classes)
        solution = softmax.solve(self.inputs(rows, arm), y, weights, classes)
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
            return model.fit(start.ravel("F"), **options, **error_options(training))
