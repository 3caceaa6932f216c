"""The summary of results that are pooled over imputations."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from ..._inference.evaluator import Evaluator
from ..._policies.base import Policy
from ..render.blocks import Block, Cell, Code, Fields, Heading, Paragraph, Table
from ..render.numbers import formatter, interval_header, number, p_value, percent
from . import describe


def estimate_blocks(
    evaluator: Evaluator, frame: pd.DataFrame, tested: Sequence[str], fits: int, alpha: float
) -> list[Block]:
    """`tested` names the terms for which zero means no difference."""
    show, rows = formatter(frame["std_err"]), list[list[Cell]]()
    for name, row in frame.iterrows():
        figures = map(show, [row.estimate, row.std_err, row.lower, row.upper])
        test = p_value(row.pvalue) if name in tested else ""
        df = number(row.df if row.df < 1e5 else math.inf, ".0f")
        rows.append([str(name), *figures, test, df, percent(row.imputed_share)])
    header = ["", "estimate", "std err", *interval_header(alpha), "p-value", "df", "imputed"]
    errors = f"{describe.ERROR_WORDS[evaluator.error_type()]}, pooled by Rubin's rules"
    return [
        Fields([*describe.setting(evaluator), ("Imputations", str(fits)), ("Std err", errors)]),
        Heading("Estimates"),
        Table(header, rows),
        Paragraph("The last column is the share of each variance that imputing adds."),
    ]


def policy_blocks(policies: Sequence[Policy], in_pairs: float, in_all: float) -> list[Block]:
    """How far the learned policies agree, by the shares of the population that get one decision."""
    rules, m = Counter(map(str, policies)), len(policies)
    (commonest, times), heading = rules.most_common(1)[0], Heading("Policies")
    if in_all == 1:
        same = f"The {m} learned policies agree for everyone. One of them is:"
        return [heading, Paragraph(same), Code(commonest)]
    used = Counter(feature.name for policy in policies for feature in policy.features)
    columns = ", ".join(f"{name} ({count} of {m})" for name, count in used.most_common())
    # Some policies print alike whatever their coefficients, and then a count would mislead.
    shown = f"This one came out {times} times:" if 1 < times < m else "One of them is:"
    words = (
        f"The {m} fits learned different policies, so the honest values above are those of the "
        f"procedure, and of no one policy. Any two agree for {in_pairs:.1%} of the population, and "
        f"all of them for {in_all:.1%}. They use {columns or 'no column'}. {shown}"
    )
    return [heading, Paragraph(words), Code(commonest)]


def note_blocks(notes: Sequence[str]) -> list[Block]:
    numbered = [(f"{k}.", note) for k, note in enumerate(notes, 1)]
    return [Heading("Notes"), Fields(numbered)] if notes else []
