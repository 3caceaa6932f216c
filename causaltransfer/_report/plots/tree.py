"""The plot of a fitted tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._data.sample import Sample
from ..._diagnostics.groups import size_columns
from ..._policies.tree.nodes import Leaf, Node, depth_of, leaves_of
from ..render.numbers import formatter
from ..sections.describe import POPULATION_WORDS
from .style import GREY, action, arm_style, axes, finish, fitted

_Point = tuple[float, float]


def plot_tree(root: Node, effects: pd.DataFrame, sample: Sample, verdict: str, ax: Any) -> Any:
    """`effects` is what `leaf_effects` gives."""
    from matplotlib.colors import to_rgb

    labels, depth = [label for label, _ in leaves_of(root)], depth_of(root)
    ax = axes(ax, (max(6.0, 2.3 * len(labels)), 2.7 + 1.1 * depth))

    def box(at: _Point, text: str, colour: str, fill: Any) -> _Point:
        style = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": colour}
        ax.text(*at, text, ha="center", va="center", size=9, color="black", bbox=style)
        return at

    def draw(node: Node, level: int, places: Iterator[tuple[int, str]]) -> _Point:
        if isinstance(node, Leaf):
            (place, label), colour = next(places), arm_style(node.action)[0]
            text = fitted("\n".join(_leaf_lines(label, node.action, effects, sample)), 30, 2)
            return box((place, -level - 0.15), text, colour, 0.8 + 0.2 * np.array(to_rgb(colour)))
        left, right = (draw(child, level + 1, places) for child in (node.left, node.right))
        x = (left[0] + right[0]) / 2
        for (end, below), word, side in ((left, "yes", "right"), (right, "no", "left")):
            ax.plot([x, end], [-level, below], color=GREY, zorder=0)
            ax.text(0.7 * x + 0.3 * end, -level - 0.3, f" {word} ", ha=side, size=9)
        return box((x, -level), fitted(node.condition(), 28, 4), GREY, "white")

    draw(root, 0, iter(enumerate(labels)))
    ax.set(xlim=(-0.55, len(labels) - 0.45), ylim=(-depth - 0.7, 0.4))
    ax.set_axis_off()
    against = f" against {sample.arms.names[0]}" if sample.arms.many else ""
    better = "higher" if sample.sign > 0 else "lower"
    note = (
        f"{verdict} Effects on {sample.outcome.name}{against} ({better} is better) have their std "
        "err in brackets."
    )
    if (effects["basis"] != "given rule").any():
        note += " They are in-sample, so exaggerated."
    return finish(ax, f"The tree for {POPULATION_WORDS[sample.population]}", note=note.strip())


def _leaf_lines(label: str, arm: int, effects: pd.DataFrame, sample: Sample) -> Iterator[str]:
    arms = sample.arms
    yield action(arms, arm) if arms.many else action(arms, arm).upper()
    if label not in effects.index:
        return
    rows = effects.loc[[label]]
    # Where the control is given, the effect to show is that of its closest rival.
    shown = (
        arm - 1 if arm else int(np.nan_to_num(sample.sign * rows["estimate"], nan=-np.inf).argmax())
    )
    row, show = rows.iloc[shown], formatter(effects["std_err"], digits=2)
    yield f"{row['share']:.1%} of people"
    what = f"effect of {arms.names[shown + 1]}" if arms.many and not arm else "effect"
    known = not np.isnan(row["estimate"])
    yield f"{what} {show(row['estimate'])} ({show(row['std_err'])})" if known else f"{what} unknown"
    yield f"from {row[size_columns(arms)].sum():,} source rows"
