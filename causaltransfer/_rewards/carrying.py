"""The reward of each row under each arm, for every estimator and population.

With v the survey weight, G the source indicator and r the residual, arm a's reward is

    in the source's part of the population:  v G mu + v G 1{A = a} r / e
    in the target's part:                    v (1 - G) psi(mu) + v G 1{A = a} psi' r (1 - s) / (s e)

The entire population has both parts, and psi is the identity unless there is concept shift. Direct
sets r to 0, and IPW sets mu to 0. A policy's value is the sum of its picks over the sum of `mass`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.sample import Sample
from .._types import Floats
from .shift import Shift

ESTIMATORS = ("se", "direct", "ipw")
ESTIMATOR_NAMES = {"se": "SE", "direct": "Direct", "ipw": "IPW"}
ROLES_USED = {
    "se": ("outcome", "propensity", "sampling"),
    "direct": ("outcome",),
    "ipw": ("propensity", "sampling"),
}


@dataclass(frozen=True)
class Sensitivities:
    """How a sum of picked rewards depends on what was estimated along the way."""

    slopes: dict[str, Floats]
    """By nuisance, the derivative in each row's prediction."""
    normalizing: Floats | float
    """Each row's influence through the constants that normalize the weights."""


class Rewards:
    """The pieces of the rewards that every policy and estimator shares. Arrays are (n,)."""

    def __init__(
        self,
        sample: Sample,
        predictions: Mapping[str, Floats],
        normalize: bool,
        counts: Floats | None = None,
    ) -> None:
        self.sample, self.predictions, self.normalize = sample, predictions, normalize
        self.weights = sample.weights if counts is None else sample.weights * counts
        self.mass = self.weights * sample.valued
        self.target_mass = self.weights * ~sample.source
        observed = sample.source & (self.weights > 0)
        self.sampling = np.where(observed, predictions["sampling"], 1.0)
        self.odds = (1 - self.sampling) / self.sampling
        self.own = float(sample.population != "target")
        treated = predictions["propensity"]
        self.chance = np.where(observed, np.where(sample.arm == 1, treated, 1 - treated), 1.0)
        self.inverse = [self.weights * (sample.arm == a) / self.chance for a in (0, 1)]
        if normalize:
            total = self.mass.sum()
            self.inverse = [part * total / (part @ self.ratio) for part in self.inverse]

    @property
    def ratio(self) -> Floats:
        """The weight that carries a source row to the population."""
        return self.own + self.odds

    def table(self, estimator: str, shift: Shift | None = None) -> list[Floats]:
        """Each arm's rewards, net of cost, on the outcome's own scale."""
        columns = []
        for arm, inverse in enumerate(self.inverse):
            mu, residual = self._fitted(estimator, arm)
            level, slope = self.mass * mu, 1.0
            if shift is not None:
                moved, slope, _ = shift.expand(arm, mu)  # type: ignore[assignment]
                level += self.target_mass * (moved - mu)
            columns.append(level + inverse * (self.own + self.odds * slope) * residual)
        columns[1] -= self.sample.sign * self.sample.cost * self.mass
        return columns

    def sensitivities(
        self, estimator: str, picks: Sequence[Floats | float], shift: Shift | None = None
    ) -> Sensitivities:
        """The derivatives that a sandwich needs, for the sum of `picks` times `table`."""
        slopes = {name: np.zeros(self.sample.n) for name in ("propensity", "sampling")}
        normalizing: Floats | float = 0.0
        for arm, (pick, inverse) in enumerate(zip(picks, self.inverse, strict=True)):
            mu, residual = self._fitted(estimator, arm)
            _, slope, bend = (shift or Shift()).expand(arm, mu)
            carried = inverse * (self.own + self.odds * slope)
            if estimator != "ipw":
                through_level = self.mass + self.target_mass * (slope - 1)
                through_residual = inverse * self.odds * bend * residual - carried
                slopes[f"mu{arm}"] = pick * (through_level + (estimator == "se") * through_residual)
            correction, weight = pick * carried * residual, inverse * self.ratio
            mean = correction.sum() / self.mass.sum() if self.normalize else 0.0
            normalizing = normalizing + mean * (self.mass - weight)
            slopes["propensity"] += (1 - 2 * arm) * (correction - mean * weight) / self.chance
            slopes["sampling"] -= inverse * (pick * slope * residual - mean) / self.sampling**2
        return Sensitivities(slopes, normalizing)

    def _fitted(self, estimator: str, arm: int) -> tuple[Floats, Floats | float]:
        """The outcome model that the estimator uses, and its residual."""
        if estimator == "ipw":
            return np.zeros(self.sample.n), self.sample.outcome
        mu = self.predictions[f"mu{arm}"]
        return mu, (self.sample.outcome - mu if estimator == "se" else 0.0)
