"""The nuisances of a censored outcome: the curves of censoring and of the event.

From those come the outcome's mean up to the horizon, and its doubly robust augmentation.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from .._arguments import is_side
from .._data.formula.parsing import Terms
from .._exceptions import DataError
from .._fitting.chunk import of_own_arm
from .._fitting.cross_fitting import DEFAULT_FOLDS
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Output, Part, Predictions, Slot
from .._fitting.propensity import LEAST_PROBABILITY
from .._models.base import Fitted, Model
from .._models.cox import CoxGradient, CoxMeans, CoxModel, FittedCox, varying_directions
from .._models.families import Binomial, Family
from .._models.predictor import OutcomePredictor, make_predictor
from .._models.survival import (
    FittedCurves,
    FittedSurvivalLearner,
    LogDerivatives,
    SurvivalCurves,
    blocks,
    failures_in,
    just_before,
    survival_learner,
)
from .._notes import Note
from .._types import Bools, Floats, Index, Ints
from .dropout import FollowUpModel
from .regression import OutcomeNuisance, OutcomeRegression

if TYPE_CHECKING:
    from .survival import Survival


_FEWEST_CELLS = 128
_EXACT_CELLS = 400_000
_TINY = 1e-200
EVENTS_PER_COEFFICIENT = 5


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Cells of time: one for each distinct time in a small sample, and else a fixed number.

    Cell j is (starts[j], ends[j]]. The first is time zero alone, and the horizon is last.
    """

    ends: Floats
    restricted_mean: bool

    @classmethod
    def of(cls, outcome: Survival) -> TimeGrid:
        times = outcome.time[outcome.seen & (outcome.time < outcome.horizon)]
        knots, counts = np.unique(times, return_counts=True)
        cells = max(_FEWEST_CELLS, _EXACT_CELLS // len(outcome.time))
        if len(knots) > cells:
            # A time that many rows share gets a cell to itself.
            passed = np.cumsum(counts) * cells // len(times)
            heavy = np.append(counts[1:], counts[0]) * cells > len(times)
            even = np.linspace(0, outcome.horizon, cells // 4)
            knots = np.append(knots[heavy | (np.diff(passed, prepend=0) > 0)], even)
        return cls(np.union1d(knots, [0.0, outcome.horizon]), outcome.measure == "rmst")

    @cached_property
    def starts(self) -> Floats:
        return np.append(-1.0, self.ends[:-1])

    @cached_property
    def middles(self) -> Floats:
        return np.minimum((self.starts + self.ends) / 2, np.nextafter(self.ends, -np.inf))

    @cached_property
    def points(self) -> Floats:
        """The times at which a curve fixes the mean of f."""
        return self.middles if self.restricted_mean else self.ends[-1:]

    @cached_property
    def widths(self) -> Floats:
        """The weight of each of those times."""
        return np.diff(self.ends, prepend=0.0) if self.restricted_mean else np.ones(1)

    def pieces(self, curves: SurvivalCurves) -> Floats:
        """(b, points) the parts of each row's mean, and so its derivatives in the log curve."""
        return curves.at(self.points) * self.widths


class CensoredResidual:
    """The augmented IPCW residual Y* - mu in b rows, with its derivatives in both curves.

    Notes
    -----
    Let f be the outcome, U the follow-up cut at the horizon, Q(t) the mean of f among those who
    outlive t, K(t) the chance of being uncensored at t, and W = 1 / K the inverse probability of
    censoring weight (IPCW). With f in place of Q(U) where f is known,

        Y* = Q(U) W(U-) - sum over the times t before U of Q(t) dW(t).

    Y* has the mean of f if either Q or K is right. The sum runs over the cells of a `TimeGrid`,
    with W taken at the middle of each, so the work is linear in the rows.

    References
    ----------
    Rubin and van der Laan (2007), A doubly robust censoring unbiased transformation.
    """

    def __init__(
        self,
        horizon: TimeGrid,
        event: SurvivalCurves,
        censoring: SurvivalCurves,
        outcome: Survival,
        rows: Ints,
        least: float,
    ) -> None:
        """`least` bounds the chance of staying uncensored."""
        self.horizon, self.time = horizon, np.minimum(outcome.time[rows], horizon.ends[-1])
        cell = np.searchsorted(horizon.ends, self.time)
        self.own = (np.arange(len(rows)), cell)
        self.entered: Bools = np.arange(len(horizon.ends)) <= cell[:, None]
        uncensored = censoring.at(horizon.middles)
        self.weight, self.free = 1 / np.maximum(uncensored, least), uncensored > least
        self.rise = np.diff(self.weight, axis=1, prepend=0.0) * self.entered
        self.last_weight = self.weight[self.own] * ~outcome.known[rows]
        """W at the end of each censored row's follow-up."""

        self.pieces = horizon.pieces(event)
        self.alive = np.maximum(event.at(horizon.starts), _TINY)
        self.last_alive = np.maximum(event.each(self.time), _TINY)
        ahead, last_ahead = self.pieces, self.pieces[:, 0]
        past = last_past = np.zeros(1)
        if horizon.restricted_mean:
            ahead = np.cumsum(self.pieces[:, ::-1], axis=1)[:, ::-1]
            last_ahead = ahead[self.own] - self.pieces[self.own]
            past, last_past = np.maximum(horizon.starts, 0), horizon.ends[cell]
        self.to_come, self.last_to_come = ahead / self.alive, last_ahead / self.last_alive
        self.expected = past + self.to_come
        """Q at the start of each cell."""
        known, guess = outcome.known[rows], last_past + self.last_to_come
        self.last = np.where(known, outcome.values[rows], guess)

    @property
    def values(self) -> Floats:
        return self.last * self.weight[self.own] - np.einsum("ij,ij->i", self.rise, self.expected)

    def in_event(self) -> list[LogDerivatives]:
        horizon, at_last = self.horizon, self.last_weight / self.last_alive
        if horizon.restricted_mean:
            through = at_last[:, None] * ~self.entered - np.cumsum(self.rise / self.alive, axis=1)
        else:
            through = (at_last - (self.rise / self.alive).sum(axis=1))[:, None]
        return [
            LogDerivatives(horizon.points, through * self.pieces),
            LogDerivatives(horizon.starts, self.rise * self.to_come),
            LogDerivatives(self.time, -self.last_weight * self.last_to_come),
        ]

    def in_censoring(self) -> list[LogDerivatives]:
        in_weight = np.diff(self.expected * self.entered, axis=1, append=0.0)
        in_weight[self.own] += self.last
        return [LogDerivatives(self.horizon.middles, -in_weight * self.weight * self.free)]


@dataclass(frozen=True, eq=False)
class SurvivalNuisance(OutcomeNuisance):
    """Its response has two columns: the time, and 1 for a failure of the kind that it models."""

    reads_outcomes = True
    has_gradient = False

    response: Floats
    outcome: Survival = field(kw_only=True)

    def blocks(
        self, rows: Index, arm: int, width: int, only: Bools | None = None
    ) -> Iterator[tuple[Ints, Any]]:
        """Runs of the rows, each with the model's inputs under an arm."""
        chosen = np.arange(self.sample.n)[rows]
        for block in blocks(chosen if only is None else chosen[only[chosen]], width):
            yield block, self.require_model().inputs(block, arm)

    def cox_influence(
        self, gradient: CoxGradient, part: Part, folds: Ints | None
    ) -> tuple[Ints, Floats]:
        """A part's training rows, and their influence on estimates that have this gradient."""
        rows = np.flatnonzero(self.training(part, folds))
        inputs = self.require_model().inputs(rows, self.sample.arm[rows])
        response, weights = self.response[rows], self.sample.weights[rows]
        return rows, gradient.fitted.influence(gradient, inputs, response, weights)

    def export(self, fitted: Any, part: Part, folds: Ints | None) -> Any:
        rows = np.flatnonzero(self.training(part, folds))
        return cast(Any, self.require_model()).show(fitted, self.sample, rows, self.response[rows])

    def failures(self) -> Iterator[tuple[Part, int, int]]:
        """Each Cox model, with the numbers of its failures and of its coefficients."""
        for part in [Part(self.name, arm, None) for arm in self.arm_groups if not self.is_learner]:
            rows = np.flatnonzero(self.training(part, None))
            inputs = self.require_model().inputs(rows, self.sample.arm[rows])
            failed = failures_in(self.response[rows], cast(CoxModel, self.model).open_ended)
            yield part, int(failed.sum()), varying_directions(inputs).shape[1]


@dataclass(frozen=True, eq=False)
class CensoringModel(SurvivalNuisance, FollowUpModel):
    """Predicts the chance of staying uncensored for a row's own follow-up, and to the horizon."""

    @property
    def outputs(self) -> list[Output]:
        # An event hides whether a row would have been censored, so there is nothing to judge by.
        none = np.zeros(self.sample.n, dtype=bool)
        titles = enumerate(self.sample.arms.titles("uncensored"))
        return [Output(title, Slot("uncensored", arm), none, none, True) for arm, title in titles]

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        """A few rows that are censored early must not give held-out rows like them huge weights."""
        fitted, model = super().train(part, counts), self.model
        if part.fold is None or not (isinstance(model, CoxModel) and isinstance(fitted, FittedCox)):
            return fitted
        rows = np.flatnonzero(counts)
        tamed = model.without_wild_columns(fitted, rows, self.sample.arm[rows])
        return fitted if tamed is None else Nuisance.train(replace(self, model=tamed), part, counts)

    def predict(self, fitted: Any, part: Part, rows: Index) -> dict[Slot, Floats]:
        found = {}
        for arm in self.arms_of(part):
            own, at_horizon = np.ones((2, self.sample.n))
            for block, inputs in self.blocks(rows, arm, fitted.width):
                curves = fitted.curves(inputs)
                own[block] = curves.each(self._last_times[block])
                at_horizon[block] = curves.at(just_before(self.outcome.horizon))[:, 0]
            found[Slot(self.name, arm)] = own[rows]
            found[Slot("uncensored", arm)] = at_horizon[rows]
        return found

    def influence(
        self, fitted: Any, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        gradient = CoxGradient(fitted, len(derivatives[self.name]))
        for arm in self.arms_of(part):
            for block, inputs in self.blocks(self.scored(part, folds), arm, 1):
                times = self._last_times[block]
                through = LogDerivatives(times, fitted.curves(inputs).each(times))
                gradient.add(inputs, derivatives[self.name][..., arm][:, block], [through])
        return self.cox_influence(gradient, part, folds)

    def check_model(self, splits: list[Ints | None]) -> list[Note]:
        return [
            Note(
                "few_censored",
                f"In {self.where(part)} only {count} rows are censored, too few for "
                "the censoring model's terms, so Kaplan-Meier's curve is used there.",
            )
            for part, count, terms in self.failures()
            if 0 < count <= terms
        ]

    @cached_property
    def _last_times(self) -> Floats:
        return just_before(np.minimum(self.outcome.time, self.outcome.horizon))


@dataclass(frozen=True)
class FittedEvents:
    """An event model, with the censoring model that goes with it in each arm."""

    event: FittedCurves
    censoring: Mapping[int, tuple[Part, FittedCurves]]

    @property
    def name(self) -> str:
        return self.event.name

    @property
    def converged(self) -> bool:
        return getattr(self.event, "converged", True)


@dataclass(frozen=True, eq=False)
class EventModel(SurvivalNuisance, OutcomeRegression):
    """Predicts the mean outcome, and the "residual" Y* - mu of each row in its own arm."""

    estimators = ("se", "direct", "ipw")
    """IPW is listed since the check of the weights must count censoring in the residual."""
    comes_last = True
    censoring: CensoringModel = field(kw_only=True)
    clip: float | None = field(kw_only=True)
    earlier: Mapping[Part, Any] = field(kw_only=True, default_factory=dict)

    @cached_property
    def horizon(self) -> TimeGrid:
        return TimeGrid.of(self.outcome)

    @property
    def outputs(self) -> list[Output]:
        known, values = self.outcome.known, self.outcome.values
        return [replace(each, rows=each.rows & known, response=values) for each in super().outputs]

    @property
    def averaging_family(self) -> Family:
        return Binomial() if self.outcome.is_probability else Family()

    def judging_weights(self, predictions: Predictions) -> Floats:
        chance = of_own_arm(predictions[self.censoring.name], self.sample.arm)
        return self.sample.weights / np.maximum(chance, LEAST_PROBABILITY)

    def with_models(self, parts: Mapping[Part, Fitted]) -> Self:
        return replace(self, earlier=parts)

    def train(self, part: Part, counts: Ints | Bools) -> Any:
        pooled, paired = self.censoring.arm_groups == [None], {}
        for arm in self.arms_of(part):
            other = Part(self.censoring.name, None if pooled else arm, part.fold)
            paired[arm] = other, self.earlier[other]
        return FittedEvents(cast(FittedCurves, super().train(part, counts)), paired)

    def means(self, fitted: Any, rows: Index, arm: int) -> Floats:
        means, width = np.zeros(self.sample.n), len(self.horizon.points) + fitted.width
        for block, inputs in self.blocks(rows, arm, width):
            means[block] = self.horizon.pieces(fitted.curves(inputs)).sum(axis=1)
        return means[rows]

    def predict(self, fitted: Any, part: Part, rows: Index) -> dict[Slot, Floats]:
        found = {}
        for arm in self.arms_of(part):
            values = np.zeros(self.sample.n)
            for block, _, _, residual in self._residuals(fitted, rows, arm):
                values[block] = residual.values
            found[Slot(self.name, arm)] = self.means(fitted.event, rows, arm)
            found[Slot("residual", arm)] = values[rows]
        return found

    def influence(
        self, fitted: Any, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        """That of the event model and, through the residual, of a Cox model for censoring."""
        k, rows, horizon = len(derivatives[self.name]), self.scored(part, folds), self.horizon
        own, pairs = CoxGradient(fitted.event, k), fitted.censoring.values()
        others = {p: CoxGradient(each, k) for p, each in pairs if isinstance(each, FittedCox)}
        for arm in self.arms_of(part):
            in_mean, in_residual = (derivatives[name][..., arm] for name in (self.name, "residual"))
            for block, inputs in self.blocks(rows, arm, len(horizon.points)):
                pieces = horizon.pieces(fitted.event.curves(inputs))
                own.add(inputs, in_mean[:, block], [LogDerivatives(horizon.points, pieces)])
            if not in_residual.any():
                continue
            other = others.get(fitted.censoring[arm][0])
            for block, inputs, other_inputs, residual in self._residuals(fitted, rows, arm):
                own.add(inputs, in_residual[:, block], residual.in_event())
                if other is not None:
                    other.add(other_inputs, in_residual[:, block], residual.in_censoring())
        total, trained = np.zeros((k, self.sample.n)), np.flatnonzero(self.rows)
        of_censoring = [
            self.censoring.cox_influence(gradient, other, folds)
            for other, gradient in others.items()
        ]
        for rows, values in [self.cox_influence(own, part, folds), *of_censoring]:
            total[:, rows] += values
        return trained, total[:, trained]

    def own_model(self, fitted: Any) -> Any:
        return fitted.event

    def fit_alone(self, part: Part, rows: Bools) -> Fitted:
        return SurvivalNuisance.train(self, part, rows)

    def predictor(self, rows: Bools) -> OutcomePredictor:
        model = self.require_model()
        by_arm = [mean_model(each, model, self.horizon) for each in self.fit_by_arm(rows)]
        return make_predictor(self.sample, model, by_arm)

    def cautions(self, predictions: Predictions) -> list[Note]:
        return []

    def check_model(self, splits: list[Ints | None]) -> list[Note]:
        models = list(self.failures())
        sparse = [
            (self.where(part), count, terms) for part, count, terms in models if count <= terms
        ]
        if sparse and len(sparse) == len(models):
            where, events, terms = sparse[0]
            raise DataError(
                f"Too few events: {where} has {events} to fit a Cox model with {terms} "
                "coefficients. Use fewer terms, or put the treatment among them to fit one model "
                "to all arms."
            )
        notes = [
            Note(
                "few_arm_events",
                f"In {where} there are only {events} events for the event model's {terms} "
                "coefficients, so Kaplan-Meier's curve is used there. That arm's estimate rests on "
                "the weights alone.",
            )
            for where, events, terms in sparse
            if events
        ]
        return notes + super().check_model(splits)

    def size_cautions(self, part: Part, inputs: Floats, rank: int) -> list[Note]:
        events = int(self.response[self.training(part, None), 1].sum())
        terms, where = rank - 1, self.where(part)
        if terms < events < EVENTS_PER_COEFFICIENT * terms:
            return [
                Note(
                    "rich_event_model",
                    f"The event model has {terms} coefficients for the {events} events of "
                    f"{where}, so the errors tend to be too small. Use folds= or fewer terms.",
                    remedy={"folds": DEFAULT_FOLDS},
                )
            ]
        return super().size_cautions(part, inputs, rank)

    def _residuals(
        self, fitted: FittedEvents, rows: Index, arm: int
    ) -> Iterator[tuple[Ints, Any, Any, CensoredResidual]]:
        """Runs of an arm's own rows, each with the inputs of both models and its residual."""
        censoring, horizon, least = (
            fitted.censoring[arm][1],
            self.horizon,
            self.clip or LEAST_PROBABILITY,
        )
        width = len(horizon.ends) + fitted.event.width + censoring.width
        for block, inputs in self.blocks(rows, arm, width, self.rows & self.sample.in_arm[arm]):
            other = self.censoring.require_model().inputs(block, arm)
            curves = fitted.event.curves(inputs), censoring.curves(other)
            yield (
                block,
                inputs,
                other,
                CensoredResidual(horizon, *curves, self.outcome, block, least),
            )


@dataclass(frozen=True)
class CurveMeans:
    """The mean of the outcome under a learner's curves."""

    fitted: FittedSurvivalLearner
    horizon: TimeGrid

    @property
    def name(self) -> str:
        return self.fitted.name

    def predict(self, inputs: Any) -> Floats:
        inputs = self.fitted.prepared(inputs)
        runs = blocks(np.arange(len(inputs)), len(self.horizon.points) + self.fitted.width)
        curves = (self.fitted.curves(inputs.take(rows, axis=0)) for rows in runs)
        return np.concatenate([self.horizon.pieces(each).sum(axis=1) for each in curves])


def mean_model(fitted: Any, model: Model, horizon: TimeGrid) -> Fitted:
    """What predicts from the design's own columns. A Cox model's can be saved."""
    if not isinstance(fitted, FittedCox):
        return CurveMeans(fitted, horizon)
    on_basis, hazard = fitted.directions @ fitted.coef, fitted.hazard[fitted.steps(horizon.points)]
    coef = model.design.basis.transform @ on_basis
    return CoxMeans(coef, float(fitted.centre @ on_basis), hazard, horizon.widths)


def survival_nuisances(outcome: Survival, maker: ModelMaker) -> list[Nuisance]:
    sample, rows, model = maker.sample, outcome.seen, _curve_model(maker, "censoring")
    # At a tied time events come first, so those rows are no longer at risk of censoring.
    time = np.where(outcome.event, just_before(outcome.time), outcome.time)
    data = sample, rows, np.column_stack([time, ~outcome.event]), model
    censoring = CensoringModel("censoring", "Censoring model", *data, outcome=outcome)
    model, clip = _curve_model(maker, "outcome"), maker.arguments.clip
    data = sample, rows, np.column_stack([outcome.time, outcome.event]), model
    events = EventModel(
        "outcome", "Event model", *data, outcome=outcome, censoring=censoring, clip=clip
    )
    return [events, censoring]


def _curve_model(maker: ModelMaker, name: str) -> Model:
    choice, terms, open_ended = getattr(maker.arguments, name), maker.terms[name], name != "outcome"
    if choice is None or is_side(choice):  # the baseline is an intercept, written or not
        return CoxModel(
            maker.design(Terms(tuple(dict.fromkeys([(), *terms.products])))), open_ended
        )
    design, seed = maker.design(terms), maker.arguments.seed
    return survival_learner(choice, name, design, maker.sample.with_confounders, seed, open_ended)
