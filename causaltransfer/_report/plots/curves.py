"""Plots of the gain along a family of rules, beside that of a lottery."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._data.sample import Sample
from .style import GREY, SERIES, axes, band, coverage, finish, fitted, outcome_axis, zero_line


def plot_threshold(
    curve: pd.DataFrame,
    effects: Sequence[float],
    feature: str,
    sample: Sample,
    alpha: float,
    ax: Any,
) -> Any:
    """`effects` has the average effect of each arm but the control."""
    ax, arms = axes(ax, (6.8, 4.6)), sample.arms
    for series, (keys, part) in enumerate(
        curve.groupby(["arm", "treat"] if arms.many else ["treat"], sort=False)
    ):
        arm = series // 2 + 1
        verb = f"give {arms.names[arm]}" if arms.many else "treat"
        band(ax, part, "threshold", series, f"{verb} {keys[-1]} the threshold")
        lottery, colour = part["share"] * effects[arm - 1], SERIES[series % len(SERIES)][0]
        ax.plot(part["threshold"], lottery, color=colour, linewidth=0.9, linestyle=(0, (1, 2)))
    ax.plot(
        [],
        [],
        color=GREY,
        linewidth=0.9,
        linestyle=(0, (1, 2)),
        label="a lottery for as many people",
    )
    zero_line(ax)
    note = f"Pointwise {coverage(alpha)} bands. The curves are in-sample, so a peak is optimistic."
    title, y = f"Gain over {arms.everyone(0)}, by threshold", outcome_axis(sample, True)
    return finish(ax, title, f"threshold of {feature}", y, note)


def plot_budget(
    curve: pd.DataFrame, effects: Sequence[float], sample: Sample, alpha: float, ax: Any
) -> Any:
    ax, arms = axes(ax, (6.4, 4.4)), sample.arms
    band(ax, curve, "budget", label="the best tree within the budget")
    best, budgets = (
        int(np.argmax(sample.sign * np.array(effects))),
        np.array([0, curve["budget"].max()]),
    )
    label = f"a lottery for {arms.names[best + 1]}" if arms.many else "a lottery"
    ax.plot(budgets, budgets * effects[best], color=GREY, linestyle="--", label=fitted(label, 40))
    zero_line(ax)
    note = f"Valued on held-out rows, with a pointwise {coverage(alpha)} band."
    title, y = f"Gain over {arms.everyone(0)}, by budget", outcome_axis(sample, True)
    return finish(ax, title, "budget (largest share treated)", y, note)
