"""The sections on the double-robustness checks and on overlap."""

from __future__ import annotations

import pandas as pd

from ..._diagnostics.overlap import Overlap
from ..._diagnostics.robustness import LEVEL, Robustness
from ..._rewards.rewards import ESTIMATOR_NAMES
from ..render.blocks import Block, Cell, Fields, Paragraph, Table
from ..render.numbers import count, formatter, number, p_value


def robustness_blocks(robustness: Robustness) -> list[Block]:
    show = formatter(robustness.std_errs["se"])
    header = ["", *(ESTIMATOR_NAMES[name] for name in robustness.estimates.columns)]
    estimates = [[term, *map(show, row)] for term, row in robustness.estimates.iterrows()]
    labels = {"outcome": "outcome model (SE - Direct)", "weights": "weights (imbalance)"}
    tests: list[list[Cell]] = [
        [labels[name], number(row.statistic, ".2f"), count(row.df), p_value(row.pvalue)]
        if row.df
        else [labels[name], "", "", "not testable"]
        for name, row in robustness.tests.iterrows()
    ]
    notes = [
        f"The {name} check is {note}." for name, note in robustness.tests["note"].items() if note
    ]
    if notes and robustness.tests["note"].nunique() == 1:
        notes = [f"Each check is {robustness.tests['note'].iloc[0]}."]
    caveat = "The checks cannot see concept shift, confounding, or a term that both sides lack."
    failed = (robustness.tests["pvalue"] < LEVEL).any()
    return [
        Table(header, estimates),
        Table(["check", "statistic", "df", "p-value"], tests),
        *([Paragraph(robustness.verdict, alert=True)] if failed else []),
        Paragraph(" ".join([*([] if failed else [robustness.verdict]), *notes, caveat])),
    ]


def overlap_blocks(overlap: Overlap, balance: pd.DataFrame | None = None) -> list[Block]:
    def size(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    arms = f"{size(overlap.ess_treated)} treated, {size(overlap.ess_control)} control"
    if len(overlap.ess_by_arm) > 2:
        arms = ", ".join(f"{name}: {size(ess)}" for name, ess in overlap.ess_by_arm.items())
    fields = [
        ("Effective source size", f"{size(overlap.ess)} of {overlap.n_source:,} ({arms})"),
        ("Largest weight", f"{overlap.max_weight_share:.2%} of the total"),
        ("Tail index", f"{overlap.tail_index:.2f} (from 0.5 up, the variance is unbounded)"),
    ]
    if overlap.n_known < overlap.n_source:
        fields.insert(
            1, ("Outcomes known", f"{overlap.n_known:,}; each arm's size counts the loss")
        )
    if not pd.isna(overlap.outside_range):
        outside = f"{overlap.outside_range:.1%} of the population"
        fields.append(("Outside the source's range", outside))
    if balance is not None and len(balance):
        fields.append(("Worst imbalance left", _worst_imbalance(balance)))
    alerts = [Paragraph(overlap_alert(overlap), alert=True)] if overlap.concerns else []
    return [Fields(fields), *alerts]


def _worst_imbalance(balance: pd.DataFrame) -> str:
    left = balance[["sample_after", "arm_after"]].abs()
    name = left.max(axis=1).idxmax()
    size = f"{left.loc[name].max():.2f} sd"
    if left.loc[name].max() < 0.005:  # After exact balance, rounding would pick the name.
        return size
    groups = "arms" if left.loc[name].idxmax() == "arm_after" else "samples"
    return f"{size} in {name}, between the {groups}"


def overlap_alert(overlap: Overlap) -> str:
    return (
        f"Poor overlap: {'; '.join(overlap.concerns)}.{overlap.culprit} The study cannot speak "
        "for this population as a whole: the estimates extrapolate, and their errors do not show "
        "it. See balance(). restrict=True, or a lower number, estimates for a region of overlap."
    )
