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
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._estimator.rewards import Rewards
from ..._exceptions import DataError, suggest, warn
from ..._fitting.chunk import of_own_arm
from ..._inference.estimate import critical_value
from ..._inference.evaluator import Evaluator
from ..._inference.narrow import ROBUST, is_flagged, without_flags
from ..._inference.query import Query
from ..._inference.terms import Term
from ..._report.blocks import Cell, Fields, Paragraph, Table, formatter, percent
from ..._report.document import Summary
from ..._report.escape import plot_label
from ..._report.plotting import BLUE, GREY, ORANGE, RED, axes, finish, sentence
from ..._types import Floats
from ..describe import interval_blocks
from .shifts import MAX_POINTS, MOST_ROWS, Scenarios, SensitivityBase, beyond_possible, read_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Confounding(Scenarios):
    robustness_value: float
    robustness_value_ci: float
    benchmarks: pd.DataFrame
    term: Term
    bias_scale: float
    """The largest bias at cf_y * cf_d / (1 - cf_d) = 1."""
    robust_value_ci: float
    """`robustness_value_ci` by the robust interval, where the default is flagged. Else NaN."""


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
    axes = [read_grid("cf_y", cf_y), read_grid("cf_d", cf_d)]
    if any(((axis < 0) | (axis >= 1)).any() for axis in axes) or not (
        np.ndim(rho) == 0 and abs(read_grid("rho", rho)[0]) <= 1
    ):
        raise DataError("cf_y and cf_d must be from 0 to below 1, and rho one number from -1 to 1.")
    if len(axes[0]) * len(axes[1]) > MAX_POINTS["linear"]:
        raise DataError(f"The grid may have at most {MAX_POINTS['linear']:,} points. Use fewer.")
    sets = benchmark_sets(benchmark)
    covariates = list(evaluator.sample.recorded.together.columns)
    for name in (name for names in sets for name in names if name not in covariates):
        raise DataError(f"{name!r} is not a covariate of any model. {suggest(name, covariates)}")

    if evaluator.sample.recorded.adjusted and evaluator.sample.population.is_transported:
        warn(
            "Under adjust=, these bounds do not cover a difference between the samples in the "
            "columns that only the source records. Use sensitivity() or worst_case() for that."
        )

    query = replace(term.query, estimator="se")
    full = _elements(evaluator, query)
    z = critical_value(alpha, full.df, sides=1)
    robust, robust_value = None, np.nan
    if is_flagged(evaluator.report([query], _cov_type(evaluator)).table([term.name])).any():
        robust = _elements(evaluator, query, "robust")
        robust_value = robust.robustness_value(rho, critical_value(alpha, robust.df, sides=1))

    def bounds_at(ys: Floats, ds: Floats) -> dict[str, Floats]:
        ends = [np.full(len(ys), np.nan)] * 2
        if robust is not None:
            wide = robust.bounds(ys, ds, rho, critical_value(alpha, robust.df, sides=1))
            ends = [wide["lower"], wide["upper"]]
        return full.bounds(ys, ds, rho, z) | dict(zip(ROBUST, ends, strict=True))

    ys, ds = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    columns = {"cf_y": ys, "cf_d": ds, "rho": rho, "term": term.name, "estimate": full.estimate}
    frame = pd.DataFrame(columns | bounds_at(ys, ds))

    shorter = [_elements(without(names), query) for names in sets]
    ys = np.clip([short.residual / full.residual - 1 for short in shorter], 0, 1)
    ds = np.clip([full.riesz / short.riesz - 1 if short.riesz else 0 for short in shorter], 0, 1)
    change = np.array([short.estimate - full.estimate for short in shorter])
    columns = {"cf_y": ys, "cf_d": ds, "change": change, **bounds_at(ys, ds)}
    benchmarks = pd.DataFrame(columns, index=[" + ".join(names) for names in sets])
    values = full.robustness_value(rho, 0.0), full.robustness_value(rho, z)
    bounds = pd.concat([frame, benchmarks.assign(term=term.name)]) if sets else frame
    cautions = beyond_possible(evaluator.sample, {term.name: term}, bounds, ["lower", "upper"])
    return Confounding(
        frame, cautions, *values, benchmarks, term, abs(rho) * full.scale, robust_value
    )


def benchmark_sets(benchmark: Any) -> list[list[str]]:
    """The covariates of each benchmark."""

    def several(value: Any) -> list[Any]:
        return list(value) if pd.api.types.is_list_like(value) else [value]

    sets = [] if benchmark is None else [several(each) for each in several(benchmark)]
    if not all(names and all(isinstance(name, str) for name in names) for names in sets):
        raise DataError(f"benchmark must list covariates, or lists of them, not {benchmark!r}.")
    return sets


def _cov_type(evaluator: Evaluator) -> str:
    """The bounds need influence values, which the bootstrap does not give."""
    cov_type = evaluator.cov_type("se")
    return "eif" if cov_type == "bootstrap" else cov_type


def _elements(evaluator: Evaluator, query: Query, cov_type: str | None = None) -> _Elements:
    found = evaluator.estimate([query], cov_type or _cov_type(evaluator))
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
    picks = np.broadcast_to(query.row_picks.astype(np.float64), (sample.n, len(sample.arms)))
    weights, whole = sample.weights * sample.source, rewards.whole
    riesz = weights * (of_own_arm(picks, sample.arm) * rewards.ratio / whole.chunk.propensity) ** 2
    # E[alpha**2] is also the term's own functional applied to alpha. Twice that less the plain
    # mean is insensitive to errors in the scores, and is used wherever it is defined.
    ratios = np.array(
        [sample.weighting.ratio(predictions, arm) for arm in range(len(sample.arms))]
    ).T
    with np.errstate(all="ignore"):
        applied = (ratios * picks**2 / predictions["propensity"]).sum(axis=1)
        debiased = 2 * np.where(sample.valued, rewards.mass * applied, 0) - riesz
    if np.isfinite(debiased).all() and debiased.sum() > 0:
        riesz = debiased
    squares = weights * (whole.follow_up_weight * whole.residual**2)
    return np.array([query.within(squares), riesz, query.within(rewards.mass)])


