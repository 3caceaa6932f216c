"""The concept shifts that a few parameters index, and the estimates under them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from .._data.arms import Arms
from .._errors import DataError, check_choice
from .._inference.estimate import Estimates
from .._inference.evaluator import Evaluator
from .._inference.query import Query
from .._rewards.shift import Function, Shift
from .._types import Floats, Link

LINKS = get_args(Link)
USUAL_PARAMETERS = ("scale0", "scale1", "shift0", "shift1")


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
    for name in USUAL_PARAMETERS:
        is_scale = name.startswith("scale")
        taken = {each.arms[0] for each in own if each.is_scale == is_scale}
        among = [0] if name.endswith("0") else range(1, len(arms))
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
            means = evaluator.predictions[evaluator.plan.population_means.name]
            if not evaluator.sample.outcome.binary or means.min() < 0 or means.max() > 1:
                raise DataError(
                    'link="logit" needs a 0/1 outcome and a model that predicts probabilities. '
                    "Use the default link, or a logistic outcome model."
                )
        if evaluator.estimator == "ipw" and (inner is not None or link == "logit"):
            raise DataError('A shift that is not linear needs outcome models. Use estimator="se".')
        return cls(evaluator, parameters_of(arms, list(named)), link == "logit", inner)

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

    def estimate_at(self, queries: Sequence[Query], point: Sequence[float]) -> Estimates:
        shifted = [query.under(self.at(point)) for query in queries]
        return self.evaluator.estimate(shifted, self.evaluator.error_type())

    def affine(self, queries: Sequence[Query]) -> AffineEstimates:
        """On the outcome's scale an estimate is affine in the parameters, so few points fix it."""
        spread, k, m = self.evaluator.sample.outcome.spread, len(queries), len(self.parameters)
        units = np.array([1.0 if each.is_scale else spread for each in self.parameters])
        corners = list(self.neutral.values()) + np.vstack([np.zeros(m), np.diag(units)])
        shifts = [self.at(corner) for corner in corners]
        shifted = [query.under(shift) for query in queries for shift in shifts]
        found = self.evaluator.estimate(shifted, self.evaluator.error_type())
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


def require_target(evaluator: Evaluator) -> None:
    if evaluator.sample.population == "source":
        raise DataError(
            'With population="source" nothing is transported, so there is no concept shift. Use '
            "confounding() for hidden confounding."
        )
