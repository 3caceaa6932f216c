"""The influence that reaches an estimate through the coefficients of formula models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from ..._chunks import chunks
from ..._nuisance.fit import Fit
from ..._nuisance.models.base import Parametric
from ..._nuisance.plan import Plan
from ..._nuisance.records.base import Nuisance, Part, Slopes
from ..._rewards.rewards import Rewards
from ..._types import Floats, Index
from ..query import Query
from .slopes import slopes_by_chunk, slopes_of


class Fitting(NamedTuple):
    """How k estimates depend on the fitted models."""

    influence: Floats
    """(k, n) what the stacked estimating equations add to their influence values."""
    gradients: dict[Part, Floats]
    """(k, p) their derivatives in the coefficients of each model whose nuisance `is_plain`."""
    slopes: Slopes
    """Those that were asked to be kept. With any nuisance that is not plain, all of them."""


def fitting_influence(
    rewards: Rewards,
    fit: Fit,
    queries: Sequence[Query],
    counted: Sequence[Nuisance],
    kept: Sequence[str] = (),
    by_scores: Floats | None = None,
) -> Fitting:
    """Each fold's model counts with its own training rows. Learners are held fixed.

    `kept` names extra slopes to keep. The part of the fitted scores is also added to `by_scores`.
    """
    modelled = [each for each in counted if each.model is not None and not each.is_learner]
    if all(each.is_plain for each in modelled):
        slopes, gradients = _sum_gradients(rewards, fit, queries, modelled, kept)
    else:
        slopes, gradients = slopes_of(rewards, queries), {}
    influence = slopes.pop("weight")
    # A later nuisance may rest on an earlier one, so the chain rule runs backwards.
    for nuisance in reversed(modelled):
        record = nuisance.given(fit.predictions)
        if record.name in slopes:
            _hold_clipped(fit, record.name, slice(None), slopes[record.name])
        for part in fit.parts_of(record.name):
            for rows, values in _pulls(record, fit, part, slopes, gradients):
                add_to_rows(influence, rows, values)
                if by_scores is not None and is_fitted_score(record):
                    add_to_rows(by_scores, rows, values)
    return Fitting(influence, gradients, slopes)


def _sum_gradients(
    rewards: Rewards,
    fit: Fit,
    queries: Sequence[Query],
    records: Sequence[Nuisance],
    kept: Sequence[str],
) -> tuple[Slopes, dict[Part, Floats]]:
    """Plain nuisances need only sums of their slopes, so those are never held for all rows."""
    shape, gradients = (len(queries), rewards.sample.n), dict[Part, Floats]()
    slopes = {name: np.zeros(shape) for name in ("weight", *kept)}
    filled = list(slopes if rewards.normalize else kept)
    names = [*filled, *(each.name for each in records)]
    scored = {
        part: (record, record.scored_rows(part, fit.folds))
        for record in records
        for part in fit.parts_of(record.name)
    }
    for rows, in_rows in slopes_by_chunk(rewards, queries, names):
        for name in filled:
            slopes[name][:, rows] = in_rows[name]
        for record in records:
            _hold_clipped(fit, record.name, rows, in_rows[record.name])
        for part, (record, wanted) in scored.items():
            index: Index = rows
            own = in_rows[record.name]
            if not wanted[rows].all():
                inside = np.flatnonzero(wanted[rows])
                index, own = rows.start + inside, own[:, inside]
            gradient = record.gradient(cast(Parametric, fit.parts[part]), part, index, own)
            gradients[part] = gradients.get(part, 0.0) + gradient
    return slopes, gradients


def _hold_clipped(fit: Fit, name: str, rows: slice, slopes: Floats) -> None:
    """A clipped score does not move with its coefficients."""
    if fit.clipped:
        slopes *= fit.predictions[name][rows] == fit.unclipped[name][rows]


def _pulls(
    record: Nuisance, fit: Fit, part: Part, slopes: Slopes, gradients: dict[Part, Floats]
) -> Iterator[tuple[Index, Floats]]:
    """A part's training rows and their influence. It adds to `gradients` if that lacks its own."""
    fitted = cast(Parametric, fit.parts[part])
    if not record.is_plain:
        return iter([record.influence(fitted, part, fit.folds, slopes)])
    if part not in gradients:
        gradients[part] = record.whole_gradient(fitted, part, fit.folds, slopes)
    if part not in fit.inverses:
        fit.inverses[part] = record.inverse_information(fitted, part, fit.folds)
    return record.pulls(fitted, part, fit.folds, gradients[part] @ fit.inverses[part])


def is_fitted_score(nuisance: Nuisance) -> bool:
    """Whether it is a formula model of the weights, and no tilt."""
    fitted = nuisance.model is not None and not nuisance.is_learner
    return fitted and not (nuisance.reads_outcomes or nuisance.always_counted)


def score_terms(plan: Plan) -> int:
    """The most terms that a fitted score has, less its intercept."""
    scores = filter(is_fitted_score, plan.nuisances.values())
    return max((len(each.require_model().design.kept) - 1 for each in scores), default=0)


def add_mixed(total: Floats, mix: Floats, parts: Floats) -> None:
    """Add `mix @ parts` to a (k, n) array, with no second array of that size."""
    for rows in chunks(total.shape[1]):
        for row, weights in zip(total[:, rows], mix, strict=True):
            for place in np.flatnonzero(weights):
                row += weights[place] * parts[place, rows]


def add_to_rows(total: Floats, rows: Index, values: Floats) -> None:
    """Add (k, rows) values to some columns of a (k, n) array."""
    if values.shape == total.shape:
        rows = slice(None)
    for whole, part in zip(total, values, strict=True):  # several times faster than in one step
        whole[rows] += part
