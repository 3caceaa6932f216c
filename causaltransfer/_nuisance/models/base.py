"""The kinds of nuisance model, behind one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..._data.formula.design import Design
from ..._errors import DataError
from ..._types import Floats, Ints
from . import glm
from .families import Family

Index = Ints | slice


class Fitted(Protocol):
    @property
    def name(self) -> str: ...

    def predict(self, inputs: Any) -> Floats:
        """The mean of the response, or the probability of a 1."""


class Model(ABC):
    """A way to predict one response from a design."""

    design: Design

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def inputs(self, rows: Index, arm: Ints | int) -> Any:
        """What `fit` and `predict` take for rows of the sample, were they in the given arms."""

    @abstractmethod
    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        """Fit on the given rows, which may repeat. The other arrays have a value for each."""


@dataclass(frozen=True)
class FittedFormula:
    family: Family
    coef: Floats
    """On the design's basis."""
    converged: bool

    @property
    def name(self) -> str:
        return self.family.name

    def predict(self, inputs: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.family.mean(inputs @ self.coef)


@dataclass(frozen=True)
class FormulaModel(Model):
    design: Design
    family: Family

    @property
    def name(self) -> str:
        return self.family.name

    def inputs(self, rows: Index, arm: Ints | int) -> Floats:
        return take(self.design.basis.matrices, rows, arm)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> FittedFormula:
        solution = glm.solve(self.inputs(rows, arm), y, weights, self.family)
        if not np.isfinite(solution.coef).all():
            raise DataError(
                f"The {self.name} model cannot be fitted to this outcome. Choose another family "
                "or link."
            )
        return FittedFormula(self.family, solution.coef, solution.converged)


def take(matrices: tuple[Floats, ...], rows: Index, arm: Ints | int) -> Floats:
    """Rows of a design that may have one matrix for each arm."""

    def pick(matrix: Floats) -> Floats:
        return matrix[rows] if isinstance(rows, slice) else matrix.take(rows, axis=0)

    if len(matrices) == 1:
        return pick(matrices[0])
    if isinstance(arm, int):
        return pick(matrices[arm])
    return np.where(arm[:, None] == 1, pick(matrices[1]), pick(matrices[0]))


def separating_column(table: pd.DataFrame, first: Ints, second: Ints) -> str:
    """The column in which two sets of rows differ most."""
    gaps = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            one, other = (
                column.iloc[rows].value_counts(normalize=True) for rows in (first, second)
            )
            gaps[name] = (one - other).abs().sum() / 2
        else:
            ranks = column.iloc[np.concatenate([first, second])].rank(pct=True).to_numpy()
            gaps[name] = 2 * abs(ranks[: len(first)].mean() - ranks[len(first) :].mean())
    return str(max(gaps, key=lambda name: gaps[name], default="the covariates"))
