"""The tilts that make weights match a population exactly.

A tilt solves sum(weight * terms) = sum(mass * terms). So the part of a row's value that the terms
explain no longer varies with the row's weight, and varies with its mass in the population instead.
That exchange is the tilt's influence.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self, cast

import numpy as np

from ..._data.published import unreachable_margins
from ..._data.sample import Sample
from ..._errors import DataError, listing
from ..._types import Bools, Floats, Index, Ints
from ..models.base import Fitted, Parametric
from ..models.tilt import FittedTilt, Unreachable
from .base import Nuisance, Output, Part, Predictions, Slopes, Slot


@dataclass(frozen=True, eq=False)
class Tilt(Nuisance):
    """It reads no outcomes, and holding rows out would undo the match, so it has no folds."""

    cross_fitted = False
    always_counted = True
    is_plain = False

    @property
    def response_name(self) -> str:
        return "population"

    def training(self, part: Part, folds: Ints | None) -> Bools:
        return self.rows

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        return {Slot(self.name, part.arm): fitted.predict(self.require_model().inputs(rows, 0))}

    def gradient(self, fitted: Parametric, part: Part, rows: Index, slopes: Floats) -> Floats:
        inputs = self.require_model().inputs(rows, 0)
        return fitted.gradient(inputs, slopes if part.arm is None else slopes[..., part.arm])

    def explained(self, fitted: Parametric, part: Part, slopes: Slopes) -> Floats:
        """(k, n) what the terms explain of the worth, to each estimate, of a unit of weight."""
        gradient = self.gradient(fitted, part, slice(None), slopes[self.name])
        inputs = self.require_model().inputs(slice(None), 0)
        return cast(FittedTilt, fitted).explained(gradient, inputs)

    def match(self, rows: Ints, base: Floats, mass: Floats, where: str) -> Fitted:
        """Tilt the rows' base weights to the population that `mass` describes."""
        rows, base = rows[base > 0], base[base > 0]
        try:
            return self.require_model().fit(rows, self.sample.arm[rows], mass, base)
        except Unreachable as error:
            (names,) = error.args
        if self.sample.published is not None:
            raise unreachable_margins(where, [name.strip("`") for name in names])
        which = listing(names) if names else "all the terms"
        raise DataError(
            f"No weights for {where} ({len(rows):,} rows) can match the population's mean of "
            f"{which}{'' if len(names) == 1 else ' together'}: it has no mix of rows like that. "
            'Balance on fewer terms with sampling=, pass restrict=True, or use weighting="scores".'
        )


@dataclass(frozen=True, eq=False)
class PopulationTilt(Tilt):
    """Predicts the (n,) factors with which the whole source has a target's published margins."""

    estimators = ("se", "direct", "ipw")

    @property
    def outputs(self) -> list[Output]:
        return [Output(self.name, Slot(self.name), self.rows, self.response, False)]

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        sample = self.sample
        return self.match(np.arange(sample.n), sample.weights * counts, sample.mass, "the source")

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, slopes: Slopes
    ) -> tuple[Ints, Floats]:
        sample, fits = self.sample, self.explained(fitted, part, slopes)
        at_margins = fits @ sample.mass / sample.mass.sum()
        return np.arange(sample.n), np.outer(at_margins, sample.weights) - fits * sample.mass


@dataclass(frozen=True, eq=False)
class ArmTilts(Tilt):
    """Predicts the (n, arms) factors that make each arm's weights match the population.

    They multiply the survey weight over the propensity, and the sampling weight if there is one.
    """

    estimators = ("se", "ipw")
    comes_last = True

    earlier: Predictions = field(default_factory=dict)

    @property
    def arm_groups(self) -> list[int | None]:
        return [*range(len(self.sample.arms))]

    @property
    def outputs(self) -> list[Output]:
        arms = self.sample.arms
        titles = [f"tilt[{name}]" for name in arms.names] if arms.many else ["tilt0", "tilt1"]
        return [
            Output(title, Slot(self.name, arm), self.sample.in_arm[arm], self.response, False)
            for arm, title in enumerate(titles)
        ]

    def given(self, predictions: Predictions) -> Self:
        return replace(self, earlier=predictions)

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        arm = cast(int, part.arm)
        rows, base = self.base_weights(arm)
        mass = population_mass(self.sample, self.earlier) * counts
        where = f"the source's {self.sample.arms.phrase(arm)}"
        return self.match(rows, base * counts[rows], mass, where)

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, slopes: Slopes
    ) -> tuple[Ints, Floats]:
        sample, arm = self.sample, cast(int, part.arm)
        fits, (rows, base) = self.explained(fitted, part, slopes), self.base_weights(arm)
        weights = base * self.earlier[self.name][rows, arm]
        chance = self.earlier["propensity"][rows, arm]
        slopes["propensity"][..., arm][:, rows] += fits[:, rows] * (weights / chance)
        if "population" in slopes:
            slopes["population"] += fits * sample.weights
        excess = population_mass(sample, self.earlier).copy()
        excess[rows] -= weights
        fits *= excess
        return np.arange(sample.n), fits

    def base_weights(self, arm: int) -> tuple[Ints, Floats]:
        """An arm's rows, and their weights before the tilt."""
        rows = np.flatnonzero(self.sample.in_arm[arm])
        base = self.sample.weights[rows] / self.earlier["propensity"][rows, arm]
        if "sampling" in self.earlier:
            base *= sampling_ratio(self.sample, self.earlier["sampling"][rows])
        return rows, base


def population_mass(sample: Sample, predictions: Predictions) -> Floats:
    """Each row's weight in the population. A bootstrap draw has its own tilt to any margins."""
    if "population" in predictions:
        return sample.weights * predictions["population"]
    return sample.mass


def sampling_ratio(sample: Sample, sampling: Floats) -> Floats:
    """The weight that carries rows with these sampling scores to the population."""
    return float(sample.population != "target") + (1 - sampling) / sampling
