"""The main summary."""

from __future__ import annotations

from ..._diagnostics.findings import Findings
from ..render.blocks import Block, Callout, Fields, Heading
from ..render.document import Summary, with_alerts
from . import describe
from .answer import Answer
from .checks import overlap_blocks, robustness_blocks
from .estimates import error_words, estimates_blocks
from .policy import policy_blocks, value_blocks
from .verdict import limit_words


def summarize(found: Findings, answer: Answer, alpha: float) -> Summary:
    """Every section stands under a heading of its own."""
    blocks: list[Block] = [Heading("Answer"), Callout(list(answer.lines.items()), answer.doubtful)]
    blocks += [Heading("Analysis"), _analysis(found, answer)]
    blocks += [Heading("Estimates"), *estimates_blocks(found, answer.advice.arms_differ, alpha)]
    if (decision := found.decision) is not None:
        blocks += policy_blocks(found, decision, answer)
        blocks += value_blocks(found, decision, answer, alpha)
    blocks += [Heading("Double-robustness checks"), *robustness_blocks(found.robustness)]
    blocks += [Heading("Overlap"), *overlap_blocks(found.overlap, found.balance)]
    if found.notes:
        notes = [(f"{k}.", note) for k, note in enumerate(found.notes, 1)]
        blocks += [Heading("Notes"), Fields(notes)]
    subject = "What treatment is worth" if decision is None else "Whom to treat"
    summary = Summary(f"{subject} in {describe.population(found.evaluator)}", blocks)
    return with_alerts(summary, [describe.POOR_OVERLAP]) if found.overlap.concerns else summary


def _analysis(found: Findings, answer: Answer) -> Fields:
    """What was estimated, and on which rows and models."""
    pairs = describe.setting(found.evaluator)
    if (limit := answer.advice.limit) is not None:
        what = "the mean cost" if limit.on_cost else "the share that does not get the control"
        if not limit.on_cost and not found.sample.arms.many:
            what = "the share treated"
        pairs.append(("Limit", f"a {limit_words(limit)}, on {what}"))
    pairs += describe.models(found.evaluator, found.performance)
    return Fields([*pairs, ("Std err", error_words(found))])
