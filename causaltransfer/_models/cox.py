"""Cox's proportional hazards model, by weighted partial likelihood with Efron's rule for ties.

The baseline is the product-limit one of Kalbfleisch and Prentice.

A row with relative risk r outlives t with the chance exp(-r H(t)). Without covariates that is the
Kaplan-Meier curve, however many times are tied.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import sums_by_code
from .._data.formula.matrices import Design, independent_columns, triangular_factor
from .._data.observations import Observations
from .._types import Bools, Floats, Ints
from .base import Model, take
from .glm import Solution, newton, pseudo_inverse, weighted_gram
from .survival import LogDerivatives, blocks, failures_in

_MOST_LOG_RISK = 100.0
_LONGEST_STEP = 10.0
"""In any row's log risk."""
_WILD_RISK = 10.0
_FEW_ROWS = 10
_RIDGE = 1e-6
"""It keeps a fit finite where a term separates the failures, and moves no other."""
_CERTAIN = 1e60
"""The jump of H at a time that no row outlives."""


def relative_risk(X: Floats, coef: Floats) -> Floats:
    return bounded_risk(X @ coef)


def bounded_risk(log_risk: Floats) -> Floats:
    return np.exp(np.clip(log_risk, -_MOST_LOG_RISK, _MOST_LOG_RISK))


