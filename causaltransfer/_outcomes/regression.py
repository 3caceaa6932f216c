"""The outcome regression: the mean outcome under each arm."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
import pandas as pd

from .._data.covariates import MOST_UNCOVERED, uncovered_note, unsupported_rows
from .._exceptions import DataError, listing, share_words
from .._fitting.cross_fitting import DEFAULT_FOLDS
from .._fitting.nuisance import ByArm, Output, Part, Predictions, Slot
from .._models.base import Fitted, take
from .._models.families import Binomial, Family, resolve_family
from .._models.glm import LEAST_DRIFT, RANK_TOLERANCE, FittedFormula, FormulaModel, open_directions
from .._models.predictor import OutcomePredictor, make_predictor
from .._notes import Note
from .._types import Bools, Floats, Index, Ints

if TYPE_CHECKING:
    from .base import Outcome


ROWS_PER_COEFFICIENT = 10


@dataclass(frozen=True, eq=False)
class OutcomeNuisance(ByArm):
    """A nuisance of the study step, which knows the outcome that it serves."""

    outcome: Outcome = field(kw_only=True)

    def for_outcome(self, outcome: Outcome) -> Self:
        """This record for the same rows, with their outcome summed up in another way."""
        return replace(self, outcome=outcome)


@dataclass(frozen=True, eq=False)
class OutcomeRegression(OutcomeNuisance):
    """Predicts (n, arms) means."""

    estimators: ClassVar[tuple[str, ...]] = ("se", "direct")
    reads_outcomes = True

    @property
    def response_name(self) -> str:
        return self.outcome.name

    @property
    def outputs(self) -> list[Output]:
        titles, binary = self.sample.arms.titles("mu"), self.outcome.is_probability
        return [
            Output(titles[arm], Slot(self.name, arm), self.rows & rows, self.response, binary)
            for arm, rows in enumerate(self.sample.in_arm)
        ]

    @property
    def averaging_family(self) -> Family:
        """For a regression of its predictions on fewer covariates.

        It keeps probabilities as probabilities, and a log link, under which that is often exact.
        """
        link = self.model.family.link if isinstance(self.model, FormulaModel) else "Identity"
        if link == "Log":
            return resolve_family("poisson", np.ones(1), False)
        return Binomial() if link in ("Logit", "Probit", "CLogLog", "LogLog") else Family()

    def means(self, fitted: Fitted, rows: Index, arm: int) -> Floats:
        """What a model from `fit_by_arm` predicts."""
        return fitted.predict(self.require_model().inputs(rows, arm))

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        fitted, model = super().train(part, counts), self.require_model()
        if isinstance(model, FormulaModel) and isinstance(fitted, FittedFormula):
            rows = np.flatnonzero(counts)
            return model.completed(fitted, rows, self.sample.arm[rows])
        return fitted

    def fit_alone(self, part: Part, rows: Bools) -> Fitted:
        """A model of the mean, and nothing that only the rewards need."""
        return self.train(part, rows)

    def fit_by_arm(self, rows: Bools) -> list[Fitted]:
        """Each arm's model, fitted once on the given rows."""
        by_arm = []
        for arm in self.arm_groups:
            part = Part(self.name, arm, None)
            fitted = self.fit_alone(part, self.training(part, None) & rows)
            by_arm += [fitted for _ in self.arms_of(part)]
        return by_arm

    def predictor(self, rows: Bools) -> OutcomePredictor:
        """The same in a form that predicts for new rows."""
        return make_predictor(self.sample, self.require_model(), self.fit_by_arm(rows))

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:
        for arm, means in enumerate(raw[self.name].T):
            if not np.isfinite(means[self.sample.source] if self.source_only else means).all():
                raise DataError(
                    f"The outcome model's prediction for the {self.sample.arms.phrase(arm)} is not "
                    "finite in some rows. It is extrapolating wildly: use fewer terms or another "
                    "family."
                )

    def cautions(self, predictions: Predictions) -> list[Note]:
        tolerance = 1e-6 * self.outcome.spread
        return [
            Note(
                "perfect_fit",
                f"The outcome model fits the {self.sample.arms.phrase(arm)} perfectly (a constant "
                "outcome, separation, or a covariate that records the outcome), so the errors "
                "leave out its noise.",
            )
            for arm, output in enumerate(self.outputs)
            if _largest_error(output, predictions) < tolerance
        ]

    def check_model(self, splits: list[Ints | None]) -> list[Note]:
        """Refuse a formula whose predictions for the population the source cannot determine."""
        if self.is_learner:
            return []
        parts = (Part(self.name, arm, None) for arm in self.arm_groups)
        return [caution for part in parts for caution in self._check_part(part, splits)]

    def _check_part(self, part: Part, splits: list[Ints | None]) -> list[Note]:
        sample, rows = self.sample, np.flatnonzero(self.training(part, None))
        where = self.where(part)
        inputs = take(self.require_model().design.basis.matrices, rows, sample.arm[rows])
        free = open_directions(inputs.__getitem__, len(rows))
        rank = len(free) - free.shape[1]
        held_out = max(0 if s is None else np.bincount(s[rows]).max() for s in splits)
        if len(rows) - held_out <= rank:
            fewer = "terms or folds" if held_out else "terms"
            raise DataError(
                f"Too few rows: {where} has {len(rows) - held_out} rows to fit an outcome model "
                f'with {len(free)} coefficients. Use fewer {fewer}, or outcome="auto".'
            )
        notes = self._check_determined(part, free) if free.size else []
        return notes if held_out else notes + self.size_cautions(part, inputs, rank)

    def size_cautions(self, part: Part, inputs: Floats, rank: int) -> list[Note]:
        """Cautions about a model that is too rich for the rows that it also predicts for."""
        rows, where = np.flatnonzero(self.training(part, None)), self.where(part)
        if len(rows) < ROWS_PER_COEFFICIENT * rank:
            return [
                Note(
                    "rich_model",
                    f"The outcome model has {rank} coefficients for the {len(rows)} rows of "
                    f"{where}, so its residuals, and the errors, tend to be too small. Use folds= "
                    "or fewer terms.",
                    remedy={"folds": DEFAULT_FOLDS},
                )
            ]
        cluster = self.sample.design.cluster
        return [] if cluster is None else _cluster_caution(inputs, cluster[rows], rank, where)

    def _check_determined(self, part: Part, free: Floats) -> list[Note]:
        """`free` holds the directions of the coefficients that the training rows leave open."""
        design, sample = self.require_model().design, self.sample
        mass = sample.weights * (sample.source if self.source_only else sample.valued)
        rows = np.flatnonzero(mass)
        drifts = (take(design.basis.matrices, rows, arm) @ free for arm in self.arms_of(part))
        drift = np.maximum.reduce([np.abs(each) for each in drifts])
        if not (uncovered := drift.max(axis=1) > LEAST_DRIFT).any():
            return []
        direction = design.basis.transform @ free @ drift.max(axis=0)
        size = np.abs(direction) * np.vstack(design.matrices).std(axis=0)
        names = [design.names[j] for j in np.argsort(-size) if size[j] >= 0.01 * size.max()]
        finding = (
            f"{listing(names)} varies in the population in a way that it never does in "
            f"{self.where(part)}"
        )
        if (share := mass[rows] @ uncovered / mass.sum()) > MOST_UNCOVERED:
            raise DataError(
                f"No overlap: {finding}, so the outcome there cannot be estimated. That concerns "
                f"{share_words(share)} of the population. Remove the term, or the rows that the "
                "source does not cover."
            )
        among = sample.source if self.source_only else np.ones(sample.n, dtype=bool)
        table = sample.with_confounders.table if self.source_only else sample.table
        noted = np.flatnonzero(among)[
            unsupported_rows(table[among], sample.arm[among], sample.arms)
        ]
        if np.isin(rows[uncovered], noted).all():  # as levels that an arm lacks
            return []
        return [uncovered_note(f"The term {finding}.", share)]


def _largest_error(output: Output, predictions: Predictions) -> float:
    return np.abs((output.response - output.slot.of(predictions)).compress(output.rows)).max()


def _cluster_caution(inputs: Floats, cluster: Ints, rank: int, where: str) -> list[Note]:
    """Terms that are constant within clusters are fitted to the clusters, not to the rows."""
    within = inputs - pd.DataFrame(inputs).groupby(cluster).transform("mean").to_numpy()
    between = rank - (np.linalg.eigvalsh(within.T @ within) > RANK_TOLERANCE * len(inputs)).sum()
    count = len(np.unique(cluster))
    if between < 2 or count >= ROWS_PER_COEFFICIENT * between:
        return []
    return [
        Note(
            "rich_cluster_model",
            f"The outcome model has {between} cluster-level coefficients for the {count} clusters "
            f"of {where}, so the errors tend to be too small. Use folds= or fewer terms.",
            remedy={"folds": DEFAULT_FOLDS},
        )
    ]
