"""Balancing weights, which match each arm to the population's means exactly.

A tilt solves sum(weight * terms) = sum(mass * terms). So the part of a row's value that the terms
explain no longer varies with the row's weight, and varies with its mass in the population instead.
That exchange is the tilt's influence.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from .._arguments import is_side
from .._chunks import masked
from .._data.covariates import MOST_UNCOVERED
from .._data.observations import Observations
from .._exceptions import DataError, listing, share_words
from .._fitting.chunk import Chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Output, Part, Predictions, Slot
from .._models.base import Fitted, Parametric
from .._models.glm import LEAST_DRIFT, open_directions, pseudo_inverse, weighted_gram
from .._models.tilting import FittedTilt, TiltModel, Unreachable
from .._notes import Note, Severity
from .._types import Bools, Floats, Ints
from .weighting import MASS, InverseOdds, Weighting

_NO_RESIDUAL = 1e-8
"""A row that the regression fits this closely, such as the only one of a level, tells nothing."""


class Balancing(Weighting):
    """Entropy balancing of each arm to the population.

    Notes
    -----
    Arm a's w is a base ratio times exp(h(V)' b_a), where h holds the sampling model's terms. b_a
    makes the arm's mean of h, under the weights w / e_a, equal to the population's. The base is 1,
    unless `sampling` is a learner or known: then it is that of `InverseOdds`.

    References
    ----------
    Hainmueller (2012), Political Analysis 20, 25-46.
    """

    name = "tilt"
    advice = "Only the sampling model's terms are matched, so add to them."
    is_exact = True

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        choice = maker.arguments.sampling
        base = [] if choice is None or is_side(choice) else self._base.nuisances(maker)
        model = TiltModel(maker.design(maker.terms["sampling"]))
        return [*base, self.tilt(ArmTilts, self.name, "Balancing", maker.sample, model)]

    def tilt(
        self, kind: type[Tilt], name: str, label: str, sample: Observations, model: TiltModel
    ) -> Tilt:
        everyone = np.ones(sample.n, dtype=bool)
        return kind(name, label, sample, everyone, self.population.mass, model, weighting=self)

    def odds(self, chunk: Chunk, arm: int) -> Floats:
        ratio = self._base_in(chunk) * chunk.predictions[self.name][:, arm]
        return masked(ratio - self.own, chunk.present)

    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_odds: Floats
    ) -> None:
        derivatives[self.name][:, arm] += in_odds * self._base_in(chunk)

    def ratio(self, predictions: Predictions, arm: int) -> Floats:
        with np.errstate(all="ignore"):
            return predictions[self.name][:, arm] * self.base_ratio(predictions)

    def base_ratio(self, predictions: Predictions) -> Floats:
        if self._base.name in predictions:
            return self._base.ratio(predictions, 0)
        return np.broadcast_to(1.0, len(self.population.mass))

    def source_weights(self, sample: Observations, predictions: Predictions) -> Floats:
        """Each arm stands for the population, so they are mixed by their shares of the source."""
        weights, total = np.zeros(sample.n), sample.weights @ sample.source
        for arm, rows in enumerate(sample.in_arm):
            ratio = self.ratio(predictions, arm)[rows] / predictions["propensity"][rows, arm]
            weights[rows] = (sample.weights @ rows) / total * sample.weights[rows] * ratio
        return weights

    def refusal(self, where: str, rows: int, names: list[str]) -> DataError:
        """For rows whose weights cannot match the population's means of the named terms."""
        which = listing(names) if names else "all the terms"
        return DataError(
            f"No weights for {where} ({rows:,} rows) can match the population's mean of "
            f"{which}{'' if len(names) == 1 else ' together'}: it has no mix of rows like that. "
            'Balance on fewer terms with sampling=, pass restrict=True, or use weighting="scores".'
        )

    @cached_property
    def _base(self) -> InverseOdds:
        return InverseOdds(self.population)

    def _base_in(self, chunk: Chunk) -> Floats | float:
        base = self._base
        return self.own + base.odds(chunk, 0) if base.name in chunk.predictions else 1.0


@dataclass(frozen=True, eq=False)
class Tilt(Nuisance):
    """It reads no outcomes, and holding rows out would undo the match, so it has no folds."""

    cross_fitted = False
    always_counted = True
    has_gradient = False

    weighting: Balancing = field(kw_only=True)

    @property
    def outputs(self) -> list[Output]:
        none = np.zeros(self.sample.n, dtype=bool)  # it has no response to be judged by
        titles = [self.name] if self.arm_groups == [None] else self.sample.arms.titles(self.name)
        slots = (Slot(self.name, arm) for arm in self.arm_groups)
        return [Output(*each, none, none, False) for each in zip(titles, slots, strict=True)]

    def training(self, part: Part, folds: Ints | None) -> Bools:
        return self.rows

    def explained(self, fitted: Parametric, part: Part, derivatives: Derivatives) -> Floats:
        """(k, n) what the terms explain of the worth, to each estimate, of a unit of weight."""
        gradient = self.gradient(fitted, part, slice(None), derivatives[self.name])
        inputs = self.require_model().inputs(slice(None), 0)
        return cast(FittedTilt, fitted).explained(gradient, inputs)

    def match(self, rows: Ints, base: Floats, mass: Floats, where: str) -> Fitted:
        """Tilt the rows' base weights to the population that `mass` describes."""
        rows, base = rows[base > 0], base[base > 0]
        try:
            return self.require_model().fit(rows, self.sample.arm[rows], mass, base)
        except Unreachable as error:
            raise self.weighting.refusal(where, len(rows), error.args[0]) from None


