"""The study's reach, as a condition that new rows can be tested against.

The region of overlap rests on fitted scores, which a saved policy cannot hold and a reader cannot
read. So its complement is approximated by a few thresholds, peeled off one at a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.conditions import Condition
from .._estimator.sample import Sample
from .._policies.features import Feature
from .._policies.problem import Problem
from .._policies.tree.exact import Threshold
from .._policies.tree.fitted import Branch, leaves_of, shortest_cut
from .._types import Bools
from .overlap import DEFAULT_MOST_RATIO, beyond_overlap, empty_stretches
from .pipeline import FittedSample

_MOST_CONDITIONS = 6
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

    @property
    def never(self) -> str:
        return " or ".join(self.conditions)


def find_reach(fitted: FittedSample) -> Reach | None:
    """None where overlap is good, or no simple condition sets apart those whom it fails."""
    sample = fitted.evaluator.sample
    if fitted.cut_off is not None:
        # The estimates are for all of the region, so no row of it may be left out.
        sample, beyond = fitted.cut_off
        return _reach(sample, _peel(sample, beyond, whole=True))
    if not fitted.overlap.concerns or not sample.population.has_known_range:
        return None
    beyond = beyond_overlap(fitted.unclipped_rewards, DEFAULT_MOST_RATIO)
    conditions = _peel(sample, beyond)
    return _reach(sample, [*conditions, *_holes(sample, conditions)])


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


def _peel(sample: Sample, beyond: Bools, *, whole: bool = False) -> list[str]:
    """Conditions, each the best threshold on the rows that the earlier ones left.

    With `whole`, none may take a row that is within reach.
    """
    table, conditions = sample.features(sample.recorded_names), list[str]()
    left = (sample.mass > 0) | (whole & ~beyond)
    while len(conditions) < _MOST_CONDITIONS and len(table.columns):
        outside, inside = (sample.mass[left & rows].sum() for rows in (beyond, ~beyond))
        if not outside or not inside:
            return [*conditions, "everyone"] if outside else conditions
        # The fewer are within reach the dearer is each, so that leaving out all never pays.
        price = outside if whole else max(_PRICE_OF_LOSING, outside / inside) * sample.mass
        gain = np.where(beyond, sample.mass, -price) * left
        rewards = np.column_stack([np.zeros(left.sum()), gain[left]])
        problem = Problem(table[left].reset_index(drop=True), rewards, np.ones(left.sum()))
        leaves = leaves_of(Threshold(min_leaf=1).learn(problem).root)
        text = next((text for text, arm in leaves if arm), "no one")
        met = Condition(text).truth(table) == 1
        if gain[met].sum() <= (0.0 if whole else _LEAST_GAIN * (outside + inside)):
            break
        conditions.append(text)
        left &= ~met
    return conditions


def _reach(sample: Sample, conditions: Sequence[str]) -> Reach | None:
    if not conditions:
        return None
    table = sample.features(sample.recorded_names)
    met = {text: Condition(text).truth(table) == 1 for text in conditions}
    rows = np.logical_or.reduce(list(met.values()))
    for text in conditions:  # A later threshold may have overtaken an earlier one.
        if np.array_equal(sum(m for other, m in met.items() if other != text) > 0, rows):
            del met[text]
    names = dict.fromkeys(name for text in met for name in Condition(text).columns)
    return Reach(tuple(met), tuple(Feature.of(table[n]) for n in names), rows, sample.share(rows))
