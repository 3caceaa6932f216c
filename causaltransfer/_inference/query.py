"""Every estimate is one ratio: a sum of picked rewards over the population's mass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._rewards.carrying import Rewards
from .._rewards.shift import Shift
from .._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Query:
    """A weighted sum of the arms' mean outcomes. A contrast has weights of both signs."""

    picks: tuple[Floats | float, Floats | float]
    """The weights on the control and the treated reward."""
    estimator: str = "se"
    rows: Bools | None = None
    """The subgroup or the held-out rows to average over; None for all."""
    shift: Shift | None = None
    offset: Floats | None = None
    """An amount to add to each target row's outcome."""

    @classmethod
    def value(cls, treat: Floats | float, estimator: str, rows: Bools | None = None) -> Query:
        return cls((1 - treat, treat), estimator, rows)

    @classmethod
    def gain(
        cls, treat: Floats | float, over: Floats | float, estimator: str, rows: Bools | None = None
    ) -> Query:
        return cls((over - treat, treat - over), estimator, rows)

    def under(self, shift: Shift | None) -> Query:
        return replace(self, shift=shift)

    def within(self, values: Floats | float) -> Floats | float:
        """The values, with zero outside the query's rows."""
        return values if self.rows is None else values * self.rows


def solve(rewards: Rewards, queries: Sequence[Query]) -> tuple[Floats, Floats]:
    """The (k,) estimates and their (k, n) influence values when the nuisances are held fixed."""
    n = rewards.sample.n
    values, influence = np.empty(len(queries)), np.empty((len(queries), n))
    tables: dict[tuple[str, Shift | None], list[Floats]] = {}
    for k, query in enumerate(queries):
        key = (query.estimator, query.shift)
        if key not in tables:
            tables[key] = rewards.table(*key)
        control, treated = tables[key]
        picked = np.multiply(query.picks[0], control, out=influence[k])
        picked += query.picks[1] * treated
        if query.offset is not None:
            picked += query.offset * rewards.target_mass
        mass = rewards.mass
        if query.rows is not None:
            picked *= query.rows
            mass = mass * query.rows
        total = mass.sum() or np.nan  # a bootstrap draw may miss a small subgroup
        values[k] = picked.sum() / total
        # The value is subtracted on the population's rows alone.
        picked -= values[k] * mass
        picked *= n / total
    return values, influence
