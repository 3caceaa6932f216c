"""Fitting the model of the benefit that `benefit=` asks for, on all rows or on some.

Every kind is a regression of the doubly robust scores on the covariates: the DR-learner of Kennedy
(2023), Electronic Journal of Statistics 17, 3008-3049.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.sampling import BENEFIT
from ..._estimator.rewards import Rewards
from ..._estimator.sample import Sample
from ..._exceptions import DataError
from ..._models.auto import AutoModel
from ..._models.base import Model
from ..._parallel import one_thread
from ..._types import Floats, Ints
from ..effect.function import EffectFunction, EffectVariance, NumericColumns
from ..effect.model import Effect, EffectFit, fit_parts
from ..features import Feature
from ..pseudo_outcomes import PseudoOutcomes, study_pseudo_outcomes, values_of
from .boosting import boost
from .evidence import Evidence, Outcomes
from .model import BenefitModel, Component, add_up
from .regression import Regression

Variance = Callable[[NumericColumns], Floats]

_MOST_UNSCORED = 20_000
"""So many rows of a target are enough to place the bins."""
_MOST_KEPT_CELLS = 50_000
_CLEAR = 2.0
"""In standard errors: what counts as more than chance."""
_MISFIT = 0.05
"""For each part of the built-in model, the share of its spread by which its shapes may be off."""
_BOLDNESS, _MOST_BOOSTED = 5.0, 0.8
"""The built-in model has seen the scores that judge it, so a small slope calls for a large step."""


@dataclass(frozen=True, eq=False)
class BenefitFit:
    model: BenefitModel
    evidence: Evidence
    """With the scores that it was fitted to."""
    effect: Effect
    """In the rows that it was given. Boosted trees are out of fold there."""
    uncertainty: Callable[[], Sequence[Variance]]

    def variances(self, table: pd.DataFrame) -> Floats:
        """(rows, arms - 1) the mean squared error of the model's `means`."""
        return add_up(self._parts_of_variance, table, len(self.model.level))

    @cached_property
    def _parts_of_variance(self) -> Sequence[Variance]:
        with one_thread():
            return self.uncertainty()


@dataclass(eq=False)
class BenefitLearner:
    """Fits one kind of model to any rows of a sample. Policy classes share its fits."""

    sample: Sample
    choice: Model | None
    """None for the built-in model."""
    seed: int
    _models: dict[bytes, BenefitModel] = field(default_factory=dict)
    _fits: dict[bytes, BenefitFit] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_models": {}, "_fits": {}}

    @cached_property
    def table(self) -> pd.DataFrame:
        """The columns that the benefit may depend on, with their gaps."""
        return self.sample.features(self.sample.recorded_names)

    def columns(self, names: Sequence[str]) -> pd.DataFrame:
        return (
            self.table if list(self.table.columns) == list(names) else self.sample.features(names)
        )

    @cached_property
    def _turns(self) -> Ints:
        return self.sample.design.deal(np.random.default_rng([self.seed, BENEFIT]))

    def model(self, source: BenefitSource) -> BenefitModel:
        return self._models.get(_key(source, self.sample.recorded_names)) or self.fit(source).model

    @one_thread()
    def fit(self, source: BenefitSource, more: Sequence[str] = ()) -> BenefitFit:
        """`more` names further columns that the benefit may depend on."""
        names = list(dict.fromkeys([*self.sample.recorded_names, *more]))
        if (key := _key(source, names)) in self._fits:
            return self._fits[key]
        sample, rows, repeats = self.sample, source.rows, source.rewards()
        pseudo = study_pseudo_outcomes(repeats, "se", None).at(rows)
        if not (scored := pseudo.carry > 0).any():
            raise DataError("No source row is left to model the benefit. Check the weights.")
        whole = self.columns(names)
        table = whole.take(rows).reset_index(drop=True)
        evidence = Evidence(pseudo, table, Outcomes.of(repeats, rows[scored]))
        if self.choice is None:
            fit = fit_built_in(evidence.quietened())
        elif isinstance(self.choice, AutoModel):
            fit = _fit_stack(evidence, self._turns[rows], self.seed)
        else:
            given = evidence.quietened(), rows[scored], self._turns[rows[scored]]
            fit = _fit_regression(Regression(sample, self.choice, *given))
        # Other rows of the sample may have gaps where these have none.
        fit = replace(fit, model=replace(fit.model, incomplete=_incomplete(whole)))
        self._models[key] = fit.model
        if len(rows) == sample.n:
            self._fits[key] = fit
        elif sample.n * len(sample.arms) <= _MOST_KEPT_CELLS:
            self._fits[key] = replace(fit, uncertainty=tuple)  # A part's is large, and not used.
        return fit


