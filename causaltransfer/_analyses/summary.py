"""The main summary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._exceptions import share_words
from .._inference.decision import Decision, HeldOut
from .._inference.terms import LOTTERY_TERM
from .._policies.tree.fitted import TreePolicy
from .._report.blocks import (
    Block,
    Cell,
    Code,
    Fields,
    Heading,
    Paragraph,
    Table,
    count,
    formatter,
    general,
    interval_header,
    p_value,
    percent,
)
from .._report.document import Summary
from .advice_words import rival_words, verdict
from .answer import Answer
from .best_bet import Bet
from .describe import (
    COV_TYPE_WORDS,
    benefit_words,
    flagged,
    interval_blocks,
    model_lines,
    note_blocks,
    population_words,
    setting_lines,
)
from .findings import Findings
from .overlap import overlap_blocks
from .ratios import ratio_blocks
from .rivals import Advice, JointTest
from .robustness import robustness_blocks

_FEW_MISSED = 0.01


def summarize(answer: Answer, alpha: float) -> Summary:
    """Every section stands under a heading of its own."""
    found, advice = answer.found, answer.found.advice(alpha)
    blocks: list[Block] = [
        Heading("Answer"),
        answer.callout(alpha),
        *_bet_blocks(found, answer.bet),
    ]
    blocks += [Heading("Analysis", "analysis"), _analysis(found, advice)]
    blocks += [
        Heading("Estimates", "estimates"),
        *_estimates_blocks(found, advice.arms_differ, alpha),
    ]
    if (decision := found.decision) is not None:
        blocks += _policy_blocks(found, decision, advice, answer.bet)
        blocks += _value_blocks(found, decision, advice, alpha)
    blocks += [Heading("Double-robustness checks", "checks"), *robustness_blocks(found.robustness)]
    blocks += [
        Heading("Overlap", "overlap"),
        *overlap_blocks(found.overlap, found.fitted.balance.table),
    ]
    blocks += note_blocks([note.text for note in found.notes])
    subject = "What treatment is worth" if decision is None else "Whom to treat"
    summary = Summary(f"{subject} in {population_words(found.evaluator)}", blocks)
    return flagged(summary, bool(found.overlap.concerns))


def _analysis(found: Findings, advice: Advice) -> Fields:
    """What was estimated, and on which rows and models."""
    pairs = setting_lines(found.evaluator)
    for each in advice.constraints:
        pairs.append(("Limit", f"a {each.words}, on {each.subject(found.sample.arms)}"))
    pairs += model_lines(found.evaluator, found.performance)
    if found.fitted.benefits.choice is not None:
        pairs.append(("Benefit model", benefit_words(found.fitted.benefits)))
    return Fields([*pairs, ("Std err", _std_err_words(found))])


def _std_err_words(found: Findings) -> str:
    kind = found.estimates.cov_type
    words = COV_TYPE_WORDS[kind]
    if kind == "bootstrap":
        words += f", {found.evaluator.arguments.draws} draws"
    if found.checked.robust is not None:
        words += "; the robust one allows for few rows"
        if not found.evaluator.plan.has_learner():
            words += " and one wrong side"
    return words


def _estimates_blocks(found: Findings, arms_differ: JointTest | None, alpha: float) -> list[Block]:
    """Each arm's value and effect."""
    blocks = _terms_blocks(found, found.arm_terms, alpha)
    if found.sample.outcome.is_probability:
        blocks += ratio_blocks(found.ratios(alpha), found.sample, alpha)
    if arms_differ is not None:
        p = str(p_value(arms_differ.pvalue))
        blocks.append(
            Paragraph(
                f"Test that all arms have the same mean: chi2 = {arms_differ.statistic:.2f} on "
                f"{arms_differ.df} df, p {p.replace('<', '< ') if '<' in p else '= ' + p}. Each "
                "interval above holds alone, with no allowance for the others."
            )
        )
    return blocks


def _terms_blocks(found: Findings, names: Sequence[str], alpha: float) -> list[Block]:
    frame, second = found.table(alpha), found.checked.robust
    show, errors = formatter(frame["std_err"]), ["std_err"]
    if second is not None:
        frame, errors = frame.assign(robust=second.std_err), ["std_err", "robust"]
    figures = frame.to_dict("index")
    rows: list[list[Cell]] = [
        [
            name,
            *(show(figures[name][column]) for column in ("estimate", *errors, "lower", "upper")),
            "" if found.terms[name].null is None else p_value(figures[name]["pvalue"]),
        ]
        for name in names
    ]
    header = ["", "estimate", "std err", *errors[1:], *interval_header(alpha), "p-value"]
    table, *_ = interval_blocks(Table(header, rows), frame.loc[list(names)], show, (-3, -2))
    return [table, *(Paragraph(note.text, alert=True) for note in found.too_narrow(names, alpha))]


