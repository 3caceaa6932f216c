"""The scores: the chances that the weights divide by."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data.columns import is_factor
from ..._errors import DataError
from ..._types import Bools, Floats, Index, Ints
from ..models.base import Fitted, Parametric
from .base import Nuisance, Output, Part, Predictions, Slot

_LEAST_CHANCE = 1e-12
_LEAST_OWN_CHANCE = 1e-8
_LIKE_SIZES = (3, 10)
_MOST_COMPARED = 50_000


@dataclass(frozen=True, eq=False)
class Score(Nuisance):
    """Predicts which of some classes a row is in. Its response is the class."""

    estimators = ("se", "ipw")

    @property
    @abstractmethod
    def classes(self) -> str:
        """The classes in a sentence, after "separates"."""

    @abstractmethod
    def own_chance(self, predictions: Predictions) -> Floats:
        """(n,) the chance that the score gives to the class that each row is in."""

    @abstractmethod
    def members(self, output: Output) -> str:
        """The rows of an output's class in a sentence, after "the rows are"."""

    def limits(self, clip: float) -> tuple[float, float]:
        """The bounds that `clip` sets."""
        return clip, 1 - clip

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:
        rows = self.rows if counts is None else self.rows & (counts > 0)
        certain = self.own_chance(raw) > 1 - 1e-6
        if (certain | ~rows).all() and np.ptp(self.response[rows]):
            raise DataError(
                f"No overlap: the {self.name} model separates {self.classes} perfectly, most of "
                f"all by {self._culprit(rows, self.response == 1)!r}. If they share no values, the "
                "data cannot answer. If the model has too many terms, use fewer, or "
                f'{self.name}="auto".'
            )
        impossible = rows & self.sample.source & ~(self.own_chance(clipped) > _LEAST_OWN_CHANCE)
        if impossible.any():
            raise DataError(
                f"The {self.name} model gives {impossible.sum():,} source rows no chance of being "
                "observed as they were, so their weights are infinite. They stand out most in "
                f"{self._culprit(rows, impossible)!r}. Merge a level so rare that a fold lacks "
                "it, use a smoother model, or bound the scores with clip=0.01."
            )

    def cautions(self, predictions: Predictions) -> list[str]:
        """A caution about known values that the sizes of the classes contradict."""
        design = self.sample.design
        for output in self.outputs if self.known is not None else ():
            score = output.slot.of({self.name: self.known})  # type: ignore[dict-item]
            ones = output.response == 1
            inverse = np.divide(1, score, out=np.zeros(len(score)), where=ones)
            excess = np.bincount(
                design.unit[self.rows], (design.weights * (inverse - 1))[self.rows]
            )
            if abs(excess.sum()) > 4 * np.sqrt(excess @ excess):
                share = np.average(ones[self.rows], weights=design.weights[self.rows])
                return [
                    f"The known {self.name} score does not fit these data, in which {share:.1%} of "
                    f"the rows are {self.members(output)}. The weights and the errors are then "
                    "wrong. Check it, or let it be fitted."
                ]
        return []

    def _culprit(self, rows: Bools, ones: Bools) -> str:
        weights = self.sample.weights * rows
        return separating_column(self.sample.table, weights * ones, weights * ~ones)


