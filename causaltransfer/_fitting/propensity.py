"""The propensity score and the sampling score, fitted or known."""

from __future__ import annotations

import numbers
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import is_known
from .._data.columns import as_frame, as_numbers, is_factor, require_columns
from .._data.covariates import MOST_UNCOVERED
from .._data.observations import Observations
from .._data.sampling import FEW_UNITS
from .._exceptions import DataError, listing
from .._models.base import Fitted, Parametric
from .._notes import Note, Severity
from .._types import Bools, Floats, Index, Ints
from .chunk import of_own_arm
from .maker import ModelMaker
from .nuisance import Nuisance, Output, Part, Predictions, Slot

LEAST_PROBABILITY = 1e-12
LEAST_OWN_PROBABILITY = 1e-8
_LIKE_SIZES = (3, 10)
_MOST_COMPARED = 50_000
_ROUNDING = 1e-6
_BEYOND_CHANCE = 4.0
"""In standard errors."""


@dataclass(frozen=True, eq=False)
class Chance(Nuisance):
    """Its response is a class, and the weights divide by the chance of a row's own."""

    is_clipped: bool = field(default=False, kw_only=True)

    @property
    def weighted_rows(self) -> Bools:
        return self.sample.source

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        """A few held-out rows that a formula finds impossible are trained on too.

        Such a row is the only one of its class with some rare value, so without it the value
        separates the classes and its weight is infinite. No outcome is read, so none leaks.
        """
        fitted, model = super().train(part, counts), self.require_model()
        if part.fold is None or self.is_clipped or not model.parametric:
            return fitted
        own = self.training(replace(part, fold=None), None)
        held_out = np.flatnonzero(own & self.weighted_rows & (counts == 0))
        chance = fitted.predict(model.inputs(held_out, self.sample.arm[held_out]))
        by_class = chance if chance.ndim == 2 else np.column_stack([1 - chance, chance])
        classes = self.response[held_out].astype(np.int64)
        lone = held_out[of_own_arm(by_class, classes) <= LEAST_OWN_PROBABILITY]
        if not 0 < len(lone) <= max(MOST_UNCOVERED * len(held_out), 1):
            return fitted
        counts = counts.copy()
        counts[lone] = 1
        return super().train(part, counts)


@dataclass(frozen=True, eq=False)
class Score(Chance):
    """Predicts which of some classes a row is in. Its response is the class."""

    estimators = ("se", "ipw")

    @property
    @abstractmethod
    def classes(self) -> str:
        """The classes in a sentence, after "separates"."""

    @abstractmethod
    def own_probability(self, predictions: Predictions) -> Floats:
        """(n,) the chance that the score gives to the class that each row is in."""

    @abstractmethod
    def members(self, output: Output) -> str:
        """The rows of an output's class in a sentence, after "the rows are"."""

    def limits(self, clip: float) -> tuple[float, float]:
        """The bounds that `clip` sets."""
        return clip, 1 - clip

    def check(self, raw: Predictions, clipped: Predictions, counts: Ints | None) -> None:
        rows = self.rows if counts is None else self.rows & (counts > 0)
        certain = self.own_probability(raw) > 1 - 1e-6
        if (certain | ~rows).all() and np.ptp(self.response[rows]):
            raise DataError(
                f"No overlap: the {self.name} model separates {self.classes} perfectly, most of "
                f"all by {self._culprit(rows, self.response == 1)!r}. If they share no values, the "
                "data cannot answer. If the model has too many terms, use fewer, or "
                f'{self.name}="auto".'
            )
        impossible = (
            rows & self.sample.source & ~(self.own_probability(clipped) > LEAST_OWN_PROBABILITY)
        )
        if impossible.any():
            raise DataError(
                f"The {self.name} model gives {impossible.sum():,} source rows no chance of being "
                "observed as they were, so their weights are infinite. They stand out most in "
                f"{self._culprit(rows, impossible)!r}. Merge a level so rare that a fold lacks "
                "it, use a smoother model, or bound the scores with clip=0.01."
            )

    def cautions(self, predictions: Predictions) -> list[Note]:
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
                    Note(
                        "known_score_misfit",
                        f"The known {self.name} score does not fit these data, in which "
                        f"{share:.1%} of the rows are {self.members(output)}. The weights and the "
                        "errors are then wrong. Check it, or let it be fitted.",
                    )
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
        titles = dict(enumerate(arms.titles(self.name))) if arms.many else {1: self.name}
        return [
            Output(title, Slot(self.name, arm), self.rows, self.sample.in_arm[arm], True)
            for arm, title in titles.items()
        ]

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        chance = fitted.predict(self.require_model().inputs(rows, 0))
        columns = chance.T if chance.ndim == 2 else (1 - chance, chance)
        return {Slot(self.name, arm): column for arm, column in enumerate(columns)}

    def gradient(self, fitted: Parametric, part: Part, rows: Index, derivatives: Floats) -> Floats:
        if not self.sample.arms.many:
            derivatives = derivatives[..., 1] - derivatives[..., 0]
        return super().gradient(fitted, part, rows, derivatives)

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        least = LEAST_PROBABILITY if clip is None else clip
        return np.clip(values, least, 1 - least)

    def cautions(self, predictions: Predictions) -> list[Note]:
        of_score = (
            super().cautions(predictions) if self.known is not None else self._floor(predictions)
        )
        return of_score + list(self._adjusted_notes(predictions))

    def _adjusted_notes(self, predictions: Predictions) -> Iterator[Note]:
        """On columns of `adjust` that differ between the arms, as one measured later would.

        Where the score is known or does not read the column, its weights should leave no gap.
        """
        sample = self.sample
        read = () if self.model is None else self.model.design.encoder.terms.columns
        for name, column in sample.recorded.confounders.items():
            chance = 1.0 if name in read else self.own_probability(predictions)
            if _arm_contrast(sample, column, sample.weights / chance) < _BEYOND_CHANCE:
                continue
            harm = (
                "If it was measured after treatment began, take it out: adjusting for it removes "
                "the part of the effect that passes through it."
            )
            if name in read:
                text = (
                    f"The arms differ in {name!r} of adjust=, as they may in a confounder but not "
                    f"in a randomized trial. {harm}"
                )
                yield Note("adjusted_differs", text, Severity.REMARK)
            else:
                text = (
                    f"The arms differ in {name!r} of adjust= by more than the propensity score "
                    f"allows. {harm} If it was measured before, the score must depend on it."
                )
                yield Note("adjusted_after_treatment", text)

    def _floor(self, predictions: Predictions) -> list[Note]:
        weights, arms = self.sample.weights * self.rows, self.sample.arms
        for arm, rows in enumerate(self.sample.in_arm):
            share = weights.compress(rows).sum() / weights.sum()
            if share < 0.9 * (least := predictions[self.name][:, arm].compress(self.rows).min()):
                return [
                    Note(
                        "propensity_floor",
                        f"The {arms.phrase(arm)} holds {share:.2%} of the source, yet every row's "
                        f"propensity for it is {least:.2%} or more, so its weights and errors are "
                        "too small. Keep clip= well below that share, and use a calibrated model.",
                    )
                ]
        return []

    def own_probability(self, predictions: Predictions) -> Floats:
        return of_own_arm(predictions[self.name], self.sample.arm)

    def members(self, output: Output) -> str:
        arms = self.sample.arms
        return f"in the {arms.phrase(output.slot.arm or 0)}" if arms.many else "treated"


