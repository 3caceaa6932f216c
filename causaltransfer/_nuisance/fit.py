"""Fitting and cross-fitting: four predictions for every row."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.sample import ARMS, Sample
from .._errors import DataError
from .._parallel import parallel_map
from .._types import Bools, Floats, Ints
from .models.base import Fitted, FormulaModel, Index, Model, separating_column
from .plan import Plan

NUISANCES = ("mu0", "mu1", "propensity", "sampling")
_GROUPS = {"propensity": "the two arms", "sampling": "the source from the target"}
_LEAST_CHANCE = 1e-12
_LEAST_OWN_CHANCE = 1e-8


@dataclass(frozen=True)
class Part:
    """One model to fit: a role's, for some arms, without the rows of one fold."""

    role: str
    arms: tuple[int, ...]
    fold: int | None

    @property
    def outputs(self) -> list[tuple[str, int]]:
        """The nuisances that it predicts, each with the arm at which its design is read."""
        return [(f"mu{a}", a) for a in self.arms] if self.role == "outcome" else [(self.role, 0)]

    def response(self, sample: Sample) -> Floats:
        return {"outcome": sample.outcome, "propensity": sample.arm, "sampling": sample.source}[
            self.role
        ]

    def training(self, sample: Sample, labels: Ints | None) -> Bools:
        if self.role == "sampling":
            rows = np.ones(sample.n, dtype=bool)
        else:
            rows = sample.arm == self.arms[0] if len(self.arms) == 1 else sample.source
        return rows if self.fold is None else rows & (labels != self.fold)

    def scored(self, labels: Ints | None) -> Index:
        return slice(None) if self.fold is None else np.flatnonzero(labels == self.fold)


@dataclass(frozen=True)
class Fit:
    """The nuisances under one split of the rows."""

    predictions: dict[str, Floats]
    """By the names in NUISANCES. The scores are already clipped."""
    unclipped: dict[str, Floats]
    """The two scores, kept just far enough from 0 and 1 to be divided by."""
    parts: dict[Part, Fitted]
    labels: Ints | None


def fit_nuisances(
    sample: Sample,
    plan: Plan,
    labels: Ints | None,
    *,
    counts: Ints | None = None,
    n_jobs: int | None = 1,
    check: bool = True,
) -> Fit:
    """Fit every model. `counts` says how often a bootstrap draw holds each row."""
    predictions, parts = fit_roles(sample, plan, list(plan.models), labels, counts, n_jobs)
    predictions |= plan.known
    unclipped = {
        "propensity": np.clip(predictions["propensity"], _LEAST_CHANCE, 1 - _LEAST_CHANCE),
        "sampling": np.maximum(predictions["sampling"], _LEAST_CHANCE),
    }
    if check:
        _check_separation(sample, predictions, counts)
    for role in unclipped:
        if plan.clip is not None and (role == "propensity" or sample.population != "source"):
            predictions[role] = np.clip(predictions[role], plan.clip, 1 - plan.clip)
    if check:
        _check_finite(sample, predictions, counts)
    return Fit(predictions, unclipped, parts, labels)


def fit_roles(
    sample: Sample,
    plan: Plan,
    roles: Sequence[str],
    labels: Ints | None,
    counts: Ints | None,
    n_jobs: int | None = 1,
) -> tuple[dict[str, Floats], dict[Part, Fitted]]:
    """The predictions of some roles' models, trained on the rows that `counts` holds."""
    folds = [None] if labels is None else range(labels.max() + 1)
    parts = [
        Part(role, arms, fold)
        for role in roles
        for arms in arm_groups(role, plan.models[role])
        for fold in folds
    ]
    # Formula models fit faster than their data can be sent to another process.
    learners = plan.is_learner(*roles)
    label = "Fitting learners" if learners and counts is None else None
    task = functools.partial(_fit_part, sample, plan, labels, counts)
    results = parallel_map(task, parts, n_jobs if learners else 1, label)
    predictions: dict[str, Floats] = {}
    fitted = {}
    for part, (model, outputs) in zip(parts, results, strict=True):
        fitted[part], rows = model, part.scored(labels)
        for (name, _), values in zip(part.outputs, outputs, strict=True):
            predictions.setdefault(name, np.zeros(sample.n))[rows] = values
    return predictions, fitted


