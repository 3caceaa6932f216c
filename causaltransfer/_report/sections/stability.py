"""The summary of a policy's stability."""

from __future__ import annotations

import numpy as np

from ..._diagnostics import groups
from ..._diagnostics.stability import Stability
from ..render.blocks import Block, Cell, Fields, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import percent
from . import describe
from .verdict import subject

MOST_COLUMNS = 12
_FIRM = 0.9


def agreement_words(found: Stability) -> str:
    low, middle, high = np.quantile(found.kept, [0.1, 0.5, 0.9])
    whole = describe.POPULATION_WORDS[found.sample.population]
    return (
        f"{middle:.0%} of {whole} keeps its decision in the median half ({low:.0%} to {high:.0%} "
        "in four of five)"
    )


def stability_summary(found: Stability) -> Summary:
    sample, decision = found.sample, found.decision
    same = (found.chance * decision.picks).sum(axis=1)
    firm = f"{sample.share(same >= _FIRM):.0%} keeps it in at least {_FIRM:.0%} of the halves"
    about = [
        ("Draws", f"{len(found.kept):,} random halves of the {sample.design.unit_word}"),
        ("Agreement", agreement_words(found)),
        ("Firm", firm),
    ]
    names = sample.arms.names if sample.arms.many else ("no", "yes")
    leaves, arms = groups.leaves(sample, decision)
    decisions: list[list[Cell]] = [
        [label, names[arm], percent(share), percent(np.average(same, weights=sample.mass * rows))]
        for (label, rows), arm in zip(leaves.items(), arms, strict=True)
        if (share := sample.share(rows)) > 0
    ]
    give = "give" if sample.arms.many else "treat"
    header = ["who", give, f"of {describe.SHARE_WORDS[sample.population]}", "kept"]
    blocks: list[Block] = [Fields(about), Heading("Decisions"), Table(header, decisions)]
    if len(found.features):
        columns: list[list[Cell]] = [
            [name, percent(share), "yes" if name in decision.columns else "no"]
            for name, share in found.features.head(MOST_COLUMNS).items()
        ]
        header = ["column", "used in halves", f"in the {subject(decision)}"]
        blocks += [Heading("Columns"), Table(header, columns)]
    caveat = (
        "Stable decisions need not be good ones, and where the arms are about equally good, "
        "unstable ones cost little. The honest value says whether the policy helps."
    )
    return Summary(f"Stability of the {subject(decision)}", [*blocks, Paragraph(caveat)])
