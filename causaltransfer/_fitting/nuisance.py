"""What every nuisance offers to fitting, to the sandwich and to the reports."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from .._chunks import chunks_in, index_of
from .._data.observations import Observations
from .._exceptions import DataError
from .._models.base import Fitted, Model, Parametric, Training
from .._models.glm import pseudo_inverse
from .._notes import Note
from .._types import Bools, Floats, Index, Ints, Numbers

Predictions = Mapping[str, Floats]
"""By name, an array of shape (n,), or (n, arms) where it differs by arm."""
Derivatives = dict[str, Floats]
"""The derivatives of k estimates in each prediction: its shape, with k in front."""


@dataclass(frozen=True)
class Part:
    """One model to fit: a nuisance's, on the rows of one arm or of all, less those of one fold."""

    nuisance: str
    arm: int | None
    fold: int | None


class Slot(NamedTuple):
    """One column of the predictions."""

    name: str
    arm: int | None = None

    def of(self, predictions: Predictions) -> Floats:
        values = predictions[self.name]
        return values if self.arm is None else values[..., self.arm]


@dataclass(frozen=True)
class Output:
    """A prediction as users see it, with the rows and the response that it is judged by."""

    title: str
    slot: Slot
    rows: Bools
    response: Numbers
    binary: bool