@dataclass(frozen=True, eq=False)
class BenefitSource:
    """The rows of one problem, for a class that needs their benefit."""

    learner: BenefitLearner
    rows: Ints
    rewards: Callable[[], list[Rewards]]
    """Under nuisances that saw only these rows' outcomes."""

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """Cleaned columns in these rows."""
        return self.learner.columns(names).take(self.rows).reset_index(drop=True)


def _key(source: BenefitSource, names: Sequence[str]) -> bytes:
    return hashlib.sha256(source.rows.tobytes() + repr(names).encode()).digest()


def fit_built_in(evidence: Evidence) -> BenefitFit:
    """The Bayesian model of `fit_parts`."""
    return _assemble(evidence, _built_in(evidence))


def _built_in(evidence: Evidence) -> EffectFit | Effect:
    unscored = np.flatnonzero(~evidence.scored)
    used = evidence.scored.copy()
    used[unscored[:: len(unscored) // _MOST_UNSCORED + 1]] = True
    pseudo: PseudoOutcomes = replace(evidence.pseudo, covariates=values_of(evidence.table))
    pseudo = pseudo if used.all() else pseudo.at(used)
    return fit_parts(pseudo.covariates, pseudo, rich=True)


def _fit_stack(evidence: Evidence, turns: Ints, seed: int) -> BenefitFit:
    """Boosted trees, as far as they are shown to help, and the built-in model for the rest.

    Notes
    -----
    Their out-of-fold means first join the outcome regressions, by least squares, for scores with
    less noise. Let b be their out-of-fold benefit, and m(u) be u b plus the built-in model of the
    scores less u b. The slope of the scores less m(0) on m(0.8) - m(0) says how far to move from
    the one toward the other. Less half of its standard error, it sets the u of the result.
    """
    if (boosted := boost(evidence, turns, seed)) is None:
        return fit_built_in(evidence.quietened())
    (trees, held_out), outcomes = boosted, evidence.outcomes
    assert outcomes is not None
    change = held_out - outcomes.means
    blend, _ = _slope(evidence, outcomes.own(change)[:, None], outcomes.residual[:, None])
    evidence = evidence.with_means_raised(np.clip(blend, 0, 1) * change).quietened()

    benefit = held_out[:, 1:] - held_out[:, :1]

    def stacked(weight: float) -> BenefitFit:
        rest = _built_in(evidence.less(weight * benefit))
        return _assemble(evidence, rest, replace(trees, weight=weight), weight * benefit)

    alone, fit = fit_built_in(evidence), stacked(_MOST_BOOSTED)
    without, with_trees = (each.effect.means[evidence.scored] for each in (alone, fit))
    step, left = with_trees - without, evidence.pseudo.scores[evidence.scored] - without
    slope, error = _slope(evidence, *(each[:, 1:] - each[:, :1] for each in (step, left)))
    if (weight := min(_BOLDNESS * (slope - error / 2), _MOST_BOOSTED)) <= 0:
        return alone
    trees, fit = replace(trees, weight=weight), fit if weight == _MOST_BOOSTED else stacked(weight)

    def uncertainty() -> list[Variance]:
        # Four folds say little of one row's variance, so half of it is that of the average row.
        usual = evidence.weights @ trees.variances(NumericColumns(evidence.table[evidence.scored]))
        return [*fit.uncertainty(), lambda c: (trees.variances(c) + usual) / 2]

    evident = max(alone.effect.evidence, fit.effect.evidence, (slope / error) ** 2 / 2 - _CLEAR)
    return replace(fit, effect=fit.effect._replace(evidence=evident), uncertainty=uncertainty)


def _slope(evidence: Evidence, x: Floats, y: Floats) -> tuple[float, float]:
    """The least-squares slope that all columns share, each with its own level, and its error."""
    weights = evidence.weights
    x, y = x - weights @ x, y - weights @ y
    if not (spread := (weights @ x**2).sum()) > 0:
        return 0.0, np.inf
    slope = (weights @ (x * y)).sum() / spread
    terms = (x * (y - slope * x)).sum(axis=1, keepdims=True)
    return float(slope), float(evidence.std_err(weights, terms)[0] / spread) or 1e-12


def _assemble(
    evidence: Evidence,
    fit: EffectFit | Effect,
    other: Component | None = None,
    other_held_out: Floats | float = 0.0,
) -> BenefitFit:
    """The built-in model with any other component, at the level that the scores give."""
    scored, table, contrasts = evidence.scored, evidence.table, evidence.contrasts
    own: list[Component] = [EffectFunction.of(fit)] if isinstance(fit, EffectFit) else []
    means = add_up([each.means for each in own], table, contrasts.shape[1])
    spread = evidence.weights @ (means[scored] - evidence.weights @ means[scored]) ** 2
    means[scored] += other_held_out
    if other is not None:
        means[~scored] += add_up([other.means], table[~scored], contrasts.shape[1])

    level = evidence.weights @ (contrasts - means[scored])
    residuals = contrasts - means[scored] - level
    move = _toward_population(evidence, residuals)
    misfit = (_MISFIT * len(fit.parts)) ** 2 * spread if isinstance(fit, EffectFit) else 0.0
    floor = evidence.std_err(evidence.weights, residuals) ** 2 + move**2 + misfit

    def uncertainty() -> list[Variance]:
        shapes = [EffectVariance(fit)] if isinstance(fit, EffectFit) else []
        return [lambda _: floor, *shapes]

    components = own if other is None else [*own, other]
    model = _model(table, level + move, components)
    evident = (fit.effect if isinstance(fit, EffectFit) else fit).evidence
    return BenefitFit(model, evidence, _effect(evidence, means + model.level, evident), uncertainty)


def _toward_population(evidence: Evidence, residuals: Floats) -> Floats:
    """What to add to a model whose level suits the study's rows.

    Where the doubly robust estimate for the population is clearly another, the model has missed
    something there, and moves by as much as chance does not explain.
    """
    carry = evidence.pseudo.carry[evidence.scored]
    difference = carry / carry.sum() - evidence.weights
    gap, by_chance = difference @ residuals, _CLEAR * evidence.std_err(difference, residuals)
    return np.sign(gap) * np.maximum(np.abs(gap) - by_chance, 0.0)


def _fit_regression(regression: Regression) -> BenefitFit:
    """The user's own model. The built-in one says what it misses, which widens its intervals."""
    evidence, own = regression.evidence, regression.fit()
    table, d = evidence.table[own.predictor.names], evidence.contrasts.shape[1]
    means = add_up([own.means], table, d)
    move = _toward_population(evidence, evidence.contrasts - means[evidence.scored])
    model = _model(table, move, [own])

    def uncertainty() -> list[Variance]:
        missed = fit_built_in(evidence.less(regression.held_out() + move)).model
        return [regression.variances, lambda columns: missed.means(columns.table) ** 2]

    built_in = _built_in(evidence)
    evident = (built_in.effect if isinstance(built_in, EffectFit) else built_in).evidence
    return BenefitFit(model, evidence, _effect(evidence, means + move, evident), uncertainty)


def _model(table: pd.DataFrame, level: Floats, components: Sequence[Component]) -> BenefitModel:
    features = tuple(Feature.of(column) for _, column in table.items())
    return BenefitModel(features, _incomplete(table), level, components)


def _incomplete(table: pd.DataFrame) -> tuple[str, ...]:
    return tuple(str(name) for name, column in table.items() if column.hasnans)


def _effect(evidence: Evidence, benefit: Floats, log_factor: float) -> Effect:
    contrasts, weights = evidence.contrasts, evidence.weights
    left = (weights @ (contrasts - benefit[evidence.scored]) ** 2).sum()
    whole = (weights @ (contrasts - weights @ contrasts) ** 2).sum()
    means = np.pad(benefit, ((0, 0), (1, 0)))
    explained = max(1 - left / whole, 0.0) if whole > 0 else 0.0
    return Effect(means - means.mean(axis=1, keepdims=True), log_factor, explained)
