"""Summaries of the sensitivity analyses. Each ends in a sentence for any reader."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from ..._inference.terms import contrasts
from ..._sensitivity.concept import Sensitivity
from ..._sensitivity.confounding import Confounding
from ..._sensitivity.family import ShiftFamily
from ..._sensitivity.tipping import TippingPoint
from ..._sensitivity.worst_case import WorstCase
from ..render.blocks import Block, Cell, Code, Fields, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import count, formatter, general, percent

_MOST_ROWS = 16


def concept_summary(found: Sensitivity) -> Summary:
    frame, sign = found.frame, found.family.evaluator.sample.sign
    show, focus = formatter(frame["std_err"].head(600)), contrasts(found.terms)[0]
    grid = [
        (name, " to ".join(dict.fromkeys(str(general(v)) for v in frame[name].agg(["min", "max"]))))
        for name in found.family.neutral
    ]
    rows: list[list[Cell]] = []
    for term, part in frame.groupby("term", sort=False):
        tally = (
            map(count, _tally(part, sign)) if found.terms[term].null is not None else ["", "", ""]
        )
        rows.append([term, *map(show, part["estimate"].agg(["min", "max"])), *tally])
    blocks: list[Block] = [
        Fields([("Assumed", _assumption(found.family)), *grid]),
        Table(["", "lowest", "highest", "better", "unclear", "worse"], rows),
    ]
    part = frame[frame["term"] == focus.name]
    if len(part) <= _MOST_ROWS:
        changed = ["changed"] if "changed" in part else []
        blocks += [Heading(focus.name), _table(part, found.varied, changed)]
    better, unclear, worse = _tally(part, sign)
    sentence = (
        f"Of the {len(part):,} scenarios, {focus.label} is a clear benefit in {better:,}, a "
        f"clear harm in {worse:,}, and too close to call in {unclear:,}."
    )
    if "changed" in part:
        most = part["changed"].max()
        sentence += (
            f" Learning the policy anew changes the decision for up to {most:.0%} of people."
        )
    return Summary("Sensitivity to concept shift", [*blocks, Paragraph(sentence)])


def tipping_summary(found: TippingPoint) -> Summary:
    frame, first = found.frame, found.frame.iloc[0]
    parameter, family = first["parameter"], found.family
    rows = [
        [row.term, general(row.estimate), *map(_place, (row.interval_zero, row.estimate_zero))]
        for row in frame.itertuples()
    ]
    header = ["", "estimate", "interval reaches 0 at", "estimate is 0 at"]
    subject = found.terms[first["term"]].label
    if first["estimate"] == 0:
        sentence = f"Even with no shift, {subject} is zero."
    elif math.isinf(first["estimate_zero"]):
        sentence = f"No change in {parameter} alone brings {subject} to zero."
    else:
        sentence = (
            f"If {_change(family, parameter, first['estimate_zero'])}, {subject} would vanish."
        )
        if first["interval_zero"] == family.neutral[parameter]:
            sentence += " Even with no shift, it cannot be told from chance."
        else:
            size = _size(parameter, first["interval_zero"]).removesuffix(" than")
            sentence += f" At {size}, it could no longer be told from chance."
    about = [
        ("Assumed", _assumption(family)),
        ("Varied", f"{parameter}, from {family.neutral[parameter]:g}"),
    ]
    return Summary("Tipping points", [Fields(about), Table(header, rows), Paragraph(sentence)])


def worst_case_summary(found: WorstCase) -> Summary:
    frame, sample = found.frame, found.sample
    about = [
        ("Assumed", "at every x, the target's effect is within gamma of the source's"),
        ("Shown", f"the worst-case gain over {found.baseline}"),
    ]
    blocks: list[Block] = [
        Fields(about),
        _table(frame.head(2 * _MOST_ROWS), ["gamma", "policy"], ["differs"]),
    ]
    if found.policy is not None:
        blocks += [
            Heading(f"Robust policy for gamma = {max(found.policies):g}"),
            Code(str(found.policy)),
        ]
    if math.isinf(found.breakdown):
        sentence = (
            f"In the target the policy is the same as {found.baseline}, so no shift can matter."
        )
    elif found.breakdown == 0:
        sentence = f"The policy is not estimated to beat {found.baseline}, even with no shift."
    else:
        sentence = (
            f"The policy is estimated to beat {found.baseline} as long as, for every kind of "
            f"person, the effect on {sample.outcome.name} in the target is within "
            f"{general(found.breakdown)} of that in the study."
        )
    return Summary("Worst-case concept shift", [*blocks, Paragraph(sentence)])


def confounding_summary(found: Confounding) -> Summary:
    frame, term = found.frame, found.frame["term"].iloc[0]
    show = formatter((frame["upper"] - frame["bound_upper"]).head(_MOST_ROWS))
    limits = ["lower", "bound_lower", "bound_upper", "upper"]
    about = [
        ("Term", f"{term} = {show(frame['estimate'].iloc[0])}"),
        ("cf_y", "the share of the outcome's residual variance that is explained"),
        ("cf_d", "the share of the weights' variation that is explained"),
        (
            "Robustness value",
            f"{found.robustness_value:.1%} ({found.robustness_value_ci:.1%} for the interval)",
        ),
    ]
    rows: list[list[Cell]] = [
        [label, percent(row["cf_y"]), percent(row["cf_d"]), *map(show, row[limits])]
        for label, row in [
            *(("assumed", r) for _, r in frame.head(_MOST_ROWS).iterrows()),
            *((f"like {name}", r) for name, r in found.benchmarks.iterrows()),
        ]
    ]
    sentence = (
        f"To bring {found.term.label} to zero, something unmeasured would have to explain "
        f"{found.robustness_value:.1%} of what is left unexplained both in the outcome and in who "
        "was studied and treated."
    )
    marks = found.benchmarks
    if len(marks):
        enough = marks.index[(marks["bound_lower"] <= 0) & (marks["bound_upper"] >= 0)]
        names, verb = (enough, "could") if len(enough) else (marks.index, "could not")
        sentence += f" Something as strong as {' or '.join(names)} {verb} do it."
    table = Table(["omitted variable", "cf_y", "cf_d", *limits], rows)
    return Summary("Sensitivity to omitted variables", [Fields(about), table, Paragraph(sentence)])


def _table(frame: pd.DataFrame, labels: Sequence[str], shares: Sequence[str]) -> Table:
    show, numbers = formatter(frame["std_err"]), ["estimate", "std_err", "lower", "upper"]
    rows: list[list[Cell]] = [
        [
            *(cell if isinstance(cell, str) else general(cell) for cell in row[list(labels)]),
            *map(show, row[numbers]),
            *map(percent, row[list(shares)]),
        ]
        for _, row in frame.iterrows()
    ]
    return Table([*labels, "estimate", "std err", "lower", "upper", *shares], rows, len(labels))


def _tally(part: pd.DataFrame, sign: float) -> tuple[int, int, int]:
    """How many intervals lie on the better side of zero, across it, and on the worse side."""
    above, below = int((part["lower"] > 0).sum()), int((part["upper"] < 0).sum())
    better, worse = (above, below) if sign > 0 else (below, above)
    return better, len(part) - above - below, worse


def _assumption(family: ShiftFamily) -> str:
    mean = "log-odds" if family.log_odds else "mean outcome"
    source = "psi of the source's" if family.inner is not None else "the source's"
    caveat = "; not doubly robust" if family.log_odds or family.inner is not None else ""
    others = "every other" if family.evaluator.sample.arms.many else "treated"
    return (
        f"target's {mean} = scale * {source} + shift, in arm 0 (control) and 1 ({others}){caveat}"
    )


def _change(family: ShiftFamily, parameter: str, value: float) -> str:
    sample, among = family.evaluator.sample, family.parameter(parameter).arms
    who = "untreated people" if among == (0,) else "treated people"
    if sample.arms.many:
        who = "people given " + " or ".join(repr(sample.arms.names[arm]) for arm in among)
    what = f"log-odds of {sample.outcome.name}" if family.log_odds else sample.outcome.name
    size = _size(parameter, value)
    return f"the {what} of {who} in the target were {size} that of like people in the study"


def _size(parameter: str, value: float) -> str:
    if parameter.startswith("scale"):
        return f"{general(value)} times"
    return f"{general(abs(value))} {'higher' if value > 0 else 'lower'} than"


def _place(value: float) -> Cell:
    return "never" if math.isinf(value) else general(value)
