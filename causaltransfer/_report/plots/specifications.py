"""The specification curve: estimates in order, above a matrix of the choices behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..sections.specifications import MAIN
from .style import BLUE, GREY, RED, axes, fitted, sentence, shortened

_MOST_LEVELS = 12
_CURVE_ROWS = 13
"""The height of the curve, in rows of the matrix."""


def plot_specifications(
    rows: pd.DataFrame, arguments: Sequence[str], failed: int, label: str | None, ax: Any
) -> Any:
    """Draw one term's rows, with a `label` if it is a contrast. Both parts share one axes."""
    rows = rows.reset_index(drop=True)
    # An argument with very many values, such as a seed, would only add a diagonal of dots.
    shown = [argument for argument in arguments if 1 < rows[argument].nunique() <= _MOST_LEVELS]
    choices = [(argument, level) for argument in shown for level in rows[argument].unique()]
    rows = rows.sort_values("estimate", kind="stable").assign(x=np.arange(len(rows)))
    ax = axes(ax, (8, 4.2 + 0.22 * (len(choices) + len(shown))))
    low, high = rows["lower"].min(), rows["upper"].max()
    if label is not None:
        low, high = min(low, 0), max(high, 0)
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    step = ((high - low) or 1.0) / _CURVE_ROWS
    size = float(np.clip(250 / len(rows), 2, 6))
    _draw_curve(ax, rows, size)

    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low - step / 2, high + step / 2)
    ticks = {y: f"{y:z.10g}" for y in values if low - step <= y <= high + step}
    y = low - step
    for k, (argument, level) in enumerate(choices):
        if k == 0 or argument != choices[k - 1][0]:
            ax.axhline(y - (k > 0) * 0.75 * step, color=GREY, linewidth=0.8 if k == 0 else 0.4)
            y -= (k > 0) * 0.5 * step
        y -= step
        x = rows["x"][rows[argument] == level]
        ax.plot(x, np.full(len(x), y), "s", color="#444444", markersize=0.8 * size)
        ticks[y] = shortened(f"{argument}: {level}", 44)
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(-0.7, len(rows) - 0.3), ylim=(y - step * bool(choices), high + step))

    if len(rows) <= 25 and rows["variant"].str.len().max() <= 24:
        names = [shortened(name, 24) for name in rows["variant"]]
        ax.set_xticks(rows["x"], names, rotation=35, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks([])
    ax.set_xlabel("Variants in order of their estimate" + (f" ({failed} failed)" if failed else ""))
    title = f"{sentence(label or rows['term'].iloc[0])}, with 95% intervals"
    ax.set_title(fitted(title, 60), loc="left", pad=22)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=0.8,
    )
    return ax


def _draw_curve(ax: Any, rows: pd.DataFrame, size: float) -> None:
    main, poor = rows["variant"] == MAIN, rows["poor_overlap"]
    for name, among, colour, marker in (
        ("variant", ~main & ~poor, BLUE, "o"),
        ("main", main & ~poor, "black", "D"),
        ("poor overlap", poor, RED, "X"),
    ):
        if len(part := rows[among]):
            ax.vlines(part["x"], part["lower"], part["upper"], color=colour, linewidth=size / 4)
            ax.plot(part["x"], part["estimate"], marker, color=colour, markersize=size, label=name)
    for x in rows["x"][main]:
        ax.axvspan(x - 0.4, x + 0.4, color=GREY, alpha=0.12, linewidth=0)