@dataclass(frozen=True, eq=False)
class SamplingScore(Score):
    """Predicts the chance of being in the source, (n,)."""

    @property
    def is_reported(self) -> bool:
        return self.known is None or bool((self.known[self.sample.source] != 1).any())

    @property
    def classes(self) -> str:
        return "the source from the target"

    @property
    def response_name(self) -> str:
        return "source"

    @property
    def outputs(self) -> list[Output]:
        return [Output(self.name, Slot(self.name), self.rows, self.response, True)]

    def bounded(self, values: Floats, clip: float | None) -> Floats:
        if clip is None or self.sample.source.all():
            return np.maximum(values, LEAST_PROBABILITY)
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

    def own_probability(self, predictions: Predictions) -> Floats:
        chance = predictions[self.name]
        return np.where(self.response == 1, chance, 1 - chance)

    def members(self, output: Output) -> str:
        return "in the source"


def propensity_score(maker: ModelMaker) -> Nuisance:
    sample, choice, clip = maker.sample, maker.arguments.propensity, maker.arguments.clip
    if clip is not None and clip >= 1 / len(sample.arms):
        raise DataError(
            f"clip={clip:g} is too high for {len(sample.arms)} arms, whose chances cannot all be "
            f"above it. Use a value below {1 / len(sample.arms):.3g}."
        )
    known = _known_propensity(sample, choice) if is_known(choice) else None
    model = maker.model("propensity", len(sample.arms)) if known is None else None
    label = "Propensity model"
    return Propensity(
        "propensity",
        label,
        sample,
        sample.source,
        sample.arm,
        model,
        known,
        is_clipped=clip is not None,
    )


def sampling_score(maker: ModelMaker, is_transported: bool) -> Nuisance:
    """Where nothing is transported, every row is certain to be in the source."""
    sample, choice, known = maker.sample, maker.arguments.sampling, None
    if not is_transported:
        known = np.ones(sample.n)
    elif is_known(choice):
        known = _known_probability(sample, "sampling", choice)
    model = maker.model("sampling", 2) if known is None else None
    everyone, response = np.ones(sample.n, dtype=bool), sample.source.astype(np.int8)
    data, is_clipped = (sample, everyone, response, model, known), maker.arguments.clip is not None
    return SamplingScore("sampling", "Sampling model", *data, is_clipped=is_clipped)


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


