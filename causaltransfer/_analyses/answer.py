"""The Answer: the best bet, what it is worth, whether that is shown, a doubt, and what to try."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._exceptions import share_words
from .._inference.estimate import Estimate
from .._inference.query import Query, picks_of
from .._notes import Note, Severity
from .._policies.lottery import untargeted_policy
from .._policies.policy import Policy, with_caution
from .._report.blocks import Callout
from .._report.plotting import sentence
from .advice_words import (
    allotment_words,
    comparison_words,
    listed_rivals,
    shown_advice,
    untargeted_action,
    verdict,
    worth_of_best,
    worth_of_policy,
)
from .best_bet import Bet, place_bet
from .borderline import borderline_words
from .cautions import DO_NOT_ACT
from .doubts import gravest_doubt
from .findings import Findings
from .remedies import RankingLead, mend, ranking_lead
from .rivals import Advice
from .robustness import LEVEL


@dataclass(frozen=True, repr=False)
class Recommendation:
    """What to do: a result's `best_bet`, or its `recommendation`.

    Attributes
    ----------
    policy : Policy or None
        For the best bet, the rule with the highest expected value. For the recommendation, the
        analysis's own policy if it is shown, at the 5% level, to beat every policy that ignores the
        covariates and keeps to any limit; else the best of those, or the control where the data
        cannot answer. It is None only for a winning rule that was given row by row.
    targeted : bool
        False where it is one arm for everyone, or a `LotteryPolicy`.
    shown : bool
        False where it leads by no more than chance may give, or the data cannot answer.
    reason : str
        The advice and its grounds, in words.
    worth : Estimate or None
        Its honest gain over the best policy that ignores the covariates or, if it is such a policy,
        over the control. It is None where that was not estimated, as under `honest=False`. Where
        the data cannot answer, it is no more reliable than the other estimates.
    answerable : bool
        False where the data cannot answer. The policy then warns when it is used or saved.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.best_bet.policy
    treat if x1 > 0
    >>> res.best_bet.shown, round(res.best_bet.worth.value, 2)
    (True, 0.2)
    """

    policy: Policy | None
    targeted: bool
    shown: bool
    reason: str
    worth: Estimate | None = field(default=None, compare=False)
    answerable: bool = True

    def __repr__(self) -> str:
        has_rule = self.policy is not None and (self.targeted or self.policy.features)
        return f"{self.reason}\n\n{self.policy}" if has_rule else self.reason


@dataclass(frozen=True, eq=False)
class Answer:
    """Each part is worked out when it is first needed."""

    found: Findings

    @cached_property
    def bet(self) -> Bet:
        return place_bet(self.found)

    @cached_property
    def doubt(self) -> Note:
        """It is a mere remark where the data raised none: then it is what they cannot check."""
        return gravest_doubt(self.found, self.bet.found if self.bet.targeted else None)

    @property
    def caution(self) -> str:
        """What a policy carries where the data cannot answer."""
        lead = "The data cannot answer, so this policy is no finding."
        return f"{lead} {gravest_doubt(self.found).text}"

    def verdict(self) -> str | None:
        """Whether the analysis's own policy, if there is one, is shown to help."""
        return verdict(self.found, self.found.advice(LEVEL), LEVEL)

    def next_steps(self, alpha: float = LEVEL) -> list[Note]:
        ranking = self._ranking_lead.note(self.bet, alpha) if self._ranking_lead else None
        return [each for each in (self._mend, ranking) if each is not None]

    def callout(self, alpha: float) -> Callout:
        lines = [*zip(("Do", "Worth", "Shown"), self._lines(alpha), strict=True)]
        lines += [("Doubt", self.doubt.text), *(("Try", n.text) for n in self.next_steps(alpha))]
        return Callout(lines, self.doubt.severity is not Severity.REMARK)

    @cached_property
    def best_bet(self) -> Recommendation:
        bet, advice = self.bet, self.bet.advice(LEVEL)
        do, worth, shown = self._lines(LEVEL)
        is_shown, grounds = _is_shown(bet, advice), f"{worth} Is that shown? {shown}"
        if self.found.discredited:
            is_shown, grounds = False, self.doubt.text
        gain = None if bet.share is None else _worth(bet.found, advice, bet.targeted, bet.share)
        return self._advised(bet.policy, bet.targeted, is_shown, f"{do} {grounds}", gain)

    @cached_property
    def recommendation(self) -> Recommendation:
        found, advice = self.found, self.found.advice(LEVEL)
        if found.discredited:
            advice = replace(advice, best=np.eye(len(advice.best))[0], targeted=False)
            shown, reason = False, f"{DO_NOT_ACT} {gravest_doubt(found).text}"
        else:
            shown = advice.targeted or advice.best_is_shown
            reason = shown_advice(found, advice, LEVEL)
        labels, seed = found.sample.arms.policy_labels, found.evaluator.arguments.seed
        policy: Policy | None = untargeted_policy(advice.best, seed, labels)
        if advice.targeted and found.decision is not None:
            policy = found.decision.policy
        worth = _worth(found, advice, advice.targeted)
        return self._advised(policy, advice.targeted, shown, reason, worth)

    def _advised(
        self, policy: Policy | None, targeted: bool, shown: bool, why: str, worth: Estimate | None
    ) -> Recommendation:
        if policy is not None and self.found.discredited:
            policy = with_caution(policy, self.caution)
        return Recommendation(policy, targeted, shown, why, worth, not self.found.discredited)

    @cached_property
    def _mend(self) -> Note | None:
        return mend(self.found)

    @cached_property
    def _ranking_lead(self) -> RankingLead | None:
        return ranking_lead(self.found, self.bet)

    def _lines(self, alpha: float) -> tuple[str, str, str]:
        """What to do, what that is worth, and whether it is shown."""
        found, bet, advice = self.found, self.bet, self.bet.advice(alpha)
        if not found.discredited:
            shown = _shown_words(bet, advice, alpha)
            shown += borderline_words(bet.found, advice, alpha, of_policy=bet.targeted)
            shown += _shown_instead(found, bet, alpha)
            return _do(found, bet, advice), _worth_words(bet, advice, alpha), shown
        do, whole = DO_NOT_ACT, found.sample.population.words
        if (bias := found.robustness._bias) and bias.decides:
            do += " All of the effect may be bias, so even the best bet is a guess."
        elif bet.reach is None or found.fitted.cut_off is not None:
            do += f" If you must decide today: {_lowered(_do(found, bet, advice))}"
        elif bet.reach.beyond < 1:
            do += (
                f" {share_words(1 - bet.reach.beyond)} of {whole} is within the study's reach, and "
                f"the rest gets the control. Within reach: {_lowered(_action(found, bet, advice))}"
            )
        if bet.share is None or bet.found.discredited:
            even = ", even within reach" if bet.reach and bet.reach.beyond < 1 else ""
            return do, f"Not known{even}.", "No."
        worth = _worth_words(bet, advice, alpha, f" That is a mean over all of {whole}.")
        shown = _lowered(_shown_words(bet, advice, alpha))
        return do, worth, f"Not for {whole} as a whole. Within reach: {shown}"


