"""An experiment's figure. Each method has its own colour, marker and line."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import import_extra
from .._report.plotting import BLUE, GREEN, GREY, ORANGE, RED
from .experiments import EVERYONE, ORACLE, REFERENCES, Experiment
from .tables import TITLES

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
_STYLES = {
    ORACLE: ("#000000", "", ":"),
    EVERYONE: (GREY, "x", "--"),
    "Direct": (ORANGE, "s", "-"),
    "IPW": ("#CC79A7", "^", "-."),
    "SE": (BLUE, "o", "-"),
    "SE, auto, tree": ("#56B4E9", "v", "-"),
    "SE, auto, MLP": (GREEN, "D", "-"),
    "Direct, auto, MLP": (RED, "P", "-"),
}


def draw(experiment: Experiment, runs: pd.DataFrame, summary: pd.DataFrame) -> Any:
    """A matplotlib figure that belongs to no window."""
    module = import_extra("matplotlib.figure", "plot", "Drawing the figure")
    figure = module.Figure(figsize=(11, 6.6 if experiment.varied else 3.8), layout="constrained")
    figure.suptitle(experiment.title)
    if experiment.varied:
        _curves(figure, experiment, summary)
    else:
        _strips(figure, experiment, runs)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _curves(figure: Any, experiment: Experiment, summary: pd.DataFrame) -> None:
    *panels, fitted, key = figure.subplots(2, 3).ravel()
    for label in experiment.labels:
        rows = summary[summary["method"] == label]
        color, marker, line = _STYLES[label]
        style = {"color": color, "marker": marker, "linestyle": line, "markerfacecolor": "none"}
        for ax, measure in zip(panels, TITLES, strict=True):
            if (label, measure) == (ORACLE, "regret"):
                continue
            x, mean, error = rows["setting"], rows[measure], rows[f"{measure}_std_err"]
            ax.plot(x, mean, label=label, **style)
            ax.fill_between(x, mean - error, mean + error, color=color, alpha=0.15, linewidth=0)
        if label not in REFERENCES:
            fitted.plot(rows["setting"], rows["fitted"], **style)
    for ax, title in zip([*panels, fitted], [*TITLES.values(), "Runs fitted"], strict=True):
        ax.set(xlabel=experiment.varied, ylabel=title, xlim=fitted.get_xlim())
    _log_if_positive(panels[1].set_yscale, summary.loc[summary["method"] != ORACLE, "regret"])
    fitted.set_ylim(-0.05 * summary["runs"].max(), 1.05 * summary["runs"].max())
    fitted.locator_params(axis="y", integer=True)
    key.axis("off")
    key.legend(
        *panels[0].get_legend_handles_labels(),
        loc="center",
        frameon=False,
        title="Mean of the fitted runs,\nand one standard error",
    )


def _strips(figure: Any, experiment: Experiment, runs: pd.DataFrame) -> None:
    labels = experiment.labels[1:]
    panels = figure.subplots(1, 2, sharey=True)
    names = []
    for height, label in enumerate(labels):
        own = runs[runs["method"] == label]
        rows = own[~own["failed"]]
        names.append(
            label if len(rows) == len(own) else f"{label}\n{len(rows)} of {len(own)} fitted"
        )
        color, marker, _ = _STYLES[label]
        heights = height + np.linspace(-0.25, 0.25, len(rows) + 2)[1:-1]
        for ax, measure in zip(panels, ("regret", "policy_error"), strict=True):
            ax.plot(rows[measure], heights, marker, color=color, markersize=4, alpha=0.7)
            ax.plot([rows[measure].mean()] * 2, [height - 0.38, height + 0.38], color="black")
            ax.set_xlabel(f"{TITLES[measure]} in each run, and its mean")
    _log_if_positive(panels[0].set_xscale, runs.loc[runs["method"] != ORACLE, "regret"])
    panels[0].set_yticks(range(len(labels)), names)
    panels[0].invert_yaxis()


def _log_if_positive(set_scale: Any, values: pd.Series) -> None:
    """Regrets span orders of magnitude, but a log scale would hide one that is zero."""
    if values.min() > 0 and values.max() > 20 * values.min():
        set_scale("log")
