"""Each person's benefit: its table and its plot."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import as_frame
from .._estimator.sample import Sample
from .._exceptions import DataError, listing
from .._inference.estimate import critical_value
from .._policies.features import Feature, read_features
from .._policies.prices import cost_columns, costs_in
from .._report.plotting import BLUE, GREY, axes, coverage, finish, zero_line
from .._types import Label, Table
from .describe import outcome_axis
from .pipeline import FittedSample
from .policy_plots import positions

_DEGREES = 4.0
"""An error that comes from not knowing the shape has heavy tails, like this Student's t."""
_STEPS = 50
_MOST_POINTS = 2000


def arm_position(sample: Sample, arm: Label | None) -> int:
    """The arm to set against the control."""
    arms = sample.arms
    position = (None if arms.many else 1) if arm is None else arms.position(arm)
    if not position:
        raise DataError(
            f"arm= must name the arm to compare with the control, {arms.labels[0]!r}: one of "
            f"{listing(arms.labels[1:], 20)}."
        )
    return position


def benefit_frame(fitted: FittedSample, rows: Table | None, arm: int, alpha: float) -> pd.DataFrame:
    """For some rows, or for the population's own."""
    from scipy.special import stdtr

    sample, reach = fitted.evaluator.sample, critical_value(alpha, _DEGREES)
    fit, prices = fitted.benefits.fit(fitted.trainer.all_rows), [sample.prices[a] for a in (0, arm)]
    names = sample.recorded_names
    if rows is None:
        table, index = sample.features(names)[sample.valued], sample.own_index(sample.valued)
        costs = sample.costs[sample.valued][:, [0, arm]]
    else:
        frame = as_frame(rows, "rows")
        features = [Feature.of(column) for _, column in sample.features(names).items()]
        table, index = read_features(frame, features, "study"), frame.index
        costs = costs_in(read_features(frame, list(map(Feature, cost_columns(prices)))), prices)

    gross, variance = fit.model.means(table)[:, arm - 1], fit.variances(table)[:, arm - 1]
    scale = np.sqrt(variance * (_DEGREES - 2) / _DEGREES)
    low, high = sample.outcome.limits
    ends = np.array([gross, gross - reach * scale, gross + reach * scale])
    net = np.clip(ends, low - high, high - low) - (costs[:, 1] - costs[:, 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        chance = stdtr(_DEGREES, np.nan_to_num(net[0] / scale, nan=-np.inf))
    estimate, lower, upper = net if sample.sign > 0 else -net[[0, 2, 1]]
    columns = {"estimate": estimate, "lower": lower, "upper": upper, "chance": chance}
    return pd.DataFrame(columns, index=index)


def plot_benefit(
    frame: pd.DataFrame, sample: Sample, by: str | None, arm: int, alpha: float, ax: Any
) -> Any:
    """`frame` is that of the population's rows."""
    ax, mass, arms = axes(ax, (6.4, 4.4)), sample.mass[sample.valued], sample.arms
    helped = np.average(sample.sign * frame["estimate"] > 0, weights=mass)
    note = f"It is expected to help {helped:.0%} of {sample.population.words}"
    note += ", net of cost." if sample.priced else "."
    note += f" The {coverage(alpha)} intervals hold on average over these people, not for each."
    if by is None:
        label = _in_order(ax, frame.assign(mass=mass), sample.sign)
    else:
        label = _against(ax, frame, sample.features([by])[by][sample.valued])
    zero_line(ax)
    what = f"{arms.names[arm]} over {arms.names[0]}" if arms.many else "treatment"
    return finish(ax, f"Each person's benefit from {what}", label, outcome_axis(sample, True), note)


def _in_order(ax: Any, frame: pd.DataFrame, sign: float) -> str:
    from matplotlib.ticker import PercentFormatter

    frame = frame[frame["mass"] > 0].sort_values("estimate", ascending=sign < 0, kind="stable")
    share = (frame["mass"].cumsum() - frame["mass"] / 2) / frame["mass"].sum()
    frame = frame.assign(share=share.to_numpy())
    # Neighbours in rank differ in their errors, so the band is their mean.
    steps = frame.groupby((frame["share"] * _STEPS).astype(int).to_numpy()).mean()
    ax.fill_between(*(steps[n] for n in ("share", "lower", "upper")), color=BLUE, alpha=0.18, lw=0)
    shown = frame.iloc[:: len(frame) // _MOST_POINTS + 1]
    ax.plot(shown["share"], shown["estimate"], color=BLUE)
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return "share of people, from the largest benefit down"


def _against(ax: Any, frame: pd.DataFrame, column: pd.Series) -> str:
    rng = np.random.default_rng(0)
    shown = rng.permutation(len(frame))[:_MOST_POINTS]
    x, frame = positions(column.iloc[shown], ax.set_xticks, rng), frame.iloc[shown]
    ax.vlines(x, frame["lower"], frame["upper"], color=GREY, alpha=0.08, linewidth=1)
    ax.scatter(x, frame["estimate"], 7, color=BLUE, alpha=0.6, linewidths=0, zorder=3)
    return str(column.name)
