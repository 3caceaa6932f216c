"""Cox's model, with the product-limit baseline of Kalbfleisch and Prentice.

A row with relative risk r outlives t with the chance exp(-r H(t)). Without covariates that is the
Kaplan-Meier curve, however many times are tied.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.formula.design import Design, independent_columns, triangular_factor
from ..._data.sample import Sample
from ..._types import Floats, Index, Ints
from ..models.base import Model, take
from .curves import LogSlopes, failures_in
from .partial import PartialLikelihood, RiskSets, relative_risk

_CERTAIN = 1e60
"""The jump of H at a time that no row outlives."""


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
        pull = in_jumps / np.where(information > 0, information, np.inf)[:, None]
        own = -(weights * risk)[:, None] * sets.over_outlived(pull)
        own[rows] += (weights[rows] * odds)[:, None] * pull[sets.step]
        in_coef = gradient.in_coef + X.T @ own
        in_coef -= X[rows].T @ ((weights[rows] * jump * steepness)[:, None] * pull[sets.step])
        return (own + PartialLikelihood(X, weights, sets).influence(self.coef) @ in_coef).T


class CoxGradient:
    """The derivatives of k estimates in a fit's coefficients and in H, summed block by block."""

    def __init__(self, fitted: FittedCox, k: int) -> None:
        self.fitted = fitted
        self.in_coef = np.zeros((len(fitted.coef), k))
        self.in_hazard = np.zeros((len(fitted.hazard), k))

    def add(self, inputs: Floats, slopes: Floats, through: Iterable[LogSlopes]) -> None:
        """`slopes` is (k, b): the derivatives in one number for each row, made from its curve."""
        fitted, X = self.fitted, self.fitted.reduced(inputs)
        scaled = -(slopes * relative_risk(X, fitted.coef)).T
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

    @property
    def name(self) -> str:
        return "Cox" if self.design.basis.matrices[0].shape[1] > 1 else "Kaplan-Meier"

    def inputs(self, rows: Index, arm: Ints | int) -> Floats:
        return take(self.design.basis.matrices, rows, arm)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Any:
        inputs, sets = self.inputs(rows, arm), RiskSets(y[:, 0], failures_in(y, self.open_ended))
        centre, directions = inputs.mean(axis=0), varying_directions(inputs)
        if len(sets.failures) <= directions.shape[1]:  # they could be fitted perfectly
            directions = directions[:, :0]
        X = (inputs - centre) @ directions
        found = PartialLikelihood(X, weights, sets).solve()
        jumps = _jumps(sets, weights, relative_risk(X, found.coef))
        return FittedCox(centre, directions, found.coef, sets.times, jumps, found.converged)

    def show(self, fitted: FittedCox, sample: Sample, rows: Ints, y: Floats) -> pd.DataFrame:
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