def _bet_blocks(found: Findings, bet: Bet) -> list[Block]:
    """The best bet's rule, unless the Answer has said it all or it is the analysis's own policy."""
    blocks: list[Block] = []
    if bet.reach is not None:
        rest = " The rule and its figures below are for the rest." if bet.targeted else ""
        if found.fitted.cut_off is not None and bet.reach.missed > _FEW_MISSED:
            rest += (
                f" Another {share_words(bet.reach.missed)} lies outside the region, but no simple "
                "condition sets it apart. For those people the bet is an extrapolation."
            )
        blocks.append(
            Paragraph(
                f"Beyond the study's reach, and so given the control: {bet.reach.never}. That is "
                f"{share_words(bet.reach.beyond)} of {found.sample.population.words}.{rest}"
            )
        )
    decision, own = bet.found.decision, found.decision
    if bet.targeted and decision and own and not np.array_equal(decision.picks, own.picks):
        blocks += _rule_blocks(bet.found, decision)
        known = {note.text for note in found.notes}
        blocks += [
            Paragraph(n.text, alert=True) for n in bet.found.own_notes if n.text not in known
        ]
    return [Heading("Best bet", "bet"), *blocks] if blocks else []


def _policy_blocks(found: Findings, decision: Decision, advice: Advice, bet: Bet) -> list[Block]:
    searched, title, remark = decision.policy_class, "Policy: the given rule", []
    if searched is not None:
        best = "best " if searched._is_maximizer else ""
        title = f"Policy: the {best}{searched.title()}"
        if best and bet.is_modelled:
            text = (
                "It is the best for these very rows, noise included. The best bet discounts that."
            )
            remark.append(Paragraph(text))
    if (found.discredited or not advice.targeted) and not decision.constant:
        title += " (not shown to help)"
    return [Heading(title, "policy"), *_rule_blocks(found, decision), *remark]


def _rule_blocks(found: Findings, decision: Decision) -> list[Block]:
    blocks: list[Block] = []
    if decision.policy is None:
        blocks.append(Paragraph("The rule was given row by row."))
    elif not isinstance(decision.policy, TreePolicy):
        blocks.append(Code(str(decision.policy)))
    return [*blocks, _leaves(found)] if len(found.leaves) else blocks


def _leaves(found: Findings) -> Table:
    arms = found.sample.arms
    actions, order = arms.decisions, arms.shown_order
    sizes = [arms.size_titles[arm] for arm in order]
    rows: list[list[Cell]] = [
        [label, actions[int(row.treat)], percent(row.share), *map(count, row[sizes])]
        for label, row in found.leaves.iterrows()
    ]
    share = f"of {found.sample.population.share_word}"
    header = ["who", arms.verb[0], share]
    return Table([*header, *(f"n {arms.names[arm]}" for arm in order)], rows)


def _value_blocks(found: Findings, decision: Decision, advice: Advice, alpha: float) -> list[Block]:
    learned = decision.policy_class is not None
    given = "In-sample value of the rule" if decision.optimistic else "Value of the rule"
    blocks: list[Block] = [Heading("Honest value of the policy" if learned else given)]
    if "policy" in found.terms:
        blocks += _terms_blocks(found, _allowed_terms(found, advice), alpha)
        blocks.append(Paragraph(_reading(found, decision, advice, alpha)))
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


def _allowed_terms(found: Findings, advice: Advice) -> list[str]:
    """The policy's terms, less its gains over what the limit forbids."""
    options = [advice.best, *(lead.rival for lead in advice.leads)]
    allowed = {
        int(shares.argmax()) for shares in options if shares is not None and shares.max() == 1
    }
    gains = found.sample.arms.gain_terms
    forbidden = [name for arm, name in enumerate(gains) if arm not in allowed]
    return [name for name, term in found.terms.items() if term.of_policy and name not in forbidden]


def _reading(found: Findings, decision: Decision, advice: Advice, alpha: float) -> str:
    sentences = [verdict(found, advice, alpha) or ""]
    if decision.policy_class is not None and decision.constant:
        sentences.append(
            "The figures above are for the policies learned on parts of the data, which may differ."
        )
    elif advice.gains and not found.discredited and found.estimates.cov_type != "robust":
        sentences.append("Like the Answer, this takes the robust interval where it is the wider.")
    if LOTTERY_TERM in found.terms:
        sentences.append(_lottery_words(found, advice))
    if found.sample.sign < 0 and not decision.optimistic:
        sentences.append("Smaller is better, so a negative gain is an improvement.")
    return " ".join(sentences)


def _lottery_words(found: Findings, advice: Advice) -> str:
    """The table's lottery copies the policy, and the Answer's is the best that the limit allows."""
    arms = found.sample.arms
    copies = "uses as much of each arm as" if arms.many else "uses as much as"
    text = f"{LOTTERY_TERM} is against a lottery that {copies} the policy does"
    if advice.best.max() == 1:
        return f"{text}."
    return f"{text}. The Answer's is the best lottery, {rival_words(arms, advice.best)}."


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
