"""Estimates under a known concept shift, over a grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, check_choice
from .._inference.decision import Decision, term_queries
from .._inference.estimate import with_interval
from .._inference.evaluator import Evaluator
from .._inference.learning import Trainer
from .._inference.query import Query
from .._parallel import progress_bar
from .._policies.base import PolicyClass
from .._policies.plugin import PlugIn
from .._rewards.shift import Function, Shift
from .._types import Floats

NEUTRAL = {"scale0": 1.0, "scale1": 1.0, "shift0": 0.0, "shift1": 0.0}
LINKS = ("identity", "logit")
MAX_POINTS = {"linear": 1_000_000, "log-odds": 10_000, "relearned": 1_000}


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The estimates at each point of a grid of concept shifts.

    Attributes
    ----------
    frame : DataFrame
        A row for each point and term: the four parameters, `term`, `estimate`, `std_err`, `lower`
        and `upper`. With `relearn`, `changed` is the share of the population whose treatment
        differs from the main policy's.
    policies : tuple
        With `relearn`, the policy at each point, in the frame's order.
    """

    frame: pd.DataFrame
    policies: tuple[Any, ...]
    _family: ShiftFamily
    _alpha: float


@dataclass(frozen=True, eq=False)
class ShiftFamily:
    """The shifts that four parameters index, for one fitted study."""

    evaluator: Evaluator
    log_odds: bool = False
    inner: tuple[Function, Function] | None = None

    @classmethod
    def of(cls, evaluator: Evaluator, link: str = "identity", psi: Any = None) -> ShiftFamily:
        require_target(evaluator)
        check_choice("link", link, LINKS)
        inner = (psi, psi) if callable(psi) else psi
        if inner is not None:
            pair = isinstance(inner, list | tuple) and len(inner) == 2 and all(map(callable, inner))
            if not pair or link == "logit":
                raise DataError(
                    "psi must be a function of the mean outcome, or a pair of them (control, "
                    'treated), and does not combine with link="logit".'
                )
            inner = tuple(inner)
        if link == "logit":
            means = np.concatenate([evaluator.predictions[name] for name in ("mu0", "mu1")])
            if not evaluator.sample.binary or means.min() < 0 or means.max() > 1:
                raise DataError(
                    'link="logit" needs a 0/1 outcome and a model that predicts probabilities. '
                    "Use the default link, or a logistic outcome model."
                )
        if evaluator.estimator == "ipw" and (inner is not None or link == "logit"):
            raise DataError('A shift that is not linear needs outcome models. Use estimator="se".')
        return cls(evaluator, link == "logit", inner)

    def at(self, point: Sequence[float]) -> Shift:
        scale0, scale1, shift0, shift1 = map(float, point)
        return Shift((scale0, scale1), (shift0, shift1), self.log_odds, self.inner)

    def estimate(self, queries: Sequence[Query], points: Floats) -> tuple[Floats, Floats]:
        """(points, queries) estimates and errors, for (points, 4) parameters."""
        if self.log_odds:
            found = [self.estimate_at(queries, point) for point in points]
            return np.array([each[0] for each in found]), np.array([each[1] for each in found])
        values, cov, units = self.affine(queries)
        steps = np.column_stack([np.ones(len(points)), (points - list(NEUTRAL.values())) / units])
        variance = np.column_stack([((steps @ each) * steps).sum(axis=1) for each in cov])
        return steps @ values.T, np.sqrt(np.maximum(variance, 0))

    def estimate_at(
        self, queries: Sequence[Query], point: Sequence[float]
    ) -> tuple[Floats, Floats]:
        shifted = [query.under(self.at(point)) for query in queries]
        found = self.evaluator.estimate(shifted, self._cov_type)
        return found.values, found.std_err

    def affine(self, queries: Sequence[Query]) -> tuple[Floats, Floats, Floats]:
        """On the outcome's scale an estimate is affine in the parameters, so five points fix it.

        Gives each query's neutral value and its change for one unit of each parameter (k, 5),
        their covariances (k, 5, 5), and the four units.
        """
        sample = self.evaluator.sample
        spread = sample.outcome[sample.source].std()
        units = np.array([1.0, 1.0, spread, spread])
        corners = list(NEUTRAL.values()) + np.vstack([np.zeros(4), np.diag(units)])
        shifts = [self.at(corner) for corner in corners]
        shifted = [query.under(shift) for query in queries for shift in shifts]
        found, k = self.evaluator.estimate(shifted, self._cov_type), len(queries)
        difference = np.eye(5)
        difference[1:, 0] = -1
        blocks = found.cov.reshape(k, 5, k, 5)[range(k), :, range(k)]
        return found.values.reshape(k, 5) @ difference.T, difference @ blocks @ difference.T, units

    @property
    def _cov_type(self) -> str:
        return self.evaluator.error_type(self.evaluator.estimator)


def require_target(evaluator: Evaluator) -> None:
    if evaluator.sample.population == "source":
        raise DataError(
            'With population="source" nothing is transported, so there is no concept shift. Use '
            "confounding() for hidden confounding."
        )


def searchable(decision: Decision | None) -> PolicyClass | None:
    """The class to search again under other rewards. The plug-in rule does not read rewards."""
    searched = None if decision is None else decision.policy_class
    return None if isinstance(searched, PlugIn) else searched


def numbers_of(argument: str, values: Any) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise DataError(f"{argument} must be a finite number, or a list of them.")
    return array


def analyse_shift(
    family: ShiftFamily,
    trainer: Trainer,
    decision: Decision | None,
    grid: Mapping[str, Any],
    relearn: bool,
    alpha: float,
) -> Sensitivity:
    kind = "relearned" if relearn else "log-odds" if family.log_odds else "linear"
    axes = [numbers_of(name, grid[name]) for name in NEUTRAL]
    if (size := math.prod(map(len, axes))) > MAX_POINTS[kind]:
        raise DataError(
            f"The grid has {size:,} points, and the limit for a {kind} one is "
            f"{MAX_POINTS[kind]:,}. Use fewer values."
        )
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(size, 4)
    evaluator = family.evaluator
    terms = term_queries(decision, evaluator.estimator)
    extra, policies = {}, []
    if relearn:
        searched = searchable(decision)
        if decision is None or searched is None:
            raise DataError("relearn=True needs a class that searches rewards, such as Tree().")
        found, changed = [], []
        with progress_bar("Relearning", size) as bar:
            for point in points:
                again = trainer.learn(searched, family.at(point))
                queries = term_queries(again, evaluator.estimator)
                found.append(family.estimate_at(list(queries.values()), point))
                changed.append(
                    np.average(again.treat != decision.treat, weights=evaluator.sample.mass)
                )
                policies.append(again.policy)
                bar.update()
        values, errors = np.array(found).transpose(1, 0, 2)
        extra["changed"] = np.repeat(changed, len(terms))
    else:
        values, errors = family.estimate(list(terms.values()), points)
    columns: dict[str, Any] = dict(zip(NEUTRAL, np.repeat(points.T, len(terms), 1), strict=True))
    columns["term"] = pd.Index(list(terms)).take(np.tile(np.arange(len(terms)), size))
    columns |= with_interval(values.ravel(), errors.ravel(), alpha) | extra
    return Sensitivity(pd.DataFrame(columns), tuple(policies), family, alpha)
