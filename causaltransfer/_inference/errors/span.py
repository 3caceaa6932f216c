"""Few queries that many are sums of. An effect and a gain need no derivatives of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._chunks import chunks
from ..._types import Floats
from ..query import Query, picks_of

_ROUNDING = 1e-12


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
                        query, picks=picks_of(int(arm), len(rest)), pull=None
                    )
                    weights[kind, arm] = rest[arm]
        sums.append(weights)
    if not 0 < len(basis) < len(queries):
        return list(queries), np.eye(len(queries))
    return list(basis.values()), np.array([[each.get(key, 0.0) for key in basis] for each in sums])


def _same_in_every_row(picks: Floats, other: Floats | float) -> Floats | None:
    """The (arms,) difference of two picks, if it is the same in every row."""
    # Most picks that differ do so in the first rows, so the chunks are taken one by one.
    each, others = (np.atleast_2d(side) for side in np.broadcast_arrays(picks, other))
    first = each[0] - others[0]
    for rows in chunks(len(each)):
        if not np.abs(each[rows] - others[rows] - first).max() <= _ROUNDING:
            return None
    return np.where(np.abs(first) > _ROUNDING, first, 0.0) if picks.ndim > 1 else first
