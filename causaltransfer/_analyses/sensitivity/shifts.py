"""The concept shifts that a few parameters index, and all else that the analyses share."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar, get_args

import numpy as np
import pandas as pd

from ..._data.arms import Arms
from ..._estimator.sample import Sample
from ..._estimator.shift import Function, Shift
from ..._exceptions import DataError, check_choice, listing, warn
from ..._inference.decision import Decision
from ..._inference.estimate import Estimates, with_interval
from ..._inference.evaluator import Evaluator
from ..._inference.narrow import ROBUST, is_flagged, narrow_notes, robust_beside
from ..._inference.query import Query
from ..._inference.terms import LOTTERY_TERM, Term, TermsByName, contrasts
from ..._notes import Note, issue
from ..._policies.base import PolicyClass
from ..._report.blocks import Block, Cell, Table, formatter, general, percent
from ..._report.document import Displayed, Summary
from ..._types import Floats, Link
from ..answer import Answer
from ..describe import flagged, interval_blocks

LINKS = get_args(Link)
USUAL_PARAMETERS = ("scale0", "scale1", "shift0", "shift1")
MAX_POINTS = {"linear": 1_000_000, "log-odds": 10_000, "relearned": 1_000}

MOST_ROWS = 16


@dataclass(frozen=True)
class Parameter:
    """The scale, or the shift, that some arms share."""

    name: str
    is_scale: bool
    arms: tuple[int, ...]

    @property
    def neutral(self) -> float:
        return 1.0 if self.is_scale else 0.0


def parameters_of(arms: Arms, named: Iterable[str] = ()) -> list[Parameter]:
    """The four usual parameters, then those named for one arm, such as "shift[heparin]".

    `scale0` and `shift0` are the control's, and `scale1` and `shift1` are shared by all other arms.
    An arm that has a parameter of its own no longer takes part in the usual one.
    """
    single = {
        f"{kind}[{name}]": Parameter(f"{kind}[{name}]", kind == "scale", (arm,))
        for kind in ("scale", "shift")
        for arm, name in enumerate(arms.names)
    }
    own = [single[name] for name in named if name in single]
    usual = []
    kinds = itertools.product((True, False), ([0], range(1, len(arms))))
    for name, (is_scale, among) in zip(USUAL_PARAMETERS, kinds, strict=True):
        taken = {each.arms[0] for each in own if each.is_scale == is_scale}
        usual.append(Parameter(name, is_scale, tuple(arm for arm in among if arm not in taken)))
    for name in named:
        check_choice("parameter", name, [*USUAL_PARAMETERS, *single])
    return usual + own


@dataclass(frozen=True)
class AffineEstimates:
    """k estimates that are affine in m parameters."""

    values: Floats
    """(k, 1 + m) each one's neutral value, then its change for one unit of each parameter."""
    cov: Floats
    """(k, 1 + m, 1 + m)"""
    df: Floats
    """(k,)"""
    units: Floats
    """(m,)"""


