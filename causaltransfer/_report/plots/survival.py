"""The plot of each arm's survival."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._data.arms import Arms
from .style import SERIES, arm_style, axes, coverage, finish, fitted


def plot_survival(
    curves: pd.DataFrame, arms: Arms, where: str, alpha: float, stepped: bool, ax: Any
) -> Any:
    """`stepped` says that the curves are known at every time at which they fall."""
    ax = axes(ax, (6.4, 4.4))
    step, drawstyle = ("post", "steps-post") if stepped else (None, "default")
    for arm, (_, curve) in enumerate(curves.groupby("arm", sort=False)):
        colour, line, time = arm_style(arm)[0], SERIES[arm % len(SERIES)][2], curve["time"]
        limits = curve["lower"], curve["upper"]
        ax.fill_between(time, *limits, step=step, color=colour, alpha=0.18, linewidth=0)
        label = fitted(arms.names[arm], 40)
        ax.plot(time, curve["estimate"], color=colour, ls=line, drawstyle=drawstyle, label=label)
    ax.set(xlim=(0, curves["time"].max()), ylim=(0, 1.02))
    note = f"Pointwise {coverage(alpha)} bands." if curves["std_err"].notna().any() else ""
    title = f"Survival in {where}, were all given one arm"
    return finish(ax, title, "time", "chance of no event yet", note)