@dataclass(frozen=True, eq=False)
class Nuisance(ABC):
    """A function of the covariates that the rewards need. It has a model, or else is known."""

    estimators: ClassVar[tuple[str, ...]]
    """The estimators that use it."""
    reads_outcomes: ClassVar[bool] = False
    """Whether an honest value must refit it without the rows that are held out."""
    comes_last: ClassVar[bool] = False
    """Whether it is fitted to the predictions of the nuisances before it. See `given`."""
    fits_predictions: ClassVar[bool] = False
    """Whether its response is such a prediction."""
    always_counted: ClassVar[bool] = False
    """Whether every `cov_type` counts its fitting."""
    has_gradient: ClassVar[bool] = True
    """Whether its `gradient` gives its influence. Else it must override `influence`."""
    cross_fitted: ClassVar[bool] = True
    """Whether it is fitted once for each fold, where there are folds."""

    name: str
    label: str
    sample: Observations
    rows: Bools
    """The rows that it learns from."""
    response: Numbers
    model: Model | None
    known: Floats | None = None

    @property
    def is_learner(self) -> bool:
        """Whether it has a model without coefficients, whose influence cannot be had."""
        return self.model is not None and not self.model.parametric

    @property
    def is_reported(self) -> bool:
        """Whether a reader should hear of it. The rest only serve the others, or change nothing."""
        return True

    @cached_property
    def source_only(self) -> bool:
        """Whether it predicts for the source alone. Its predictions are then NaN in the target."""
        model = self.model
        return model is not None and self.sample.needs_source(model.design.encoder.terms.columns)

    @property
    def arm_groups(self) -> list[int | None]:
        """The arms that each have a model of their own, or [None] for one model."""
        return [None]

    @property
    def response_name(self) -> str:
        """What a fitted model that is shown to users calls its response."""
        return self.name

    @property
    @abstractmethod
    def outputs(self) -> list[Output]: ...

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        return {Slot(self.name, part.arm): fitted.predict(self.require_model().inputs(rows, 0))}

    def gradient(self, fitted: Parametric, part: Part, rows: Index, derivatives: Floats) -> Floats:
        """(k, p) the estimates' derivatives in the coefficients, from those in some predictions."""
        own = derivatives if part.arm is None else derivatives[..., part.arm]
        return fitted.gradient(self.require_model().inputs(rows, 0), own)

    def given(self, predictions: Predictions) -> Self:
        """This record, completed with what it needs from the nuisances before it."""
        return self

    def with_models(self, parts: Mapping[Part, Fitted]) -> Self:
        """This record, with what it needs for training from the models fitted before it."""
        return self

    def response_of(self, part: Part) -> Numbers:
        return self.response

    def judging_weights(self, predictions: Predictions) -> Floats:
        """(n,) the weights under which its `outputs` are compared with their responses."""
        return self.sample.weights

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        """Its predictions within the limits that `clip` sets, or with None, safe to divide by."""
        return values

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:  # noqa: B027
        """Refuse predictions that would make the rewards meaningless or infinite."""

    def check_model(self, splits: list[Ints | None]) -> list[Note]:
        """Before fitting: refuse a model that the rows cannot determine, or give cautions."""
        return []

    def cautions(self, predictions: Predictions) -> list[Note]:
        """After fitting: what a reader should know of the predictions."""
        return []

    def scored_rows(self, part: Part, folds: Ints | None) -> Bools:
        """The rows that a part predicts for."""
        rows = self.sample.source if self.source_only else np.ones(self.sample.n, bool)
        return rows if part.fold is None else rows & (folds == part.fold)

    def scored(self, part: Part, folds: Ints | None) -> Index:
        """The same as an index."""
        return index_of(self.scored_rows(part, folds))

    def training(self, part: Part, folds: Ints | None) -> Bools:
        rows = self.rows if part.arm is None else self.rows & self.sample.in_arm[part.arm]
        return rows if part.fold is None else rows & (folds != part.fold)

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        """Fit the model on each row as often as `counts` says."""
        sample, model = self.sample, self.require_model()
        rows = model.training_order(sample.design, counts > 0)
        if counts.dtype != bool:
            rows = np.repeat(rows, counts[rows])
        if len(rows) == 0:
            raise DataError(
                f"A fold leaves no rows to train the {self.name} model. Use fewer folds."
            )
        response = self.response_of(part)[rows].astype(np.float64)
        return model.fit(rows, sample.arm[rows], response, sample.weights[rows])

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        """The training rows, and their (k, rows) influence through the model's coefficients.

        A nuisance that `comes_last` also adds to the `derivatives` of those that it was fitted to.
        """
        gradient = self.whole_gradient(fitted, part, folds, derivatives)
        direction = gradient @ self.inverse_information(fitted, part, folds)
        rows = np.flatnonzero(self.training(part, folds))
        return rows, fitted.influence(direction, *self._observations(part, rows))

    def whole_gradient(
        self, fitted: Parametric, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> Floats:
        """(k, p) the gradient through all the rows that a part predicts for."""
        rows = self.scored(part, folds)
        return self.gradient(fitted, part, rows, derivatives[self.name][:, rows])

    def inverse_information(self, fitted: Parametric, part: Part, folds: Ints | None) -> Floats:
        rows = index_of(self.training(part, folds))
        return pseudo_inverse(fitted.information(*self._observations(part, rows)))

    def influence_by_chunk(
        self, fitted: Parametric, part: Part, folds: Ints | None, direction: Floats
    ) -> Iterator[tuple[Index, Floats]]:
        """Chunks of the training rows, each with its (k, rows) influence."""
        for rows in chunks_in(self.training(part, folds)):
            yield rows, fitted.influence(direction, *self._observations(part, rows))

    def leverage_correction(
        self, fitted: Fitted, part: Part, derivatives: Derivatives
    ) -> Iterator[tuple[Ints, Floats]]:
        """Rows, and what the robust covariance adds to their influence for their leverage here."""
        return iter(())

    def own_model(self, fitted: Fitted) -> Fitted:
        """What its model fitted, out of what `train` gave."""
        return fitted

    def export(self, fitted: Fitted, part: Part, folds: Ints | None) -> Any:
        """A fitted part as the object that users know."""
        sample, rows = self.sample, np.flatnonzero(self.training(part, folds))
        values, index = self.response_of(part)[rows], sample.index[rows]
        response = pd.Series(values, index, np.float64, self.response_name)
        return self.require_model().export(fitted, Training(sample, rows, response))

    def require_model(self) -> Model:
        assert self.model is not None, f"the {self.name} is known"
        return self.model

    def _observations(self, part: Part, rows: Index) -> tuple[Floats, Any, Floats]:
        """The model's inputs, its response and the weights in some rows."""
        inputs = self.require_model().inputs(rows, self.sample.arm[rows])
        return inputs, self.response_of(part)[rows], self.sample.weights[rows]


@dataclass(frozen=True, eq=False)
class ByArm(Nuisance):
    """Predicts (n, arms), with a model in each arm or one whose terms hold the treatment."""

    @property
    def arm_groups(self) -> list[int | None]:
        return [None] if self.require_model().design.pooled else [*range(len(self.sample.arms))]

    def arms_of(self, part: Part) -> list[int]:
        """The arms that a part predicts for."""
        return [*range(len(self.sample.arms))] if part.arm is None else [part.arm]

    def where(self, part: Part) -> str:
        """A part's rows, in a sentence."""
        arms = self.sample.arms
        return "the source" if part.arm is None else f"the source's {arms.phrase(part.arm)}"

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        model = self.require_model()
        return {
            Slot(self.name, arm): fitted.predict(model.inputs(rows, arm))
            for arm in self.arms_of(part)
        }

    def gradient(self, fitted: Parametric, part: Part, rows: Index, derivatives: Floats) -> Floats:
        model = self.require_model()
        by_arm = [
            fitted.gradient(model.inputs(rows, arm), derivatives[..., arm])
            for arm in self.arms_of(part)
        ]
        return np.sum(by_arm, axis=0)