class RiskSets:
    """Who failed at, and who outlived, each of the m distinct times of failure.

    Every sum over risk sets is one running sum, so all work is linear in the rows.
    """

    def __init__(self, time: Floats, failed: Bools) -> None:
        self.times = np.unique(time[failed])
        self.outlived: Ints = np.searchsorted(self.times, time, side="right") - failed
        """For each row, how many of those times it outlived."""
        order = np.argsort(self.outlived, kind="stable")
        self.failures: Ints = order[failed[order]]
        """The rows that failed, in order of time."""
        self.step: Ints = self.outlived[self.failures]
        """For each of those, the position of its time."""
        self.ties: Ints = np.bincount(self.step, minlength=len(self.times))
        self.first: Ints = np.cumsum(self.ties) - self.ties

    def over_failures(self, values: Floats) -> Floats:
        """(m, ...) sums of values that are given for each of `failures`."""
        return np.add.reduceat(values, self.first, axis=0)

    def over_survivors(self, values: Floats) -> Floats:
        """(m, ...) sums over the rows that outlived each time."""
        if values.ndim == 2:
            sums = np.array([self.over_survivors(column) for column in values.T])
            return sums.reshape(values.shape[1], len(self.times)).T
        by_count = sums_by_code(self.outlived, values, len(self.times) + 1)
        return np.cumsum(by_count[:0:-1])[::-1]

    def over_outlived(self, values: Floats) -> Floats:
        """(n, ...) each row's sum of (m, ...) values over the times that it outlived."""
        start = np.zeros((1, *values.shape[1:]))
        return np.concatenate([start, np.cumsum(values, axis=0)])[self.outlived]


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """The k-th of d tied failures faces the survivors and the part 1 - k / d of all d."""

    X: Floats
    weights: Floats
    sets: RiskSets

    def solve(self) -> Solution:
        start = np.zeros(self.X.shape[1])
        if len(start) == 0:
            return Solution(start, True)
        return newton(self._deviance, self._derivatives, start, 1e-14, self._shortened)

    def _shortened(self, step: Floats) -> Floats:
        """A whole step in a rare column can leap to where the likelihood is flat, and back."""
        return step * min(1.0, _LONGEST_STEP / (np.abs(self.X @ step).max() or 1.0))

    def influence(self, coef: Floats) -> Floats:
        """(n, p) the derivative of the coefficients in the log of each row's weight."""
        X, sets, rows = self.X, self.sets, self.sets.failures
        if len(coef) == 0:
            return X
        risk, total, mean = self._faced(coef)
        hazard = self._tie_weight / total
        scores = self._exposure(hazard[:, None] * mean) - X * self._exposure(hazard)[:, None]
        scores *= risk[:, None]
        usual = (sets.over_failures(mean) / sets.ties[:, None])[sets.step]
        scores[rows] += self.weights[rows, None] * (X[rows] - usual)
        return scores @ pseudo_inverse(self._derivatives(coef)[1])

    @property
    def _remaining(self) -> Floats:
        sets = self.sets
        return 1 - (np.arange(len(sets.step)) - sets.first[sets.step]) / sets.ties[sets.step]

    @property
    def _tie_weight(self) -> Floats:
        sets = self.sets
        return (sets.over_failures(self.weights[sets.failures]) / sets.ties)[sets.step]

    def _over_faced(self, values: Floats) -> Floats:
        """For each failure, the sum over the rows that it faces."""
        sets = self.sets
        tied = sets.over_failures(values[sets.failures])[sets.step]
        return sets.over_survivors(values)[sets.step] + (tied.T * self._remaining).T

    def _exposure(self, values: Floats) -> Floats:
        """For each row, the sum over the failures that face it."""
        sets = self.sets
        total = sets.over_outlived(sets.over_failures(values))
        total[sets.failures] += sets.over_failures((values.T * self._remaining).T)[sets.step]
        return total

    def _faced(self, coef: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's weighted risk, and the total risk and mean inputs that each failure faces."""
        risk = self.weights * relative_risk(self.X, coef)
        total = self._over_faced(risk)
        return risk, total, self._over_faced(risk[:, None] * self.X) / total[:, None]

    def _deviance(self, coef: Floats) -> float:
        rows, risk = self.sets.failures, relative_risk(self.X, coef)
        faced = self._tie_weight @ np.log(self._over_faced(self.weights * risk))
        return float(2 * (faced - self.weights[rows] @ np.log(risk[rows])) + _RIDGE * coef @ coef)

    def _derivatives(self, coef: Floats) -> tuple[Floats, Floats, float]:
        X, rows, tie_weight = self.X, self.sets.failures, self._tie_weight
        risk, total, mean = self._faced(coef)
        score = self.weights[rows] @ X[rows] - tie_weight @ mean - _RIDGE * coef
        information = weighted_gram(X, risk * self._exposure(tie_weight / total))
        information += _RIDGE * np.eye(len(coef)) - weighted_gram(mean, tie_weight)
        return score, information, float(tie_weight.sum())


@dataclass(frozen=True)
class CoxCurves:
    model: FittedCox
    risk: Floats

    def at(self, times: Floats) -> Floats:
        logs = np.outer(-self.risk, self.model.hazard[self.model.steps(times)])
        return np.exp(logs, out=logs)

    def each(self, times: Floats) -> Floats:
        return np.exp(-self.risk * self.model.hazard[self.model.steps(times)])


@dataclass(frozen=True, eq=False)
class FittedCox:
    name = "Cox"
    width = 1
    centre: Floats
    directions: Floats
    """(p, q) the combinations of the inputs that vary in the training rows."""
    coef: Floats
    """(q,)"""
    times: Floats
    jumps: Floats
    """Of H, at each of the `times`."""
    converged: bool

    @cached_property
    def hazard(self) -> Floats:
        """H before the first of the times, and after each."""
        return np.append(0.0, np.cumsum(self.jumps))

    def steps(self, times: Floats) -> Ints:
        return np.searchsorted(self.times, times, side="right")

    def reduced(self, inputs: Floats) -> Floats:
        return (inputs - self.centre) @ self.directions

    def risk_sets(self, y: Floats) -> RiskSets:
        """Those of the response that it was fitted to."""
        return RiskSets(y[:, 0], (y[:, 1] == 1) & (y[:, 0] <= self.times.max(initial=-1.0)))

    def curves(self, inputs: Floats) -> CoxCurves:
        return CoxCurves(self, relative_risk(self.reduced(inputs), self.coef))

    def influence(
        self, gradient: CoxGradient, inputs: Floats, y: Floats, weights: Floats
    ) -> Floats:
        """(k, rows) the influence of the training rows, through the coefficients and through H.

        Each jump h solves sum(w r / expm1(h r)) over its failures = sum(w r) over its survivors.
        """
        if len(self.times) == 0:
            return np.zeros((gradient.in_coef.shape[1], len(y)))
        X, sets = self.reduced(inputs), self.risk_sets(y)
        rows, risk, jump = sets.failures, relative_risk(X, self.coef), self.jumps[sets.step]
        odds, steepness = _odds(jump, risk[rows])
        information = sets.over_failures(weights[rows] * steepness)
        in_jumps = np.cumsum(gradient.in_hazard[:0:-1], axis=0)[::-1]
        direction = in_jumps / np.where(information > 0, information, np.inf)[:, None]
        own = -(weights * risk)[:, None] * sets.over_outlived(direction)
        own[rows] += (weights[rows] * odds)[:, None] * direction[sets.step]
        in_coef = gradient.in_coef + X.T @ own
        in_coef -= X[rows].T @ ((weights[rows] * jump * steepness)[:, None] * direction[sets.step])
        return (own + PartialLikelihood(X, weights, sets).influence(self.coef) @ in_coef).T


class CoxGradient:
    """The derivatives of k estimates in a fit's coefficients and in H, summed block by block."""

    def __init__(self, fitted: FittedCox, k: int) -> None:
        self.fitted = fitted
        self.in_coef = np.zeros((len(fitted.coef), k))
        self.in_hazard = np.zeros((len(fitted.hazard), k))

    def add(self, inputs: Floats, derivatives: Floats, through: Iterable[LogDerivatives]) -> None:
        """`derivatives` is (k, b), in one number for each row that is made from its curve."""
        fitted, X = self.fitted, self.fitted.reduced(inputs)
        scaled = -(derivatives * relative_risk(X, fitted.coef)).T
        for times, in_log in through:
            steps, shared = fitted.steps(times), in_log.ndim == 2
            np.add.at(self.in_hazard, steps, in_log.T @ scaled if shared else (scaled.T * in_log).T)
            in_risk = in_log @ fitted.hazard[steps] if shared else in_log * fitted.hazard[steps]
            self.in_coef += (X.T * in_risk) @ scaled


@dataclass(frozen=True)
class CoxModel(Model):
    """Its response has two columns: the time, and 1 for a failure."""

    parametric = True
    design: Design
    open_ended: bool
    span: Floats | None = None
    """(p, q) the part of the basis that it may use, if not all."""

    @property
    def name(self) -> str:
        return "Cox" if self.design.basis.matrices[0].shape[1] > 1 else "Kaplan-Meier"

    def without_wild_columns(self, fitted: FittedCox, rows: Ints, arm: Ints) -> CoxModel | None:
        """The model less any rare columns to whose few rows a fit gave a huge risk, if it did."""
        design = self.design
        wild = fitted.curves(self.inputs(rows, arm)).risk > _WILD_RISK
        if not wild.any():
            return None
        matrix = take(design.matrices, rows, arm)[:, design.kept]
        unusual = matrix != np.median(matrix, axis=0)
        rare = (unusual.sum(axis=0) < _FEW_ROWS) & unusual[wild].any(axis=0)
        if not rare.any():
            return None
        others = np.linalg.inv(design.basis.transform[design.kept])[:, ~rare]
        return replace(self, span=np.linalg.qr(others)[0])

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Any:
        inputs, sets = self.inputs(rows, arm), RiskSets(y[:, 0], failures_in(y, self.open_ended))
        centre, span = inputs.mean(axis=0), self.span
        directions = varying_directions(inputs if span is None else inputs @ span)
        directions = directions if span is None else span @ directions
        if len(sets.failures) <= directions.shape[1]:  # they could be fitted perfectly
            directions = directions[:, :0]
        X = (inputs - centre) @ directions
        found = PartialLikelihood(X, weights, sets).solve()
        jumps = _jumps(sets, weights, relative_risk(X, found.coef))
        return FittedCox(centre, directions, found.coef, sets.times, jumps, found.converged)

    def show(self, fitted: FittedCox, sample: Observations, rows: Ints, y: Floats) -> pd.DataFrame:
        """The log hazard ratios of the design's own columns, with robust errors."""
        if len(fitted.coef) == 0:
            return pd.DataFrame({"coef": [], "std_err": []})
        matrix = take(self.design.matrices, rows, sample.arm[rows])
        with_constant = np.column_stack([np.ones(len(rows)), matrix])
        kept = [j - 1 for j in independent_columns(triangular_factor(with_constant))[1:]]
        centred = matrix[:, kept] - matrix[:, kept].mean(axis=0)
        X, size = fitted.reduced(self.inputs(rows, sample.arm[rows])), centred.std(axis=0)
        to_columns = np.linalg.lstsq(centred / size, X, rcond=None)[0] / size[:, None]
        likelihood = PartialLikelihood(X, sample.weights[rows], fitted.risk_sets(y))
        by_row = pd.DataFrame(likelihood.influence(fitted.coef) @ to_columns.T)
        by_unit = by_row.groupby(sample.design.unit[rows]).sum().to_numpy()
        coef, names = to_columns @ fitted.coef, [self.design.names[j] for j in kept]
        return pd.DataFrame({"coef": coef, "std_err": np.linalg.norm(by_unit, axis=0)}, names)


def varying_directions(inputs: Floats) -> Floats:
    """(p, q) combinations of well-scaled columns that have variance one in these rows."""
    centred = inputs - inputs.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred / len(inputs))
    varies = values > 1e-10 * max(values.max(), 1.0)
    return vectors[:, varies] / np.sqrt(values[varies])


