"""Plots of the estimates and their diagnostics."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._data.sample import Sample
from ..._diagnostics.robustness import Robustness
from ..._inference.terms import Term
from ..._rewards.carrying import ESTIMATOR_NAMES
from ..._types import Floats
from ..render.escape import plot_label
from ..sections.describe import POPULATION_WORDS
from .style import BLUE, GREY, ORANGE, SERIES, axes, band, coverage, finish, zero_line

_MOST_COVARIATES = 25


def plot_estimators(
    found: Robustness, term: Term, margin: float, alpha: float, sample: Sample, ax: Any
) -> Any:
    """`margin` is the number of errors on each side of an estimate."""
    ax, labels = axes(ax, (6.4, 2.8)), []
    for place, (name, (colour, marker, _)) in enumerate(zip(found.estimates, SERIES, strict=False)):
        value, error = found.estimates.loc[term.name, name], found.std_errs.loc[term.name, name]
        reach = None if np.isnan(error) else margin * error
        ax.errorbar(value, place, xerr=reach, color=colour, marker=marker, capsize=4)
        labels.append(ESTIMATOR_NAMES[name] + "\n(no interval)" * (reach is None))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if term.null is not None:
        zero_line(ax, vertical=True)
    title = f"{term.name} in {POPULATION_WORDS[sample.population]}, {coverage(alpha)} intervals"
    return finish(ax, title, sample.outcome.name)


def plot_overlap(sample: Sample, ratio: Floats, propensity: Floats, ess: float, ax: Any) -> Any:
    """The density ratio in each sample or, with no target, the propensity in each arm."""
    ax = axes(ax)
    if sample.population == "source":
        values, label = (
            propensity[:, 1],
            f"chance that {sample.arms.column} = {sample.arms.labels[1]}",
        )
        groups = {"treated": sample.arm == 1, "control": sample.arm == 0}
        bins, title = np.linspace(0, 1, 41), "Overlap of the arms"
    else:
        values, label = np.clip(ratio, 1e-4, 1e6), "density of the population over the source's"
        groups = {"source": sample.source, "target": ~sample.source & ~np.isnan(ratio)}
        bins = np.geomspace(min(np.nanmin(values), 0.1), max(np.nanmax(values), 10), 41)
        title = (
            f"Overlap: the {sample.source.sum():,} source rows count as {ess:,.{int(ess < 100)}f}"
        )
        ax.set_xscale("log")
    for (name, rows), (colour, _, line) in zip(groups.items(), SERIES, strict=False):
        if rows.any():
            share = np.histogram(values[rows], bins, weights=sample.weights[rows])[0]
            ax.stairs(share / share.sum(), bins, fill=True, color=colour, alpha=0.25)
            ax.stairs(share / share.sum(), bins, color=colour, linestyle=line, label=name)
    return finish(ax, title, label, "share of rows")


def plot_balance(table: pd.DataFrame, between: str, ax: Any) -> Any:
    before, after = table[f"{between}_before"], table[f"{between}_after"]
    worst = np.argsort(np.maximum(before.abs(), after.abs()).to_numpy())[-_MOST_COVARIATES:]
    before, after, places = before.iloc[worst], after.iloc[worst], np.arange(len(worst))
    ax = axes(ax, (6.4, 2.0 + 0.25 * len(worst)))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
    ax.hlines(places, before, after, color=GREY, linewidth=0.6)
    ax.plot(before, places, "s", color=ORANGE, markerfacecolor="none", label="before weighting")
    ax.plot(after, places, "o", color=BLUE, label="after weighting")
    ax.set_yticks(places, [plot_label(name) for name in before.index])
    ax.set_ylim(-0.6, len(worst) - 0.4)
    zero_line(ax, vertical=True)
    title = "Source less population" if between == "sample" else "Treated less control"
    title += f" (worst {len(worst)} of {len(table)})" * (len(worst) < len(table))
    return finish(ax, title, "standardized difference")


def plot_threshold(curve: pd.DataFrame, feature: str, outcome: str, alpha: float, ax: Any) -> Any:
    ax = axes(ax)
    for series, (side, part) in enumerate(curve.groupby("treat", sort=False)):
        band(ax, part, "threshold", series, f"treat {side} the threshold")
    zero_line(ax)
    title = f"Gain over treating no one, {coverage(alpha)} pointwise bands"
    title += "\n(in-sample: a peak is optimistic)"
    return finish(ax, title, f"threshold of {feature}", outcome)


def plot_budget(curve: pd.DataFrame, outcome: str, alpha: float, ax: Any) -> Any:
    ax = axes(ax)
    band(ax, curve, "budget")
    zero_line(ax)
    title = f"Honest gain over treating no one, {coverage(alpha)} band"
    return finish(ax, title, "budget (largest share treated)", outcome)
