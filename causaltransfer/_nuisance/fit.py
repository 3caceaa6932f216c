"""Fitting and cross-fitting the nuisances of a plan."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._parallel import parallel_map
from .._types import Bools, Floats, Ints
from .models.base import Fitted
from .plan import Plan
from .records.base import Nuisance, Part, Predictions, Slot


@dataclass(frozen=True)
class Fit:
    """The nuisances under one split of the rows."""

    predictions: dict[str, Floats]
    """The scores among them are already clipped."""
    unclipped: dict[str, Floats]
    """The same, with the scores kept just far enough from 0 and 1 to be divided by."""
    parts: dict[Part, Fitted]
    folds: Ints | None
    """Each row's fold."""
    clipped: bool


def fit_nuisances(
    plan: Plan,
    folds: Ints | None,
    *,
    counts: Ints | None = None,
    n_jobs: int | None = 1,
    check: bool = True,
) -> Fit:
    """Fit every model. `counts` says how often a bootstrap draw holds each row."""
    fit = Fit({}, {}, {}, folds, plan.clip is not None)
    for stage in _stages(list(plan.nuisances.values())):
        raw, parts = _fit_stage(stage, fit.predictions, folds, counts, n_jobs)
        fit.parts.update(parts)
        fit.predictions.update(raw)
        fit.unclipped.update(raw)
        for each in stage:
            values = raw.setdefault(each.name, each.known)  # type: ignore[arg-type]
            fit.unclipped[each.name] = each.bounded(values, None)
            fit.predictions[each.name] = each.bounded(values, plan.clip) if plan.clip else values
            if check:
                each.check(raw, fit.predictions, counts)
    return fit


def refit(
    nuisances: Sequence[Nuisance],
    predictions: Predictions,
    folds: Ints | None,
    rows: Bools,
    n_jobs: int | None = 1,
) -> dict[str, Floats]:
    """The predictions, with those of some nuisances fitted on some rows, and for those alone."""
    predictions = dict(predictions)
    for stage in _stages(nuisances):
        for name, values in _fit_stage(stage, predictions, folds, rows, n_jobs)[0].items():
            # A model fitted on few rows may overflow in rows that it will never be used for.
            predictions[name] = np.where(rows & np.isfinite(values.T), values.T, 0.0).T
    return predictions


def _stages(nuisances: Sequence[Nuisance]) -> list[list[Nuisance]]:
    """The nuisances in groups, each of which can be fitted once those before it are."""
    first = [each for each in nuisances if not each.comes_last]
    return [first, *([each] for each in nuisances if each.comes_last)]


def _fit_stage(
    nuisances: Sequence[Nuisance],
    earlier: Predictions,
    folds: Ints | None,
    counts: Ints | Bools | None,
    n_jobs: int | None = 1,
) -> tuple[dict[str, Floats], dict[Part, Fitted]]:
    """The predictions of the nuisances that are not known, trained on the rows of `counts`."""
    records = {each.name: each.given(earlier) for each in nuisances if each.known is None}
    parts = [
        Part(name, arm, fold)
        for name, record in records.items()
        for arm in record.arm_groups
        for fold in ([None] if folds is None or not record.cross_fitted else range(folds.max() + 1))
    ]
    # Formula models fit faster than their data can be sent to another process.
    learners = any(record.is_learner for record in records.values())
    label = "Fitting learners" if learners and counts is None else None
    task = functools.partial(_fit_part, records, folds, counts)
    results = parallel_map(task, parts, n_jobs if learners else 1, label)
    predictions: dict[str, Floats] = {}
    fitted = {}
    for part, (model, columns) in zip(parts, results, strict=True):
        fitted[part], rows, sample = model, part.scored(folds), records[part.nuisance].sample
        for slot, values in columns.items():
            if slot.name not in predictions:
                shape = sample.n if slot.arm is None else (sample.n, len(sample.arms))
                predictions[slot.name] = np.zeros(shape, order="F")
            slot.of(predictions)[rows] = values
    return predictions, fitted


def check_fits(plan: Plan, fits: Sequence[Fit]) -> list[str]:
    """Cautions about models that did not converge, and those of each nuisance."""
    failed = dict.fromkeys(
        part.nuisance
        for fit in fits
        for part, fitted in fit.parts.items()
        if not getattr(fitted, "converged", True)
    )
    own = [each.cautions(fits[0].predictions) for each in plan.nuisances.values()]
    for name, each in plan.nuisances.items():
        if fitted := [one for part, one in fits[0].parts.items() if part.nuisance == name]:
            own.append(each.require_model().cautions(fitted))
    return [
        *(f"The {name} model did not converge. Simplify it." for name in failed),
        *(caution for cautions in own for caution in cautions),
    ]


def _fit_part(
    records: dict[str, Nuisance], folds: Ints | None, counts: Ints | None, part: Part
) -> tuple[Fitted, dict[Slot, Floats]]:
    record = records[part.nuisance]
    rows = record.training(part, folds)
    fitted = record.train(part, rows if counts is None else rows * counts)
    return fitted, record.predict(fitted, part, part.scored(folds))