def _odds(jump: Floats, risk: Floats) -> tuple[Floats, Floats]:
    """r / expm1(h r), and how fast it falls in h."""
    with np.errstate(over="ignore"):
        odds = risk / np.expm1(jump * risk)
    return odds, odds * (odds + risk)


def _jumps(sets: RiskSets, weights: Floats, risk: Floats) -> Floats:
    """Newton's method, which rises to each jump from Breslow's without overshooting."""
    if len(sets.times) == 0:
        return np.zeros(0)
    survivors = sets.over_survivors(weights * risk)
    weights, risk = weights[sets.failures], risk[sets.failures]
    jumps = sets.over_failures(weights) / (survivors + sets.over_failures(weights * risk))
    for _ in range(50):
        odds, steepness = (sets.over_failures(weights * v) for v in _odds(jumps[sets.step], risk))
        with np.errstate(all="ignore"):
            step = np.log(odds / survivors) * odds / steepness
        step[~np.isfinite(step)] = 0.0
        jumps += step
        if (step <= 1e-12 * jumps).all():
            break
    return np.where(survivors > 0, jumps, _CERTAIN)


@dataclass(frozen=True)
class CoxMeans:
    """The sum of widths * exp(-r * hazard), where log r is linear in the design's own columns."""

    name = "Cox"
    coef: Floats
    offset: float
    hazard: Floats
    widths: Floats

    def predict(self, inputs: Floats) -> Floats:
        risk = bounded_risk(inputs @ self.coef - self.offset)
        runs = blocks(np.arange(len(inputs)), len(self.hazard))
        return np.concatenate([np.exp(np.outer(-risk[r], self.hazard)) @ self.widths for r in runs])

    def to_json(self) -> dict[str, Any]:
        return {"cox": {name: np.asarray(value).tolist() for name, value in vars(self).items()}}

    @classmethod
    def from_json(cls, saved: dict[str, Any], width: int) -> CoxMeans:
        names = ("coef", "hazard", "widths")
        coef, hazard, widths = (np.array(saved["cox"][name], dtype=np.float64) for name in names)
        offset = float(saved["cox"]["offset"])
        if coef.shape != (width,) or hazard.shape != (widths.size,) or widths.ndim != 1:
            raise ValueError("the Cox model's arrays do not match its columns or each other")
        if not (hazard.size and np.isfinite([*coef, *hazard, *widths, offset]).all()):
            raise ValueError("the Cox model has no baseline, or numbers that are not finite")
        return cls(coef, offset, hazard, widths)
