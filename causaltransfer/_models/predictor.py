"""Outcome models that predict for rows outside the sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._data.arms import treatment_column
from .._data.columns import is_factor
from .._data.covariates import Filling
from .._data.formula.matrices import Design, Encoder, is_close
from .._data.formula.operands import on_levels
from .._data.formula.safety import is_listed
from .._data.observations import Observations
from .._exceptions import DataError
from .._types import Floats, Label
from .base import Fitted, MatrixModel, Model
from .cox import CoxMeans
from .glm import FittedFormula, FormulaModel
from .learners.estimator import LearnerModel
from .learners.features import Offer, as_given


@dataclass(frozen=True)
class OutcomePredictor:
    encoder: Encoder
    treat: str
    levels: dict[str, list]
    """Each factor's levels as the formula saw them, which may be numbers."""
    fitted: tuple[Fitted, ...]
    """One for each arm. A formula's coefficients are on the design's own columns."""
    columns: list[int]
    """The design's columns that the models take."""
    labels: tuple[Label, ...] | None = None
    """With more than two arms, each one's label."""
    learner: tuple[list[str], dict[str, pd.Series]] | None = None
    """For a user's estimator, the names of those columns and a cell of each of the user's own."""
    filling: Filling = field(default_factory=Filling)
    specimen: pd.DataFrame | None = None
    """One row, on which a saved copy is tested."""

    @property
    def names(self) -> list[str]:
        """The user's columns that it reads."""
        made = (self.treat, *self.filling.indicators)
        return [name for name in self.encoder.terms.columns if name not in made]

    def means(self, table: pd.DataFrame) -> Floats:
        """(n, arms) predictions for cleaned rows, with gaps only where it has a filling."""
        factors = {n: on_levels(table[n], each, f"Column {n!r}") for n, each in self.levels.items()}
        table = self.filling.apply(table[self.names].assign(**factors))
        pooled = self.treat in self.encoder.terms.columns
        means = []
        for arm, fitted in enumerate(self.fitted):
            given = treatment_column(np.full(len(table), arm), self.labels)
            rows = table.assign(**{self.treat: given}) if pooled else table
            means.append(fitted.predict(self._inputs(rows)))
        return np.column_stack(means)

    def _inputs(self, rows: pd.DataFrame) -> Offer | Floats:
        def matrix() -> Floats:
            return self.encoder.encode(rows)[:, self.columns]

        if self.learner is None:
            return matrix()
        names, examples = self.learner
        return Offer(names, matrix, lambda: as_given(rows, examples), self.filling.gaps(rows))

    @property
    def format_version(self) -> int:
        """The first version of the saved policy that can hold it."""
        return 2 if self.filling.values or isinstance(self.fitted[0], CoxMeans) else 1


def make_predictor(
    sample: Observations, model: Model, fitted: Sequence[Fitted]
) -> OutcomePredictor:
    """From an outcome model and what it fitted for each arm."""
    by_arm = [
        model.on_design(each)
        if isinstance(model, FormulaModel) and isinstance(each, FittedFormula)
        else each
        for each in fitted
    ]
    columns = model.columns if isinstance(model, MatrixModel) else [*range(len(model.design.names))]
    learner = (model.names, model.examples) if isinstance(model, LearnerModel) else None
    encoder, treat, labels = model.design.encoder, sample.arms.column, sample.arms.policy_labels
    if encoder.is_row_wise is None:
        encoder.is_row_wise = _is_row_wise(model.design, sample)
    if not encoder.is_row_wise:
        raise DataError(
            f"A term of {str(encoder.terms)!r} depends on the other rows, as x.mean() does, so the "
            "rule would change with the rows it is given. Use center(x) or scale(x)."
        )
    levels = {
        name: column.cat.categories.tolist()
        for name, column in sample.table.items()
        if name in encoder.terms.columns and is_factor(column)
    }
    filling = sample.recorded.filling.of(encoder.terms.columns)
    specimen = sample.table.head(1)
    return OutcomePredictor(
        encoder, treat, levels, tuple(by_arm), columns, labels, learner, filling, specimen
    )


def _is_row_wise(design: Design, sample: Observations) -> bool:
    """Whether rows keep their terms when they stand alone. A statistic shows at the extremes."""
    table, arms, rows = sample.table, sample.arms, {0, 1}
    for part in design.encoder.terms.expressions:
        for name in () if is_listed(part) else table.columns.intersection(list(part.columns)):
            values = table[name].cat.codes if is_factor(table[name]) else table[name]
            rows |= {int(values.argmin()), int(values.argmax())}
    control = {arms.column: treatment_column(np.zeros(2, int), arms.policy_labels)}
    for row in rows:
        try:
            alone = design.encoder.encode(table.iloc[[row, row]].assign(**control))
        except DataError:
            return False
        if not is_close(alone, design.stored[0][row : row + 1]).all():
            return False
    return True