def _arm_contrast(sample: Observations, column: pd.Series, weights: Floats) -> float:
    """The largest gap in a column's weighted mean between an arm and the rest, in errors."""
    source = sample.source
    weights, unit, largest = weights[source], sample.design.unit[source], 0.0
    if is_factor(column):
        codes = column.cat.codes.to_numpy()[source]
        common = np.flatnonzero(np.bincount(codes) >= FEW_UNITS)
        variables: Iterable[Floats] = ((codes == code) * 1.0 for code in common)
    else:
        variables = [column.to_numpy()[source]]
    for values in filter(np.ptp, variables):
        centred = weights * (values - np.average(values, weights=weights))
        for own in (rows[source] for rows in sample.in_arm):
            terms = centred * np.where(own, 1 / (weights @ own), -1 / (weights @ ~own))
            totals = np.bincount(unit, terms)
            largest = max(largest, abs(totals.sum()) / (np.linalg.norm(totals) or np.inf))
    return largest


def _known_probability(sample: Observations, name: str, choice: Any) -> Floats:
    """(n,) a score's known values, from a number or one for each row. NaN where not usable."""
    if isinstance(choice, numbers.Real):
        values = np.full(sample.n, float(choice))
    elif isinstance(choice, str):
        require_columns(sample.frame, [choice])
        values = as_numbers(sample.frame[choice])
    else:
        values = as_numbers(sample.rows.align(choice, name, source_only=True))
    used = values[sample.source]
    # A source row may be certain to be sampled, unless all are. No row may be certain of its arm.
    certain = (used == 1) & (name == "sampling" and (used < 1).any())
    if (bad := ~(((used > 0) & (used < 1)) | certain)).any():
        raise DataError(
            f"A known {name} score must lie strictly between 0 and 1 in every source row, but "
            f"{bad.sum():,} rows have {listing(np.unique(used[bad]))}. Correct them."
        )
    return np.where(sample.source | ((values > 0) & (values < 1)), values, np.nan)


def _known_propensity(sample: Observations, choice: Any) -> Floats:
    """(n, arms) known chances."""
    arms, given = sample.arms, _by_arm(sample, choice)
    chances = {arm: _known_probability(sample, "propensity", each) for arm, each in given.items()}
    if not arms.many and len(chances) == 1:
        ((arm, chance),) = chances.items()
        chances[1 - arm] = 1 - chance
    if lacking := [label for arm, label in enumerate(arms.labels) if arm not in chances]:
        raise DataError(f"propensity gives no chance for {listing(lacking)}. {_advice(sample)}")
    values = np.array([chances[arm] for arm in range(len(arms))]).T
    total = values.sum(axis=1)
    wrong = ~(np.abs(total - 1) <= _ROUNDING)
    if (bad := wrong & sample.source).any():
        raise DataError(
            f"The known chances of the {len(arms)} arms must add up to one, but in {bad.sum():,} "
            f"source rows they add up to {listing(np.unique(total[bad].round(7)))}. Write a third "
            f"as 1 / 3. {_advice(sample)}"
        )
    values[wrong] = np.nan
    return values


def _by_arm(sample: Observations, choice: Any) -> dict[int, Any]:
    """What stands for each arm's chance, by the arm's position."""
    arms = sample.arms
    if isinstance(choice, Mapping):
        return arms.by_position(choice, "propensity")
    if isinstance(choice, numbers.Real):
        return dict.fromkeys(range(len(arms)) if arms.many else [1], choice)
    if hasattr(choice, "columns") and len(choice.columns) > 1:
        frame = choice if isinstance(choice, pd.DataFrame) else as_frame(choice, "propensity")
        require_columns(as_frame(frame), map(str, frame.columns), "propensity")
        # Another library's table has no index, so its rows are matched by position.
        columns = {k: v if frame is choice else v.to_numpy() for k, v in frame.items()}
        return arms.by_position(columns, "propensity")
    if isinstance(choice, pd.Series) and len(choice) == len(arms):  # as value_counts gives
        return arms.by_position(choice.to_dict(), "propensity")
    try:
        shape = np.shape(choice)
    except ValueError as error:
        raise DataError(f"propensity is not a table of chances. {_advice(sample)}") from error
    if shape[-1:] == (len(arms),) and len(shape) <= 2:
        first, *others = np.asarray(choice).T
        if _is_sorted(arms.labels) or all(np.array_equal(first, other) for other in others):
            return dict(enumerate([first, *others]))
        raise DataError(
            "propensity does not say which chance is which arm's, and the control is not the "
            f"first of the labels in sorted order. {_advice(sample)}"
        )
    if arms.many:
        raise DataError(f"propensity must give a chance for each arm. {_advice(sample)}")
    return {1: choice}


def _is_sorted(labels: tuple[Any, ...]) -> bool:
    """Whether the arms are in the order that a classifier's columns would have."""
    try:
        return list(labels) == sorted(labels)
    except TypeError:
        return False


def _advice(sample: Observations) -> str:
    return (
        "Give a dict from each arm's label to a number or a column, or a frame with a column for "
        f"each. The arms are {listing(sample.arms.labels, 20)}."
    )
