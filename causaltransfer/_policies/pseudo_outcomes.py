"""The noisy scores behind a problem's rewards, for a class that models them before it searches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._estimator.rewards import Rewards
from .._estimator.shift import Shift
from .._types import Bools, Floats, Ints

Values: TypeAlias = Floats | pd.Categorical


@dataclass(frozen=True, eq=False)
class PseudoOutcomes:
    """Arrays have one entry for each row of the problem."""

    scores: Floats
    """(n, arms) unweighted, unbiased for each arm's mean where `carry` is above 0."""
    estimated: Floats
    """(n, arms) the part of the rewards that is estimated. The rest, such as costs, is known."""
    population: Floats
    """The weights with which a model's predictions stand in for that part."""
    carry: Floats
    """The transport weights, from the scores to the population; 0 where there is no score."""
    design: Floats
    """The survey weights."""
    precision: Floats
    """In inverse proportion to the variance of a row's scores."""
    cluster: Ints | None = None
    covariates: Mapping[str, Values] = field(default_factory=dict)
    """What the effect may depend on, whether or not a policy may read it."""

    def at(self, rows: Ints | Bools) -> PseudoOutcomes:
        """The pseudo-outcomes in some of the rows."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return PseudoOutcomes(
            self.scores[rows],
            self.estimated[rows],
            self.population[rows],
            self.carry[rows],
            self.design[rows],
            self.precision[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
            covariates={name: values[rows] for name, values in self.covariates.items()},
        )


def values_of(table: pd.DataFrame) -> dict[str, Values]:
    """A cleaned table's columns as bare arrays, which are far quicker to subset."""
    return {
        str(name): column.array if is_factor(column) else column.to_numpy()
        for name, column in table.items()
    }


def plain_pseudo_outcomes(rewards: Floats, mass: Floats, cost: Floats | None) -> PseudoOutcomes:
    """The pseudo-outcomes in a table of rewards of which nothing else is known."""
    estimated = rewards if cost is None else rewards + cost * mass[:, None]
    outside = (mass == 0) & (np.ptp(estimated, axis=1) > 0)
    weight = np.where(outside, mass.mean() or 1.0, mass)
    scores = estimated / np.where(weight > 0, weight, 1.0)[:, None]
    return PseudoOutcomes(scores, estimated, weight, weight, weight, np.ones(len(weight)))


def study_pseudo_outcomes(
    repeats: Sequence[Rewards], estimator: str, shift: Shift | None
) -> PseudoOutcomes:
    """The pseudo-outcomes behind the mean of some tables of rewards, for all their rows."""
    sample, first = repeats[0].sample, repeats[0]
    estimated = sample.sign * sum(each.table(estimator, shift) for each in repeats) / len(repeats)
    propensity = np.mean([each.predictions["propensity"] for each in repeats], axis=0)
    observed = sample.source & (first.weights > 0)
    precision = np.zeros(sample.n)
    precision[observed] = 1 / (1 / np.maximum(propensity[observed], 1e-12)).sum(axis=1)
    # Any model's columns will do, if the target has them.
    covariates = {
        name: values
        for name, values in values_of(sample.table).items()
        if name != sample.arms.column
        and (name in sample.covariates or not pd.isna(values)[~sample.source].any())
    }
    return PseudoOutcomes(
        scores=sample.sign * np.mean([_scores(each, estimator, shift) for each in repeats], axis=0),
        estimated=estimated + sample.costs * first.mass[:, None],
        population=first.mass,
        carry=np.where(observed, first.weights * np.mean([r.ratio for r in repeats], axis=0), 0.0),
        design=first.weights,
        precision=precision,
        cluster=sample.design.cluster,
        covariates=covariates,
    )


def _scores(rewards: Rewards, estimator: str, shift: Shift | None) -> Floats:
    # The Direct estimator's own scores are a model's predictions, which hide how noisy they are.
    estimator = "se" if estimator == "direct" else estimator
    columns, whole = [], rewards.whole
    in_target = 0.0 if shift is None else rewards.odds / np.maximum(rewards.ratio, 1e-300)
    for arm in range(len(rewards.sample.arms)):
        mean, augmentation = whole.mean(estimator, arm), whole.augmentation(estimator, arm)
        score = mean + augmentation
        if shift is not None:
            moved, slope, _ = shift.expand(arm, mean)
            score += in_target * (moved + slope * augmentation - score)
        columns.append(score)
    return np.column_stack(columns)
