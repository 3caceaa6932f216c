"""Plots of a policy: its tree, and its decisions over one or two columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._estimator.sample import Sample
from .._exceptions import listing
from .._inference.decision import Decision
from .._policies.policy import arms_in
from .._policies.tree.fitted import Leaf, Node, TreePolicy, depth_of, leaves_of
from .._report.blocks import formatter
from .._report.plotting import GREY, arm_style, axes, finish, fitted
from .._types import Floats, Ints
from .best_bet import Bet
from .robustness import LEVEL
from .subgroups import group_effects, leaf_groups

_Point = tuple[float, float]
_MOST_POINTS = 3000
_MOST_BARS = 50
_GRID = 300


def plot_tree(
    sample: Sample, decision: Decision, effects: pd.DataFrame, verdict: str, ax: Any
) -> Any:
    """`effects` is what `leaf_effects` gives."""
    from matplotlib.colors import to_rgb

    root = cast(TreePolicy, decision.policy).root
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
    if decision.in_sample:
        note += " They are in-sample, so exaggerated."
    return finish(ax, f"The tree for {sample.population.words}", note=note.strip())


def bet_figures(bet: Bet) -> list[Callable[[], Any]]:
    """A targeted bet's tree, if it is one, and its regions."""
    found, decision = bet.found, bet.found.decision
    if decision is None or not bet.targeted or not decision.columns:
        return []
    figures = [lambda: plot_regions(found.sample, decision, decision.columns[:2], None)]
    if not isinstance(decision.policy, TreePolicy):
        return figures

    def tree() -> Any:
        effects = group_effects(found.evaluator, leaf_groups(found.sample, decision)[0], LEVEL)
        verdict = (
            "The best bet." if bet.reach is None else "The best bet, within the study's reach."
        )
        return plot_tree(found.sample, decision, effects, verdict, None)

    return [tree, *figures]


def _leaf_lines(label: str, arm: int, effects: pd.DataFrame, sample: Sample) -> Iterator[str]:
    arms = sample.arms
    yield arms.action(arm) if arms.many else arms.action(arm).upper()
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
    yield f"from {row[arms.size_titles].sum():,} source rows"


def plot_regions(sample: Sample, decision: Decision, names: list[str], ax: Any) -> Any:
    """The population's rows over one or two columns, by the arm that each most likely gets."""
    ax, rows = axes(ax, (6.4, 4.8 if len(names) > 1 else 4.0)), sample.valued
    table, arm = sample.features(names)[rows], decision.picks[rows].argmax(axis=1)
    hidden = [name for name in decision.columns if name not in names]
    notes = []
    if hidden:
        notes.append(f"The policy also reads {listing(hidden)}, so the groups mix in this view.")
    if (gaps := table.isna().any(axis=1).sum()) > 0:
        notes.append(f"{gaps:,} rows with a missing value are not shown.")
    if len(names) == 1:
        _histogram(ax, table[names[0]], arm, sample)
    else:
        shown = np.random.default_rng(0).permutation(len(table))[:_MOST_POINTS]
        _scatter(ax, table.iloc[shown], arm[shown], sample)
        if decision.columns and not hidden and not any(is_factor(table[name]) for name in names):
            _shade(ax, table, decision, sample)
        if len(shown) < len(table):
            notes.append(f"{len(shown):,} of {len(table):,} rows are shown.")
    question = "Who gets which arm" if sample.arms.many else "Who is treated"
    title = f"{question} in {sample.population.words}"
    finish(ax, title, names[0], names[1] if len(names) > 1 else "share of people", " ".join(notes))
    for handle in ax.get_legend().legend_handles if len(names) > 1 else ():
        handle.set(sizes=[40], alpha=1)
    return ax


def _histogram(ax: Any, column: pd.Series, arm: Ints, sample: Sample) -> None:
    if is_factor(column):
        values = column.cat.codes.to_numpy()
        edges = np.arange(len(column.cat.categories) + 1) - 0.5
        ax.set_xticks(range(len(edges) - 1), _level_ticks(column))
    else:
        values = column.to_numpy()
        distinct = np.unique(values[~np.isnan(values)])
        step = np.diff(distinct).min(initial=np.inf) if len(distinct) > 1 else 1.0
        # Whole steps in each bar, or rounded values would make some bars twice as tall.
        width = step * np.ceil((np.ptp(distinct) / step + 1) / _MOST_BARS)
        edges = distinct[0] - step / 2 + width * np.arange(np.ptp(distinct) // width + 2)
    mass, below = sample.mass[sample.valued], np.zeros(len(edges) - 1)
    for each in np.unique(arm):
        share = np.histogram(values[arm == each], edges, weights=mass[arm == each])[0] / mass.sum()
        style = {"color": arm_style(each)[0], "label": fitted(sample.arms.action(each), 30)}
        ax.bar((edges[1:] + edges[:-1]) / 2, share, 0.92 * np.diff(edges), below, **style)
        below = below + share


def _scatter(ax: Any, table: pd.DataFrame, arm: Ints, sample: Sample) -> None:
    rng, (x, y) = np.random.default_rng(0), (column for _, column in table.items())
    xs, ys = positions(x, ax.set_xticks, rng), positions(y, ax.set_yticks, rng)
    for each in np.unique(arm) if sample.arms.many else (0, 1):
        (colour, marker), label = arm_style(each), fitted(sample.arms.action(each), 30)
        style = {"color": colour, "alpha": 0.6, "linewidths": 0.7 if marker == "x" else 0}
        ax.scatter(xs[arm == each], ys[arm == each], 9, marker=marker, label=label, **style)


def _shade(ax: Any, table: pd.DataFrame, decision: Decision, sample: Sample) -> None:
    """Colour each region by its decision. Outside the data, the nearest edge decides."""
    assert decision.policy is not None
    edges = [np.linspace(low, high, _GRID) for low, high in (ax.get_xlim(), ax.get_ylim())]
    inside = [np.clip(e, c.min(), c.max()) for e, (_, c) in zip(edges, table.items(), strict=True)]
    points = dict(zip(table.columns, (axis.ravel() for axis in np.meshgrid(*inside)), strict=True))
    regions = arms_in(decision.policy, pd.DataFrame(points), sample.arms.policy_labels)
    for each in np.unique(regions):
        within = (regions == each).reshape(_GRID, _GRID)
        ax.contourf(*edges, within, [0.5, 1.5], colors=[arm_style(each)[0]], alpha=0.12, zorder=0)


def _level_ticks(column: pd.Series) -> list[str]:
    levels = column.cat.categories
    return [fitted(level_label(level), max(70 // len(levels), 6)) for level in levels]


def positions(column: pd.Series, set_ticks: Callable[..., Any], rng: np.random.Generator) -> Floats:
    """Numbers as they are; a factor's levels side by side, with the rows spread within each."""
    if not is_factor(column):
        return column.to_numpy()
    set_ticks(range(len(column.cat.categories)), _level_ticks(column))
    codes = column.cat.codes.to_numpy()
    return np.where(codes < 0, np.nan, codes) + rng.uniform(-0.3, 0.3, len(column))