def _lowered(text: str) -> str:
    return text[:1].lower() + text[1:]


def _do(found: Findings, bet: Bet, advice: Advice) -> str:
    do = _action(found, bet, advice)
    if bet.reach is None:
        return do
    return f"{do} Those whom the section Best bet puts beyond the study's reach get the control."


def _action(found: Findings, bet: Bet, advice: Advice) -> str:
    decision = found.decision
    if bet.targeted and decision is not None:
        rule = "given rule" if decision.policy_class is None else f"{decision.noun} below"
        of = "" if bet.whole is None else " of those people"
        return f"Follow the best bet, the {rule}.{allotment_words(bet.found, advice, of)}"
    do = f"{sentence(untargeted_action(found.sample.arms, advice))}. That is the best bet"
    if decision is None or (decision.constant and decision.policy_class is None):
        return f"{do}."
    if decision.policy_class is not None:
        return f"{do}, as no {decision.noun} in the class is expected to do better."
    if decision.optimistic:
        return f"{do}. The given rule was learned on these outcomes, so they cannot vouch for it."
    worse = advice.gain_over_best is not None and advice.gain_over_best.side == "worse"
    return f"{do}. The given rule {'does worse' if worse else 'is not ahead of it'}."


def _worth_words(bet: Bet, advice: Advice, alpha: float, remark: str = "") -> str:
    found, sign = bet.found, bet.found.sample.sign
    if not bet.targeted:
        words = worth_of_best(found, advice, alpha)
        behind = any(sign * lead.estimate < 0 for lead in advice.leads)
    elif (gain := advice.gain_over_best) is None:
        return "It was not valued (honest=False)."
    elif gain.lower == gain.upper:
        return "No gain is measured, as no rule learned on a part of the rows targeted anyone."
    else:
        words, behind = worth_of_policy(found, advice, alpha), sign * gain.estimate < 0
    why = " That estimate leans the other way, but the model of the benefit favours the bet."
    return words + remark + (why if behind else "")


