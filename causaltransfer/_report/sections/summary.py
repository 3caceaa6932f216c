"""The main summary."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._diagnostics.overlap import Overlap
from ..._diagnostics.robustness import Robustness
from ..._inference.decision import CONSTANT_TERMS, CONTRASTS, POLICY_TERMS, Decision
from ..._inference.evaluator import Evaluator
from ..._rewards.carrying import ESTIMATOR_NAMES
from ..render.blocks import Block, Cell, Code, Fields, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import count, formatter, general, number, p_value, percent
from . import describe

_BASELINES = {"gain_vs_all": "everyone", "gain_vs_none": "no one"}


@dataclass(frozen=True)
class Findings:
    """Everything that the summary shows."""

    evaluator: Evaluator
    alpha: float
    terms: pd.DataFrame
    sandwich: pd.Series | None
    """A second error for each term, beside the efficiency bound."""
    decision: Decision | None
    leaves: pd.DataFrame | None
    in_sample: float | None
    bound: float | None
    performance: pd.DataFrame | None
    robustness: Robustness
    overlap: Overlap
    balance: pd.DataFrame
    restricted: bool
    notes: tuple[str, ...]


def summarize(found: Findings) -> Summary:
    evaluator = found.evaluator
    where = describe.population(evaluator.sample, found.restricted)
    about = describe.setting(evaluator, found.restricted) + describe.models(
        evaluator, found.performance
    )
    error = describe.ERROR_WORDS[evaluator.error_type(evaluator.estimator)]
    error += f", {evaluator.draws} draws" * (error == "bootstrap")
    error += "; the sandwich also holds if one side is wrong" * (found.sandwich is not None)
    blocks: list[Block] = [Fields([*about, ("Std err", error)])]
    blocks += [Heading("Estimates"), _estimates(found, CONSTANT_TERMS)]
    if found.decision is not None:
        blocks += _policy(found, found.decision) + _value(found, found.decision)
    blocks += [Heading("Double-robustness checks"), *robustness_blocks(found.robustness)]
    blocks += [Heading("Overlap"), *overlap_blocks(found.overlap, found.balance)]
    if found.notes:
        blocks += [
            Heading("Notes"),
            Fields([(f"{k}.", note) for k, note in enumerate(found.notes, 1)]),
        ]
    subject = "What treatment is worth" if found.decision is None else "Whom to treat"
    summary = Summary(f"{subject} in {where}", blocks)
    return with_overlap_alert(summary) if found.overlap.concerns else summary


def with_overlap_alert(summary: Summary) -> Summary:
    alert = Paragraph("WARNING: poor overlap. Do not rely on these estimates.", alert=True)
    return Summary(summary._title, [alert, *summary._blocks])


def interval_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def robustness_blocks(robustness: Robustness) -> list[Block]:
    show = formatter(robustness.std_errs["se"])
    header = ["", *(ESTIMATOR_NAMES[name] for name in robustness.estimates.columns)]
    estimates = [[term, *map(show, row)] for term, row in robustness.estimates.iterrows()]
    labels = {"outcome": "outcome model (SE - Direct)", "weights": "weights (SE - IPW)"}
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
        notes = [f"Both checks are {robustness.tests['note'].iloc[0]}."]
    caveat = "The checks cannot see concept shift, confounding, or a term that both sides lack."
    return [
        Table(header, estimates),
        Table(["check", "chi2", "df", "p-value"], tests),
        Paragraph(" ".join([robustness.verdict, *notes, caveat])),
    ]


def overlap_blocks(overlap: Overlap, balance: pd.DataFrame | None = None) -> list[Block]:
    def size(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    arms = f"{size(overlap.ess_treated)} treated, {size(overlap.ess_control)} control"
    fields = [
        ("Effective source size", f"{size(overlap.ess)} of {overlap.n_source:,} ({arms})"),
        ("Largest weight", f"{overlap.max_weight_share:.2%} of the total"),
        ("Tail index", f"{overlap.tail_index:.2f} (from 0.5 up, the variance is unbounded)"),
        ("Outside the source's range", f"{overlap.outside_range:.1%} of the population"),
    ]
    if balance is not None and len(balance):
        left = balance[["sample_after", "arm_after"]].abs()
        name = left.max(axis=1).idxmax()
        groups = "arms" if left.loc[name].idxmax() == "arm_after" else "samples"
        worst = f"{left.loc[name].max():.2f} sd in {name}, between the {groups}"
        fields.append(("Worst imbalance left", worst))
    alerts = [Paragraph(overlap_alert(overlap), alert=True)] if overlap.concerns else []
    return [Fields(fields), *alerts]


def overlap_alert(overlap: Overlap) -> str:
    return (
        f"Poor overlap: {'; '.join(overlap.concerns)}.{overlap._culprit} The study cannot speak "
        "for this population as a whole: the estimates extrapolate, and their errors do not show "
        "it. See balance(). restrict=True, or a lower number, estimates for a region of overlap."
    )


def _estimates(found: Findings, terms: tuple[str, ...]) -> Table:
    show, second = formatter(found.terms["std_err"]), found.sandwich
    header = ["", "estimate", "std err", *["sandwich"] * (second is not None)]
    rows: list[list[Cell]] = []
    for term, row in found.terms.loc[list(terms)].iterrows():
        errors = [row.std_err] + ([] if second is None else [second[term]])
        numbers = map(show, [row.estimate, *errors, row.lower, row.upper])
        rows.append([term, *numbers, p_value(row.pvalue) if term in CONTRASTS else ""])
    return Table([*header, *interval_header(found.alpha), "p-value"], rows)


def _policy(found: Findings, decision: Decision) -> list[Block]:
    searched = decision.policy_class
    title = "Policy: the given rule" if searched is None else f"Policy: the best {searched.title()}"
    blocks: list[Block] = [Heading(title)]
    leaves = found.leaves
    if decision.policy is None:
        blocks.append(Paragraph("The rule was given row by row."))
    elif decision.policy._kind != "tree":
        blocks.append(Code(str(decision.policy)))
    if leaves is not None and len(leaves):
        share = f"of {describe.SHARE_WORDS[found.evaluator.sample.population]}"
        rows: list[list[Cell]] = [
            [
                label,
                "yes" if row.treat else "no",
                percent(row.share),
                count(row.n_treated),
                count(row.n_control),
            ]
            for label, row in leaves.iterrows()
        ]
        blocks.append(Table(["who", "treat", share, "n treated", "n control"], rows))
    return blocks


def _value(found: Findings, decision: Decision) -> list[Block]:
    learned, evaluator = decision.policy_class is not None, found.evaluator
    given = "In-sample value of the rule" if decision.optimistic else "Value of the rule"
    blocks: list[Block] = [Heading("Honest value of the policy" if learned else given)]
    if "policy" in found.terms.index:
        blocks += [_estimates(found, POLICY_TERMS), Paragraph(_verdict(found, decision))]
    else:
        blocks.append(Paragraph("It was not computed (honest=False), so no gain is shown."))
    details = []
    if decision.held_out is not None:
        scorer = " by SE" * (evaluator.estimator != "se")
        details.append(
            f"Each of four fifths of the rows was scored{scorer} with a policy learned on the "
            "fifths before it, so these figures need not add up with the estimates above."
        )
    if found.in_sample is not None and found.bound is not None:
        show = formatter(found.terms["std_err"])
        details.append(
            f"The in-sample value, {show(found.in_sample)}, is optimistic. The paper's "
            f"generalization bound is {general(found.bound)} at eta = 0.05 (not an interval)."
        )
    return blocks + [Paragraph(" ".join(details))] * bool(details)


def _verdict(found: Findings, decision: Decision) -> str:
    """Whether the interval for each gain lies wholly on the better side of zero."""
    if decision.optimistic:
        return (
            "The rule was learned on these outcomes. These figures are optimistic, and no evidence."
        )
    searched = decision.policy_class
    subject = "tree" if searched is not None and searched.title().startswith("tree") else "policy"
    if searched is not None and decision.treat.min() == decision.treat.max():
        who = "everyone" if decision.treat[0] else "no one"
        return (
            f"The best {subject} treats {who}, so targeting is not shown to beat treating {who}. "
            "The figures above are for the policies learned on parts of the data, which may differ."
        )
    sign, terms = found.evaluator.sample.sign, found.terms
    groups: dict[str, list[str]] = {"beats": [], "is not shown to beat": [], "is worse than": []}
    for term, who in _BASELINES.items():
        worst, best = sorted(sign * terms.loc[term, ["lower", "upper"]])
        key = "beats" if worst > 0 else "is worse than" if best < 0 else "is not shown to beat"
        groups[key].append(who)
    clauses = [
        f"{verb} treating {(' or ' if 'not' in verb else ' and treating ').join(who)}"
        for verb, who in groups.items()
        if who
    ]
    sentence = f"The {subject} {', but '.join(clauses)}, at the {100 * found.alpha:g}% level."
    sentence += " Smaller is better, so a negative gain is an improvement." * (sign < 0)
    return sentence + " With poor overlap, this finding is not reliable." * bool(
        found.overlap.concerns
    )
