"""The main summary."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._diagnostics.groups import size_columns
from ..._diagnostics.overlap import Overlap
from ..._diagnostics.robustness import Robustness
from ..._inference.decision import Decision
from ..._inference.evaluator import Evaluator
from ..._inference.terms import TermsByName
from ..._policies.tree.fitted import TreePolicy
from ..render.blocks import Block, Cell, Code, Fields, Heading, Paragraph, Table
from ..render.document import Summary, with_alerts
from ..render.numbers import count, formatter, general, interval_header, p_value, percent
from . import describe
from .checks import overlap_blocks, robustness_blocks


@dataclass(frozen=True)
class Findings:
    """Everything that the summary shows."""

    evaluator: Evaluator
    alpha: float
    terms: TermsByName
    frame: pd.DataFrame
    """A row of figures for each term."""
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
    notes: tuple[str, ...]


def summarize(found: Findings) -> Summary:
    evaluator = found.evaluator
    where = describe.population(evaluator)
    about = describe.setting(evaluator) + describe.models(evaluator, found.performance)
    error = describe.ERROR_WORDS[evaluator.error_type()]
    if error == "bootstrap":
        error += f", {evaluator.arguments.draws} draws"
    if found.sandwich is not None:
        error += "; the sandwich also holds if one side is wrong"
    blocks: list[Block] = [Fields([*about, ("Std err", error)])]
    blocks += [Heading("Estimates"), _estimates(found, of_policy=False)]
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
    return with_alerts(summary, [describe.POOR_OVERLAP]) if found.overlap.concerns else summary


def _estimates(found: Findings, of_policy: bool) -> Table:
    show, second = formatter(found.frame["std_err"]), found.sandwich
    header = ["", "estimate", "std err", *([] if second is None else ["sandwich"])]
    rows: list[list[Cell]] = []
    for name, term in found.terms.items():
        if term.of_policy == of_policy:
            row = found.frame.loc[name]
            errors = [row.std_err] + ([] if second is None else [second[name]])
            numbers = map(show, [row.estimate, *errors, row.lower, row.upper])
            rows.append([name, *numbers, "" if term.null is None else p_value(row.pvalue)])
    return Table([*header, *interval_header(found.alpha), "p-value"], rows)


def _policy(found: Findings, decision: Decision) -> list[Block]:
    searched = decision.policy_class
    title = "Policy: the given rule" if searched is None else f"Policy: the best {searched.title()}"
    blocks: list[Block] = [Heading(title)]
    leaves = found.leaves
    if decision.policy is None:
        blocks.append(Paragraph("The rule was given row by row."))
    elif not isinstance(decision.policy, TreePolicy):
        blocks.append(Code(str(decision.policy)))
    if leaves is not None and len(leaves):
        share = f"of {describe.SHARE_WORDS[found.evaluator.sample.population]}"
        arms = found.evaluator.sample.arms
        actions = arms.names if arms.many else ("no", "yes")
        order = range(len(arms)) if arms.many else (1, 0)
        sizes = [size_columns(arms)[arm] for arm in order]
        rows: list[list[Cell]] = [
            [label, actions[int(row.treat)], percent(row.share), *map(count, row[sizes])]
            for label, row in leaves.iterrows()
        ]
        header = ["who", "give" if arms.many else "treat", share]
        blocks.append(Table([*header, *(f"n {arms.names[arm]}" for arm in order)], rows))
    return blocks


def _value(found: Findings, decision: Decision) -> list[Block]:
    learned, evaluator = decision.policy_class is not None, found.evaluator
    given = "In-sample value of the rule" if decision.optimistic else "Value of the rule"
    blocks: list[Block] = [Heading("Honest value of the policy" if learned else given)]
    if "policy" in found.terms:
        blocks += [_estimates(found, of_policy=True), Paragraph(_verdict(found, decision))]
    else:
        blocks.append(Paragraph("It was not computed (honest=False), so no gain is shown."))
    details = []
    if decision.held_out is not None:
        scorer = "" if evaluator.estimator == "se" else " by SE"
        held_out = decision.held_out
        if held_out.value.rows is None:
            details.append(
                f"Each fifth of the rows was scored{scorer} with a policy learned on the fifths "
                f"before it, averaged over {len(held_out.chosen)} orders."
            )
        else:
            details.append(
                f"Each of four fifths of the rows was scored{scorer} with a policy learned on the "
                "fifths before it, so these figures need not add up with the estimates above."
            )
        if failures := held_out.failures:
            details.append(f"{len(failures)} more orders failed and were left out. {failures[0]}")
    if found.in_sample is not None and found.bound is not None:
        show = formatter(found.frame["std_err"])
        details.append(
            f"The in-sample value, {show(found.in_sample)}, is optimistic. The paper's "
            f"generalization bound is {general(found.bound)} at eta = 0.05 (not an interval)."
        )
    return [*blocks, Paragraph(" ".join(details))] if details else blocks


def _verdict(found: Findings, decision: Decision) -> str:
    """Whether the interval for each gain lies wholly on the better side of zero."""
    if decision.optimistic:
        return (
            "The rule was learned on these outcomes. These figures are optimistic, and no evidence."
        )
    searched = decision.policy_class
    subject = "tree" if searched is not None and searched.title().startswith("tree") else "policy"
    sample, arm = found.evaluator.sample, decision.arm
    if searched is not None and arm is not None and decision.constant:
        same = sample.arms.everyone(arm[0])
        does = same.replace("treating", "treats", 1).replace("giving", "gives", 1)
        return (
            f"The best {subject} {does}, so targeting is not shown to beat {same}. The figures "
            "above are for the policies learned on parts of the data, which may differ."
        )
    groups: dict[str, list[str]] = {"beats": [], "is not shown to beat": [], "is worse than": []}
    for name, term in reversed(list(found.terms.items())):
        if term.baseline is not None:
            worst, best = sorted(sample.sign * found.frame.loc[name, ["lower", "upper"]])
            key = "beats" if worst > 0 else "is worse than" if best < 0 else "is not shown to beat"
            groups[key].append(term.baseline)
    clauses = [
        f"{verb} {(' or ' if 'not' in verb else ' and ').join(baselines)}"
        for verb, baselines in groups.items()
        if baselines
    ]
    verdict = ", but ".join(clauses).replace(" or treating ", " or ")
    sentence = f"The {subject} {verdict}, at the {100 * found.alpha:g}% level."
    if sample.sign < 0:
        sentence += " Smaller is better, so a negative gain is an improvement."
    if found.overlap.concerns:
        sentence += " With poor overlap, this finding is not reliable."
    return sentence
