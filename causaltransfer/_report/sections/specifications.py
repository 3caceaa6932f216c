"""The summary of a specification table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from ..render.blocks import Block, Cell, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import count, formatter, interval_header

MAIN = "main"


def summarize_specifications(
    frame: pd.DataFrame,
    contrasts: Mapping[str, str],
    failures: Mapping[str, str],
    notes: Mapping[str, Sequence[str]],
) -> Summary:
    """A table for each contrast, by its name and label, then every failure and note."""
    blocks: list[Block] = []
    if frame["poor_overlap"].any():
        alert = "WARNING: overlap is poor in the rows marked (!). Do not rely on their estimates."
        blocks.append(Paragraph(alert, alert=True))
    for term, label in contrasts.items():
        title = f"{label[0].upper()}{label[1:]} ({term})"
        blocks += [Heading(title), *_term_blocks(frame[frame["term"] == term])]
    if failures:
        blocks.append(Heading("Failed"))
        blocks += [Paragraph(f"{name}: {why}", alert=True) for name, why in failures.items()]
    owners: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in texts:
            owners.setdefault(text, []).append(name)
    total = frame["variant"].nunique()
    if owners:
        blocks.append(Heading("Notes"))
    for text, names in owners.items():
        blocks.append(Paragraph(f"{'All' if len(names) == total else '; '.join(names)}: {text}"))
    size = total + len(failures) - 1
    failed = f", {len(failures)} of which failed" if failures else ""
    return Summary(
        f"The main analysis and {size} {'variant' if size == 1 else 'variants'}{failed}", blocks
    )


def _term_blocks(rows: pd.DataFrame) -> list[Block]:
    show = formatter(rows["std_err"])
    cells: list[list[Cell]] = [
        [
            f"(!) {row.variant}" if row.poor_overlap else row.variant,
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