@dataclass(frozen=True, eq=False)
class ShiftFamily:
    """A point has one value for each of the parameters."""

    evaluator: Evaluator
    parameters: Sequence[Parameter]
    log_odds: bool = False
    inner: tuple[Function, ...] | None = None
    other_cov_type: str | None = None
    """In place of the analysis's."""

    @classmethod
    def of(
        cls, evaluator: Evaluator, named: Iterable[str], link: str = "identity", psi: Any = None
    ) -> ShiftFamily:
        require_target(evaluator)
        check_choice("link", link, LINKS)
        arms = evaluator.sample.arms
        inner = [psi for _ in range(len(arms))] if callable(psi) else psi
        if inner is not None:
            listed = isinstance(inner, list | tuple) and len(inner) == len(arms)
            if not (listed and all(map(callable, inner))) or link == "logit":
                raise DataError(
                    "psi must be a function of the mean outcome, or one for each arm "
                    f'({", ".join(arms.names)}), and does not combine with link="logit".'
                )
            inner = tuple(inner)
        if link == "logit":
            means = evaluator.predictions[evaluator.sample.score.mean_name]
            if not evaluator.sample.outcome.is_probability or means.min() < 0 or means.max() > 1:
                raise DataError(
                    'link="logit" needs a 0/1 outcome and a model that predicts probabilities. '
                    "Use the default link, or a logistic outcome model."
                )
        if evaluator.estimator == "ipw" and (inner is not None or link == "logit"):
            raise DataError('A shift that is not linear needs outcome models. Use estimator="se".')
        return cls(evaluator, parameters_of(arms, list(named)), link == "logit", inner)

    @property
    def cov_type(self) -> str:
        return self.other_cov_type or self.evaluator.cov_type()

    @property
    def kinds(self) -> list[ShiftFamily]:
        """Itself and, where its intervals are checked, the same under the robust covariance."""
        checked = self.evaluator.has_second_opinion(self.cov_type)
        return [self, replace(self, other_cov_type="robust")] if checked else [self]

    @property
    def neutral(self) -> dict[str, float]:
        """The point at which nothing shifts."""
        return {each.name: each.neutral for each in self.parameters}

    def parameter(self, name: str) -> Parameter:
        return next(each for each in self.parameters if each.name == name)

    def at(self, point: Sequence[float]) -> Shift:
        arms = len(self.evaluator.sample.arms)
        scale, shift = np.ones(arms), np.zeros(arms)
        for parameter, value in zip(self.parameters, point, strict=True):
            (scale if parameter.is_scale else shift)[list(parameter.arms)] = value
        return Shift(tuple(scale), tuple(shift), self.log_odds, self.inner)

    def estimate(self, queries: Sequence[Query], points: Floats) -> Floats:
        """(3, points, queries): the estimates, their errors and their degrees of freedom."""
        if self.log_odds:
            return stacked([self.estimate_at(queries, point) for point in points])
        found = self.affine(queries)
        steps = (points - list(self.neutral.values())) / found.units
        steps = np.column_stack([np.ones(len(points)), steps])
        variance = np.column_stack([((steps @ each) * steps).sum(axis=1) for each in found.cov])
        errors = np.sqrt(np.maximum(variance, 0))
        return np.array([steps @ found.values.T, errors, np.broadcast_to(found.df, errors.shape)])

    def intervals(
        self, queries: Sequence[Query], found: Sequence[Floats], alpha: float
    ) -> dict[str, Floats]:
        """The columns of a flagged table, from what each of the `kinds` has estimated."""
        asked, *robust = (
            kind._limits(queries, each, alpha) for kind, each in zip(self.kinds, found, strict=True)
        )
        return asked | robust_beside(asked, next(iter(robust), None))

    def _limits(self, queries: Sequence[Query], found: Floats, alpha: float) -> dict[str, Floats]:
        """A risk's robust interval is skewed. It keeps that shape, in proportion to its error."""
        values, errors, df = found
        columns = with_interval(values, errors, alpha, df)
        if self.cov_type == "robust" and self.evaluator.sample.outcome.is_probability:
            start = self.evaluator.estimate(queries, "robust")
            limits, is_risk = start.interval(alpha), start.is_risk
            known = start.std_err > 0
            stretch = np.divide(errors, start.std_err, out=np.ones_like(errors), where=known)
            possible = (0, 1) if self.log_odds else (-np.inf, np.inf)
            for end in ("lower", "upper"):
                skewed = np.clip(values + stretch * (limits[end] - start.values), *possible)
                columns[end] = np.where(is_risk, skewed, columns[end])
        return {name: column.ravel() for name, column in columns.items()}

    def estimate_at(self, queries: Sequence[Query], point: Sequence[float]) -> Estimates:
        shifted = [query.under(self.at(point)) for query in queries]
        return self.evaluator.estimate(shifted, self.cov_type)

    def affine(self, queries: Sequence[Query]) -> AffineEstimates:
        """On the outcome's scale an estimate is affine in the parameters, so few points fix it."""
        spread, k, m = self.evaluator.sample.outcome.spread, len(queries), len(self.parameters)
        units = np.array([1.0 if each.is_scale else spread for each in self.parameters])
        corners = list(self.neutral.values()) + np.vstack([np.zeros(m), np.diag(units)])
        shifts = [self.at(corner) for corner in corners]
        shifted = [query.under(shift) for query in queries for shift in shifts]
        found = self.evaluator.estimate(shifted, self.cov_type)
        difference = np.eye(1 + m)
        difference[1:, 0] = -1
        values = found.values.reshape(k, 1 + m) @ difference.T
        cov = (
            difference @ found.cov.reshape(k, 1 + m, k, 1 + m)[range(k), :, range(k)] @ difference.T
        )
        return AffineEstimates(values, cov, found.df.reshape(k, 1 + m)[:, 0], units)


def stacked(at_points: Sequence[Estimates]) -> Floats:
    """Estimates at several points, in the form that `ShiftFamily.estimate` gives."""
    return np.array([[each.values, each.std_err, each.df] for each in at_points]).swapaxes(0, 1)


def leading_term(answer: Answer, alpha: float) -> str:
    """The gain or the effect by which the Answer says what its advice is worth."""
    arms, terms, advice = answer.found.sample.arms, answer.found.terms, answer.bet.advice(alpha)
    best = advice.best
    if answer.bet.targeted and "policy" in terms:
        name = arms.gain_terms[best.argmax()] if best.max() == 1 else LOTTERY_TERM
        return name if name in terms else contrasts(terms)[0].name
    if best[0] == 1 and advice.leads:  # then it tells of the control's closest rival
        rival = min(advice.leads, key=lambda lead: abs(lead.estimate)).rival
        best = best if rival is None else rival
    return arms.contrast_titles("ate")[best[1:].argmax()]