def confounding_summary(found: Confounding) -> Summary:
    frame, term = found.frame, found.frame["term"].iloc[0]
    show = formatter((frame["upper"] - frame["bound_upper"]).head(MOST_ROWS))
    limits = ["lower", "bound_lower", "bound_upper", "upper"]
    robust = found.robust_value_ci
    also = "" if math.isnan(robust) else f", and {robust:.1%} for the robust one"
    for_interval = f"{found.robustness_value_ci:.1%} for the interval{also}"
    about = [
        ("Term", f"{term} = {show(frame['estimate'].iloc[0])}"),
        ("cf_y", "the share of the outcome's residual variance that is explained"),
        ("cf_d", "the share of the weights' variation that is explained"),
        (
            "Robustness value",
            f"{found.robustness_value:.1%} ({for_interval})",
        ),
    ]
    rows: list[list[Cell]] = [
        [label, percent(row["cf_y"]), percent(row["cf_d"]), *map(show, row[limits])]
        for label, row in [
            *(("assumed", r) for _, r in frame.head(MOST_ROWS).iterrows()),
            *((f"like {name}", r) for name, r in found.benchmarks.iterrows()),
        ]
    ]
    sentence = (
        f"To bring {found.term.label} to zero, something unmeasured would have to explain "
        f"{found.robustness_value:.1%} of what is left unexplained both in the outcome and in who "
        "was studied and treated."
    )
    marks = found.benchmarks
    if len(marks):
        enough = marks.index[(marks["bound_lower"] <= 0) & (marks["bound_upper"] >= 0)]
        names, verb = (enough, "could") if len(enough) else (marks.index, "could not")
        sentence += f" Something as strong as {' or '.join(names)} {verb} do it."
    table = Table(["omitted variable", "cf_y", "cf_d", *limits], rows)
    shown = pd.concat([frame.head(MOST_ROWS), marks]) if len(marks) else frame.head(MOST_ROWS)
    blocks = interval_blocks(table, shown, show, (3, 6))
    return Summary(
        "Sensitivity to omitted variables", [Fields(about), *blocks, Paragraph(sentence)]
    )


def plot_confounding(found: Confounding, ax: Any) -> Any:
    ax, first, marks = axes(ax, (6.0, 5.0)), found.frame.iloc[0], found.benchmarks
    value, estimate = found.robustness_value, first["estimate"]
    tops = [min(1.3 * max([value, first[cf], *marks[cf], 0.02]), 0.99) for cf in ("cf_d", "cf_y")]
    cf_d, cf_y = np.meshgrid(*(np.linspace(0, top, 120) for top in tops))
    bound = estimate - np.sign(estimate) * found.bias_scale * np.sqrt(cf_y * cf_d / (1 - cf_d))
    if np.ptp(bound):
        ax.clabel(ax.contour(cf_d, cf_y, bound, 8, colors=GREY, linewidths=0.7), fontsize=8)
    if bound.min() < 0 < bound.max():
        ax.contour(cf_d, cf_y, bound, [0], colors=RED, linewidths=2)
    ax.plot(value, value, "D", color=RED, label="robustness value")
    ax.plot(first["cf_d"], first["cf_y"], "o", color=ORANGE, label="assumed")
    if len(marks):
        ax.plot(marks["cf_d"], marks["cf_y"], "^", color=BLUE, label="benchmarks", clip_on=False)
    for name, row in marks.iterrows():
        ax.annotate(
            plot_label(name), (row["cf_d"], row["cf_y"]), (5, 4), textcoords="offset points"
        )
    title = f"{sentence(found.term.label)} with an omitted variable"
    note = "Contours of the bound nearest to zero. Beyond the red one, the sign could change."
    x, y = "share of the weights that it explains (cf_d)", "share of the outcome (cf_y)"
    return finish(ax, title, x, y, note)


class ConfoundingReport(SensitivityBase[Confounding]):
    """How strong an omitted variable must be to explain a term away.

    Attributes
    ----------
    frame : DataFrame
        A row for each pair `cf_y`, `cf_d`, with `rho`, `term`, `estimate`, the bounds `bound_lower`
        and `bound_upper`, and their one-sided confidence limits `lower` and `upper`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> 0 < res.confounding().robustness_value < 1
    True
    """

    @property
    def robustness_value(self) -> float:
        """The common value of cf_y and cf_d at which a bound reaches zero."""
        return self._found.robustness_value

    @property
    def robustness_value_ci(self) -> float:
        """The common value at which that bound's confidence limit does."""
        return self._found.robustness_value_ci

    @property
    def benchmarks(self) -> pd.DataFrame:
        """For each named covariate, what a variable as strong as it would do.

        The columns are its `cf_y` and `cf_d`, the `change` in the estimate when the covariate is
        left out, and the bounds.
        """
        return without_flags(self._found.benchmarks)

    def summary(self) -> Summary:
        """The bounds, the robustness value and the benchmarks.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.confounding().summary().as_text()
        """
        return self._flagged(confounding_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Contours of the bound nearest to zero, with the benchmarks.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.confounding().plot()
        """
        return plot_confounding(self._found, ax)
