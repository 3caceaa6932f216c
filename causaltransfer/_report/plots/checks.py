"""Plots of the diagnostics."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import is_factor, level_label
from ..._data.sample import Sample
from ..._diagnostics.robustness import Robustness
from ..._inference.estimate import critical_value
from ..._inference.terms import Term
from ..._types import Bools, Floats
from ..sections.describe import POPULATION_WORDS
from .style import (
    BLUE,
    GREY,
    ORANGE,
    SERIES,
    arm_style,
    axes,
    coverage,
    finish,
    fitted,
    outcome_axis,
    sentence,
    shortened,
    zero_line,
)

_MOST_COVARIATES = 15
_ESTIMATORS = {"direct": "Direct\n(outcome model)", "ipw": "IPW\n(weights)", "se": "SE\n(both)"}


def plot_estimators(
    found: Robustness, term: Term, df: float, alpha: float, sample: Sample, ax: Any
) -> Any:
    ax, labels, margin = axes(ax, (6.4, 3.2)), [], critical_value(alpha, df)
    for place, (name, (colour, marker, _)) in enumerate(zip(found.estimates, SERIES, strict=False)):
        value, error = found.estimates.loc[term.name, name], found.std_errs.loc[term.name, name]
        reach = None if np.isnan(error) else margin * error
        ax.errorbar(value, place, xerr=reach, color=colour, marker=marker, capsize=4)
        labels.append(_ESTIMATORS[name] + ("\nno interval" if reach is None else ""))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if term.null is not None:
        zero_line(ax, vertical=True)
    title = f"{sentence(term.label)} in {POPULATION_WORDS[sample.population]}"
    note = f"Three estimators with {coverage(alpha)} intervals. With right models they agree."
    return finish(ax, title, outcome_axis(sample, term.null is not None), note=note)


def plot_density_ratio(sample: Sample, ratio: Floats, ess: float, ax: Any) -> Any:
    """How much denser the population is than the source, in the rows of each."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    ax, values = axes(ax), np.clip(ratio, 1e-4, 1e6)
    low, high = np.nanmin(values) / 1.01, np.nanmax(values) * 1.01
    bins, known = np.geomspace(low, high, 41), ~np.isnan(ratio)
    groups = {"source": (sample.source, sample.weights), "population": (sample.valued, sample.mass)}
    for (name, (rows, weights)), (colour, _, line) in zip(groups.items(), SERIES, strict=False):
        _histogram(ax, values, rows & known, weights, bins, colour, line, name)
    ax.set_xscale("log")
    if high / low < 8:
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    title = f"Overlap: the {sample.source.sum():,} source rows count as {ess:,.{int(ess < 100)}f}"
    note = "People far to the right have few like them in the source."
    return finish(ax, title, "density of the population over the source's", "share of rows", note)


def plot_propensity(sample: Sample, propensity: Floats, ax: Any) -> Any:
    """The chance of treatment in each arm or, with more arms, each row's chance of its own."""
    ax, arms = axes(ax), sample.arms
    columns = [propensity[:, arm if arms.many else 1] for arm in range(len(arms))]
    seen = np.concatenate([c[rows] for c, rows in zip(columns, sample.in_arm, strict=True)])
    bins = np.linspace(max(seen.min() - 0.01, 0), min(seen.max() + 0.01, 1), 41)
    for arm, (values, rows) in enumerate(zip(columns, sample.in_arm, strict=True)):
        line, name = SERIES[arm % len(SERIES)][2], fitted(arms.names[arm], 30)
        _histogram(ax, values, rows, sample.weights, bins, arm_style(arm)[0], line, name)
    label = (
        "chance of the arm received"
        if arms.many
        else f"chance that {arms.column} = {arms.labels[1]}"
    )
    note = "Rows with a chance near 0 of their own arm get large weights."
    return finish(ax, "Overlap of the arms", label, "share of the arm's rows", note)


def plot_balance(table: pd.DataFrame, betweens: list[str], sample: Sample, ax: Any) -> Any:
    """A panel of rows for each comparison, one below the other on the same axis."""
    from matplotlib.ticker import MaxNLocator

    table, many = _without_mirror_images(table, sample), sample.arms.many
    headings = {
        "sample": "Source against population",
        "arm": "Furthest arm against control" if many else "Treated against control",
    }
    shown = min(len(table), _MOST_COVARIATES)
    ax = axes(ax, (7.0, 2.2 + 0.27 * len(betweens) * (shown + 1)))
    ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
    ticks: dict[float, str] = {}
    for panel, between in enumerate(betweens):
        pair = table[[f"{between}_before", f"{between}_after"]]
        pair = pair.iloc[np.argsort(-pair.abs().max(axis=1).to_numpy(), kind="stable")[:shown]]
        top = panel * (shown + 1.4)
        before, after, places = pair.iloc[:, 0], pair.iloc[:, 1], top + 1 + np.arange(shown)
        first = [None, None] if panel else ["before weighting", "after weighting"]
        ax.text(
            0.01,
            top,
            headings[between],
            transform=ax.get_yaxis_transform(),
            va="center",
            weight="bold",
            size=9,
        )
        ax.hlines(places, before, after, color=GREY, linewidth=0.6)
        ax.plot(before, places, "s", color=ORANGE, markerfacecolor="none", label=first[0])
        ax.plot(after, places, "o", color=BLUE, label=first[1])
        ax.vlines(0, top + 0.5, top + shown + 0.5, color=GREY, linewidth=0.8, zorder=0)
        ticks |= {
            place: shortened(name, 34) for place, name in zip(places, pair.index, strict=True)
        }
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(len(betweens) * (shown + 1.4) - 0.7, -0.7)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    note = f"The worst {shown} of {len(table)} covariates and levels." if shown < len(table) else ""
    return finish(ax, "Balance of the covariates", "difference in standard deviations", note=note)


def _without_mirror_images(table: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """The two levels of a factor differ in sign alone, so one stands for both."""
    factors = (column for _, column in sample.table.items() if is_factor(column))
    pairs = (column for column in factors if len(column.cat.categories) == 2)
    firsts = [f"{column.name} = {level_label(column.cat.categories[0])}" for column in pairs]
    return table.drop(index=firsts, errors="ignore")


def _histogram(
    ax: Any,
    values: Floats,
    rows: Bools,
    weights: Floats,
    bins: Floats,
    colour: str,
    line: str,
    name: str,
) -> None:
    if rows.any():
        share = np.histogram(values[rows], bins, weights=weights[rows])[0] / weights[rows].sum()
        ax.stairs(share, bins, fill=True, color=colour, alpha=0.25)
        ax.stairs(share, bins, color=colour, linestyle=line, label=name)
