"""The gain over treating no one along a family of rules."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._estimator.sample import Sample
from .._exceptions import DataError
from .._inference.decision import unmodelled_notes
from .._inference.evaluator import Evaluator
from .._inference.honest.learning import Trainer
from .._inference.query import Query, picks_of
from .._inference.terms import contrasts, main_terms
from .._notes import issue
from .._policies.base import PolicyClass
from .._policies.features import require_complete
from .._report.plotting import GREY, SERIES, axes, band, coverage, finish, fitted, zero_line
from .describe import outcome_axis

_POINTS = 41


def threshold_curve(evaluator: Evaluator, feature: str, alpha: float) -> pd.DataFrame:
    sample = evaluator.sample
    table = sample.features([feature])
    if is_factor(table[feature]):
        raise DataError(f"{feature!r} is a factor and has no thresholds. Use effects({feature!r}).")
    if evaluator.arguments.missing != "indicator":  # else no rule treats a row with a gap
        require_complete(table)
    issue(unmodelled_notes(sample, [feature]))
    values = table[feature].to_numpy()
    steps = np.linspace(0, 1, _POINTS)
    cuts = np.unique(np.nanquantile(values[sample.valued], steps, method="lower"))
    frames, arms, control = [], sample.arms, picks_of(0, len(sample.arms))
    for arm in range(1, len(arms)):
        for side, compare in (("above", np.greater), ("at or below", np.less_equal)):
            treated = [compare(values, cut) for cut in cuts]
            rules = (picks_of(np.where(rows, arm, 0), len(arms)) for rows in treated)
            found = evaluator.report([Query(r, evaluator.estimator).over(control) for r in rules])
            columns: dict[str, Any] = {"arm": arms.labels[arm]} if arms.many else {}
            columns |= {"treat": side, "threshold": cuts, "share": list(map(sample.share, treated))}
            frames.append(pd.DataFrame(columns | found.flagged_interval(alpha)))
    return pd.concat(frames, ignore_index=True)


def budget_curve(
    trainer: Trainer, policy_class: PolicyClass, budgets: Sequence[float], alpha: float
) -> pd.DataFrame:
    if not dataclasses.is_dataclass(policy_class) or not hasattr(policy_class, "budget"):
        raise DataError(
            "A budget needs a Tree, a Threshold or a Ranking. Learn one first, with learn(Tree())."
        )
    if (spend := getattr(policy_class, "spend", None)) is not None:
        free = f"{type(policy_class).__name__}(...)"
        raise DataError(
            f"This policy limits what is spent (spend={spend:g}), and a budget curve varies the "
            f"share treated, so it has none. For a curve over shares, call learn({free}) without "
            "spend=, and then budget_curve(). To compare amounts spent, pass compare_classes() "
            "one class for each."
        )
    budgets = np.ravel(budgets).tolist()
    if not budgets:
        raise DataError("budgets is empty. Give shares from 0 to 1, such as [0.2, 0.5].")
    evaluator = trainer.evaluator
    decisions = [
        trainer.learn(dataclasses.replace(policy_class, budget=b), honest=True) for b in budgets
    ]
    terms = (main_terms(evaluator.sample.arms, each, evaluator.estimator) for each in decisions)
    found = evaluator.report([contrasts(each)[0].query for each in terms])
    shares = [np.average(each.treat, weights=evaluator.sample.mass) for each in decisions]
    columns = {"budget": list(budgets), "share": shares}
    return pd.DataFrame(columns | found.flagged_interval(alpha))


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
        curve.groupby([key for key in ("arm", "treat") if key in curve], sort=False)
    ):
        arm = series // 2 + 1
        band(ax, part, "threshold", series, f"{arms.action(arm)} {keys[-1]} the threshold")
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
    band(ax, curve, "budget", label="the learned policy within the budget")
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
