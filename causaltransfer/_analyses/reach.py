"""The study's reach, as a condition that new rows can be tested against.

The region of overlap rests on fitted scores, which a saved policy cannot hold and a reader cannot
read. So its complement is approximated by a few thresholds, peeled off one at a time. Each is on
one column, or on a weighted sum of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._data.conditions import Condition
from .._data.formula.expressions import quote
from .._estimator.sample import Sample
from .._policies.features import Feature
from .._policies.problem import Problem
from .._policies.tree.exact import Threshold
from .._policies.tree.fitted import Branch, leaves_of, shortest_cut
from .._types import Bools, Floats
from .overlap import DEFAULT_MOST_RATIO, Region, empty_stretches
from .pipeline import FittedSample

_MOST_CONDITIONS, _MOST_LEVELS = 6, 12
_WORTH_A_SUM = 1.1
"""A sum is harder to read than one column, so it must gain this many times as much."""
_NEGLIGIBLE = 0.03
"""A term with a smaller share of the largest standardized slope is left out of the sum."""
_LEAST_GAIN = 0.015
"""As a share of those left. Chance alone leaves a few rows outside the source's range."""
_PRICE_OF_LOSING = 0.5
"""The least that it costs to leave out a member within reach, where one beyond it gains 1."""


@dataclass(frozen=True, eq=False)
class Reach:
    conditions: tuple[str, ...]
    """A row that meets any is beyond reach."""
    features: tuple[Feature, ...]
    rows: Bools
    """Those of the sample that do."""
    beyond: float
    """Their share of the population."""
    missed: float
    """The share that lies outside the region of overlap, and meets no condition."""

    @property
    def never(self) -> str:
        return " or ".join(self.conditions)


def find_reach(fitted: FittedSample) -> Reach | None:
    """None where overlap is good, or no simple condition sets apart those whom it fails."""
    sample = fitted.evaluator.sample
    if fitted.cut_off is not None:
        # The estimates are for all of the region, so no row of it may be left out.
        return _reach(fitted.cut_off, _peel(fitted.cut_off, whole=True))
    overlap = fitted.overlap
    if not overlap.concerns or overlap._losses or not sample.population.has_known_range:
        return None
    conditions = _peel(region := Region.of(fitted.unclipped_rewards, DEFAULT_MOST_RATIO))
    return _reach(region, [*conditions, *_holes(sample, conditions)])


def _holes(sample: Sample, conditions: Sequence[str]) -> Iterator[str]:
    """Inner ranges in which the study has no one, and the population still has many."""
    table = sample.features(sample.recorded_names)
    left = sample.mass * (sum(Condition(text).truth(table) == 1 for text in conditions) == 0)
    for name, low, high, _ in empty_stretches(sample, sample.source):
        if name in table and not table[name].hasnans and np.isfinite([low, high]).all():
            values = table[name].to_numpy()
            inside = (low < values) & (values < high)
            if left[inside].sum() > _LEAST_GAIN * left.sum():
                first, last = float(values[inside].min()), float(values[inside].max())
                yield str(Branch(Feature(name), shortest_cut(low, first), shortest_cut(last, high)))


def _peel(region: Region, *, whole: bool = False) -> list[str]:
    """Conditions, each the best threshold on the rows that the earlier ones left.

    With `whole`, none may take a row that is within reach.
    """
    sample, beyond, conditions = region.sample, region.beyond, list[str]()
    table = sample.features(sample.recorded_names)
    left, score = (sample.mass > 0) | (whole & ~beyond), _linear_score(region, table)
    while len(conditions) < _MOST_CONDITIONS and len(table.columns):
        outside, inside = (sample.mass[left & rows].sum() for rows in (beyond, ~beyond))
        if not outside or not inside:
            return [*conditions, "everyone"] if outside else conditions
        # The fewer are within reach the dearer is each, so that leaving out all never pays.
        price = outside if whole else max(_PRICE_OF_LOSING, outside / inside) * sample.mass
        gain = np.where(beyond, sample.mass, -price) * left
        texts = [_best_threshold(table, gain)]
        if score is not None:
            texts.append(_best_threshold(score[1].to_frame("sum"), gain).replace("sum", score[0]))
        met = [Condition(text).truth(table) == 1 for text in texts]
        gains = [gain[rows].sum() for rows in met]
        best = int(gains[-1] > _WORTH_A_SUM * max(gains[0], 0.0)) * (len(texts) - 1)
        if gains[best] <= (0.0 if whole else _LEAST_GAIN * (outside + inside)):
            break
        conditions.append(texts[best])
        left &= ~met[best]
    return conditions


def _best_threshold(table: pd.DataFrame, gain: Floats) -> str:
    """The condition on one column whose rows have the largest sum of gains."""
    rows = gain != 0
    rewards = np.column_stack([np.zeros(rows.sum()), gain[rows]])
    problem = Problem(table[rows].reset_index(drop=True), rewards, np.ones(rows.sum()))
    leaves = leaves_of(Threshold(min_leaf=1).learn(problem).root)
    return next((text for text, arm in leaves if arm), "no one")


def _linear_score(region: Region, table: pd.DataFrame) -> tuple[str, pd.Series] | None:
    """The weighted sum of columns that best follows the log density ratio, as text and values."""
    terms = {}
    for name, column in table.items():
        if is_factor(column) and not column.hasnans:
            levels = map(level_label, column.cat.categories[1:_MOST_LEVELS])
            for code, level in enumerate(levels, start=1):
                terms[f"({quote(str(name))} == {level!r})"] = column.cat.codes.to_numpy() == code
        elif not column.hasnans:
            terms[quote(str(name))] = column.to_numpy()
    known = np.isfinite(region.density_ratio) & (region.density_ratio > 0)
    if len(terms) < 2 or not known.any():
        return None
    matrix = np.array(list(terms.values()), np.float64).T
    spread = np.where(np.ptp(matrix[known], axis=0) > 0, matrix[known].std(axis=0), np.inf)
    scaled = (matrix[known] - matrix[known].mean(axis=0)) / spread
    slopes = np.linalg.lstsq(scaled, np.log(region.density_ratio[known]), rcond=1e-8)[0]
    used = np.flatnonzero(np.abs(slopes) > _NEGLIGIBLE * np.abs(slopes).max())
    weights = [float(f"{each:.3g}") for each in slopes[used] / spread[used]]
    text = " + ".join(f"{w:g} * {list(terms)[j]}" for w, j in zip(weights, used, strict=True))
    values = pd.Series(matrix[:, used] @ weights, table.index)
    return (text.replace(" + -", " - "), values) if len(used) > 1 else None


def _reach(region: Region, conditions: Sequence[str]) -> Reach | None:
    if not conditions:
        return None
    sample = region.sample
    table = sample.features(sample.recorded_names)
    met = {text: Condition(text).truth(table) == 1 for text in conditions}
    rows = np.logical_or.reduce(list(met.values()))
    for text in conditions:  # A later threshold may have overtaken an earlier one.
        if np.array_equal(sum(m for other, m in met.items() if other != text) > 0, rows):
            del met[text]
    names = dict.fromkeys(name for text in met for name in Condition(text).columns)
    features = tuple(Feature.of(table[name]) for name in names)
    return Reach(
        tuple(met), features, rows, sample.share(rows), sample.share(region.beyond & ~rows)
    )
