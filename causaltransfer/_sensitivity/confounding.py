"""Omitted-variable bounds (Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis, 2022).

An omitted variable biases a term by at most

    |rho| * sqrt(cf_y * cf_d / (1 - cf_d)) * sqrt(E[G r**2] * E[alpha**2]),

where r is the residual and alpha the term's Riesz representer: the weight that the SE estimator
gives to r. alpha holds both scores, so the variable may drive treatment, sampling or both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, suggest, warn
from .._inference.estimate import critical_value
from .._inference.evaluator import Evaluator
from .._inference.query import Query
from .._inference.terms import Term
from .._nuisance.records.scores import of_own_arm
from .._rewards.rewards import Rewards
from .._types import Floats
from .concept import MAX_POINTS, numbers_of
from .possible import beyond_possible


@dataclass(frozen=True, eq=False)
class Confounding:
    frame: pd.DataFrame
    robustness_value: float
    robustness_value_ci: float
    benchmarks: pd.DataFrame
    term: Term
    bias_scale: float
    """The largest bias at cf_y * cf_d / (1 - cf_d) = 1."""
    cautions: list[str]


@dataclass(frozen=True)
class _Elements:
    estimate: float
    residual: float
    """E[G r**2]"""
    riesz: float
    """E[alpha**2]"""
    cov: Floats
    """Of the estimate and of `scale`."""
    df: float

    @property
    def scale(self) -> float:
        return math.sqrt(self.residual * self.riesz)

    def limit(self, strength: Any, z: float, side: int) -> Any:
        """The upper (side 1) or lower (side -1) bound, moved out by z errors."""
        cov, step = self.cov, side * strength
        variance = np.maximum(cov[0, 0] + 2 * step * cov[0, 1] + step**2 * cov[1, 1], 0)
        return self.estimate + step * self.scale + side * z * np.sqrt(variance)

    def bounds(self, cf_y: Floats, cf_d: Floats, rho: float, z: float) -> dict[str, Floats]:
        strength = abs(rho) * np.sqrt(cf_y * cf_d / np.maximum(1 - cf_d, 1e-12))
        sides = {"bound_lower": (0, -1), "bound_upper": (0, 1), "lower": (z, -1), "upper": (z, 1)}
        return {name: self.limit(strength, *side) for name, side in sides.items()}

    def robustness_value(self, rho: float, z: float) -> float:
        from scipy.optimize import brentq

        side = -1 if self.estimate > 0 else 1

        def distance(share: float) -> float:
            return -side * self.limit(abs(rho) * share / math.sqrt(1 - share), z, side)

        top = 1 - 1e-12
        return 0.0 if distance(0) <= 0 else 1.0 if distance(top) > 0 else brentq(distance, 0, top)


def bound_confounding(
    evaluator: Evaluator,
    term: Term,
    without: Callable[[Collection[str]], Evaluator],
    *,
    cf_y: Any,
    cf_d: Any,
    rho: float,
    benchmark: str | Sequence[str | Sequence[str]],
    alpha: float,
) -> Confounding:
    axes = [numbers_of("cf_y", cf_y), numbers_of("cf_d", cf_d)]
    if any(((axis < 0) | (axis >= 1)).any() for axis in axes) or not (
        np.ndim(rho) == 0 and abs(numbers_of("rho", rho)[0]) <= 1
    ):
        raise DataError("cf_y and cf_d must be from 0 to below 1, and rho one number from -1 to 1.")
    if len(axes[0]) * len(axes[1]) > MAX_POINTS["linear"]:
        raise DataError(f"The grid may have at most {MAX_POINTS['linear']:,} points. Use fewer.")
    sets = benchmark_sets(benchmark)
    covariates = list(evaluator.sample.recorded.together.columns)
    for name in (name for names in sets for name in names if name not in covariates):
        raise DataError(f"{name!r} is not a covariate of any model. {suggest(name, covariates)}")

    if evaluator.sample.recorded.adjusted and evaluator.sample.population != "source":
        warn(
            "Under adjust=, these bounds do not cover a difference between the samples in the "
            "columns that only the source records. Use sensitivity() or worst_case() for that."
        )

    query = replace(term.query, estimator="se")
    full = _elements(evaluator, query)
    z = critical_value(alpha, full.df, sides=1)
    ys, ds = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    columns = {"cf_y": ys, "cf_d": ds, "rho": rho, "term": term.name, "estimate": full.estimate}
    frame = pd.DataFrame(columns | full.bounds(ys, ds, rho, z))

    shorter = [_elements(without(names), query) for names in sets]
    ys = np.clip([short.residual / full.residual - 1 for short in shorter], 0, 1)
    ds = np.clip([full.riesz / short.riesz - 1 if short.riesz else 0 for short in shorter], 0, 1)
    change = np.array([short.estimate - full.estimate for short in shorter])
    columns = {"cf_y": ys, "cf_d": ds, "change": change, **full.bounds(ys, ds, rho, z)}
    benchmarks = pd.DataFrame(columns, index=[" + ".join(names) for names in sets])
    values = full.robustness_value(rho, 0.0), full.robustness_value(rho, z)
    bounds = pd.concat([frame, benchmarks.assign(term=term.name)]) if sets else frame
    cautions = beyond_possible(evaluator.sample, {term.name: term}, bounds, ["lower", "upper"])
    return Confounding(frame, *values, benchmarks, term, abs(rho) * full.scale, cautions)


def benchmark_sets(benchmark: Any) -> list[list[str]]:
    """The covariates of each benchmark."""

    def several(value: Any) -> list[Any]:
        return list(value) if pd.api.types.is_list_like(value) else [value]

    sets = [] if benchmark is None else [several(each) for each in several(benchmark)]
    if not all(names and all(isinstance(name, str) for name in names) for names in sets):
        raise DataError(f"benchmark must list covariates, or lists of them, not {benchmark!r}.")
    return sets


def _elements(evaluator: Evaluator, query: Query) -> _Elements:
    cov_type = evaluator.error_type("se")
    found = evaluator.estimate([query], "eif" if cov_type == "bootstrap" else cov_type)
    moments = sum(_moments(rewards, query) for rewards in evaluator.rewards) / len(evaluator.fits)
    residual, riesz, mass = means = np.mean(moments, axis=1)
    scale = math.sqrt(residual * riesz) / mass
    # The scale does not change when all three means grow alike, so these add up to mean zero.
    influence = scale * (np.array([0.5, 0.5, -1.0]) / np.where(means == 0, 1, means)) @ moments
    cov = evaluator.covariance(np.vstack([found.influence[0], influence * (scale > 0)]))
    cov[0, 0] = found.cov[0, 0]
    return _Elements(found.values[0], residual, riesz / mass**2, cov, found.df[0])


def _moments(rewards: Rewards, query: Query) -> Floats:
    """(3, n) each row's part of E[G r**2], of E[alpha**2] before scaling, and of the mass."""
    sample, predictions = rewards.sample, rewards.predictions
    picks = np.broadcast_to(query.row_picks, (sample.n, len(sample.arms)))
    weights = sample.weights * sample.source
    riesz = weights * (of_own_arm(picks, sample.arm) * rewards.ratio / rewards.study.chance) ** 2
    # E[alpha**2] is also the term's own functional applied to alpha. Twice that less the plain
    # mean is insensitive to errors in the scores, and is used wherever it is defined.
    ratios = np.array([rewards.ratio_anywhere(arm) for arm in range(len(sample.arms))]).T
    with np.errstate(all="ignore"):
        applied = (ratios * picks**2 / predictions["propensity"]).sum(axis=1)
        debiased = 2 * np.where(sample.valued, rewards.mass * applied, 0) - riesz
    if np.isfinite(debiased).all() and debiased.sum() > 0:
        riesz = debiased
    return np.array(
        [query.within(weights * rewards.study.squared_residual), riesz, query.within(rewards.mass)]
    )