def arm_groups(role: str, model: Model) -> list[tuple[int, ...]]:
    """The sets of arms that each have a model of their own."""
    return [(0,), (1,)] if role == "outcome" and not model.design.pooled else [(0, 1)]


def train(sample: Sample, model: Model, part: Part, counts: Ints) -> Fitted:
    """Fit a part on the rows that `counts` holds."""
    if isinstance(model, FormulaModel):
        rows = np.flatnonzero(counts)
    else:  # many learners depend on the order of the rows
        rows = sample.order[counts[sample.order] > 0]
    if counts.dtype != bool:
        rows = np.repeat(rows, counts[rows])
    if len(rows) == 0:
        raise DataError(f"A fold leaves no rows to train the {part.role} model. Use fewer folds.")
    y = part.response(sample)[rows].astype(np.float64)
    return model.fit(rows, sample.arm[rows], y, sample.weights[rows])


def _fit_part(
    sample: Sample, plan: Plan, labels: Ints | None, counts: Ints | None, part: Part
) -> tuple[Fitted, list[Floats]]:
    model, rows = plan.models[part.role], part.training(sample, labels)
    fitted = train(sample, model, part, rows if counts is None else rows * counts)
    scored = part.scored(labels)
    return fitted, [fitted.predict(model.inputs(scored, arm)) for _, arm in part.outputs]


def _check_separation(sample: Sample, predictions: dict[str, Floats], counts: Ints | None) -> None:
    for role, what in _GROUPS.items():
        rows, ones, chance = _own_chance(sample, predictions, role, counts)
        if not ones[rows].all() and (chance[rows] > 1 - 1e-6).all():
            raise DataError(
                f"No overlap: the {role} model separates {what} perfectly, most of all by "
                f"{_culprit(sample, rows, ones)!r}. If they share no values, the data cannot "
                f'answer. If the model has too many terms, use fewer, or {role}="auto".'
            )


def _check_finite(sample: Sample, predictions: dict[str, Floats], counts: Ints | None) -> None:
    """Refuse predictions that would make a reward infinite."""
    for a, label in enumerate(ARMS):
        if not np.isfinite(predictions[f"mu{a}"]).all():
            raise DataError(
                f"The outcome model's prediction for the {label} arm is not finite in some rows. "
                "It is extrapolating wildly: use fewer terms or another family."
            )
    for role in _GROUPS:
        rows, _, chance = _own_chance(sample, predictions, role, counts)
        impossible = rows & sample.source & ~(chance > _LEAST_OWN_CHANCE)
        if impossible.any():
            raise DataError(
                f"The {role} model gives {impossible.sum():,} source rows no chance of being "
                "observed as they were, so their weights are infinite. They stand out most in "
                f"{_culprit(sample, rows, impossible)!r}. Merge a level so rare that a fold lacks "
                "it, use a smoother model, or bound the scores with clip=0.01."
            )


def _own_chance(
    sample: Sample, predictions: dict[str, Floats], role: str, counts: Ints | None
) -> tuple[Bools, Bools, Floats]:
    """A score's rows, its response, and the chance that it gives to what each row shows."""
    part = Part(role, (0, 1), None)
    rows, ones = part.training(sample, None), part.response(sample) == 1
    chance = np.where(ones, predictions[role], 1 - predictions[role])
    return rows if counts is None else rows & (counts > 0), ones, chance


def _culprit(sample: Sample, rows: Bools, ones: Bools) -> str:
    return separating_column(sample.table, *(np.flatnonzero(rows & g) for g in (ones, ~ones)))
