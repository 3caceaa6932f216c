"""Every estimate is one ratio: a sum of picked rewards over the population's mass."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._chunks import chunks
from .._estimator.rewards import ChunkRewards, Rewards
from .._estimator.shift import Shift
from .._types import Bools, Floats, Ints, Numbers


def picks_of(arm: Ints | int, arms: int) -> Ints:
    """Weights that pick one arm: (arms,) for the same in every row, or else (n, arms)."""
    return np.array([arm == each for each in range(arms)], dtype=np.int8).T


@dataclass(frozen=True, eq=False)
class Query:
    """A weighted sum of the arms' mean outcomes. A contrast has weights of both signs."""

    picks: Numbers
    """The weight on each arm's reward, which for a policy is its probability of that arm.

    It is (arms,), or (n, arms) where it differs by row.
    """
    estimator: str = "se"
    rows: Bools | None = None
    """The subgroup or the held-out rows to average over; None for all."""
    shift: Shift | None = None
    offset: Floats | None = None
    """An amount to add to each target row's outcome."""
    picks_influence: Floats | None = None
    """(n,) each member's influence through picks that were estimated. Its mean is zero."""
    order_picks: Numbers | None = None
    """(n, arms) picks whose variance is what averaging over orders adds: see `average_orders`."""

    def over(self, baseline: Numbers) -> Query:
        """The gain over other picks."""
        return replace(self, picks=self.picks - baseline)

    def under(self, shift: Shift | None) -> Query:
        return replace(self, shift=shift)

    def at(self, rows: slice) -> Query:
        """The same for a run of the sample's rows, less its `order_picks`."""
        picks = self.picks if self.picks.ndim == 1 else self.picks[rows]
        within = None if self.rows is None else self.rows[rows]
        offset, picks_influence = (
            None if each is None else each[rows] for each in (self.offset, self.picks_influence)
        )
        return Query(picks, self.estimator, within, self.shift, offset, picks_influence)

    def total(self, values: Floats) -> float:
        """The sum of (n,) values over the query's rows."""
        return float(sum(self.at(rows).within(values[rows]).sum() for rows in chunks(len(values))))

    def within(self, values: Floats) -> Floats:
        """(n,) values, with zero outside the query's rows."""
        return values if self.rows is None else values * self.rows

    @property
    def row_picks(self) -> Numbers:
        """The picks, with zero outside the query's rows."""
        return self.picks if self.rows is None else (np.atleast_2d(self.picks).T * self.rows).T


def values_of(rewards: Rewards, queries: Sequence[Query]) -> Floats:
    """The (k,) estimates."""
    sums = np.zeros(len(queries))
    for chunk in rewards.chunks(query.shift for query in queries):
        sums += [picked.sum() for picked in _picked(rewards, chunk, queries)]
    return sums / _masses(rewards, queries)


def estimate_with_influence(rewards: Rewards, queries: Sequence[Query]) -> tuple[Floats, Floats]:
    """The (k,) estimates and their (k, n) influence values when the nuisances are held fixed.

    Notes
    -----
    With the picks pi, the rewards R of `ChunkRewards.reward` and the mass M, all over the query's
    rows,

        theta = sum_i sum_a pi_ia R_ia / sum_i M_i,
        phi_i = (sum_a pi_ia R_ia - theta M_i) / (sum_j M_j / n).

    Under SE, phi is the efficient influence function. For the target of Liu et al. (2025), in which
    a share 1 - q of the n rows lies, that is

        phi = sum_a pi_a [G (1 - s) / s * 1{A = a} (Y - mu_a) / e_a] / (1 - q)
              + (1 - G) (sum_a pi_a mu_a - theta) / (1 - q).
    """
    n = rewards.sample.n
    sums, influence = np.zeros(len(queries)), np.empty((len(queries), n))
    for chunk in rewards.chunks(query.shift for query in queries):
        for k, picked in enumerate(_picked(rewards, chunk, queries)):
            sums[k] += picked.sum()
            influence[k, chunk.rows] = picked
    masses = _masses(rewards, queries)
    values = sums / masses
    for rows in chunks(n):
        for query, picked, value, mass in zip(
            queries, influence[:, rows], values, masses, strict=True
        ):
            # The value is subtracted on the population's rows alone.
            picked -= value * query.at(rows).within(rewards.mass[rows])
            picked *= n / mass
    return values, influence


def _masses(rewards: Rewards, queries: Sequence[Query]) -> Floats:
    """(k,) the mass in each query's rows. A bootstrap draw may miss a small subgroup: then NaN."""
    distinct = {id(query.rows): query for query in queries}
    totals = {key: query.total(rewards.mass) or np.nan for key, query in distinct.items()}
    return np.array([totals[id(query.rows)] for query in queries])


def _picked(rewards: Rewards, chunk: ChunkRewards, queries: Sequence[Query]) -> Iterator[Floats]:
    """Each query's picked rewards in a run of rows."""
    reward = functools.cache(functools.partial(rewards.column, chunk))
    for query in (each.at(chunk.rows) for each in queries):
        picked = np.zeros(len(chunk.mass))
        for arm, pick in enumerate(query.picks.T):
            if pick.ndim or pick:
                picked += pick * reward(query.estimator, arm, query.shift)
        if query.offset is not None:
            picked += query.offset * chunk.target_mass
        if query.picks_influence is not None:
            picked += query.picks_influence * chunk.mass
        yield query.within(picked)
