"""Survey strata: the units of each were drawn apart from those of the others."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Strata:
    of_unit: Ints
    """Each unit's stratum, or -1 in a sample without strata.

    The units that lost all their rows come last. They were drawn too, so they count, as zeros.
    """
    labels: tuple[str, ...]

    @cached_property
    def within(self) -> Ints:
        """The units that have a stratum."""
        return np.flatnonzero(self.of_unit >= 0)

    @cached_property
    def sizes(self) -> Ints:
        """The number of units in each stratum."""
        return np.bincount(self.of_unit[self.within], minlength=len(self.labels))

    def centre(self, totals: Floats, in_study: Bools) -> None:
        """Turn (k, units) totals into deviations whose squares add up to their sum's variance.

        A stratum with one unit is centred at the mean of all units of its sample.
        """
        stratum, side = self.of_unit[self.within], in_study[self.within].astype(np.int64)
        size = self.sizes[stratum]
        factor = np.sqrt(size / np.maximum(size - 1, 1))
        for row in totals:
            values = row[self.within]
            own = np.bincount(stratum, values)[stratum] / size
            grand = np.bincount(side, values)[side] / np.bincount(side)[side]
            row[self.within] = factor * (values - np.where(size > 1, own, grand))

    def half_sample(self, ordered: Ints, rng: np.random.Generator) -> Ints:
        """How often each unit is in one draw that takes half of each stratum twice.

        Drawing n of n units with replacement would give (n - 1) / n of the variance, which is half
        of it in most surveys. These counts have mean 1 and variance 1, and so give all of it.
        """
        units = rng.permutation(ordered[self.of_unit[ordered] >= 0])
        units = units[np.argsort(self.of_unit[units], kind="stable")]
        sizes, counts = self.sizes, np.zeros(len(self.of_unit), dtype=np.int64)
        first, stratum = np.cumsum(sizes) - sizes, self.of_unit[units]
        counts[units] = 2 * (np.arange(len(units)) - first[stratum] < sizes[stratum] // 2)
        # An odd stratum has one count left. A quarter of the time it makes a 3, else a 1.
        chance, odd = rng.random(len(sizes)), (sizes % 2 == 1) & (sizes > 1)
        counts[units[np.where(chance < 0.25, first, first + sizes // 2)[odd]]] += 1
        counts[units[first[sizes == 1]]] = 2 * (chance[sizes == 1] < 0.5)
        return counts
