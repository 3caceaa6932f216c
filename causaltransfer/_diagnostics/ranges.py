"""Where the population has values of a covariate and the source has none. No model is needed."""

from __future__ import annotations

import math

import numpy as np

from .._data.columns import is_factor
from .._data.sample import Sample
from .._data.sampling import kish_size
from .._types import Bools, Ints

_MOST_GAP_ROWS = 5000


def outside_range(sample: Sample) -> dict[str, Bools]:
    """By numeric covariate, the rows beyond its range in the source."""
    rows, source = {}, _positions(sample.source)
    for name, column in sample.table.items():
        if not is_factor(column):
            values = column.to_numpy()
            seen = values[source]
            rows[str(name)] = (values < seen.min()) | (values > seen.max())
    return rows


def more_than_chance(outside: float, by_column: dict[str, float], sample: Sample) -> bool:
    """With no shift, each continuous column leaves a share of about 2 / (n + 1) outside."""
    if not by_column:
        return False
    unit = 1 / (sample.source.sum() + 1)
    noise = unit + 1 / sample.valued.sum()
    for share, columns in ((outside, len(by_column)), (max(by_column.values()), 1)):
        expected = 2 * columns * unit
        if share > 0.05 + expected + 4 * math.sqrt(expected * noise):
            return True
    return False


def empty_stretches(sample: Sample) -> list[str]:
    """Stretches of a covariate that hold much of the population and none of an arm.

    This needs no model, so it sees what a wrong or constant score hides.
    """

    def thinned(rows: Bools) -> Ints:
        index = np.flatnonzero(rows)
        return index[:: len(index) // _MOST_GAP_ROWS + 1]

    people, found = thinned(sample.valued), []
    weights = sample.mass[people] / sample.mass[people].sum()
    for label, in_arm in zip(sample.arms.names, sample.in_arm, strict=True):
        rows = thinned(in_arm)
        # With no shift, the widest gap between m points holds a share of about log(m) / m.
        sizes = min(len(rows), sample.design.units(in_arm)), kish_size(weights)
        allowed = 0.1 + sum(3 * math.log(m + 2) / m for m in sizes)
        for name, column in sample.table.items():
            if not is_factor(column):
                seen, values = np.sort(column.to_numpy()[rows]), column.to_numpy()[people]
                place = np.searchsorted(seen, values)
                unseen = seen[np.minimum(place, len(seen) - 1)] != values
                if (share := np.bincount(place, weights * unseen).max()) > allowed:
                    found.append(
                        f"{share:.0%} of the population lies in a range of {name!r} with no "
                        f"{label} rows"
                    )
    return found


def _positions(rows: Bools) -> Ints | slice:
    """A mask as a slice where it is one run of rows, which saves a copy of every column."""
    index = np.flatnonzero(rows)
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index