@dataclass(frozen=True, eq=False)
class Propensity(Score):
    """Predicts each arm's chance, (n, arms). With two arms its model gives the second's alone."""

    @property
    def classes(self) -> str:
        return "the arms" if self.sample.arms.many else "the two arms"

    @property
    def response_name(self) -> str:
        return self.sample.arms.column

    @property
    def outputs(self) -> list[Output]:
        arms = self.sample.arms
        titles = {a: f"{self.name}[{name}]" for a, name in enumerate(arms.names)}
        return [
            Output(title, Slot(self.name, arm), self.rows, self.sample.in_arm[arm], True)
            for arm, title in (titles if arms.many else {1: self.name}).items()
        ]

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        chance = fitted.predict(self.require_model().inputs(rows, 0))
        columns = chance.T if self.sample.arms.many else (1 - chance, chance)
        return {Slot(self.name, arm): column for arm, column in enumerate(columns)}

    def gradient(self, fitted: Parametric, part: Part, rows: Index, slopes: Floats) -> Floats:
        if not self.sample.arms.many:
            slopes = slopes[..., 1] - slopes[..., 0]
        return fitted.gradient(self.require_model().inputs(rows, 0), slopes)

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        least = _LEAST_CHANCE if clip is None else clip
        return np.clip(values, least, 1 - least)

    def cautions(self, predictions: Predictions) -> list[str]:
        if self.known is not None:
            return super().cautions(predictions)
        weights, arms = self.sample.weights * self.rows, self.sample.arms
        for arm, rows in enumerate(self.sample.in_arm):
            share = weights.compress(rows).sum() / weights.sum()
            if share < 0.9 * (least := predictions[self.name][:, arm].compress(self.rows).min()):
                return [
                    f"The {arms.phrase(arm)} holds {share:.2%} of the source, yet every row's "
                    f"propensity for it is {least:.2%} or more, so its weights and errors are too "
                    "small. Keep clip= well below that share, and use a calibrated model."
                ]
        return []

    def own_chance(self, predictions: Predictions) -> Floats:
        return of_own_arm(predictions[self.name], self.sample.arm)

    def members(self, output: Output) -> str:
        arms = self.sample.arms
        return f"in the {arms.phrase(output.slot.arm or 0)}" if arms.many else "treated"


@dataclass(frozen=True, eq=False)
class SamplingScore(Score):
    """Predicts the chance of being in the source, (n,)."""

    @property
    def classes(self) -> str:
        return "the source from the target"

    @property
    def response_name(self) -> str:
        return "source"

    @property
    def outputs(self) -> list[Output]:
        return [Output(self.name, Slot(self.name), self.rows, self.response, True)]

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        return {Slot(self.name): fitted.predict(self.require_model().inputs(rows, 0))}

    def gradient(self, fitted: Parametric, part: Part, rows: Index, slopes: Floats) -> Floats:
        return fitted.gradient(self.require_model().inputs(rows, 0), slopes)

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        if clip is None or self.sample.source.all():
            return np.maximum(values, _LEAST_CHANCE)
        return np.clip(values, *self.limits(clip))

    def limits(self, clip: float) -> tuple[float, float]:
        """[clip, 1 - clip], unless the samples' sizes alone bring the score near one of those.

        That bound then moves to where it would be, as a density ratio, for samples of equal size.
        """
        share = float(np.average(self.sample.source, weights=self.sample.weights))
        if share == 1:
            return clip, 1 - clip
        odds, least = share / (1 - share), clip / (1 - clip)
        if max(odds, 1 / odds) <= np.clip(least**-0.75, *_LIKE_SIZES):
            return clip, 1 - clip
        low, high = least * min(odds, 1), max(odds, 1) / least
        return low / (1 + low), high / (1 + high)

    def own_chance(self, predictions: Predictions) -> Floats:
        chance = predictions[self.name]
        return np.where(self.response == 1, chance, 1 - chance)

    def members(self, output: Output) -> str:
        return "in the source"


def of_own_arm(by_arm: Floats, arm: Ints) -> Floats:
    """From (n, arms) values, each row's for the arm that it is in. A target row gets the last."""
    own = by_arm[:, -1]
    for other in range(by_arm.shape[1] - 1):
        own = np.where(arm == other, by_arm[:, other], own)
    return own


def separating_column(table: pd.DataFrame, first: Floats, second: Floats) -> str:
    """The column in which two groups differ most. Each is given as a weight for every row."""
    held = [np.flatnonzero(weights) for weights in (first, second)]
    held = [rows[:: len(rows) // _MOST_COMPARED + 1] for rows in held]
    gaps = {}
    for name, column in table.items():
        values = (column.cat.codes if is_factor(column) else column).to_numpy()
        levels = np.unique(values[np.concatenate(held)])
        one, other = (
            np.bincount(levels.searchsorted(values[rows]), w[rows] / w[rows].sum(), len(levels))
            for w, rows in zip((first, second), held, strict=True)
        )
        if is_factor(column):
            gaps[name] = np.abs(one - other).sum() / 2
        else:  # how much more often the first group's value is the larger than the smaller
            gaps[name] = abs(2 * one @ (np.cumsum(other) - other / 2) - 1)
    return str(max(gaps, key=lambda name: gaps[name], default="the covariates"))
