"""`adjust`: confounders that only the source records, averaged out by a second regression."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._chunks import masked
from .._fitting.chunk import Chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Output, Part, Predictions, Slot
from .._models.auto import AutoModel
from .._models.base import Model, Parametric
from .._models.families import Binomial
from .._models.glm import FormulaModel
from .._models.predictor import OutcomePredictor
from .._notes import Note
from .._types import Bools, Floats, Ints, Numbers
from .base import Outcome, StudyScore
from .regression import OutcomeRegression


@dataclass(frozen=True, eq=False)
class AveragedRegression(OutcomeRegression):
    """Averages the confounders out: it regresses each arm's predicted outcome on the rest.

    Every source row has a prediction for every arm, so each arm's model learns from all of them.
    """

    comes_last = True
    fits_predictions = True
    has_gradient = False
    inner: OutcomeRegression = field(kw_only=True)
    """The outcome models, whose (n, arms) predictions are its response."""

    @property
    def response_name(self) -> str:
        return "mu"

    @property
    def outputs(self) -> list[Output]:
        return [
            Output(title, Slot(self.name, arm), self.rows, self.response[:, arm], False)
            for arm, title in enumerate(self.sample.arms.titles("m"))
        ]

    def given(self, predictions: Predictions) -> Self:
        return replace(self, response=predictions[self.inner.name])

    def for_outcome(self, outcome: Outcome) -> Self:
        model = self.model
        if isinstance(model, FormulaModel) and outcome.is_probability:
            model = replace(model, family=Binomial())
        return replace(self, outcome=outcome, model=model)

    def response_of(self, part: Part) -> Numbers:
        return self.response[:, part.arm or 0]

    def training(self, part: Part, folds: Ints | None) -> Bools:
        return super().training(replace(part, arm=None), folds)

    def where(self, part: Part) -> str:
        return "the source"

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        rows, values = super().influence(fitted, part, folds, derivatives)
        # A row's influence is linear in its response, and the slope is the chain rule's next link.
        raised = replace(self, response=self.response + 1)
        in_response = (
            OutcomeRegression.influence(raised, fitted, part, folds, derivatives)[1] - values
        )
        derivatives[self.inner.name][..., part.arm or 0][:, rows] += in_response
        return rows, values

    def predictor(self, rows: Bools) -> OutcomePredictor:
        inner, means = self.inner, np.zeros_like(self.response)
        source = np.flatnonzero(rows & self.rows)
        for arm, fitted in enumerate(inner.fit_by_arm(rows)):
            means[source, arm] = inner.means(fitted, source, arm)
        return OutcomeRegression.predictor(replace(self, response=means), rows)

    def cautions(self, predictions: Predictions) -> list[Note]:
        return []

    def size_cautions(self, part: Part, inputs: Floats, rank: int) -> list[Note]:
        return []


@dataclass(frozen=True, eq=False)
class AdjustedScore(StudyScore):
    """Another score, around a mean that needs only the covariates V which the target records.

    Notes
    -----
    T_a stays as it is. Its mean becomes m_a(V), the regression of mu_a(X) on V, and so its
    augmentation gains mu_a(X) - m_a(V) in every source row.
    """

    mean_name = "adjust"

    inner: StudyScore

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        means, *others = self.inner.nuisances(maker)
        assert isinstance(means, OutcomeRegression)
        sample, design = maker.sample, maker.design(maker.terms["adjust"])
        model: Model = FormulaModel(design, means.averaging_family)
        if means.is_learner:
            model = AutoModel(design, 0, maker.arguments.seed)
        data = sample, sample.source, np.zeros((sample.n, len(sample.arms))), model
        own = AveragedRegression(
            "adjust", "Averaged outcome", *data, outcome=means.outcome, inner=means
        )
        return [means, own, *others]

    @property
    def losses(self) -> tuple[str, ...]:
        return self.inner.losses

    def follow_up(self, chunk: Chunk) -> dict[str, Floats]:
        return self.inner.follow_up(chunk)

    def augmentation(self, chunk: Chunk, arm: int) -> Floats:
        confounded = self.inner.mean(chunk, arm) - self.mean(chunk, arm)
        return self.inner.augmentation(chunk, arm) + masked(confounded, chunk.source)

    def weighted_residual(self, chunk: Chunk, arm: int) -> Floats:
        return self.inner.weighted_residual(chunk, arm)

    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_augmentation: Floats
    ) -> None:
        self.inner.add_derivatives(chunk, arm, derivatives, in_augmentation)
        if self.mean_name in derivatives:
            derivatives[self.inner.mean_name][:, arm] += in_augmentation * chunk.source
            derivatives[self.mean_name][:, arm] -= in_augmentation * chunk.source
