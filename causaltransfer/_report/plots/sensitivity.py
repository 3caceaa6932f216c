"""Plots of the sensitivity analyses."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._inference.terms import contrasts, find_term
from ..._sensitivity.concept import Sensitivity
from ..._sensitivity.confounding import Confounding
from ..._sensitivity.family import ShiftFamily
from ..._sensitivity.tipping import TippingPoint
from ..._sensitivity.worst_case import WorstCase
from ..render.escape import plot_label
from .style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    axes,
    band,
    coverage,
    finish,
    fitted,
    outcome_axis,
    sentence,
    zero_line,
)


def plot_concept(found: Sensitivity, term: str | None, ax: Any) -> Any:
    shown = contrasts(found.terms)[0] if term is None else find_term(found.terms, term)
    frame, names, family = (
        found.frame[found.frame["term"] == shown.name],
        found.varied,
        found.family,
    )
    title, notes = f"{sentence(shown.label)} under concept shift", []
    for name in names[2:]:  # a plot has two axes, so the others stay nearest to neutral
        held = min(frame[name].unique(), key=lambda value: abs(value - family.neutral[name]))
        frame = frame[frame[name] == held]
        notes.append(f"At {name} = {held:g}.")
    ax, outcome = axes(ax), outcome_axis(family.evaluator.sample, shown.null is not None)
    if len(names) > 1:
        _surface(ax, frame, family, names[0], names[1], shown.null is not None)
        return finish(ax, title, _axis(family, names[0]), _axis(family, names[1]), " ".join(notes))
    band(ax, frame, names[0])
    if shown.null is not None:
        zero_line(ax)
    note = f"With a pointwise {coverage(found.alpha)} band."
    return finish(ax, title, _axis(family, names[0]), outcome, note)


def plot_tipping(found: TippingPoint, ax: Any) -> Any:
    ax, row = axes(ax), found.frame.iloc[0]
    band(ax, found.curves[found.curves["term"] == row["term"]], row["parameter"])
    zero_line(ax)
    ax.locator_params(axis="x", nbins=6)
    marks = [
        (found.family.neutral[row["parameter"]], "no shift", GREY, "-"),
        (row["interval_zero"], "interval reaches 0", ORANGE, "--"),
        (row["estimate_zero"], "estimate is 0", RED, ":"),
    ]
    for place, label, colour, line in marks:
        if np.isfinite(place):
            ax.axvline(place, color=colour, linestyle=line, label=label)
    outcome = outcome_axis(found.family.evaluator.sample, True)
    return finish(
        ax,
        f"The shift that undoes {found.terms[row['term']].label}",
        _axis(found.family, row["parameter"]),
        outcome,
    )


def plot_worst_case(found: WorstCase, ax: Any) -> Any:
    ax, outcome = axes(ax), outcome_axis(found.sample, True)
    for series, (name, part) in enumerate(found.frame.groupby("policy", sort=False)):
        band(ax, part, "gamma", series, f"{name} policy")
    zero_line(ax)
    x = "gamma (largest change in the effect)"
    return finish(ax, f"Worst-case gain over {found.baseline}", x, outcome)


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


def _axis(family: ShiftFamily, parameter: str) -> str:
    arms, among = family.evaluator.sample.arms, family.parameter(parameter).arms
    who = f"the {arms.phrase(among[0])}" if len(among) == 1 else "every arm but the control"
    change = "factor on" if family.parameter(parameter).is_scale else "amount added to"
    return f"{change} the {'log-odds' if family.log_odds else 'mean'} of {who} ({parameter})"


def _surface(
    ax: Any, frame: pd.DataFrame, family: ShiftFamily, x: str, y: str, contrast: bool
) -> None:
    from matplotlib.colors import CenteredNorm

    grids = {c: frame.pivot_table(c, y, x) for c in ("estimate", "lower", "upper")}
    xs, ys = grids["estimate"].columns, grids["estimate"].index
    style = {"cmap": "PuOr", "norm": CenteredNorm()} if contrast else {"cmap": "cividis"}
    filled = ax.contourf(xs, ys, grids["estimate"], 14, alpha=0.75, **style)
    ax.figure.colorbar(
        filled, ax=ax, label=fitted(outcome_axis(family.evaluator.sample, contrast), 36)
    )
    lines = {"estimate is 0": ("-", ["estimate"]), "interval reaches 0": ("--", ["lower", "upper"])}
    for label, (line, columns) in lines.items():
        crossing = [
            grids[c] for c in columns if grids[c].min(axis=None) < 0 < grids[c].max(axis=None)
        ]
        for grid in crossing:
            ax.contour(xs, ys, grid, [0], colors="black", linestyles=line, linewidths=1.2)
        if crossing:
            ax.plot([], [], line, color="black", label=label)
    if xs[0] <= family.neutral[x] <= xs[-1] and ys[0] <= family.neutral[y] <= ys[-1]:
        ax.plot(
            family.neutral[x],
            family.neutral[y],
            "o",
            color="black",
            label="no shift",
            clip_on=False,
        )
