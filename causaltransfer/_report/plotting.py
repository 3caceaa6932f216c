"""What all plots share. The colours are Okabe and Ito's, for colour-blind readers."""

from __future__ import annotations

import contextvars
import io
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from .._exceptions import import_extra
from .escape import one_line, plot_label

BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"
SERIES = ((BLUE, "o", "-"), (ORANGE, "s", "--"), (GREEN, "^", ":"), (RED, "D", "-."))
_ARM_COLOURS = (ORANGE, BLUE, GREEN, "#CC79A7", "#56B4E9", RED, "#000000", "#999933")
_ARM_MARKERS = "xo^sDvP"
_FOR_A_FILE = contextvars.ContextVar("for_a_file", default=False)
# Without these, a figure records the time at which it was drawn, or the library's version.
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {"Software": None}}


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    """The given axes, or those of a new figure."""
    if ax is None:
        if _FOR_A_FILE.get():
            new = import_extra("matplotlib.figure", "plot", "Plotting").Figure
        else:
            new = import_extra("matplotlib.pyplot", "plot", "Plotting").figure
        ax = new(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rendered(plot: Callable[[], Any], form: str, dpi: int) -> tuple[bytes, Any]:
    """A plot as the content of a file, in matplotlib's default style, and the plot's axes.

    pyplot never learns of the figure, so the user's backend, figures and settings stay as they are.
    """
    style = import_extra("matplotlib.style", "plot", "Drawing figures")
    buffer, token = io.BytesIO(), _FOR_A_FILE.set(True)
    try:
        with style.context(["default", {"svg.hashsalt": "causaltransfer"}]):
            ax = plot()
            ax.figure.savefig(buffer, format=form, dpi=dpi, metadata=_UNDATED[form])
    finally:
        _FOR_A_FILE.reset(token)
    return buffer.getvalue(), ax


def arm_style(arm: int) -> tuple[str, str]:
    """An arm's colour and marker. No two of twenty arms share both."""
    return _ARM_COLOURS[arm % len(_ARM_COLOURS)], _ARM_MARKERS[arm % len(_ARM_MARKERS)]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def fitted(text: object, width: int, most_lines: int = 3) -> str:
    """Text for a plot, wrapped so that it fits."""
    lines = [
        line
        for paragraph in str(text).split("\n")
        for line in textwrap.wrap(one_line(paragraph), width, max_lines=most_lines, placeholder="…")
    ]
    return plot_label("\n".join(lines))


def shortened(text: str, most: int) -> str:
    """Cut from the middle, since formulas that are compared tend to differ at the end."""
    text = one_line(text)
    return plot_label(
        text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 + 1 :]}"
    )


def finish(ax: Any, title: str, x: str = "", y: str = "", note: str = "") -> Any:
    """Label the axes in the user's words, and put a legend below them if anything is labelled.

    The `note` stands in small type under the title.
    """
    box, (wide, high) = ax.get_position(), ax.figure.get_size_inches()
    longest_tick = max(
        (len(line) for tick in ax.get_yticklabels() for line in tick.get_text().splitlines()),
        default=0,
    )
    wide, high = max(wide * box.width - 0.07 * max(longest_tick - 8, 0), 2.5), high * box.height
    note = fitted(note, int(15 * wide), 4)
    pad = 6 + 12 * len(note.splitlines())
    ax.set_title(fitted(title, int(12 * wide)), loc="left", pad=pad)
    if note:
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
        ax.annotate(note, (0, 1), (0, 4), size=9, alpha=0.8, **place)
    x, y = fitted(x, int(13 * wide)), fitted(y, max(int(12 * high), 20))
    ax.set(xlabel=x, ylabel=y)
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        from matplotlib.transforms import offset_copy

        below = offset_copy(
            ax.transAxes, ax.figure, y=-22 - 12 * len(x.splitlines()), units="points"
        )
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
    colour, marker, line = SERIES[series % len(SERIES)]
    frame, label = frame.sort_values(x), label and fitted(label, 40)
    if len(frame) == 1:
        ax.vlines(frame[x], frame["lower"], frame["upper"], color=colour)
    ax.fill_between(frame[x], frame["lower"], frame["upper"], color=colour, alpha=0.18, linewidth=0)
    robust_marks(ax, frame[x], frame, colour)
    dots = marker if len(frame) <= 12 else ""
    ax.plot(frame[x], frame["estimate"], color=colour, linestyle=line, marker=dots, label=label)


def robust_marks(
    ax: Any, places: Any, frame: pd.DataFrame, colour: str, horizontal: bool = False
) -> None:
    """A tick at each robust limit that the frame has, beside an interval that is too narrow."""
    if "robust_lower" not in frame or frame["robust_lower"].isna().all():
        return
    label = "robust limits, where the interval is too narrow"
    for end in ("robust_lower", "robust_upper"):
        named = None if label in ax.get_legend_handles_labels()[1] else label
        x, y, marker = (frame[end], places, "|") if horizontal else (places, frame[end], "_")
        ax.scatter(x, y, 50, colour, marker=marker, linewidths=1, label=named)


def zero_line(ax: Any, vertical: bool = False) -> None:
    (ax.axvline if vertical else ax.axhline)(0, color=GREY, linewidth=0.8, zorder=0)


def coverage(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