def require_target(evaluator: Evaluator) -> None:
    if not evaluator.sample.population.is_transported:
        raise DataError(
            'With population="source" nothing is transported, so there is no concept shift. Use '
            "confounding() for hidden confounding."
        )


def beyond_possible(
    sample: Sample, terms: TermsByName, frame: pd.DataFrame, columns: Sequence[str]
) -> list[str]:
    """A caution that names the terms with a figure outside their range. `frame` has `term`."""
    low, high = sample.outcome.limits
    if np.isinf(low) and np.isinf(high):
        return []
    figures, impossible = frame.groupby("term", sort=False)[list(columns)], []
    lowest, highest = figures.min().min(axis=1), figures.max().max(axis=1)
    for name in lowest.index:
        least, most = _possible(sample, terms[name])
        slack = 1e-9 * sample.outcome.spread
        if lowest[name] < least - slack or highest[name] > most + slack:
            impossible.append(name)
    if not impossible:
        return []
    return [
        f"Some figures for {listing(impossible)} lie beyond what is possible, since the mean of "
        f"{sample.outcome.name} runs from {low:g} to {high:g}. They are shown as computed: read "
        "them as the nearest possible value, or assume less."
    ]


def _possible(sample: Sample, term: Term) -> tuple[float, float]:
    """The range of a term, net of its cost."""
    low, high = sample.outcome.limits
    mass, picks = term.query.within(sample.mass), np.atleast_2d(term.query.picks)
    cost = sample.sign * np.average((picks * sample.costs).sum(axis=1), weights=mass)
    if term.null is None:
        return low - cost, high - cost
    # Only the people whom the two sides treat differently can make a difference.
    differs = np.broadcast_to(np.abs(picks).sum(axis=1) / 2, len(mass))
    share = np.average(differs, weights=mass)
    reach = (high - low) * share if share else 0.0
    return -reach - cost, reach - cost


def searchable(decision: Decision | None) -> PolicyClass | None:
    """The class to search again under other rewards, if those would matter to it."""
    searched = None if decision is None else decision.policy_class
    return searched if searched is not None and searched._reads_rewards else None


def read_grid(argument: str, values: Any) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise DataError(f"{argument} must be a finite number, or a list of them.")
    return array


@dataclass(frozen=True, eq=False)
class Scenarios:
    """What every sensitivity analysis finds."""

    frame: pd.DataFrame
    cautions: list[str]


Found = TypeVar("Found", bound=Scenarios)


class SensitivityBase(Displayed, Generic[Found]):
    def __init__(self, found: Found, poor_overlap: bool, _doubt: str = "") -> None:
        self._found, self._poor_overlap, self._doubt = found, poor_overlap, _doubt
        self._frame = found.frame.drop(columns=found.frame.filter(regex="^robust_").columns)
        for caution in found.cautions:
            warn(caution)

    @property
    def frame(self) -> pd.DataFrame:
        """The figures, as the class describes them. It warns of intervals that are too narrow."""
        issue(self._narrow)
        return self._frame

    @cached_property
    def _narrow(self) -> list[Note]:
        if ROBUST[0] not in (frame := self._found.frame):
            return []
        flagged = frame[is_flagged(frame)]
        return narrow_notes(flagged, [f"row {k}" for k in flagged.index])

    def _flagged(self, summary: Summary) -> Summary:
        return flagged(summary, self._poor_overlap, [self._doubt, *self._found.cautions])


def interval_table(
    frame: pd.DataFrame, labels: Sequence[str], shares: Sequence[str]
) -> list[Block]:
    show, numbers = formatter(frame["std_err"]), ["estimate", "std_err", "lower", "upper"]
    rows: list[list[Cell]] = [
        [
            *(cell if isinstance(cell, str) else general(cell) for cell in row[list(labels)]),
            *map(show, row[numbers]),
            *map(percent, row[list(shares)]),
        ]
        for _, row in frame.iterrows()
    ]
    table = Table([*labels, "estimate", "std err", "lower", "upper", *shares], rows, len(labels))
    return interval_blocks(table, frame, show, (len(labels) + 2, len(labels) + 3))


def shift_assumption(family: ShiftFamily) -> str:
    mean = "log-odds" if family.log_odds else "mean outcome"
    source = "psi of the source's" if family.inner is not None else "the source's"
    caveat = "; not doubly robust" if family.log_odds or family.inner is not None else ""
    others = "every other" if family.evaluator.sample.arms.many else "treated"
    return (
        f"target's {mean} = scale * {source} + shift, in arm 0 (control) and 1 ({others}){caveat}"
    )


def shift_axis(family: ShiftFamily, parameter: str) -> str:
    arms, among = family.evaluator.sample.arms, family.parameter(parameter).arms
    who = f"the {arms.phrase(among[0])}" if len(among) == 1 else "every arm but the control"
    change = "factor on" if family.parameter(parameter).is_scale else "amount added to"
    return f"{change} the {'log-odds' if family.log_odds else 'mean'} of {who} ({parameter})"
