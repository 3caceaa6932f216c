"""The summary of a specification table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from ..render.blocks import Block, Cell, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import count, formatter
from .summary import interval_header

MAIN = "main"
_TITLES = {
    "ate": "Average effect (ate)",
    "gain_vs_none": "The policy's gain over treating no one (gain_vs_none)",
    "gain_vs_all": "The policy's gain over treating everyone (gain_vs_all)",
}


def summarize_specifications(
    frame: pd.DataFrame, failures: Mapping[str, str], notes: Mapping[str, Sequence[str]]
) -> Summary:
    """A table for each contrast, then every failure and note."""
    blocks: list[Block] = []
    if frame["poor_overlap"].any():
        alert = "WARNING: overlap is poor in the rows marked (!). Do not rely on their estimates."
        blocks.append(Paragraph(alert, alert=True))
    for term, title in _TITLES.items():
        if len(rows := frame[frame["term"] == term]):
            blocks += [Heading(title), *_term_blocks(rows)]
    if failures:
        blocks.append(Heading("Failed"))
        blocks += [Paragraph(f"{name}: {why}", alert=True) for name, why in failures.items()]
    owners: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in texts:
            owners.setdefault(text, []).append(name)
    total = frame["variant"].nunique()
    blocks += [Heading("Notes")] * bool(owners)
    for text, names in owners.items():
        blocks.append(Paragraph(f"{'All' if len(names) == total else '; '.join(names)}: {text}"))
    size = total + len(failures) - 1
    failed = f", {len(failures)} of which failed" * bool(failures)
    return Summary(f"The main analysis and {size} variant{'s' * (size != 1)}{failed}", blocks)


def _term_blocks(rows: pd.DataFrame) -> list[Block]:
    show = formatter(rows["std_err"])
    cells: list[list[Cell]] = [
        [
            "(!) " * row.poor_overlap + row.variant,
            *map(show, (row.estimate, row.std_err, row.lower, row.upper)),
            count(row.nobs),
        ]
        for row in rows.itertuples()
    ]
    above, below = (rows["lower"] > 0).sum(), (rows["upper"] < 0).sum()
    return [
        Table(["variant", "estimate", "std err", *interval_header(0.05), "rows"], cells),
        Paragraph(
            f"The estimates run from {show(rows['estimate'].min())} to "
            f"{show(rows['estimate'].max())}. The interval is above zero in {above} of "
            f"{len(rows)}, and below zero in {below}."
        ),
    ]
