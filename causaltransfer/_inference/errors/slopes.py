"""The derivatives of estimates in the predictions, with which the chain rule starts."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ..._nuisance.records.base import Predictions, Slopes
from ..._rewards.rewards import Rewards
from ..._types import Floats
from ..query import Query, values_of


def slopes_of(rewards: Rewards, queries: Sequence[Query]) -> Slopes:
    """n times each estimate's derivatives in every prediction, and in the two extras below."""
    names = [*rewards.predictions, "observed", "weight"]
    slopes = _zeros(rewards.predictions, names, len(queries), rewards.sample.n)
    for rows, in_rows in slopes_by_chunk(rewards, queries, names):
        for name, values in in_rows.items():
            slopes[name][:, rows] = values
    return slopes


def slopes_by_chunk(
    rewards: Rewards, queries: Sequence[Query], names: Collection[str]
) -> Iterator[tuple[slice, Slopes]]:
    """Runs of rows, each with its slopes in the named predictions.

    Two more names are known. "observed" is a row's own outcome, and "weight" is its influence
    through the factors that normalize the weights.
    """
    units = [rewards.sample.n / query.total(rewards.mass) for query in queries]
    means = _carried_means(rewards, queries) * np.array(units)[:, None]
    values = values_of(rewards, queries) if "population" in names else None
    for chunk in rewards.chunks(query.shift for query in queries):
        slopes = _zeros(rewards.predictions, names, len(queries), len(chunk.mass))
        for k, query in enumerate(each.at(chunk.rows) for each in queries):
            own = {name: slope[k] for name, slope in slopes.items()}
            for arm, (pick, mean) in enumerate(zip(query.picks.T, means[k], strict=True)):
                if mean or pick.any():
                    pick = query.within(pick * units[k])
                    chunk.add_slopes(own, query.estimator, arm, query.shift, pick, mean)
                if mean and "weight" in own:
                    own["weight"] += mean * (chunk.mass - chunk.arm_weights(arm))
            if values is not None:  # the mass is fitted too, and the estimate divides by its sum
                offset = 0.0 if query.offset is None else query.offset
                own["population"] += query.within(chunk.weights * (offset - values[k])) * units[k]
        yield chunk.rows, slopes


def _carried_means(rewards: Rewards, queries: Sequence[Query]) -> Floats:
    """(k, arms) the picked deviations over the mass, where the weights are normalized. Else 0."""
    sums = np.zeros((len(queries), len(rewards.sample.arms)))
    if not rewards.normalize:
        return sums
    for chunk in rewards.chunks(query.shift for query in queries):
        for k, query in enumerate(each.at(chunk.rows) for each in queries):
            for arm, pick in enumerate(query.row_picks.T):
                if pick.any():
                    carried = chunk.carried_deviation(query.estimator, arm, query.shift)
                    sums[k, arm] += (pick * carried).sum()
    return sums / rewards.mass.sum()


def _zeros(predictions: Predictions, names: Collection[str], k: int, n: int) -> Slopes:
    """Each arm's column is kept in one piece of memory."""
    arms = {name: predictions[name].shape[1:] if name in predictions else () for name in names}
    return {name: np.zeros((k, *arms[name], n)).swapaxes(1, -1) for name in names}
