"""The weights w(V) that take a source row's score to the population."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._chunks import masked
from .._data.observations import Observations
from .._fitting.chunk import Chunk, once_per_chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Predictions
from .._fitting.propensity import sampling_score
from .._types import Floats

if TYPE_CHECKING:
    from .population import Population


MASS = "population"
"""The nuisance of a population whose mass is estimated: a factor on each survey weight."""


@dataclass(frozen=True, eq=False)
class Weighting(ABC):
    """w is the `odds` of being in the target, plus 1 where the population includes the source."""

    name: ClassVar[str]
    """The nuisance through which the odds are fitted."""
    advice: ClassVar[str]
    """What to tell a reader whose weights are in doubt."""
    is_exact: ClassVar[bool] = False
    """Whether each fit balances some terms exactly, as a mean over several fits would not."""

    population: Population

    @property
    def own(self) -> float:
        """The part of w by which a source row stands for itself."""
        return float(self.population.includes_source)

    @abstractmethod
    def nuisances(self, maker: ModelMaker) -> list[Nuisance]: ...

    @abstractmethod
    def odds(self, chunk: Chunk, arm: int) -> Floats:
        """The part of w that takes a source row's score in one arm to the target."""

    @abstractmethod
    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_odds: Floats
    ) -> None:
        """The chain rule, from an estimate's derivative in the odds to its own nuisance."""

    @abstractmethod
    def ratio(self, predictions: Predictions, arm: int) -> Floats:
        """(n,) the w that a source row would get if it were like each row. NaN if unknown."""

    @abstractmethod
    def source_weights(self, sample: Observations, predictions: Predictions) -> Floats:
        """(n,) the weights with which the source as a whole stands for the population."""

    def density_ratio(self, sample: Observations, predictions: Predictions) -> Floats:
        """(n,) how much denser the population is than the source. NaN where unknown."""
        with np.errstate(over="ignore"):
            by_arm = enumerate(sample.weights @ rows for rows in sample.in_arm)
            total = sum(size * self.ratio(predictions, arm) for arm, size in by_arm)
            return total / self.population.mass.sum()


class InverseOdds(Weighting):
    """Inverse odds of sampling weights.

    Notes
    -----
    Let V be the covariates that both samples record, and s = P(G = 1 | V) the sampling score. The
    odds are (1 - s) / s. So w is (1 - s) / s for the target, 1 / s for the entire population, and
    1 for the source, where s is 1.
    """

    name = "sampling"
    advice = (
        'Try weighting="balance", which matches each arm to the population exactly on the '
        "sampling model's terms. Have every covariate among those."
    )

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        return [sampling_score(maker, self.population.is_transported)]

    def odds(self, chunk: Chunk, arm: int) -> Floats:
        return self._odds(chunk)

    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_odds: Floats
    ) -> None:
        derivatives[self.name] -= in_odds * (1 + self._odds(chunk)) ** 2

    def ratio(self, predictions: Predictions, arm: int) -> Floats:
        with np.errstate(all="ignore"):
            return self.own + (1 - predictions[self.name]) / predictions[self.name]

    def source_weights(self, sample: Observations, predictions: Predictions) -> Floats:
        return masked(sample.weights * self.ratio(predictions, 0), sample.source)

    def density_ratio(self, sample: Observations, predictions: Predictions) -> Floats:
        size = sample.weights @ sample.source  # one ratio serves all arms
        with np.errstate(over="ignore"):
            return size * self.ratio(predictions, 0) / self.population.mass.sum()

    @once_per_chunk
    def _odds(self, chunk: Chunk) -> Floats:
        sampling = masked(chunk.predictions[self.name], chunk.present, 1.0)
        return (1 - sampling) / sampling
