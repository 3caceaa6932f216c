"""Plots of a policy."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._data.columns import is_factor, level_label
from ..._policies.base import Policy
from ..._policies.tree.nodes import Leaf, Node, depth_of, leaves_of
from ..._types import Floats
from ..render.escape import plot_label
from .style import ARM_COLOURS, ARM_WORDS, GREY, axes, finish

_MOST_POINTS = 3000
_Point = tuple[float, float]


def plot_tree(root: Node, sizes: pd.DataFrame, population: str, ax: Any) -> Any:
    """`sizes` has each leaf's share of the population and its source rows, by its label."""
    labels, depth = [label for label, _ in leaves_of(root)], depth_of(root)
    ax = axes(ax, (max(4.0, 1.9 * len(labels)), 1.6 + 1.2 * depth))
    places = iter(enumerate(labels))

    def box(at: _Point, text: str, colour: str, fill: str) -> _Point:
        style = {"boxstyle": "round,pad=0.4", "facecolor": fill, "edgecolor": colour}
        ax.text(*at, plot_label(text), ha="center", va="center", size=9, color="black", bbox=style)
        return at

    def draw(node: Node, level: int, places: Iterator[tuple[int, str]]) -> _Point:
        if isinstance(node, Leaf):
            place, label = next(places)
            text = ARM_WORDS[node.action].upper()
            if label in sizes.index:
                row = sizes.loc[label]
                text += (
                    f"\n{row['share']:.1%} of {population}\nn = {row['n_treated']:,.0f} treated,"
                )
                text += f"\n{row['n_control']:,.0f} control"
            return box(
                (place, -level), text, ARM_COLOURS[node.action], ("#FBE7BF", "#CCE3F0")[node.action]
            )
        children = [draw(child, level + 1, places) for child in (node.left, node.right)]
        x = (children[0][0] + children[1][0]) / 2
        for (end, below), word, side in zip(
            children, ("yes", "no"), ("right", "left"), strict=True
        ):
            ax.plot([x, end], [-level, below], color=GREY, zorder=0)
            ax.text(0.6 * x + 0.4 * end, -level - 0.36, f" {word} ", ha=side, size=9)
        return box((x, -level), textwrap.fill(str(node.condition()), 28), GREY, "white")

    draw(root, 0, places)
    ax.set(xlim=(-0.55, len(labels) - 0.45), ylim=(-depth - 0.45, 0.35))
    ax.set_axis_off()
    return ax


def plot_regions(
    table: pd.DataFrame, treat: Floats, policy: Policy | None, population: str, ax: Any
) -> Any:
    """The population's rows over one or two columns. `policy` is given if it reads only those."""
    ax, rng = axes(ax, (6.4, 4.8)), np.random.default_rng(0)
    shown = rng.permutation(len(table))[:_MOST_POINTS]
    x, *rest = columns = [table[name].iloc[shown] for name in table.columns]
    xs = _positions(x, ax.set_xticks, rng)
    ys = _positions(rest[0], ax.set_yticks, rng) if rest else rng.uniform(size=len(xs))
    if not rest:
        ax.set_yticks([])
    for arm, marker in enumerate("xo"):
        rows = (treat[shown] >= 0.5) == arm
        style = {"color": ARM_COLOURS[arm], "alpha": 0.6, "linewidths": 0.7 * (1 - arm)}
        ax.scatter(xs[rows], ys[rows], 9, marker=marker, label=ARM_WORDS[arm], **style)
    if policy is not None and rest and not any(map(is_factor, columns)):
        edges = [np.linspace(low, high, 300) for low, high in (ax.get_xlim(), ax.get_ylim())]
        inside = [np.clip(e, c.min(), c.max()) for e, c in zip(edges, columns, strict=True)]
        grid = dict(
            zip(table.columns, (axis.ravel() for axis in np.meshgrid(*inside)), strict=True)
        )
        regions = policy.predict(pd.DataFrame(grid)).reshape(300, 300)
        ax.contourf(*edges, regions, [-0.5, 0.5, 1.5], colors=ARM_COLOURS, alpha=0.12, zorder=0)
    title = f"Who is treated in {population}"
    title += f" ({len(shown):,} of {len(table):,} rows)" * (len(shown) < len(table))
    finish(ax, title, str(x.name), str(rest[0].name) if rest else "")
    for handle in ax.get_legend().legend_handles:
        handle.set(sizes=[40], alpha=1)
    return ax


def _positions(
    column: pd.Series, set_ticks: Callable[..., Any], rng: np.random.Generator
) -> Floats:
    """Numbers as they are; a factor's levels side by side, with the rows spread within each."""
    if not is_factor(column):
        return column.to_numpy()
    levels = [plot_label(level_label(level)) for level in column.cat.categories]
    set_ticks(range(len(levels)), levels)
    codes = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes) + rng.uniform(-0.3, 0.3, len(column))
