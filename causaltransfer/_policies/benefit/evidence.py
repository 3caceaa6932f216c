"""The doubly robust scores that a model of the benefit learns from, and how to quieten them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ..._estimator.rewards import Rewards
from ..._types import Bools, Floats, Ints
from ..effect.bins import Ranked, even_cuts
from ..effect.model import learning_weights
from ..pseudo_outcomes import PseudoOutcomes, values_of

_BINS = 8
_MOST_CROSSED = 12
"""With up to this many features, the product of every two joins the prognostic model."""
_MOST_CELLS = 20_000_000
_MOST_COLUMNS = 600
_PENALTIES = 10.0 ** np.arange(-2.5, 2.1, 0.5)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What the scores are made of, in the rows that have them. Larger is better."""

    arm: Ints
    propensity: Floats
    """Of the row's own arm."""
    means: Floats
    """(rows, arms) the outcome regressions."""
    residual: Floats
    """The outcome less its mean, or what stands in for that under censoring or dropout."""

    @classmethod
    def of(cls, repeats: list[Rewards], rows: Ints) -> Self:
        sample, parts = repeats[0].sample, []
        arm, arms = sample.arm[rows], range(len(sample.arms))
        for whole in (each.whole for each in repeats):
            propensity = whole.chunk.predictions["propensity"][rows, arm]
            means = np.column_stack([whole.mean("se", a)[rows] for a in arms])
            weighted = sum(whole.score.weighted_residual(whole.chunk, a)[rows] for a in arms)
            parts.append((propensity, sample.sign * means, sample.sign * weighted * propensity))
        return cls(arm, *(np.mean(each, axis=0) for each in zip(*parts, strict=True)))

    def own(self, by_arm: Floats) -> Floats:
        """Each row's value for its own arm."""
        return by_arm[np.arange(len(self.arm)), self.arm]


@dataclass(frozen=True, eq=False)
class Evidence:
    pseudo: PseudoOutcomes
    table: pd.DataFrame
    """The columns that the benefit may depend on, in the same rows."""
    outcomes: Outcomes | None = None
    """None where the scores are all that is known."""

    @cached_property
    def scored(self) -> Bools:
        return self.pseudo.carry > 0

    @cached_property
    def weights(self) -> Floats:
        """Those of the scored rows. They add up to 1."""
        weights = learning_weights(self.pseudo)[self.scored]
        return weights / weights.sum()

    @property
    def contrasts(self) -> Floats:
        """(scored rows, arms - 1) each arm's score less the control's."""
        scores = self.pseudo.scores[self.scored]
        return scores[:, 1:] - scores[:, :1]

    def std_err(self, weights: Floats, residuals: Floats) -> Floats:
        """That of a weighted sum of the scored rows, for each column of their residuals."""
        terms, cluster = weights[:, None] * residuals, self.pseudo.cluster
        if cluster is not None:
            terms = pd.DataFrame(terms).groupby(cluster[self.scored]).sum().to_numpy()
        return np.sqrt((terms**2).sum(axis=0) * len(terms) / max(len(terms) - 1, 1))

    def less(self, benefit: Floats) -> Self:
        """With a (scored rows, arms - 1) benefit taken out of the scores."""
        return self._with_scores_raised(-np.pad(benefit, ((0, 0), (1, 0))))

    def with_means_raised(self, change: Floats) -> Self:
        """The scores under other outcome regressions, which is as doubly robust."""
        outcomes = self.outcomes
        assert outcomes is not None
        own, raised = outcomes.own(change), change.copy()
        raised[np.arange(len(own)), outcomes.arm] -= own / outcomes.propensity
        outcomes = replace(
            outcomes, means=outcomes.means + change, residual=outcomes.residual - own
        )
        return replace(self._with_scores_raised(raised), outcomes=outcomes)

    def quietened(self) -> Self:
        """With any curves and steps that the outcome regressions missed, which were noise.

        What is added is the same for every arm, so it has no say in the benefit.
        """
        if (outcomes := self.outcomes) is None:
            return self
        basis = _basis(self.table[self.scored], self.pseudo.design[self.scored])
        # A row's residual counts in the scores by the inverse of its propensity.
        weights = self.weights / outcomes.propensity**2
        fitted = _left_out_ridge(basis, outcomes.residual, weights / weights.sum())
        return self.with_means_raised(np.repeat(fitted[:, None], outcomes.means.shape[1], axis=1))

    def _with_scores_raised(self, change: Floats) -> Self:
        scores = self.pseudo.scores.copy()
        scores[self.scored] += change
        return replace(self, pseudo=replace(self.pseudo, scores=scores))


def _basis(table: pd.DataFrame, weight: Floats) -> Floats:
    """(columns, rows) steps and curves in each feature, and products of their lines."""
    every, columns, lines = np.ones(len(table), bool), [np.zeros((0, len(table)))], []
    room = min(_MOST_COLUMNS, _MOST_CELLS // len(table))
    for name, values in sorted(values_of(table).items()):
        feature = Ranked.of(name, values, every, weight)
        if not feature.varies:
            continue
        if feature.ordered:
            bins = feature.by_value(even_cuts(_BINS))
            lines.append(bins.line[bins.codes])
            shapes = (
                np.vstack([bins.curves, bins.conditions]) if len(bins.line) > 2 else bins.curves[:1]
            )
            columns.append(shapes[:, bins.codes])
        else:
            common = np.argsort(-feature.shares.round(12), kind="stable")[: 2 * _BINS]
            columns.append(1.0 * np.equal.outer(common, feature.ranks))
        if (room := room - len(columns[-1])) <= 0:
            break
    if len(lines) <= _MOST_CROSSED and len(lines) ** 2 <= 2 * room:
        columns += [0.3 * (a * b)[None] for a, b in itertools.combinations(lines, 2)]
    return np.vstack(columns)


def _left_out_ridge(basis: Floats, response: Floats, weights: Floats) -> Floats:
    """Each row's prediction from the other rows, at the best penalty. Zero if none helps."""
    basis = basis - (basis @ weights)[:, None]
    scaled = basis * np.sqrt(weights)
    variances, directions = np.linalg.eigh(scaled @ scaled.T)
    basis = directions.T @ basis
    inverse = 1 / (np.maximum(variances, 0.0) + _PENALTIES[:, None])
    fitted = inverse * (basis @ (weights * response)) @ basis
    leverage = inverse @ basis**2 * weights
    left_out = np.vstack([0 * response, (fitted - leverage * response) / (1 - leverage)])
    return left_out[((response - left_out) ** 2 @ weights).argmin()]
