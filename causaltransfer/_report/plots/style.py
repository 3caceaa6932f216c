"""What all plots share. The colours are Okabe and Ito's, for colour-blind readers."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._errors import import_extra
from ..render.escape import plot_label

BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"
SERIES = ((BLUE, "o", "-"), (ORANGE, "s", "--"), (GREEN, "^", ":"), (RED, "D", "-."))
ARM_COLOURS = (ORANGE, BLUE)
ARM_WORDS = ("do not treat", "treat")


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The given axes, or those of a new figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Any, title: str, x: str = "", y: str = "") -> Any:
    """Label the axes in the user's words, and put a legend below them if anything is labelled."""
    ax.set(title=plot_label(title), xlabel=plot_label(x), ylabel=plot_label(y))
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        from matplotlib.transforms import offset_copy

        below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
        columns = 4 if sum(map(len, labels)) < 56 else 2
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
            frameon=False,
        )
    return ax


def band(ax: Any, frame: pd.DataFrame, x: str, series: int = 0, label: str | None = None) -> None:
    """Estimates against x, with their intervals."""
    colour, marker, line = SERIES[series]
    frame, label = frame.sort_values(x), label and plot_label(label)
    if len(frame) == 1:
        ax.vlines(frame[x], frame["lower"], frame["upper"], color=colour)
    ax.fill_between(frame[x], frame["lower"], frame["upper"], color=colour, alpha=0.18, linewidth=0)
    dots = marker if len(frame) <= 12 else ""
    ax.plot(frame[x], frame["estimate"], color=colour, linestyle=line, marker=dots, label=label)


def zero_line(ax: Any, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.8, zorder=0)


def coverage(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
