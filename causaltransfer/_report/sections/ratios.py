"""The table of ratios."""

from __future__ import annotations

import pandas as pd

from ..._data.sample import Sample
from ..._data.survival import Survival
from ..render.blocks import Block, Cell, Paragraph, Table
from ..render.numbers import Number, interval_header, number, p_value

UNDEFINED = (
    "A ratio is not defined where an arm has no events, or an estimate lies outside the "
    "outcome's range."
)


def ratio_blocks(ratios: pd.DataFrame, sample: Sample, alpha: float) -> list[Block]:
    rows: list[list[Cell]] = [
        [str(name), *map(ratio, [row.estimate, row.lower, row.upper]), p_value(row.pvalue)]
        for name, row in ratios.iterrows()
    ]
    table = Table(["", "estimate", *interval_header(alpha), "p-value"], rows)
    notes = ratio_notes(ratios, sample)
    return [table, Paragraph(" ".join(notes))] if notes else [table]


def ratio_notes(ratios: pd.DataFrame, sample: Sample) -> list[str]:
    """What a reader could otherwise get wrong."""
    notes = []
    if isinstance(sample.outcome, Survival):
        notes.append(f"The ratios are of the {sample.outcome.estimand}, and are no hazard ratios.")
    if sample.priced:
        notes.append("The ratios are before any cost.")
    if ratios["estimate"].isna().any():
        notes.append(UNDEFINED)
    return notes


def ratio(value: float) -> Number:
    return number(value, ".3f" if 0.01 <= value < 1000 else ".3g")
