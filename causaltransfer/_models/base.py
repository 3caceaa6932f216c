"""The kinds of nuisance model, behind one interface."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from .._data.formula.matrices import Design
from .._data.observations import Observations
from .._data.sampling import SamplingDesign
from .._notes import Note
from .._types import Bools, Floats, Index, Ints


@dataclass(frozen=True)
class Training:
    """The rows that a model was fitted on."""

    sample: Observations
    rows: Ints
    response: pd.Series


class Fitted(Protocol):
    @property
    def name(self) -> str: ...

    def predict(self, inputs: Any) -> Floats:
        """The response's mean, or the chance of a 1; with K > 2 classes, (n, K) chances."""


class Parametric(Fitted, Protocol):
    """A fitted model with p coefficients, which gives its own influence on k estimates."""

    def gradient(self, inputs: Floats, derivatives: Floats) -> Floats:
        """(k, p) from the estimates' derivatives in the predictions for these inputs."""

    def information(self, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        """(p, p) from all the rows that it was fitted on."""

    def influence(self, direction: Floats, inputs: Floats, y: Floats, weights: Floats) -> Floats:
        """(k, rows) for any of those rows. `direction` is the gradient over the information."""


class Model(ABC):
    """A way to predict one response from a design."""

    parametric: ClassVar[bool] = False
    """Whether what it fits is `Parametric`."""
    design: Design

    @property
    def terms_words(self) -> str | None:
        """What to call its terms, where the user did not write them."""
        return None

    @property
    @abstractmethod
    def name(self) -> str: ...

    def inputs(self, rows: Index, arm: Ints | int) -> Any:
        """What `fit` and `predict` take for rows of the sample, were they in the given arms."""
        return take(self.design.basis.matrices, rows, arm)

    def training_order(self, sampling: SamplingDesign, rows: Bools) -> Ints:
        """Some rows, in the order in which `fit` is to get them."""
        return np.flatnonzero(rows)

    @abstractmethod
    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        """Fit on the given rows, which may repeat. The other arrays have a value for each."""

    def export(self, fitted: Fitted, training: Training) -> Any:
        """A copy of what was fitted, as the object that users know."""
        return copy.deepcopy(getattr(fitted, "estimator", fitted))

    def cautions(self, fitted: Sequence[Fitted]) -> list[Note]:
        """What a reader should know of its fits."""
        return []


@dataclass(frozen=True)
class MatrixModel(Model):
    """A learner that sees the design's columns, less the intercept and those that repeat."""

    design: Design

    @cached_property
    def columns(self) -> list[int]:
        kept = self.design.kept
        return [j for j in kept if self.design.names[j] != "Intercept"] or kept

    def matrix(self, rows: Index, arm: Ints | int) -> Floats:
        return take(self.design.matrices, rows, arm)[:, self.columns]

    def inputs(self, rows: Index, arm: Ints | int) -> Any:
        return self.matrix(rows, arm)

    def training_order(self, sampling: SamplingDesign, rows: Bools) -> Ints:
        """Many learners depend on it, so the rows' contents fix it, and not the user's table."""
        return sampling.order[rows[sampling.order]]


def take(matrices: tuple[Floats, ...], rows: Index, arm: Ints | int) -> Floats:
    """Rows of a design that may have one matrix for each arm."""

    def pick(matrix: Floats) -> Floats:
        return matrix[rows] if isinstance(rows, slice) else matrix.take(rows, axis=0)

    if len(matrices) == 1:
        return pick(matrices[0])
    if isinstance(arm, int):
        return pick(matrices[arm])
    chosen = pick(matrices[0])
    for other, matrix in enumerate(matrices[1:], start=1):
        chosen = np.where(arm[:, None] == other, pick(matrix), chosen)
    return chosen
