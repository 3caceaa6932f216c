"""The benefit as the user's own regression of the scores: a formula, or a regressor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._estimator.sample import Sample
from ..._exceptions import DataError
from ..._models.base import Model
from ..._models.predictor import OutcomePredictor, make_predictor
from ..._types import Bools, Floats, Ints
from ..effect.function import NumericColumns
from .evidence import Evidence

_GROUPS, _GROUPS_FOR_A_FORMULA = 10, 40


@dataclass(frozen=True, eq=False)
class RegressionEffect:
    """Each arm's effect against the control."""

    predictor: OutcomePredictor
    """Its model of each arm is that of the effect, so the control's is zero."""

    @property
    def names(self) -> list[str]:
        return self.predictor.names

    def means(self, columns: NumericColumns) -> Floats:
        return self.predictor.means(columns.table)[:, 1:]

    def to_json(self) -> dict[str, Any]:
        from ..._models.saved import predictor_to_json

        if self.predictor.learner is not None or self.predictor.encoder.engine != "formulaic":
            raise DataError(
                'A ranking can be saved only when benefit= is None, "auto" or a formula under the '
                "default engine, since a saved policy holds no pickle. Use one of those, or pickle "
                "the policy yourself."
            )
        return predictor_to_json(self.predictor)

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], d: int) -> Self:
        from ..._models.saved import predictor_from_json

        if len((predictor := predictor_from_json(dict(saved))).fitted) != d + 1:
            raise ValueError("it has not one model for each arm")
        return cls(predictor)


@dataclass(frozen=True, eq=False)
class Regression:
    """One model, and the scores that it is fitted to."""

    sample: Sample
    model: Model
    evidence: Evidence
    rows: Ints
    """The scored rows' positions in the sample."""
    turns: Ints
    """Theirs in a random dealing, which keeps clusters whole."""

    def fit(self, used: Bools | slice = slice(None)) -> RegressionEffect:
        place = np.full(self.sample.n, -1)
        place[self.rows[used]] = np.arange(len(self.rows))[used]
        rows = self.model.training_order(self.sample.design, place >= 0)
        weights = self.evidence.weights[place[rows]]
        responses = [np.zeros(len(rows)), *self.evidence.contrasts[place[rows]].T]
        arm, weights = self.sample.arm[rows], weights / weights.mean()
        fitted = [self.model.fit(rows, arm, response, weights) for response in responses]
        return RegressionEffect(make_predictor(self.sample, self.model, fitted))

    @cached_property
    def _without_each_group(self) -> list[tuple[Bools, RegressionEffect]]:
        groups = self.turns % (_GROUPS_FOR_A_FORMULA if self.model.parametric else _GROUPS)
        if len(present := np.unique(groups)) < 2:
            raise DataError("The benefit has no interval with one cluster. Leave cluster= out.")
        return [(groups == group, self.fit(groups != group)) for group in present]

    def held_out(self) -> Floats:
        """Each scored row's benefit by the model that left its group out."""
        table, means = self.evidence.table[self.evidence.scored], self.evidence.contrasts * 0
        for rows, effect in self._without_each_group:
            means[rows] = effect.means(NumericColumns(table[rows]))
        return means

    def variances(self, columns: NumericColumns) -> Floats:
        """The delete-a-group jackknife's."""
        means = np.array([effect.means(columns) for _, effect in self._without_each_group])
        return (len(means) - 1) * means.var(axis=0)
