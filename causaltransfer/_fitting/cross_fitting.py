"""Fitting and cross-fitting nuisances, and the folds for it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._chunks import masked
from .._data.columns import as_frame, require_columns
from .._data.observations import Observations
from .._data.sampling import FOLDS
from .._exceptions import DataError, check_count
from .._models.base import Fitted
from .._notes import Note
from .._parallel import parallel_map
from .._types import Bools, Floats, Index, Ints
from .nuisance import Nuisance, Part, Predictions, Slot

DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class Plan:
    """The nuisances of one analysis."""

    nuisances: Mapping[str, Nuisance]
    """By name, in the order in which they are fitted."""
    clip: float | None

    def used_by(self, estimator: str) -> list[Nuisance]:
        return [each for each in self.nuisances.values() if estimator in each.estimators]

    def has_learner(self, estimator: str = "se") -> bool:
        """Whether an estimator uses any model but a formula. SE uses all nuisances."""
        return any(each.is_learner for each in self.used_by(estimator))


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

    def parts_of(self, name: str) -> list[Part]:
        return [part for part in self.parts if part.nuisance == name]

    @cached_property
    def inverses(self) -> dict[Part, Floats]:
        """The inverse information of each model whose sandwich has been needed so far."""
        return {}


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
        raw, parts = _fit_stage(stage, fit.predictions, fit.parts, folds, counts, n_jobs)
        fit.parts.update(parts)
        _keep(fit, stage, raw, plan.clip)
        for each in stage if check else ():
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
    predictions, parts = dict(predictions), dict[Part, Fitted]()
    for stage in _stages(nuisances):
        raw, fitted = _fit_stage(stage, predictions, parts, folds, rows, n_jobs, rows)
        parts |= fitted
        raw |= {each.name: each.bounded(raw[each.name], None) for each in stage}
        for name, values in raw.items():
            # A model fitted on few rows may overflow in rows that it will never be used for.
            predictions[name] = masked(values.T, rows & np.isfinite(values.T)).T
    return predictions


def predict_again(plan: Plan, fit: Fit) -> Fit:
    """The fit for a plan whose outcome is summed up in another way, as at another horizon.

    Only a model whose response is a prediction is trained again.
    """
    fit = replace(
        fit, predictions={**fit.predictions}, unclipped={**fit.unclipped}, parts={**fit.parts}
    )
    for each in (each for each in plan.nuisances.values() if each.reads_outcomes):
        raw: dict[str, Floats] = {}
        if each.fits_predictions:
            raw, parts = _fit_stage([each], fit.predictions, fit.parts, fit.folds, None)
            fit.parts.update(parts)
        else:
            for part in fit.parts_of(each.name):
                rows = each.scored(part, fit.folds)
                _store(raw, each.sample, rows, each.predict(fit.parts[part], part, rows))
        _keep(fit, [each], raw, plan.clip)
    return fit


def _keep(fit: Fit, stage: Sequence[Nuisance], raw: dict[str, Floats], clip: float | None) -> None:
    """Add a stage's predictions to a fit, and its known values to both."""
    fit.predictions.update(raw)
    fit.unclipped.update(raw)
    for each in stage:
        values = raw.setdefault(each.name, each.known)  # type: ignore[arg-type]
        safe = each.bounded(values, None)
        fit.unclipped[each.name] = values if np.array_equal(safe, values) else safe
        fit.predictions[each.name] = each.bounded(values, clip) if clip else values


def _stages(nuisances: Sequence[Nuisance]) -> list[list[Nuisance]]:
    """The nuisances in groups, each of which can be fitted once those before it are."""
    first = [each for each in nuisances if not each.comes_last]
    return [first, *([each] for each in nuisances if each.comes_last)]


def _fit_stage(
    nuisances: Sequence[Nuisance],
    earlier: Predictions,
    models: Mapping[Part, Fitted],
    folds: Ints | None,
    counts: Ints | Bools | None,
    n_jobs: int | None = 1,
    wanted: Bools | None = None,
) -> tuple[dict[str, Floats], dict[Part, Fitted]]:
    """The predictions of the nuisances that are not known, trained on the rows of `counts`.

    They may be NaN outside the rows that are `wanted`.
    """
    records = {
        each.name: each.given(earlier).with_models(models)
        for each in nuisances
        if each.known is None
    }
    parts = [
        Part(name, arm, fold)
        for name, record in records.items()
        for arm in record.arm_groups
        for fold in ([None] if folds is None or not record.cross_fitted else range(folds.max() + 1))
    ]
    # Formula models fit faster than their data can be sent to another process.
    learners = any(record.is_learner for record in records.values())
    label = "Fitting learners" if learners and counts is None else None
    task = partial(_fit_part, records, folds, counts, wanted)
    results = parallel_map(task, parts, n_jobs if learners else 1, label)
    predictions: dict[str, Floats] = {}
    fitted = {}
    for part, (model, rows, columns) in zip(parts, results, strict=True):
        fitted[part] = model
        _store(predictions, records[part.nuisance].sample, rows, columns)
    return predictions, fitted


