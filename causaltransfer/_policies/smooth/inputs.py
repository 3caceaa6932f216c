"""Features as a network's inputs: one column for a number, and one for each level of a factor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._exceptions import DataError
from ..._types import Floats, Ints
from ..features import Feature
from ..problem import Problem
from .network import Layers, stakes

_MOST_CELLS = 250_000_000


@dataclass(frozen=True)
class Filled(Feature):
    """A feature that may be missing. Its last input says where."""

    fill: float = 0.0
    """What stands in for a missing number. A factor needs nothing."""


def width(feature: Feature) -> int:
    """The number of inputs that a feature gives."""
    own = 1 if feature.levels is None else len(feature.levels)
    return own + 1 if isinstance(feature, Filled) else own


def columns_of(table: pd.DataFrame, features: Sequence[Feature]) -> list[Floats]:
    """Each feature's numbers, or the codes of its levels."""
    return [
        (table[f.name] if f.levels is None else table[f.name].cat.codes).to_numpy()
        for f in features
    ]


def encode(columns: Sequence[Floats], features: Sequence[Feature], rows: int) -> Floats:
    """(rows, inputs) in the original units."""
    inputs = np.zeros((rows, sum(map(width, features))))
    first = 0
    for column, feature in zip(columns, features, strict=True):
        if feature.levels is not None:
            # A missing level has the code -1, which wraps round to the last input.
            inputs[np.arange(rows), first + column.astype(np.int64) % width(feature)] = 1.0
        elif isinstance(feature, Filled):
            inputs[:, first] = np.where(np.isnan(column), feature.fill, column)
            inputs[:, first + 1] = np.isnan(column)
        else:
            inputs[:, first] = column
        first += width(feature)
    return inputs


@dataclass(frozen=True)
class TrainingSet:
    """A problem in a form that depends neither on its units nor on its row and column order."""

    features: tuple[Feature, ...]
    """Those that vary, in the table's order."""
    inputs: Floats
    """(m, d) the distinct rows, sorted, centred and scaled, with the features sorted by name."""
    gain: Floats
    """The summed gain of each, in the network's shape. The stakes sum to 1, unless all are 0."""
    effective_rows: float
    """Kish's effective number of rows, with the stakes as weights."""
    center: Floats
    scale: Floats
    position: Ints
    """(d,) where each input of `features` stands in `inputs`."""

    @property
    def outputs(self) -> int:
        """The number of units in the last layer."""
        return 1 if self.gain.ndim == 1 else self.gain.shape[1]

    @cached_property
    def direction(self) -> Floats:
        """The gains, each row's over its stake."""
        size = stakes(self.gain)
        return (self.gain.T / np.where(size > 0, size, 1.0)).T

    @cached_property
    def rewards(self) -> Floats:
        """(m, arms) the gains, with a column for every arm."""
        two_arms = self.gain.ndim == 1
        return np.column_stack([np.zeros(len(self.gain)), self.gain]) if two_arms else self.gain

    def in_original_units(self, layers: Layers) -> Layers:
        """The same network, reading what `encode` gives for `features`."""
        weights = layers[0][0] / self.scale[:, None]
        # An input that never varied, such as a level with no rows, was never trained.
        weights[~self.inputs.any(axis=0)] = 0.0
        return [(weights[self.position], layers[0][1] - self.center @ weights), *layers[1:]]


def training_set(problem: Problem) -> TrainingSet:
    """Sort, merge and scale the rows on which the choice of arm makes a difference."""
    gain = problem.gain if problem.rewards.shape[1] == 2 else _over_worst(problem.rewards)
    matters = stakes(gain) != 0
    table, gain = problem.table[matters], gain[matters]
    if not problem.fill_missing:
        _refuse_missing(table)
    varying = (column for _, column in table.items() if column.nunique(dropna=False) > 1)
    features = tuple(_feature_of(column, problem) for column in varying)
    by_name = sorted(features, key=lambda feature: feature.name)
    if not len(gain):
        table, gain = pd.DataFrame(index=[0]), np.zeros((1, *gain.shape[1:]))

    columns = columns_of(table, by_name)
    order = np.lexsort([*np.atleast_2d(gain.T), *reversed(columns)])
    gain = gain[order] / (np.abs(gain).max() or 1.0)
    is_first = np.arange(len(gain)) == 0
    for column in columns:
        is_first[1:] |= np.diff(column[order]) != 0
    merged = np.add.reduceat(gain, np.flatnonzero(is_first))
    if merged.ndim == 2:
        merged = _over_worst(merged)
    _refuse_too_wide(len(merged), features)
    inputs = encode([column[order[is_first]] for column in columns], by_name, len(merged))

    owners = np.repeat(np.arange(len(by_name)), [width(f) for f in by_name]).astype(np.int64)
    center, scale = inputs.mean(axis=0), np.ones(len(owners))
    for feature, j in zip(by_name, np.searchsorted(owners, range(len(by_name))), strict=True):
        if feature.levels is None and np.ptp(inputs[:, j]) > 0:
            center[j], scale[j] = _center_and_scale(inputs[:, j])
        elif feature.levels is None:
            center[j] = inputs[0, j]
    inputs -= center
    inputs /= scale
    rank = np.array([features.index(feature) for feature in by_name], dtype=np.int64)
    size = stakes(gain)
    return TrainingSet(
        features=features,
        inputs=inputs,
        gain=merged / (stakes(merged).sum() or 1.0),
        effective_rows=float(size.sum() ** 2 / (size @ size or 1.0)),
        center=center,
        scale=scale,
        position=np.argsort(rank[owners], kind="stable"),
    )


def _feature_of(column: pd.Series, problem: Problem) -> Feature:
    feature = Feature.of(column)
    # A policy learned on a subset will decide for the other rows, so their gaps count too.
    whole = problem.table if problem.parent is None else problem.parent.table
    if not (problem.fill_missing and whole[feature.name].hasnans):
        return feature
    fill = float(column.median()) if feature.levels is None else 0.0
    return Filled(feature.name, feature.levels, feature.ordered, fill)


def _over_worst(rewards: Floats) -> Floats:
    return rewards - rewards.min(axis=1, keepdims=True)


def _center_and_scale(values: Floats) -> tuple[float, float]:
    """The mean and standard deviation once the tails are pulled in, lest an outlier set them."""
    low = np.quantile(values, 0.01, method="higher")
    high = np.quantile(values, 0.99, method="lower")
    bulk = np.clip(values, low, high) if low < high else values
    size = np.abs(bulk).max()
    return float((bulk / size).mean() * size), float((bulk / size).std() * size)


def _refuse_missing(table: pd.DataFrame) -> None:
    for name, count in table.isna().sum().items():
        if count:
            raise DataError(
                f"Column {name!r} is missing in {count} rows, and Logistic and MLP need every "
                "value. Fill in those values, remove the rows, or leave it out of features=. "
                'Under transport, pass missing="indicator".'
            )


def _refuse_too_wide(rows: int, features: Sequence[Feature]) -> None:
    inputs = sum(map(width, features))
    if rows * inputs > _MOST_CELLS:
        widest = max(features, key=width)
        detail = f" ({widest.name!r} has {width(widest):,} levels)" if widest.levels else ""
        raise DataError(
            f"{rows:,} distinct rows with {inputs:,} inputs{detail} are over the limit of "
            f"{_MOST_CELLS:,} values for Logistic and MLP. Name fewer columns in features=, "
            "merge rare levels, or use fewer rows."
        )
