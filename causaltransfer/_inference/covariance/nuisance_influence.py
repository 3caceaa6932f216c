"""The influence that reaches an estimate through the coefficients of formula models.

It is the chain rule run backwards: from the estimates to the predictions, and from those to the
coefficients and the rows that they were fitted on.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..._chunks import chunks
from ..._estimator.rewards import OUTCOME, Rewards
from ..._fitting.cross_fitting import Fit, Plan
from ..._fitting.nuisance import Derivatives, Nuisance, Part, Predictions
from ..._models.base import Parametric
from ..._populations.weighting import MASS
from ..._types import Floats, Index, Numbers
from ..query import Query, picks_of, values_of

_ROUNDING = 1e-12


class Fitting(NamedTuple):
    """How k estimates depend on the fitted models."""

    influence: Floats
    """(k, n) what the stacked estimating equations add to their influence values."""
    gradients: dict[Part, Floats]
    """(k, p) their derivatives in the coefficients of each model whose nuisance `has_gradient`."""
    derivatives: Derivatives
    """Those that were to be kept, or all if any nuisance has no gradient."""


def fitting_influence(
    rewards: Rewards,
    fit: Fit,
    queries: Sequence[Query],
    counted: Sequence[Nuisance],
    kept: Sequence[str] = (),
    by_scores: Floats | None = None,
) -> Fitting:
    """Each fold's model counts with its own training rows. Learners are held fixed.

    `kept` names extra derivatives to keep. The part of the fitted scores is also added to
    `by_scores`.

    Notes
    -----
    A model whose coefficients b solve sum_i psi_i(b) = 0 adds n g' H^-1 psi_i to the influence of
    row i, where g is the estimate's gradient in b and H = -sum_i d psi_i / d b. Over all models,
    that gives the sandwich variance of the stacked estimating equations.

    References
    ----------
    Stefanski and Boos (2002), The calculus of M-estimation, The American Statistician 56, 29-38.
    """
    modelled = [each for each in counted if each.model is not None and not each.is_learner]
    if all(each.has_gradient for each in modelled):
        derivatives, gradients = _sum_gradients(rewards, fit, queries, modelled, kept)
    else:
        derivatives, gradients = derivatives_of(rewards, queries), {}
    influence = derivatives.pop("weight")
    # A later nuisance may rest on an earlier one, so the chain rule runs backwards.
    for nuisance in reversed(modelled):
        record = nuisance.given(fit.predictions)
        if record.name in derivatives:
            _hold_clipped(fit, record.name, slice(None), derivatives[record.name])
        for part in fit.parts_of(record.name):
            for rows, values in _influence_of_part(record, fit, part, derivatives, gradients):
                add_to_rows(influence, rows, values)
                if by_scores is not None and is_fitted_score(record):
                    add_to_rows(by_scores, rows, values)
    return Fitting(influence, gradients, derivatives)


def _sum_gradients(
    rewards: Rewards,
    fit: Fit,
    queries: Sequence[Query],
    records: Sequence[Nuisance],
    kept: Sequence[str],
) -> tuple[Derivatives, dict[Part, Floats]]:
    """Gradients are sums over the rows, so the derivatives are never held for all rows."""
    shape, gradients = (len(queries), rewards.sample.n), dict[Part, Floats]()
    derivatives = {name: np.zeros(shape) for name in ("weight", *kept)}
    filled = list(derivatives if rewards.normalize else kept)
    names = [*filled, *(each.name for each in records)]
    scored = {
        part: (record, record.scored_rows(part, fit.folds))
        for record in records
        for part in fit.parts_of(record.name)
    }
    for rows, in_rows in derivatives_by_chunk(rewards, queries, names):
        for name in filled:
            derivatives[name][:, rows] = in_rows[name]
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
    return derivatives, gradients


def _hold_clipped(fit: Fit, name: str, rows: slice, derivatives: Floats) -> None:
    """A clipped score does not move with its coefficients."""
    if fit.clipped:
        derivatives *= fit.predictions[name][rows] == fit.unclipped[name][rows]


def _influence_of_part(
    record: Nuisance, fit: Fit, part: Part, derivatives: Derivatives, gradients: dict[Part, Floats]
) -> Iterator[tuple[Index, Floats]]:
    """A part's training rows and their influence. It adds to `gradients` if that lacks its own."""
    fitted = cast(Parametric, fit.parts[part])
    if not record.has_gradient:
        return iter([record.influence(fitted, part, fit.folds, derivatives)])
    if part not in gradients:
        gradients[part] = record.whole_gradient(fitted, part, fit.folds, derivatives)
    if part not in fit.inverses:
        fit.inverses[part] = record.inverse_information(fitted, part, fit.folds)
    return record.influence_by_chunk(fitted, part, fit.folds, gradients[part] @ fit.inverses[part])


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


