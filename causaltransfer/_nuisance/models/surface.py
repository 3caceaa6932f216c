"""Outcome models that predict for rows outside the sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._data.formula.design import Encoder
from ..._data.sample import Sample
from ..._errors import DataError
from ..._types import Bools, Floats
from ..fit import Part, arm_groups, train
from ..plan import Plan
from .base import Fitted, FittedFormula
from .learners import LearnerModel, MatrixModel


@dataclass(frozen=True)
class Surface:
    encoder: Encoder
    treat: str
    levels: dict[str, list]
    """Each factor's levels as the formula saw them, which may be numbers."""
    fitted: tuple[Fitted, ...]
    """One for each arm. A formula's coefficients are on the design's own columns."""
    columns: list[int] | None
    """The design's columns that the models take; None where they take the table itself."""

    @property
    def names(self) -> list[str]:
        return [name for name in self.encoder.terms.columns if name != self.treat]

    def means(self, table: pd.DataFrame) -> Floats:
        """(n, arms) predictions for cleaned, complete rows."""
        table = table[self.names].assign(
            **{name: table[name].cat.rename_categories(self.levels[name]) for name in self.levels}
        )
        pooled = self.treat in self.encoder.terms.columns
        means = []
        for arm, fitted in enumerate(self.fitted):
            rows = table.assign(**{self.treat: float(arm)}) if pooled else table
            inputs = rows if self.columns is None else self.encoder.encode(rows)[:, self.columns]
            means.append(fitted.predict(inputs))
        return np.column_stack(means)


def fit_surface(sample: Sample, plan: Plan, rows: Bools) -> Surface:
    """Fit the outcome models once, on the source rows among `rows`."""
    model = plan.models["outcome"]
    by_arm: list[Fitted] = []
    for arms in arm_groups("outcome", model):
        part = Part("outcome", arms, None)
        fitted = train(sample, model, part, part.training(sample, None) & rows)
        if isinstance(fitted, FittedFormula):
            coef = model.design.basis.transform @ fitted.coef
            fitted = FittedFormula(fitted.family, coef, fitted.converged)
        by_arm += [fitted] * len(arms)
    columns: list[int] | None = list(range(len(model.design.names)))
    if isinstance(model, MatrixModel):
        columns = (
            None if isinstance(model, LearnerModel) and model.raw is not None else model.columns
        )
    encoder = model.design.encoder
    few = sample.table.head(2).assign(**{sample.names.treat: 0.0})
    if not np.allclose(encoder.encode(few), model.design.matrices[0][:2], rtol=1e-9, atol=1e-12):
        raise DataError(
            f"A term of {str(encoder.terms)!r} depends on the other rows, as x.mean() does, so the "
            "rule would change with the rows it is given. Use center(x) or scale(x)."
        )
    levels = {
        name: column.cat.categories.tolist()
        for name, column in sample.table.items()
        if name in encoder.terms.columns and is_factor(column)
    }
    return Surface(encoder, sample.names.treat, levels, tuple(by_arm), columns)
