"""The Answer: what to do, what that is worth, the gravest doubt, and what to try.

`rivals` decides what is shown. This module puts that into words.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.arms import Arms
from .._exceptions import joined
from .._inference.decision import Decision, rule_notes
from .._notes import Note, Severity
from .._policies.lottery import LotteryPolicy
from .._policies.policy import Policy
from .._policies.tree.stable import StableTree, steadier_class
from .._policies.written import constant_policy
from .._report.blocks import Callout, formatter
from .._report.plotting import sentence
from .._types import Floats
from .findings import Findings
from .rivals import Advice, Difference, Side
from .subgroups import unsupported_leaf

_MOSTLY_NOISE = 0.5
"""The share of its in-sample gain that a policy must lose on new rows to be called so."""
_VERBS = {"better": "beats", "unclear": "is not shown to beat", "worse": "is worse than"}
_MANY_DROPPED = 0.1
_SMALL_GAP = 0.25
"""In standard errors."""
_UNLIKE_ARMS = 0.1
"""A standardized difference between the arms, beyond what chance gives."""


@dataclass(frozen=True, repr=False)
class Recommendation:
    """What to do, as the Answer at the head of the summary says it.

    Attributes
    ----------
    policy : Policy or None
        The analysis's own policy if it is shown, at the 5% level, to beat every policy that ignores
        the covariates and keeps to any limit. Else the best of those: one arm for everyone, or a
        `LotteryPolicy`. Where the data cannot answer, the control for everyone. It is None only
        for a winning rule that was given row by row.
    targeted : bool
        Whether it is the analysis's own policy.
    shown : bool
        False where it leads by no more than chance may give, or the data cannot answer.
    reason : str
        The advice and its grounds, in words.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.recommendation.targeted
    True
    >>> res.recommendation.policy
    treat if x1 > 0
    """

    policy: Policy | None
    targeted: bool
    shown: bool
    reason: str

    def __repr__(self) -> str:
        return f"{self.reason}\n\n{self.policy}" if self.targeted and self.policy else self.reason


@dataclass(frozen=True, eq=False)
class Answer:
    advice: Advice
    do: str
    worth: str
    doubt: Note
    """It is a mere remark where the data raised none: then it is what they cannot check."""
    next_step: Note | None
    verdict: str | None
    """Whether the policy, if there is one, is shown to help."""
    targeted: bool
    shown: bool
    """Whether the data show that the advice is better than the control, or the control best."""

    @property
    def callout(self) -> Callout:
        lines = [("Do", self.do), ("Worth", self.worth), ("Doubt", self.doubt.text)]
        lines += [] if self.next_step is None else [("Try", self.next_step.text)]
        return Callout(lines, self.doubt.severity is not Severity.REMARK)


def answer(found: Findings, alpha: float) -> Answer:
    advice = found.advice(alpha)
    targeted = advice.targeted and not found.discredited
    shown = not found.discredited and (targeted or _best_is_shown(advice))
    if found.discredited:
        do, worth = "Do not act on these estimates: the data cannot answer.", "Not known."
    elif targeted:
        do, worth = _follow(found, advice, alpha)
    else:
        do = _untargeted(found, advice, shown) + _on_the_policy(found, advice)
        worth = _worth_of_best(found, advice, alpha)
    doubt, said = _gravest_doubt(found, advice), _verdict(found, advice, alpha)
    next_step = _remedy(found) if found.discredited else _other_class(found, advice)
    return Answer(advice, do, worth, doubt, next_step, said, targeted, shown)


def _best_is_shown(advice: Advice) -> bool:
    leads = advice.leads if advice.best[0] == 1 else advice.leads[:1]
    return all(lead.side == "better" for lead in leads)


def _follow(found: Findings, advice: Advice, alpha: float) -> tuple[str, str]:
    decision, sample, gain = found.decision, found.sample, advice.gain_over_best
    assert decision is not None and gain is not None
    shares = np.average(decision.picks, axis=0, weights=sample.mass)
    do = f"Follow the {_named(decision)}."
    if shares[0] < 1:
        within = f", within the {advice.limits}" if advice.limits else ""
        do += f" It {sample.arms.verb[1]} {sample.arms.allotment(shares)}{within}."
    return do, f"It {_change(found, gain, alpha)} against {_rival_words(sample.arms, advice.best)}."


def _untargeted(found: Findings, advice: Advice, shown: bool) -> str:
    arms = found.sample.arms
    best = _rival_words(arms, advice.best)
    unclear = (lead.rival for lead in advice.leads if lead.side == "unclear")
    ties = [rival for rival in unclear if rival is not None]
    if not shown:
        if len(ties) == len(advice.leads):
            said = f"The data show neither benefit nor harm{' from any arm' if arms.many else ''}"
            return f"{said}, though {best} leads."
        return (
            f"No arm is shown to beat the control. {sentence(best)} is ahead, but its lead over "
            f"{_listed_rivals(arms, ties, 'or')} may be chance."
        )
    do = f"{arms.verb[0]} {_recipients(arms, advice.best)}"
    do = f"Within the {advice.limits}, {do}" if advice.limits else sentence(do)
    return f"{do}, though {_listed_rivals(arms, ties, 'or')} may do as well." if ties else f"{do}."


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
        policy, change = lead.rival, replace(lead, **reverse)  # type: ignore[arg-type]
    picked = f", allowing for {len(leads)} comparisons" if len(leads) > 1 else ""
    effect = _change(found, change, alpha, picked)
    if arms.many:
        effect += f" against {arms.names[0]!r}"
    if advice.best[0] == 1 and change.side != "unclear":
        effect += ", which is worse"
    return f"{sentence(_rival_words(arms, policy))} {effect}."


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


def _remedy(found: Findings) -> Note:
    """What to try where the data cannot answer."""
    if not found.overlap.concerns:
        text = 'Richer models: add terms, or refit(outcome="auto", sampling="auto").'
        return Note("both_checks_fail", text, remedy={"outcome": "auto", "sampling": "auto"})
    if found.evaluator.arguments.restrict:
        text = "A narrower region, by a lower number for restrict=, or fewer covariates."
        return Note("poor_overlap", text)
    whole = found.sample.population.words
    text = f"refit(restrict=True) answers for the part of {whole} that has overlap."
    return Note("poor_overlap", text, remedy={"restrict": True})


def _other_class(found: Findings, advice: Advice) -> Note | None:
    """A steadier class, where most of what the search found did not hold up on new rows."""
    decision, gain, sign = found.decision, advice.gain_over_best, found.sample.sign
    if decision is None or gain is None or decision.constant or decision.policy_class is None:
        return None
    if (steadier := steadier_class(decision.policy_class)) is None:
        return None
    value, of_arms = found.in_sample
    if sign * gain.estimate >= (1 - _MOSTLY_NOISE) * sign * (value - of_arms @ advice.best):
        return None
    options = ", ".join(
        f"{name}={list(given) if isinstance(given, tuple) else given!r}"
        for name, given in vars(steadier).items()
        if given != getattr(StableTree, name)
    )
    text = f"learn(ct.StableTree({options})), as this {decision.noun} fits mostly noise."
    return Note("noisy_search", text, remedy={"policy": steadier})


def _named(decision: Decision) -> str:
    return f"{'given' if decision.policy_class is None else 'learned'} {decision.noun}"


def _recipients(arms: Arms, shares: Floats) -> str:
    """An untargeted policy after its verb, such as "30% by lottery"."""
    if shares.max() == 1:
        return arms.recipients(int(shares.argmax()))
    return f"{arms.allotment(shares)} by lottery"


def _rival_words(arms: Arms, shares: Floats | None) -> str:
    """An untargeted policy in a sentence. None stands for every lottery."""
    if shares is None:
        return "a lottery within the limit"
    return f"{arms.verb[2]} {_recipients(arms, shares)}"


def _listed_rivals(arms: Arms, rivals: Sequence[Floats | None], word: str) -> str:
    """Several, without saying "giving everyone" or "treating" for each."""
    phrases = [_rival_words(arms, rival) for rival in rivals]
    for k, (before, rival) in enumerate(itertools.pairwise(rivals), start=1):
        if before is None or rival is None:
            continue
        if not arms.many and word == "or":
            phrases[k] = _recipients(arms, rival)
        elif arms.many and before.max() == rival.max() == 1:
            phrases[k] = repr(arms.names[rival.argmax()])
    return joined(phrases, word)


def _verdict(found: Findings, advice: Advice, alpha: float) -> str | None:
    """Whether the policy is shown to beat each of its rivals. None without a policy."""
    decision, arms = found.decision, found.sample.arms
    if decision is None:
        return None
    if decision.optimistic:
        return (
            "The rule was learned on these outcomes. These figures are optimistic, and no evidence."
        )
    name, arm = decision.noun, decision.arm
    if decision.policy_class is not None and arm is not None and decision.constant:
        does = f"{arms.verb[1]} {arms.recipients(arm[0])}"
        return f"The best {name} {does}, so no gain from targeting is shown."
    if not advice.gains:
        return f"The {name} has no honest value (honest=False), so it is not shown to help."
    if found.discredited:
        cause = "poor overlap" if found.overlap.concerns else "both checks failed"
        return f"With {cause}, these figures are not reliable: the {name} is not shown to help."
    sides, clauses = _sides(advice), []
    for side, verb in _VERBS.items():
        rivals = [rival for rival, fared in sides if fared == side]
        if rivals:
            listed = rivals if arms.many or advice.limits else rivals[::-1]
            clauses.append(
                f"{verb} {_listed_rivals(arms, listed, 'or' if side == 'unclear' else 'and')}"
            )
    link = ", but " if any(side == "better" for _, side in sides) else ", and "
    rest = ", and ".join(clauses[1:])
    said = f"{clauses[0]}{link}{rest}" if rest else clauses[0]
    return f"The {name} {said}, at the {100 * alpha:g}% level."


def _sides(advice: Advice) -> list[tuple[Floats | None, Side]]:
    """How the policy fares against each rival. All lotteries count as one, by the hardest."""
    sides, lotteries = list[tuple[Floats | None, Side]](), []
    for gain in advice.gains:
        if gain.rival is not None and gain.rival.max() == 1:
            sides.append((gain.rival, gain.side))
        else:
            lotteries.append(gain.side)
    return [*sides, (None, max(lotteries, key=list(_VERBS).index))] if lotteries else sides


def _gravest_doubt(found: Findings, advice: Advice) -> Note:
    """The first reason that applies, from the gravest down."""
    for find in (_discredit, _failed_check, _restriction, _extrapolation, _noted, _dropped):
        if (doubt := find(found, advice)) is not None:
            return doubt
    text = _assumption(found)
    if found.failed_checks:
        text += " One check fails, but the estimators agree closely."
    return Note("assumption", text, Severity.REMARK)


def _discredit(found: Findings, advice: Advice) -> Note | None:
    if concerns := found.overlap.concerns:
        return Note("poor_overlap", f"Poor overlap: {concerns[0]}.{found.overlap.culprit}")
    if found.discredited:
        return Note("both_checks_fail", "Both the outcome model and the weights fail their checks.")
    return None


def _failed_check(found: Findings, advice: Advice) -> Note | None:
    if not found.failed_checks:
        return None
    # With many rows a check can fail over a gap between the estimators that is of no account.
    estimates, errors = found.robustness.estimates, found.robustness.std_errs["se"]
    if (np.ptp(estimates.to_numpy(), axis=1) < _SMALL_GAP * errors).all():
        return None
    evaluator = found.evaluator
    if found.failed_checks == ["outcome"] and found.overlap.imbalance:
        return Note(
            "one_check_fails",
            f"The outcome model fails its check, and the weights leave {found.overlap.imbalance}.",
        )
    if found.failed_checks == ["outcome"]:
        doubt, left = "The outcome model fails its check, so this rests on the weights", "ipw"
    else:
        doubt, left = "The weights fail their check, so this rests on the outcome model", "direct"
    doubt += " alone" if evaluator.estimator == "se" else " alone, and is SE's estimate"
    if evaluator.plan.has_learner(left) and evaluator.cov_type("se") != "bootstrap":
        return Note(
            "one_check_fails",
            f"{doubt}. With learners its interval may then be too narrow: use "
            'cov_type="bootstrap".',
            remedy={"cov_type": "bootstrap"},
        )
    return Note("one_check_fails", f"{doubt}.")


def _restriction(found: Findings, advice: Advice) -> Note | None:
    if not found.evaluator.arguments.restrict:
        return None
    return Note("restricted", "It holds only in the region of overlap, which the Notes describe.")


def _extrapolation(found: Findings, advice: Advice) -> Note | None:
    decision, sample = found.decision, found.sample
    if not advice.targeted or decision is None:
        return None
    if decision.policy_class is None and (note := _in_brief(rule_notes(sample, decision))):
        return note
    if (leaf := unsupported_leaf(sample, found.leaves)) is None:
        return None
    text = f"For {leaf!r} an arm has no source rows, so that decision is a guess."
    return Note("unsupported_leaf", text)


def _noted(found: Findings, advice: Advice) -> Note | None:
    return _in_brief(note for note in found.fitted.notes if note.severity is Severity.DOUBT)


def _in_brief(notes: Iterable[Note]) -> Note | None:
    """The first of some notes, cut to its finding."""
    brief = (replace(n, text=f"{n.lead} See the Notes.", severity=Severity.DOUBT) for n in notes)
    return next(brief, None)


def _dropped(found: Findings, advice: Advice) -> Note | None:
    rows = found.sample.rows
    for where, among in (("source", rows.source), ("target", ~rows.source)):
        if among.any() and (share := 1 - rows.kept.compress(among).mean()) > _MANY_DROPPED:
            return Note(
                "dropped_rows",
                f"{share:.0%} of the {where} rows were dropped, and may differ from the rest.",
            )
    return None


def _assumption(found: Findings) -> str:
    sample = found.sample
    chance = 3 * np.sqrt(2 / min(rows.sum() for rows in sample.in_arm))
    known = found.evaluator.plan.nuisances["propensity"].known is not None
    if not known and (found.fitted.balance.table["arm_before"].abs() > _UNLIKE_ARMS + chance).any():
        return "The arms differ, perhaps in unrecorded ways too: see confounding()."
    if sample.population.doubt is not None:
        return sample.population.doubt
    if (unknown := 1 - sample.outcome.known[sample.source].mean()) > _MANY_DROPPED:
        return f"{unknown:.0%} of the outcomes are censored or lost, and may differ from the rest."
    if sample.population.is_transported:
        return "The target may respond differently from the source: see tipping_point()."
    if known:
        return "It holds only for people like those in the source."
    return "Unless treatment was randomized, it may be confounded: see confounding()."


def recommend(found: Findings, said: Answer) -> Recommendation:
    shares, labels = said.advice.best, found.sample.arms.policy_labels
    policy: Policy | None
    if said.targeted and found.decision is not None:
        policy = found.decision.policy
    elif found.discredited or shares.max() == 1:
        policy = constant_policy(0 if found.discredited else int(shares.argmax()), labels)
    else:
        policy = LotteryPolicy(tuple(shares.tolist()), found.evaluator.arguments.seed, labels)
    grounds = said.doubt.text if found.discredited else said.worth
    return Recommendation(policy, said.targeted, said.shown, f"{said.do} {grounds}")
