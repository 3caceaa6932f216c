"""The bases that "auto" tries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats, Ints

MOST_COLUMNS = 250


@dataclass(frozen=True)
class Expansion:
    """An intercept, the standardized inputs, and the further columns of a basis."""

    name: str
    centre: Floats
    spread: Floats
    transformer: Any = None
    columns: Ints | None = None
    limits: Floats | None = None
    """The least and the greatest of those standardized columns, which fix the transformer."""

    def __call__(self, X: Floats) -> Floats:
        scaled = (X - self.centre) / self.spread
        parts = [np.ones((len(X), 1)), scaled]
        if self.transformer is not None:
            parts.append(self.transformer.transform(scaled[:, self.columns]))
        return np.hstack(parts)


def bases() -> dict[str, tuple[Any, Callable[[int], int]]]:
    """Each basis, simplest first, with the number of columns that it adds to p inputs."""
    from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

    splines = SplineTransformer(5, extrapolation="linear", include_bias=False)
    quadratic, cubic = (PolynomialFeatures((2, degree), include_bias=False) for degree in (2, 3))
    return {
        "penalized quadratic": (quadratic, lambda p: p * (p + 1) // 2),
        "penalized splines": (splines, lambda p: 6 * p),
        "penalized cubic": (cubic, lambda p: p * (p + 1) * (p + 5) // 6),
    }


def expansions(X: Floats, most: int) -> list[Expansion]:
    """The bases that add at most `most` columns to these inputs."""
    centre, spread = X.mean(axis=0), np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
    every, ordered = np.arange(X.shape[1]), (np.sort(X, axis=0) - centre) / spread
    continuous = every[(np.diff(ordered, axis=0) > 0).sum(axis=0) >= 8]
    found = [Expansion("penalized linear", centre, spread)]
    for name, (transformer, size) in bases().items():
        columns = continuous if name.endswith("splines") else every
        if 0 < size(len(columns)) <= min(most, len(X)):
            limits = ordered[[0, -1]][:, columns]
            found.append(Expansion(name, centre, spread, transformer.fit(limits), columns, limits))
    return found
