"""The influence that reaches an estimate through the coefficients of formula models."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._nuisance.fit import Fit
from ..._nuisance.models.base import Parametric
from ..._nuisance.plan import Plan
from ..._nuisance.records.base import Nuisance, Slopes
from ..._rewards.carrying import Rewards
from ..._types import Floats, Ints
from ..query import Query, solve


def fitting_influence(
    rewards: Rewards,
    fit: Fit,
    queries: Sequence[Query],
    counted: Sequence[Nuisance],
    by_scores: Floats | None = None,
) -> tuple[Floats, Slopes]:
    """(k, n) what the stacked estimating equations add to each query's influence values.

    Each fold's model counts with its own training rows. Learners are held fixed. The part of the
    fitted scores is also added to `by_scores`. The slopes are n times each estimate's derivatives
    in the predictions and, as "observed", in each row's own outcome.
    """
    slopes, influence = slopes_of(rewards, queries)
    # A later nuisance may rest on an earlier one, so the chain rule runs backwards.
    for nuisance in reversed(counted):
        if nuisance.model is None or nuisance.is_learner:
            continue
        name, record = nuisance.name, nuisance.given(fit.predictions)
        if fit.clipped:  # a clipped score does not move with its coefficients
            slopes[name] *= fit.predictions[name] == fit.unclipped[name]
        for part, fitted in fit.parts.items():
            if part.nuisance == name:
                rows, values = record.influence(cast(Parametric, fitted), part, fit.folds, slopes)
                add_to_rows(influence, rows, values)
                if by_scores is not None and is_fitted_score(nuisance):
                    add_to_rows(by_scores, rows, values)
    return influence, slopes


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
    for row, weights in zip(total, mix, strict=True):
        for place in np.flatnonzero(weights):
            row += weights[place] * parts[place]


def add_to_rows(total: Floats, rows: Ints, values: Floats) -> None:
    """Add (k, rows) values to some columns of a (k, n) array."""
    if len(rows) == total.shape[1]:
        total += values
        return
    for whole, part in zip(total, values, strict=True):  # several times faster than in one step
        whole[rows] += part


def slopes_of(rewards: Rewards, queries: Sequence[Query]) -> tuple[Slopes, Floats]:
    """n times each estimate's derivatives in the predictions, and its influence by normalizing."""
    n, k = rewards.sample.n, len(queries)
    slopes = {  # each arm's column is kept in one piece of memory
        name: np.zeros((k, *reversed(values.shape))).swapaxes(1, -1)
        for name, values in rewards.predictions.items()
    }
    slopes["observed"], normalizing = np.zeros((k, n)), np.zeros((k, n))
    for row, query in enumerate(queries):
        unit = n / query.within(rewards.mass).sum()
        picks = query.row_picks * unit
        own = {name: slope[row] for name, slope in slopes.items()}
        normalizing[row] = rewards.add_slopes(own, query.estimator, picks, query.shift)
        if "population" in own:  # the mass is fitted too, and the estimate divides by its sum
            offset = 0.0 if query.offset is None else query.offset
            value = solve(rewards, [query])[0][0]
            own["population"] += query.within(rewards.weights * (offset - value)) * unit
    return slopes, normalizing
