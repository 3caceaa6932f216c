"""The rewards and the weights of a whole sample, which are worked out a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import get_args

import numpy as np

from .._chunks import chunks
from .._data.sample import Sample
from .._nuisance.records.base import Predictions
from .._nuisance.records.scores import of_own_arm
from .._nuisance.records.tilt import population_mass, sampling_ratio
from .._types import Estimator, Floats
from .carrying import CarriedScores
from .shift import Shift
from .study import StudyScores

ESTIMATORS = get_args(Estimator)
ESTIMATOR_NAMES = {"se": "SE", "direct": "Direct", "ipw": "IPW"}


class Rewards:
    """What every policy and estimator shares. `counts` says how often each row is there."""

    def __init__(
        self,
        sample: Sample,
        predictions: Predictions,
        normalize: bool,
        counts: Floats | None = None,
    ) -> None:
        self.sample, self.predictions, self.normalize = sample, predictions, normalize
        self.weights = sample.weights if counts is None else sample.weights * counts
        self.mass = population_mass(sample, predictions)
        if counts is not None:
            self.mass = self.mass * counts
        self.tilted = "tilt" in predictions
        self.scale = np.ones(len(sample.arms))
        """For each arm, the factor that normalizes its weights."""
        if normalize:
            self.scale = self.mass.sum() / self.arm_weights().sum(axis=1)

    def chunks(self, shifts: Iterable[Shift | None] = ()) -> Iterator[CarriedScores]:
        """All rows, in runs to which any of the shifts can be applied."""
        divisible = all(shift is None or shift.is_row_wise for shift in shifts)
        return map(self._at, chunks(self.sample.n) if divisible else [slice(0, self.sample.n)])

    @property
    def study(self) -> StudyScores:
        """The study step in all rows at once."""
        return self._at(slice(None)).study

    @property
    def target_mass(self) -> Floats:
        return self.mass * self.sample.in_target

    @property
    def ratio(self) -> Floats:
        """(n,) the weight that carries each source row's score in its own arm to the population."""
        return float(self.sample.population != "target") + self.odds

    @property
    def odds(self) -> Floats:
        """(n,) the part of `ratio` that carries a row to the target."""
        if not self.tilted:
            return self._at(slice(None)).odds(0)
        return of_own_arm(self._by_arm(CarriedScores.odds).T, self.sample.arm)

    def ratio_anywhere(self, arm: int) -> Floats:
        """(n,) the weight that a source row would get if it were like each row. NaN if unknown."""
        ratio = self.predictions["tilt"][:, arm] if self.tilted else np.ones(self.sample.n)
        if "sampling" not in self.predictions:
            return ratio
        with np.errstate(all="ignore"):
            return ratio * sampling_ratio(self.sample, self.predictions["sampling"])

    @property
    def source_weights(self) -> Floats:
        """(n,) the weights with which the source as a whole stands for the population."""
        if self.sample.published is not None:
            return self.mass
        if not self.tilted:
            return np.concatenate([c.weights * c.study.source * c.ratio(0) for c in self.chunks()])
        shares = np.array([self.weights @ rows for rows in self.sample.in_arm])
        return shares / shares.sum() @ self.assigned_weights()

    def assigned_weights(self) -> Floats:
        """(arms, n) the weights with which all rows of each arm stand for the population."""
        return self._by_arm(CarriedScores.assigned_weights)

    def arm_weights(self) -> Floats:
        """(arms, n) the full weights of each arm's outcomes, with any for dropout or censoring."""
        return self._by_arm(CarriedScores.arm_weights)

    def table(self, estimator: str, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards, net of cost, on the outcome's own scale. Do not write to it."""
        if (estimator, shift) == ("se", None):
            return self._usual_table
        return self._by_arm(lambda chunk, arm: chunk.reward(estimator, arm, shift), shift).T

    def column(self, chunk: CarriedScores, estimator: str, arm: int, shift: Shift | None) -> Floats:
        """One arm's rewards in one of the `chunks`."""
        if (estimator, shift) == ("se", None):
            return self._usual_table[chunk.rows, arm]
        return chunk.reward(estimator, arm, shift)

    @cached_property
    def _usual_table(self) -> Floats:
        """Nearly every question needs it, so it is the one table that is kept."""
        table = self._by_arm(lambda chunk, arm: chunk.reward("se", arm, None)).T
        table.flags.writeable = False
        return table

    def _by_arm(
        self, values: Callable[[CarriedScores, int], Floats], shift: Shift | None = None
    ) -> Floats:
        found = np.empty((len(self.sample.arms), self.sample.n))
        for chunk in self.chunks([shift]):
            for arm, of_arm in enumerate(found):
                of_arm[chunk.rows] = values(chunk, arm)
        return found

    def _at(self, rows: slice) -> CarriedScores:
        weights = self.weights[rows]
        study = StudyScores(self.sample, self.predictions, rows, weights > 0)
        return CarriedScores(study, weights, self.mass[rows], self.scale)
