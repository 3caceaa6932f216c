"""The summary's sections on the policy and on its value."""

from __future__ import annotations

from ..._diagnostics.findings import Findings
from ..._diagnostics.groups import size_columns
from ..._inference.decision import Decision, HeldOut
from ..._inference.terms import arm_terms
from ..._policies.tree.fitted import TreePolicy
from ..._policies.tree.stable import StableTree
from ..render.blocks import Block, Cell, Code, Heading, Paragraph, Table
from ..render.numbers import count, formatter, general, percent
from . import describe
from .answer import Answer
from .estimates import narrow_alerts, terms_table


def policy_blocks(found: Findings, decision: Decision, answer: Answer) -> list[Block]:
    searched, title = decision.policy_class, "Policy: the given rule"
    if searched is not None:
        best = "" if isinstance(searched, StableTree) else "best "
        title = f"Policy: the {best}{searched.title()}"
    if not answer.targeted and not decision.constant:
        title += " (not shown to help)"
    blocks: list[Block] = [Heading(title)]
    if decision.policy is None:
        blocks.append(Paragraph("The rule was given row by row."))
    elif not isinstance(decision.policy, TreePolicy):
        blocks.append(Code(str(decision.policy)))
    return [*blocks, _leaves(found)] if len(found.leaves) else blocks


def _leaves(found: Findings) -> Table:
    arms = found.sample.arms
    actions = arms.names if arms.many else ("no", "yes")
    order = range(len(arms)) if arms.many else (1, 0)
    sizes = [size_columns(arms)[arm] for arm in order]
    rows: list[list[Cell]] = [
        [label, actions[int(row.treat)], percent(row.share), *map(count, row[sizes])]
        for label, row in found.leaves.iterrows()
    ]
    share = f"of {describe.SHARE_WORDS[found.sample.population]}"
    header = ["who", "give" if arms.many else "treat", share]
    return Table([*header, *(f"n {arms.names[arm]}" for arm in order)], rows)


def value_blocks(found: Findings, decision: Decision, answer: Answer, alpha: float) -> list[Block]:
    learned = decision.policy_class is not None
    given = "In-sample value of the rule" if decision.optimistic else "Value of the rule"
    blocks: list[Block] = [Heading("Honest value of the policy" if learned else given)]
    if "policy" in found.terms:
        names = _allowed_terms(found, answer)
        blocks += [terms_table(found, names, alpha), *narrow_alerts(found, names, alpha)]
        blocks.append(Paragraph(_reading(found, decision, answer)))
    else:
        blocks.append(Paragraph("It was not computed (honest=False), so no gain is shown."))
    if not learned:
        return blocks
    show = formatter(found.estimates.std_err)
    details = [] if decision.held_out is None else _how_scored(found, decision.held_out)
    details.append(
        f"The in-sample value, {show(found.in_sample[0])}, is optimistic. The paper's "
        f"generalization bound is {general(found.bound)} at eta = 0.05 (not an interval)."
    )
    return [*blocks, Paragraph(" ".join(details))]


def _allowed_terms(found: Findings, answer: Answer) -> list[str]:
    """The policy's terms, less its gains over what the limit forbids."""
    options = [answer.advice.best, *(lead.rival for lead in answer.advice.leads)]
    allowed = {
        int(shares.argmax()) for shares in options if shares is not None and shares.max() == 1
    }
    gains = arm_terms(found.sample.arms)[2]
    forbidden = [name for arm, name in enumerate(gains) if arm not in allowed]
    return [name for name, term in found.terms.items() if term.of_policy and name not in forbidden]


def _reading(found: Findings, decision: Decision, answer: Answer) -> str:
    sentences = [answer.verdict or ""]
    if decision.policy_class is not None and decision.constant:
        sentences.append(
            "The figures above are for the policies learned on parts of the data, which may differ."
        )
    elif answer.advice.gains and not found.discredited and found.estimates.cov_type != "robust":
        sentences.append("Like the Answer, this takes the robust interval where it is the wider.")
    if found.sample.sign < 0 and not decision.optimistic:
        sentences.append("Smaller is better, so a negative gain is an improvement.")
    return " ".join(sentences)


def _how_scored(found: Findings, held_out: HeldOut) -> list[str]:
    scored = "scored" if found.evaluator.estimator == "se" else "scored by SE"
    if (orders := len(held_out.chosen)) > 1:
        sentences = [
            f"Each fifth of the rows was {scored} with a policy learned on the fifths before it, "
            f"averaged over {orders} orders."
        ]
    else:
        sentences = [
            f"Each of four fifths of the rows was {scored} with a policy learned on the fifths "
            "before it, in 1 order, so these figures need not add up with the estimates above."
        ]
    if failures := held_out.failures:
        sentences.append(f"{len(failures)} more orders failed and were left out. {failures[0]}")
    return sentences
