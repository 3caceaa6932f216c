"""The Answer: what to do, what that is worth, and the gravest doubt."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..._diagnostics.findings import Findings
from ..._diagnostics.rivals import Advice, Difference
from ..._inference.decision import Decision
from ..._policies.rules import Rules
from ..._policies.tree.classes import Tree
from ..._policies.tree.stable import StableTree
from ..render.numbers import formatter
from . import describe
from .doubts import gravest_doubt
from .verdict import allotment, limit_words, listed_rivals, rival_words, subject, verdict

_MOSTLY_NOISE = 0.5
"""The share of its in-sample gain that a policy must lose on new rows to be called so."""


@dataclass(frozen=True, eq=False)
class Answer:
    advice: Advice
    lines: dict[str, str]
    """Sentences under the labels Do, Worth, Doubt and, where there is something to try, Try."""
    verdict: str | None
    """Whether the policy, if there is one, is shown to help."""
    targeted: bool
    shown: bool
    """Whether the data show that the advice is better than the control, or the control best."""
    doubtful: bool


def answer(found: Findings, alpha: float) -> Answer:
    advice = found.advice(alpha)
    doubt, raised = gravest_doubt(found, advice)
    targeted = advice.targeted and not found.discredited
    shown = not found.discredited and (targeted or _best_is_shown(advice))
    if found.discredited:
        do, worth = "Do not act on these estimates: the data cannot answer.", "Not known."
    elif targeted:
        do, worth = _follow(found, advice, alpha)
    else:
        do = _untargeted(found, advice, shown) + _on_the_policy(found, advice)
        worth = _worth_of_best(found, advice, alpha)
    lines = {"Do": do, "Worth": worth, "Doubt": doubt}
    if (remedy := _remedy(found) if found.discredited else _other_class(found, advice)) is not None:
        lines["Try"] = remedy
    return Answer(advice, lines, verdict(found, advice, alpha), targeted, shown, raised)


def _best_is_shown(advice: Advice) -> bool:
    leads = advice.leads if advice.best[0] == 1 else advice.leads[:1]
    return all(lead.side == "better" for lead in leads)


def _follow(found: Findings, advice: Advice, alpha: float) -> tuple[str, str]:
    decision, sample, gain = found.decision, found.sample, advice.gain_over_best
    assert decision is not None and gain is not None
    shares = np.average(decision.picks, axis=0, weights=sample.mass)
    do = f"Follow the {_named(decision)}."
    if shares[0] < 1:
        given = allotment(sample.arms, shares)
        within = "" if advice.limit is None else f", within the {limit_words(advice.limit)}"
        do += f" It {'gives' if sample.arms.many else 'treats'} {given}{within}."
    return do, f"It {_change(found, gain, alpha)} against {rival_words(sample.arms, advice.best)}."


def _untargeted(found: Findings, advice: Advice, shown: bool) -> str:
    arms = found.sample.arms
    best = rival_words(arms, advice.best)
    unclear = (lead.rival for lead in advice.leads if lead.side == "unclear")
    ties = [rival_words(arms, rival) for rival in unclear if rival is not None]
    if not shown:
        if len(ties) == len(advice.leads):
            said = f"The data show neither benefit nor harm{' from any arm' if arms.many else ''}"
            return f"{said}, though {best} leads."
        return (
            f"No arm is shown to beat the control. {_capital(best)} is ahead, but its lead over "
            f"{listed_rivals(ties, 'or')} may be chance."
        )
    do = best.replace("treating", "treat", 1).replace("giving", "give", 1)
    do = _capital(do) if advice.limit is None else f"Within the {limit_words(advice.limit)}, {do}"
    return f"{do}, though {listed_rivals(ties, 'or')} may do as well." if ties else f"{do}."


def _on_the_policy(found: Findings, advice: Advice) -> str:
    decision, gain = found.decision, advice.gain_over_best
    if decision is None or decision.constant:
        return ""
    name = _named(decision)
    if decision.optimistic:
        return " The given rule was learned on these outcomes, so they cannot vouch for it."
    if gain is None:
        return f" The {name} was not valued (honest=False)."
    if gain.side == "worse" and decision.policy_class is None:
        return " The given rule does worse."
    return f" The {name} is not shown to do better."


def _worth_of_best(found: Findings, advice: Advice, alpha: float) -> str:
    """Against the control or, if that is the best, what the next best would do."""
    arms, leads = found.sample.arms, advice.leads
    if not leads:
        return "Nothing can be compared, as the limit allows only the control."
    policy, change = advice.best, leads[0]
    if advice.best[0] == 1:
        lead = min(leads, key=lambda each: abs(each.estimate))
        assert lead.rival is not None
        reverse = {"estimate": -lead.estimate, "lower": -lead.upper, "upper": -lead.lower}
        policy, change = lead.rival, dataclasses.replace(lead, **reverse)  # type: ignore[arg-type]
    picked = f", allowing for {len(leads)} comparisons" if len(leads) > 1 else ""
    effect = _change(found, change, alpha, picked)
    if arms.many:
        effect += f" against {arms.names[0]!r}"
    if advice.best[0] == 1 and change.side != "unclear":
        effect += ", which is worse"
    return f"{_capital(rival_words(arms, policy))} {effect}."


def _change(found: Findings, change: Difference, alpha: float, remark: str = "") -> str:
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


def _remedy(found: Findings) -> str:
    if not found.overlap.concerns:
        return 'Richer models: add terms, or refit(outcome="auto", sampling="auto").'
    if found.evaluator.arguments.restrict:
        return "A narrower region, by a lower number for restrict=, or fewer covariates."
    whole = describe.POPULATION_WORDS[found.sample.population]
    return f"refit(restrict=True) answers for the part of {whole} that has overlap."


def _other_class(found: Findings, advice: Advice) -> str | None:
    """A steadier class, where most of what the search found did not hold up on new rows."""
    decision, gain, sign = found.decision, advice.gain_over_best, found.sample.sign
    if decision is None or gain is None or decision.constant:
        return None
    searched = decision.policy_class
    if searched is None or isinstance(searched, Rules):
        return None
    value, of_arms = found.in_sample
    if sign * gain.estimate >= (1 - _MOSTLY_NOISE) * sign * (value - of_arms @ advice.best):
        return None
    if isinstance(searched, StableTree) and searched.depth <= 2:
        return None
    options = _options(searched) if isinstance(searched, Tree) else ""
    return f"learn(ct.StableTree({options})), as this {subject(decision)} fits mostly noise."


def _options(tree: Tree) -> str:
    """The arguments that differ from the defaults, with a depth of at most 2."""
    given = {each.name: getattr(tree, each.name) for each in dataclasses.fields(Tree)}
    given["depth"], default = min(tree.depth, 2), Tree()
    return ", ".join(
        f"{name}={list(value) if isinstance(value, tuple) else value!r}"
        for name, value in given.items()
        if value != getattr(default, name)
    )


def _named(decision: Decision) -> str:
    return f"{'given' if decision.policy_class is None else 'learned'} {subject(decision)}"


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
