"""Concept shift: how the target's mean outcome differs from the source's at the same covariates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._exceptions import DataError
from .._types import Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Shift:
    """psi(mu) = scale * inner(mu) + shift in each arm, or the same on the log-odds scale."""

    scale: tuple[float, ...]
    shift: tuple[float, ...]
    log_odds: bool = False
    inner: tuple[Function, ...] | None = None

    @property
    def is_row_wise(self) -> bool:
        """A user's function is not: it and the step of its derivatives may depend on all of mu."""
        return self.inner is None

    def expand(self, arm: int, mu: Floats) -> tuple[Floats, Floats | float, Floats | float]:
        """psi and its first two derivatives at each mu."""
        scale, shift = self.scale[arm], self.shift[arm]
        if self.inner is not None:
            value, slope, bend = _differentiate(self.inner[arm], mu)
            return scale * value + shift, scale * slope, scale * bend
        if not self.log_odds or (scale, shift) == (1, 0):
            return scale * mu + shift, scale, 0.0
        from scipy.special import expit, logit

        mu = np.clip(mu, 1e-9, 1 - 1e-9)
        value, spread = expit(scale * logit(mu) + shift), mu * (1 - mu)
        slope = scale * value * (1 - value) / spread
        return value, slope, slope * (scale * (1 - 2 * value) - (1 - 2 * mu)) / spread


def _differentiate(function: Function, mu: Floats) -> tuple[Floats, Floats, Floats]:
    step = 1e-4 * (mu.std() or np.abs(mu).max() or 1.0)
    try:
        with np.errstate(all="ignore"):
            below, value, above = (np.asarray(function(mu + h), float) for h in (-step, 0, step))
    except (TypeError, ValueError) as error:
        raise DataError(f"psi failed on an array: {error}. Write it with NumPy.") from error
    if value.shape != mu.shape or not np.isfinite(below + value + above).all():
        raise DataError(
            "psi must take an array of predicted outcomes and give a finite number for each. "
            f"The predictions run from {mu.min():g} to {mu.max():g}."
        )
    return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2
