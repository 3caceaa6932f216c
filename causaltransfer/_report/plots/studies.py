"""The forest plot of several studies."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data.columns import level_label
from ..._diagnostics.studies.comparison import StudyComparison
from ..sections.describe import POPULATION_WORDS
from .style import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    coverage,
    finish,
    outcome_axis,
    sentence,
    shortened,
    zero_line,
)


def plot_forest(found: StudyComparison, ax: Any) -> Any:
    frame, pooled, places = found.frame, found.pooled, np.arange(len(found.frame))
    ax = axes(ax, (6.4, 2.9 + 0.24 * len(frame)))
    ax.axvline(pooled.value, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.hlines(places, frame["lower"], frame["upper"], color=BLUE, linewidth=1.2)
    # A marker's area shows its study's precision, and a hollow one poor overlap.
    errors, poor = frame["std_err"].to_numpy(), (frame["note"] != "").to_numpy()
    areas = 12 + 70 * (errors.min(initial=np.inf) / np.maximum(errors, 1e-300)) ** 2
    for rows, face, label in ((~poor, BLUE, None), (poor, "white", "poor overlap")):
        if rows.any():
            style = {"marker": "s", "facecolor": face, "edgecolor": BLUE, "zorder": 3}
            ax.scatter(frame["estimate"][rows], places[rows], areas[rows], label=label, **style)
    labels, below = [shortened(level_label(label), 24) for label in frame.index], len(frame) + 0.5
    lower, upper = pooled.conf_int(found.alpha)
    corners = [lower, pooled.value, upper, pooled.value], below + np.array([0, 0.35, 0, -0.35])
    ax.fill(*corners, color=ORANGE, zorder=3)
    ticks = dict(zip(places.tolist(), labels, strict=True)) | {below: "all studies"}
    if np.isfinite(found.prediction_interval).all():
        ax.hlines(below + 1, *found.prediction_interval, color=ORANGE, linewidth=3)
        ticks[below + 1] = "a new site"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(max(ticks) + 0.7, -0.7)
    zero_line(ax, vertical=True)
    title = f"{sentence(found.term.label)} in {POPULATION_WORDS[found.sample.population]}"
    note = f"By {found.studies.column}, with {coverage(found.alpha)} intervals."
    if found.left_out:
        note += f" {len(found.left_out)} more cannot be fitted alone."
    return finish(ax, title, outcome_axis(found.sample, True), note=note)
