"""What `rivals` finds, in sentences: what is shown, and what it is worth."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.arms import Arms
from .._exceptions import joined
from .._inference.decision import Decision
from .._report.blocks import formatter
from .._report.plotting import sentence
from .._types import Floats
from .borderline import borderline_words
from .findings import Findings
from .rivals import Advice, Difference, Side

_VERBS = {"better": "beats", "unclear": "is not shown to beat", "worse": "is worse than"}


def shown_advice(found: Findings, advice: Advice, alpha: float) -> str:
    """What the data show should be done, and what that is worth."""
    on_policy = found.decision is not None and not found.decision.constant
    by_chance = borderline_words(found, advice, alpha, of_policy=True) if on_policy else ""
    if not advice.targeted:
        do = _untargeted(found, advice) + borderline_words(found, advice, alpha, of_policy=False)
        do += _on_the_policy(found, advice) + by_chance
        return f"{do} {worth_of_best(found, advice, alpha)}"
    assert found.decision is not None
    do = f"Follow the {_named(found.decision)}.{allotment_words(found, advice)}"
    return f"{do} {worth_of_policy(found, advice, alpha)}{by_chance}"


def allotment_words(found: Findings, advice: Advice, of: str = "") -> str:
    """A sentence on how many a policy treats, after a space. It is empty if it treats none."""
    assert found.decision is not None
    arms = found.sample.arms
    shares = np.average(found.decision.picks, axis=0, weights=found.sample.mass)
    within = f", within the {advice.limits}" if advice.limits else ""
    return f" It {arms.verb[1]} {arms.allotment(shares)}{of}{within}." if shares[0] < 1 else ""


def worth_of_policy(found: Findings, advice: Advice, alpha: float) -> str:
    assert advice.gain_over_best is not None
    change = change_words(found, advice.gain_over_best, alpha)
    return f"It {change} against {rival_words(found.sample.arms, advice.best)}."


def _untargeted(found: Findings, advice: Advice) -> str:
    arms = found.sample.arms
    best = rival_words(arms, advice.best)
    ties = advice.ties
    if not advice.best_is_shown:
        if len(ties) == len(advice.leads):
            said = f"The data show neither benefit nor harm{' from any arm' if arms.many else ''}"
            return f"{said}, though {best} leads."
        return (
            f"No arm is shown to beat the control. {sentence(best)} is ahead, but its lead over "
            f"{listed_rivals(arms, ties, 'or')} may be chance."
        )
    do = sentence(untargeted_action(arms, advice))
    return f"{do}, though {listed_rivals(arms, ties, 'or')} may do as well." if ties else f"{do}."


def untargeted_action(arms: Arms, advice: Advice) -> str:
    """As in "treat everyone"."""
    do = f"{arms.verb[0]} {_recipients(arms, advice.best)}"
    return f"within the {advice.limits}, {do}" if advice.limits else do


def _on_the_policy(found: Findings, advice: Advice) -> str:
    decision, gain = found.decision, advice.gain_over_best
    if decision is None or decision.constant:
        return ""
    name = _named(decision)
    if decision.exceeds_limit(found.sample):
        return f" The {name} exceeds the {advice.limits}."
    if decision.optimistic:
        return " The given rule was learned on these outcomes, so they cannot vouch for it."
    if gain is None:
        return f" The {name} was not valued (honest=False)."
    if gain.side == "worse" and decision.policy_class is None:
        return " The given rule does worse."
    return f" The {name} is not shown to do better."


def worth_of_best(found: Findings, advice: Advice, alpha: float) -> str:
    """Against the control or, if that is the best, what the next best would do."""
    arms, leads = found.sample.arms, advice.leads
    if not leads:
        return "Nothing can be compared, as the limit allows only the control."
    policy, change = advice.best, leads[0]
    if advice.best[0] == 1:
        lead = min(leads, key=lambda each: abs(each.estimate))
        assert lead.rival is not None
        reverse = {"estimate": -lead.estimate, "lower": -lead.upper, "upper": -lead.lower}
        policy, change = lead.rival, replace(lead, **reverse)  # type: ignore[arg-type]
    picked = f", allowing for {len(leads)} comparisons" if len(leads) > 1 else ""
    effect = change_words(found, change, alpha, picked)
    if arms.many:
        effect += f" against {arms.names[0]!r}"
    if advice.best[0] == 1 and change.side != "unclear":
        effect += ", which is worse"
    return f"{sentence(rival_words(arms, policy))} {effect}."


def change_words(found: Findings, change: Difference, alpha: float, remark: str = "") -> str:
    """As in "raises the mean of y by 2.0 (95% interval 1.1 to 2.9)"."""
    show = formatter([(change.upper - change.lower) / 4], digits=2)
    values, verb = [change.estimate, change.lower, change.upper], "changes"
    if change.side != "unclear":
        verb = "raises" if change.estimate > 0 else "lowers"
        values = [abs(change.estimate), *sorted(map(abs, values[1:]))]
    plus = "+" if change.side == "unclear" else ""
    size, lower, upper = (f"{plus if value > 0 else ''}{show(value)}" for value in values)
    what = f"the {found.sample.outcome.estimand}"
    if found.sample.priced:
        what += ", net of cost," if found.sample.sign > 0 else ", with cost added,"
    return f"{verb} {what} by {size} ({100 * (1 - alpha):g}% interval {lower} to {upper}{remark})"


def _named(decision: Decision) -> str:
    return f"{'given' if decision.policy_class is None else 'learned'} {decision.noun}"


def _recipients(arms: Arms, shares: Floats) -> str:
    """An untargeted policy after its verb, such as "30% by lottery"."""
    if shares.max() == 1:
        return arms.recipients(int(shares.argmax()))
    return f"{arms.allotment(shares)} by lottery"


def rival_words(arms: Arms, shares: Floats | None) -> str:
    """An untargeted policy in a sentence. None stands for every lottery."""
    if shares is None:
        return "a lottery within the limit"
    return f"{arms.verb[2]} {_recipients(arms, shares)}"


def listed_rivals(arms: Arms, rivals: Sequence[Floats | None], word: str) -> str:
    """Several, without saying "giving everyone" or "treating" for each."""
    phrases = [rival_words(arms, rival) for rival in rivals]
    for k, (before, rival) in enumerate(itertools.pairwise(rivals), start=1):
        if before is None or rival is None:
            continue
        if not arms.many and word == "or":
            phrases[k] = _recipients(arms, rival)
        elif arms.many and before.max() == rival.max() == 1:
            phrases[k] = repr(arms.names[rival.argmax()])
    return joined(phrases, word)


def verdict(found: Findings, advice: Advice, alpha: float) -> str | None:
    """Whether the policy is shown to beat each of its rivals. None without a policy."""
    decision, arms = found.decision, found.sample.arms
    if decision is None:
        return None
    if decision.optimistic:
        return (
            "The rule was learned on these outcomes. These figures are optimistic, and no evidence."
        )
    name, arm = decision.noun, decision.arm
    if decision.exceeds_limit(found.sample):
        return f"The {name} exceeds the {advice.limits}, so it is not advised."
    if decision.policy_class is not None and arm is not None and decision.constant:
        does = f"{arms.verb[1]} {arms.recipients(arm[0])}"
        return f"The best {name} {does}, so no gain from targeting is shown."
    if not advice.gains:
        return f"The {name} has no honest value (honest=False), so it is not shown to help."
    if found.discredited:
        cause = found.overlap._fault if found.overlap.concerns else "both checks failed"
        return f"With {cause}, these figures are not reliable: the {name} is not shown to help."
    by_chance = borderline_words(found, advice, alpha, of_policy=True)
    return f"The {name} {comparison_words(arms, advice, alpha)}.{by_chance}"


def comparison_words(arms: Arms, advice: Advice, alpha: float) -> str:
    """How a policy fares against its rivals, after its name."""
    sides, clauses = _sides(advice), []
    for side, verb in _VERBS.items():
        rivals = [rival for rival, fared in sides if fared == side]
        if rivals:
            listed = rivals if arms.many or advice.limits else rivals[::-1]
            clauses.append(
                f"{verb} {listed_rivals(arms, listed, 'or' if side == 'unclear' else 'and')}"
            )
    link = ", but " if any(side == "better" for _, side in sides) else ", and "
    rest = ", and ".join(clauses[1:])
    said = f"{clauses[0]}{link}{rest}" if rest else clauses[0]
    return f"{said}, at the {100 * alpha:g}% level"


def _sides(advice: Advice) -> list[tuple[Floats | None, Side]]:
    """How the policy fares against each rival. All lotteries count as one, by the hardest."""
    sides, lotteries = list[tuple[Floats | None, Side]](), []
    for gain in advice.gains:
        if gain.rival is not None and gain.rival.max() == 1:
            sides.append((gain.rival, gain.side))
        else:
            lotteries.append(gain.side)
    return [*sides, (None, max(lotteries, key=list(_VERBS).index))] if lotteries else sides