def _store(
    predictions: dict[str, Floats],
    sample: Observations,
    rows: Index,
    columns: Mapping[Slot, Floats],
) -> None:
    """Put what one part predicts in its place among the predictions."""
    for slot, values in columns.items():
        if slot.name not in predictions:
            shape = sample.n if slot.arm is None else (sample.n, len(sample.arms))
            predictions[slot.name] = np.full(shape, np.nan, order="F")
        slot.of(predictions)[rows] = values


def check_fits(plan: Plan, fits: Sequence[Fit]) -> list[Note]:
    """Cautions about models that did not converge, and those of each nuisance."""
    failed = dict.fromkeys(
        part.nuisance
        for fit in fits
        for part, fitted in fit.parts.items()
        if not getattr(fitted, "converged", True)
    )
    own = [each.cautions(fits[0].predictions) for each in plan.nuisances.values()]
    for name, each in plan.nuisances.items():
        if fitted := [fits[0].parts[part] for part in fits[0].parts_of(name)]:
            own.append(each.require_model().cautions(list(map(each.own_model, fitted))))
    return [
        *(
            Note("not_converged", f"The {name} model did not converge. Simplify it.")
            for name in failed
        ),
        *(caution for cautions in own for caution in cautions),
    ]


def _fit_part(
    records: dict[str, Nuisance],
    folds: Ints | None,
    counts: Ints | Bools | None,
    wanted: Bools | None,
    part: Part,
) -> tuple[Fitted, Index, dict[Slot, Floats]]:
    record = records[part.nuisance]
    rows = record.training(part, folds)
    fitted = record.train(part, rows if counts is None else rows * counts)
    scored = record.scored(part, folds)
    # A plain formula predicts for all rows in less time than it takes to pick some out.
    if wanted is not None and (record.is_learner or not record.has_gradient):
        scored = np.flatnonzero(wanted) if isinstance(scored, slice) else scored[wanted[scored]]
        if len(scored) == 0:  # learners refuse to predict for no rows
            return fitted, scored, {}
    return fitted, scored, record.predict(fitted, part, scored)


def make_splits(
    sample: Observations, folds: Any, repeats: int, learners: bool, seed: int
) -> list[Ints | None]:
    """One array of fold labels for each repeat, or [None] for no cross-fitting."""
    if folds is None and not learners:
        if repeats > 1:
            raise DataError("repeats needs cross-fitting. Pass folds=5 too, or leave repeats out.")
        return [None]
    if folds is None or isinstance(folds, numbers.Number):
        count: Any = DEFAULT_FOLDS if folds is None else folds
        check_count("folds", count, 2)
        fewest, words = sample.smallest_group()
        if fewest < count:
            raise DataError(
                f"Too few rows for {count} folds: {words}. Use fewer folds, or formula models "
                "without folds."
            )
        streams = (np.random.default_rng([seed, FOLDS, r]) for r in range(repeats))
        return [(sample.design.deal(rng) % count).astype(np.int32) for rng in streams]
    if isinstance(folds, str):
        require_columns(sample.frame, [folds])
        columns = [sample.frame[folds]]
    elif np.ndim(folds) == 2:
        given = as_frame(folds).items()
        by_label = isinstance(folds, pd.DataFrame)
        columns = [sample.rows.align(c if by_label else c.to_numpy(), "folds") for _, c in given]
    else:
        columns = [sample.rows.align(folds, "folds")]
    if repeats not in (1, len(columns)):
        raise DataError(
            f"repeats={repeats} needs a number of folds, or {repeats} columns of fold labels."
        )
    return [_checked(sample, column) for column in columns]


def _checked(sample: Observations, column: pd.Series) -> Ints:
    labels, names = pd.factorize(column, sort=True)
    if (labels < 0).any() or len(names) < 2:
        raise DataError("folds must give every row a label, and use at least two labels.")
    unit = sample.design.unit
    if len(pd.unique(unit * len(names) + labels)) > unit.max() + 1:
        raise DataError("The folds split some clusters. Give each cluster one fold label.")
    for label, rows in [
        *zip(sample.arms.names, sample.in_arm, strict=True),
        ("target", ~sample.source),
    ]:
        present = np.unique(labels[rows])
        if len(present) == 1:
            raise DataError(
                f"Fold {names[present[0]]} holds every {label} row, which leaves none to train on. "
                "Spread them over the folds."
            )
    return labels
