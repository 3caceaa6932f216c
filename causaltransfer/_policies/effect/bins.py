"""Each feature as a few bins, with the conditions and curves that an effect may follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._types import Bools, Floats, Ints
from ..evidence import Values

_ALL_SUBSETS = 5
"""Every subset of a factor with up to this many levels is a condition."""
_MOST_LEVELS = 40
"""The rarest levels past this many share a bin."""
_CURVATURE = (1.0, 0.7, 0.2)
"""The prior sizes of a curve's linear, quadratic and cubic parts."""


@dataclass(frozen=True, eq=False)
class Bins:
    codes: Ints
    """(n,) each row's bin."""
    conditions: Floats
    """(conditions, bins) 1 where a bin meets a condition."""
    prior: Floats
    """(conditions,) the chance of each, if the effect turns on this feature."""
    line: Floats
    """(bins,) the feature's normal scores. Zero for a factor and for missing values."""
    curves: Floats
    """(curves, bins) polynomials in those scores, or an indicator for each level."""
    cuts: Floats
    """The quantiles at which the first conditions cut. None for a factor."""


@dataclass(frozen=True, eq=False)
class Ranked:
    """A feature without its units."""

    ranks: Ints
    """(n,) each row's place among the distinct values. Missing values come after them all."""
    shares: Floats
    """The weight of each distinct value."""
    missing: bool
    ordered: bool

    @classmethod
    def of(cls, column: Values, rows: Bools, weight: Floats) -> Self:
        """Rank some rows of a column."""
        ordered, values = True, column
        if isinstance(column, pd.Categorical):
            ordered = bool(column.ordered)
            values = np.where(column.codes < 0, np.nan if ordered else -1, column.codes)
        distinct, ranks = np.unique(values[rows], return_inverse=True)
        missing = bool(np.isnan(distinct[-1]))
        shares = np.bincount(ranks, weight[rows])[: len(distinct) - missing]
        return cls(ranks.astype(np.int32), shares / (shares.sum() or 1.0), missing, ordered)

    @property
    def varies(self) -> bool:
        return len(self.shares) + self.missing > 1

    def by_value(self, cuts: Floats) -> Bins:
        """Bins that end near the given quantiles, or one for each value if there are no more."""
        place = np.arange(len(self.shares))
        if len(place) > len(cuts) + 1:
            # The offset keeps rounding from deciding where a value that straddles a cut goes.
            place = np.searchsorted(cuts, np.cumsum(self.shares) - self.shares / 2 + 1e-10)
            place = (np.cumsum(np.bincount(place) > 0) - 1)[place]
        shares = np.bincount(place, self.shares)
        count, ends = len(shares), np.cumsum(shares)
        line = ndtri(np.clip(ends - shares / 2, 1e-6, 1 - 1e-6))
        line -= shares @ line
        line /= np.sqrt(shares @ line**2) if count > 1 else 1.0
        curves = np.array([line, (line**2 - 1) / 2**0.5, (line**3 - 3 * line) / 6**0.5])
        curves = np.clip(curves, -6, 6) * np.array(_CURVATURE)[:, None]
        conditions, prior = np.tri(count - 1, count), shares[1:] + shares[:-1]
        if self.missing:
            # They go right of each cut, or left, or stand alone.
            place, line = np.append(place, count), np.append(line, 0.0)
            curves = np.pad(curves, (0, 1))
            curves[-1, -1] = 1.0
            conditions = np.tri(count, count + 1)
            conditions = np.vstack([conditions, conditions[:-1] + np.eye(count + 1)[-1]])
            prior = np.concatenate([prior, [1.0], prior])
        codes = place.astype(np.uint8)[self.ranks]
        return Bins(codes, conditions, prior / prior.sum(), line, curves, ends[:-1])

    def by_level(self, lean: Floats) -> Bins:
        """A bin for each level. `lean` is (d, n), the weighted scores, by which they are ranked."""
        common = np.argsort(-self.shares.round(12), kind="stable")
        codes = np.minimum(np.argsort(common), _MOST_LEVELS - 1).astype(np.uint8)[self.ranks]
        count = min(len(common), _MOST_LEVELS)
        if count <= _ALL_SUBSETS:
            conditions = np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count) & 1
            prior = np.full(len(conditions), 1 / len(conditions))
        else:
            # Of all subsets only the likeliest are listed, and each keeps its own small chance.
            sums = np.array([np.bincount(codes, values, count) for values in lean])
            sums = sums / np.sqrt(np.bincount(codes, None, count))
            leaning = np.linalg.svd(sums, full_matrices=False)[2][0]
            order = np.argsort(np.argsort(leaning.round(12), kind="stable"))
            conditions = np.vstack([np.eye(count), order < np.arange(2, count - 1)[:, None]])
            prior = np.concatenate([np.full(count, 0.5 / count), np.full(count - 3, 0.5**count)])
        return Bins(codes, conditions * 1.0, prior, np.zeros(count), np.eye(count), np.zeros(0))


def even_cuts(count: int) -> Floats:
    """The quantiles that give this many equal bins."""
    return np.arange(1, count) / count


def focused_cuts(cuts: Floats, belief: Floats, count: int) -> Floats:
    """Quantiles that crowd round those earlier cuts at which the effect is believed to jump."""
    edges = np.concatenate([[0.0], cuts, [1.0]])
    # A jump that was put at a cut lies somewhere in the bin on either side.
    shares = np.diff(edges) + np.convolve(np.append(belief, 0.0), [0.5, 0.5])[:-1]
    ends = np.concatenate([[0.0], np.cumsum(shares)]) / shares.sum()
    return np.interp(even_cuts(count), ends, edges)