@dataclass(frozen=True, eq=False)
class ArmTilts(Tilt):
    """Predicts the (n, arms) factors that make each arm's weights match the population.

    They multiply the survey weight over the propensity, and the sampling weight if there is one.
    """

    estimators = ("se", "ipw")
    comes_last = True

    earlier: Predictions = field(default_factory=dict, kw_only=True)

    @property
    def arm_groups(self) -> list[int | None]:
        return [*range(len(self.sample.arms))]

    def given(self, predictions: Predictions) -> Self:
        return replace(self, earlier=predictions)

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        arm = cast(int, part.arm)
        rows, base = self._base_weights(arm)
        mass = self._mass * counts
        if (covered := self._covered(arm)) is not None:
            mass = mass * covered * (mass.sum() / (mass @ covered))
        where = f"the source's {self.sample.arms.phrase(arm)}"
        return self.match(rows, base * counts[rows], mass, where)

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        sample, arm = self.sample, cast(int, part.arm)
        fits, (rows, base) = self.explained(fitted, part, derivatives), self._base_weights(arm)
        weights = base * self.earlier[self.name][rows, arm]
        chance = self.earlier["propensity"][rows, arm]
        derivatives["propensity"][..., arm][:, rows] += fits[:, rows] * (weights / chance)
        mass, of_rows = self._mass, fits[:, rows] * weights
        if (covered := self._covered(arm)) is not None:
            # The other rows add to the total that is matched, and not to the means.
            level = (fits @ (mass * covered) / (mass @ covered))[:, None]
            fits = level + (fits - level) * covered * (mass.sum() / (mass @ covered))
        if MASS in derivatives:
            derivatives[MASS] += fits * sample.weights
        fits *= mass
        fits[:, rows] -= of_rows
        return np.arange(sample.n), fits

    def leverage_correction(
        self, fitted: Fitted, part: Part, derivatives: Derivatives
    ) -> Iterator[tuple[Ints, Floats]]:
        """Stretches each row's residual from the regression on the balanced terms.

        Notes
        -----
        A row with a large weight draws that regression to itself, so its residual is too small just
        where it counts most. With equal noise in all rows, the residual's variance is
        1 - 2 h + sum_j h_j**2 times the noise's, where h_j is the entry of the hat matrix for row j
        and h is the row's own.
        """
        arm = cast(int, part.arm)
        rows, base = self._base_weights(arm)
        factors = self.earlier[self.name][rows, arm]
        weights, explained = (
            base * factors,
            self.explained(cast(Parametric, fitted), part, derivatives),
        )
        weighted = (
            derivatives[self.name][..., arm][:, rows] * factors - weights * explained[:, rows]
        )
        terms = np.column_stack([np.ones(len(rows)), self.require_model().inputs(rows, arm)])
        yield rows, weighted * (_stretch(terms, weights) - 1)

    def check_model(self, splits: list[Ints | None]) -> list[Note]:
        mass = self.weighting.population.mass
        return [
            Note(
                "partial_balance",
                f"The {self.sample.arms.phrase(arm)} is balanced to the population less the "
                f"{share_words(mass @ ~covered / mass.sum())} of it that it cannot match.",
                Severity.WARNING,
            )
            for arm in range(len(self.sample.arms))
            if (covered := self._covered(arm)) is not None
        ]

    def _covered(self, arm: int) -> Bools | None:
        """The rows whose values an arm has, if that is all but a small part of the population."""
        inputs, mass = self.require_model().inputs(slice(None), 0), self.weighting.population.mass
        rows = np.flatnonzero(self.sample.in_arm[arm])
        centre = inputs[rows[0]]
        free = open_directions(lambda some: inputs[rows[some]] - centre, len(rows))
        if not free.size:
            return None
        covered = np.abs(inputs @ free - centre @ free).max(axis=1) <= LEAST_DRIFT
        return covered if 0 < mass @ ~covered <= MOST_UNCOVERED * mass.sum() else None

    def _base_weights(self, arm: int) -> tuple[Ints, Floats]:
        """An arm's rows, and their weights before the tilt."""
        rows = np.flatnonzero(self.sample.in_arm[arm])
        base = self.sample.weights[rows] / self.earlier["propensity"][rows, arm]
        return rows, base * self.weighting.base_ratio(self.earlier)[rows]

    @property
    def _mass(self) -> Floats:
        return self.weighting.population.fitted_mass(self.sample, self.earlier)


def _stretch(terms: Floats, weights: Floats) -> Floats:
    projection = terms @ pseudo_inverse(weighted_gram(terms, weights))
    own = weights * np.einsum("ij,ij->i", projection, terms)
    of_all = np.einsum("ij,ij->i", projection @ weighted_gram(terms, weights**2), projection)
    left = 1 - 2 * own + of_all
    return np.where(left > _NO_RESIDUAL, left, 1.0) ** -0.5
