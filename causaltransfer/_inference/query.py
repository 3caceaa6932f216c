"""Every estimate is one ratio: a sum of picked rewards over the population's mass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rewards.carrying import Rewards
from .._rewards.shift import Shift
from .._types import Bools, Floats, Ints


def picks_of(arm: Ints | int, arms: int) -> Ints:
    """Weights that pick one arm: (arms,) for the same in every row, or else (n, arms)."""
    return np.array([arm == each for each in range(arms)], dtype=np.int8).T


def picks_by_chance(treat: Floats) -> Floats:
    """(n, 2) weights from each row's chance of treatment."""
    return np.array([1 - treat, treat], dtype=np.float64).T


@dataclass(frozen=True, eq=False)
class Query:
    """A weighted sum of the arms' mean outcomes. A contrast has weights of both signs."""

    picks: Floats
    """The weight on each arm's reward: (arms,), or (n, arms) where it differs by row."""
    estimator: str = "se"
    rows: Bools | None = None
    """The subgroup or the held-out rows to average over; None for all."""
    shift: Shift | None = None
    offset: Floats | None = None
    """An amount to add to each target row's outcome."""
    pull: Floats | None = None
    """(n,) each member's influence through picks that were estimated. Its mean is zero."""
    jitter: Floats | None = None
    """(n, arms) picks whose variance is added to the estimate's: see `averaging`."""

    def over(self, baseline: Floats) -> Query:
        """The gain over other picks."""
        return replace(self, picks=self.picks - baseline)

    def under(self, shift: Shift | None) -> Query:
        return replace(self, shift=shift)

    def within(self, values: Floats) -> Floats:
        """(n,) values, with zero outside the query's rows."""
        return values if self.rows is None else values * self.rows

    @property
    def row_picks(self) -> Floats:
        """The picks, with zero outside the query's rows."""
        return self.picks if self.rows is None else (np.atleast_2d(self.picks).T * self.rows).T


def solve(rewards: Rewards, queries: Sequence[Query]) -> tuple[Floats, Floats]:
    """The (k,) estimates and their (k, n) influence values when the nuisances are held fixed."""
    n = rewards.sample.n
    values, influence = np.empty(len(queries)), np.zeros((len(queries), n))
    tables: dict[tuple[str, Shift | None], Floats] = {}
    for k, (query, picked) in enumerate(zip(queries, influence, strict=True)):
        key = (query.estimator, query.shift)
        if key not in tables:
            tables[key] = rewards.table(*key)
        for pick, reward in zip(query.picks.T, tables[key].T, strict=True):
            if pick.ndim or pick:
                picked += pick * reward
        if query.offset is not None:
            picked += query.offset * rewards.target_mass
        if query.pull is not None:
            picked += query.pull * rewards.mass
        if query.rows is not None:
            picked *= query.rows
        mass = query.within(rewards.mass)
        total = mass.sum() or np.nan  # a bootstrap draw may miss a small subgroup
        values[k] = picked.sum() / total
        # The value is subtracted on the population's rows alone.
        picked -= values[k] * mass
        picked *= n / total
    return values, influence