def derivatives_of(rewards: Rewards, queries: Sequence[Query]) -> Derivatives:
    """n times each estimate's derivatives in every prediction, and in the two extras below."""
    names = [*rewards.predictions, OUTCOME, "weight"]
    derivatives = _zeros(rewards.predictions, names, len(queries), rewards.sample.n)
    for rows, in_rows in derivatives_by_chunk(rewards, queries, names):
        for name, values in in_rows.items():
            derivatives[name][:, rows] = values
    return derivatives


def derivatives_by_chunk(
    rewards: Rewards, queries: Sequence[Query], names: Collection[str]
) -> Iterator[tuple[slice, Derivatives]]:
    """Runs of rows, each with its derivatives in the named predictions.

    Two more names are known. `OUTCOME` is a row's own outcome, and "weight" is its influence
    through the factors that normalize the weights.
    """
    units = [rewards.sample.n / query.total(rewards.mass) for query in queries]
    means = _normalizing_levels(rewards, queries) * np.array(units)[:, None]
    values = values_of(rewards, queries) if MASS in names else None
    for chunk in rewards.chunks(query.shift for query in queries):
        derivatives = _zeros(rewards.predictions, names, len(queries), len(chunk.mass))
        for k, query in enumerate(each.at(chunk.rows) for each in queries):
            own = {name: slope[k] for name, slope in derivatives.items()}
            for arm, (pick, mean) in enumerate(zip(query.picks.T, means[k], strict=True)):
                if mean or pick.any():
                    pick = query.within(pick * units[k])
                    chunk.add_derivatives(own, query.estimator, arm, query.shift, pick, mean)
                if mean and "weight" in own:
                    own["weight"] += mean * (chunk.mass - chunk.arm_weights(arm))
            if values is not None:  # the mass is fitted too, and the estimate divides by its sum
                offset = 0.0 if query.offset is None else query.offset
                own[MASS] += query.within(chunk.weights * (offset - values[k])) * units[k]
        yield chunk.rows, derivatives


def _normalizing_levels(rewards: Rewards, queries: Sequence[Query]) -> Floats:
    """(k, arms) the picked deviations over the mass, where the weights are normalized. Else 0."""
    sums = np.zeros((len(queries), len(rewards.sample.arms)))
    if not rewards.normalize:
        return sums
    for chunk in rewards.chunks(query.shift for query in queries):
        for k, query in enumerate(each.at(chunk.rows) for each in queries):
            for arm, pick in enumerate(query.row_picks.T):
                if pick.any():
                    carried = chunk.transported(query.estimator, arm, query.shift)
                    sums[k, arm] += (pick * carried).sum()
    return sums / rewards.mass.sum()


def _zeros(predictions: Predictions, names: Collection[str], k: int, n: int) -> Derivatives:
    """Each arm's column is kept in one piece of memory."""
    arms = {name: predictions[name].shape[1:] if name in predictions else () for name in names}
    return {name: np.zeros((k, *arms[name], n)).swapaxes(1, -1) for name in names}


def span(queries: Sequence[Query]) -> tuple[list[Query], Floats]:
    """b queries, and the (k, b) weights with which their picks add up to each of the given ones."""
    basis: dict[object, Query] = {}
    sums: list[dict[object, float]] = []
    latest: dict[object, int] = {}
    for k, query in enumerate(queries):
        kind = (query.estimator, id(query.rows), query.shift)
        weights: dict[object, float] = {}
        if query.offset is not None:
            basis[k], weights[k] = query, 1.0
        elif query.row_picks.any():
            rest = _same_in_every_row(query.picks, 0.0)
            if rest is None and kind in latest:
                rest = _same_in_every_row(query.picks, queries[latest[kind]].picks)
                weights = {} if rest is None else {latest[kind]: 1.0}
            if rest is None:
                basis[k], weights[k], latest[kind] = query, 1.0, k
            else:
                for arm in np.flatnonzero(rest):
                    basis[kind, arm] = replace(
                        query, picks=picks_of(int(arm), len(rest)), picks_influence=None
                    )
                    weights[kind, arm] = rest[arm]
        sums.append(weights)
    if not 0 < len(basis) < len(queries):
        return list(queries), np.eye(len(queries))
    return list(basis.values()), np.array([[each.get(key, 0.0) for key in basis] for each in sums])


def _same_in_every_row(picks: Numbers, other: Numbers | float) -> Floats | None:
    """The (arms,) difference of two picks, if it is the same in every row."""
    # Most picks that differ do so in the first rows, so the chunks are taken one by one.
    each, others = (np.atleast_2d(side) for side in np.broadcast_arrays(picks, other))
    first = each[0] - others[0]
    for rows in chunks(len(each)):
        if not np.abs(each[rows] - others[rows] - first).max() <= _ROUNDING:
            return None
    return np.where(np.abs(first) > _ROUNDING, first, 0.0) if picks.ndim > 1 else first
