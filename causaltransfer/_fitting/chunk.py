"""A run of rows with their predictions, which is what every formula of the estimator works on."""

from __future__ import annotations

import functools
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from .._data.observations import Observations
from .._types import Bools, Floats, Ints
from .nuisance import Predictions

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Chunk:
    """All arrays have one value for each row of the run, so that they stay in the cache."""

    def __init__(
        self, sample: Observations, predictions: Predictions, rows: slice, counted: Bools
    ) -> None:
        """`counted` marks the rows that count, as in a bootstrap draw."""
        self.rows, self.arm, self.source = rows, sample.arm[rows], sample.source[rows]
        self.present = self.source & counted
        self.in_arm = [each[rows] for each in sample.in_arm]
        self.predictions = {name: values[rows] for name, values in predictions.items()}
        self.cache: dict[Any, Any] = {}

    @cached_property
    def propensity(self) -> Floats:
        """Each source row's probability of the arm that it is in."""
        return self.of_own_arm("propensity", self.present)

    @cached_property
    def inverse_propensity(self) -> list[Floats]:
        """For each arm, 1{A = a} / e_a."""
        inverse = 1 / self.propensity
        return [rows * inverse for rows in self.in_arm]

    def of_own_arm(self, name: str, rows: Bools) -> Floats:
        """In some source rows, the prediction for the arm that each is in. It is 1 elsewhere."""
        by_arm = self.predictions[name]
        if not np.isfinite(by_arm).all():
            return np.where(rows, of_own_arm(by_arm, self.arm), 1.0)
        own = (~rows).astype(np.float64)
        for values, in_arm in zip(by_arm.T, self.in_arm, strict=True):
            own += values * (rows & in_arm)
        return own


def once_per_chunk(method: _Method) -> _Method:
    """Keep what a method gives for a chunk, its first argument, for as long as the chunk lives."""

    @functools.wraps(method)
    def kept(self: object, chunk: Chunk, *arguments: Any) -> Any:
        if (key := (method, id(self), arguments)) not in chunk.cache:
            chunk.cache[key] = method(self, chunk, *arguments)
        return chunk.cache[key]

    return cast(_Method, kept)


def of_own_arm(by_arm: Floats, arm: Ints) -> Floats:
    """From (n, arms) values, each row's for the arm that it is in. A target row gets the last."""
    own = by_arm[:, -1]
    for other in range(by_arm.shape[1] - 1):
        own = np.where(arm == other, by_arm[:, other], own)
    return own
