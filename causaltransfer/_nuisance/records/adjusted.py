"""Under `adjust`: the mean outcome given only what the target records."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..._data.sample import Sample
from ..._types import Bools, Floats, Ints
from ..models.base import Parametric
from ..models.families import Binomial
from ..models.formula import FormulaModel
from ..models.surface import Surface
from .base import Output, Part, Predictions, Slopes, Slot
from .outcome import OutcomeMeans


@dataclass(frozen=True, eq=False)
class AveragedMeans(OutcomeMeans):
    """Averages the confounders out: it regresses each arm's predicted outcome on the rest.

    Every source row has a prediction for every arm, so each arm's model learns from all of them.
    """

    comes_last = True
    fits_predictions = True
    is_plain = False
    inner: OutcomeMeans = field(kw_only=True)
    """The outcome models, whose (n, arms) predictions are its response."""

    @property
    def response_name(self) -> str:
        return "mu"

    @property
    def outputs(self) -> list[Output]:
        return [
            Output(title, Slot(self.name, arm), self.rows, self.response[:, arm], False)
            for arm, title in enumerate(self.titles("m"))
        ]

    def given(self, predictions: Predictions) -> Self:
        return replace(self, response=predictions[self.inner.name])

    def on(self, sample: Sample) -> Self:
        model = self.model
        if isinstance(model, FormulaModel) and sample.outcome.is_probability:
            model = replace(model, family=Binomial())
        return replace(self, sample=sample, model=model)

    def response_of(self, part: Part) -> Floats:
        return self.response[:, part.arm or 0]

    def training(self, part: Part, folds: Ints | None) -> Bools:
        return super().training(replace(part, arm=None), folds)

    def where(self, part: Part) -> str:
        return "the source"

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, slopes: Slopes
    ) -> tuple[Ints, Floats]:
        rows, values = super().influence(fitted, part, folds, slopes)
        # A row's influence is linear in its response, and the slope is the chain rule's next link.
        raised = replace(self, response=self.response + 1)
        in_response = OutcomeMeans.influence(raised, fitted, part, folds, slopes)[1] - values
        slopes[self.inner.name][..., part.arm or 0][:, rows] += in_response
        return rows, values

    def surface(self, rows: Bools) -> Surface:
        inner, means = self.inner, np.zeros_like(self.response)
        source = np.flatnonzero(rows & self.rows)
        for arm, fitted in enumerate(inner.fit_by_arm(rows)):
            means[source, arm] = inner.means(fitted, source, arm)
        return OutcomeMeans.surface(replace(self, response=means), rows)

    def cautions(self, predictions: Predictions) -> list[str]:
        return []

    def size_cautions(self, part: Part, inputs: Floats, rank: int) -> list[str]:
        return []