def _is_shown(bet: Bet, advice: Advice) -> bool:
    return advice.targeted if bet.targeted else bool(advice.leads) and advice.best_is_shown


def _shown_words(bet: Bet, advice: Advice, alpha: float) -> str:
    arms, shown = bet.found.sample.arms, _is_shown(bet, advice)
    if bet.targeted:
        fares = f" It {comparison_words(arms, advice, alpha)}." if advice.gains else ""
        return ("Yes." if shown else "No.") + fares
    if not advice.leads:
        return "No."
    ties = listed_rivals(arms, advice.ties, "or")
    if shown:
        though = f", though {ties} may do as well" if ties else ""
        return f"Yes, at the {100 * alpha:g}% level{though}."
    if len(advice.ties) == len(advice.leads):
        return f"No. The data show neither benefit nor harm{' from any arm' if arms.many else ''}."
    return f"No. Its lead over {ties} may be chance."


def _shown_instead(found: Findings, bet: Bet, alpha: float) -> str:
    """What the data do show, where that is not the best bet."""
    advice = found.advice(alpha)
    if bet.targeted and _is_shown(bet, bet.advice(alpha)):
        return ""
    if advice.targeted and found.decision is not None:
        by_chance = borderline_words(found, advice, alpha, of_policy=True)
        helps = "helps, though that is borderline" if by_chance else "helps"
        return f" What is shown is that the {found.decision.noun} in the section Policy {helps}."
    if bet.targeted and advice.best_is_shown and advice.leads:
        return f" What is shown: {_lowered(worth_of_best(found, advice, alpha))}"
    return ""


def _worth(found: Findings, advice: Advice, targeted: bool, share: float = 1.0) -> Estimate | None:
    """`found` stands for a `share` of the population, and the policy leaves the rest be."""
    control, estimator = picks_of(0, len(advice.best)), found.trusted_estimator
    if targeted and found.decision is not None:
        value, lead = found.decision.valuation(estimator), advice.gain_over_best
        if value is None or lead is None:
            return None
        gain = replace(found.cautious_estimate(value.over(advice.best)), df=lead.df)
    else:
        gain = found.cautious_estimate(Query(advice.best, estimator).over(control))
        if advice.best[0] < 1:
            gain = replace(gain, df=advice.leads[0].df, _picked_from=len(advice.leads))
    influence = share * gain.influence
    influence.flags.writeable = False
    return replace(
        gain, value=share * gain.value, std_err=share * gain.std_err, influence=influence
    )
