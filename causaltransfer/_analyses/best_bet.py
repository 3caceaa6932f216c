"""The best bet: which rule it is, and for whom the study can make it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._exceptions import DataError, collecting
from .._inference.decision import Decision
from .._parallel import one_thread
from .._policies.bet import BestBet
from .._policies.excluding import ExcludingPolicy
from .._policies.lottery import LotteryPolicy, untargeted_policy
from .._policies.policy import Policy, with_origin
from .._types import Floats
from .findings import Findings, findings_of
from .pipeline import FittedSample, fit_sample
from .reach import Reach, find_reach
from .rivals import Advice
from .robustness import LEVEL

MOST_MODELLED = 50_000
"""With more source rows than this, noise has little say in the exact search, which is then kept."""


@dataclass(frozen=True, eq=False)
class Bet:
    found: Findings
    """On the rows within reach. Its decision is the bet, if that is targeted."""
    favourite: Floats | None
    """Each arm's share under an untargeted bet."""
    is_modelled: bool
    """Whether the model of the benefit chose it."""
    reach: Reach | None = None
    share: float | None = 1.0
    """The part of the population that `found` stands for. None if the bet could not be valued."""
    whole: Findings | None = None
    """The analysis that was asked for, if `found` is narrower."""

    @property
    def targeted(self) -> bool:
        return self.favourite is None

    def advice(self, alpha: float) -> Advice:
        """Its comparisons, as means over the whole population."""
        advice = self.found.advice(alpha, self.favourite)
        if self.whole is None or self.share is None:
            return advice
        asked = self.whole.advice(alpha).constraints
        return replace(advice.scaled(self.share), constraints=asked)

    @property
    def policy(self) -> Policy | None:
        """None for a rule that was given row by row."""
        sample, decision = self.found.sample, self.found.decision
        labels, seed = sample.arms.policy_labels, self.found.evaluator.arguments.seed
        if self.favourite is not None:
            rule: Policy | None = untargeted_policy(self.favourite, seed, labels)
            if self.favourite[0] == 1:
                return rule
        else:
            rule = None if decision is None else decision.policy
        if rule is None or self.reach is None:
            return rule
        features = {each.name: each for each in (*rule.features, *self.reach.features)}
        guarded = ExcludingPolicy(tuple(features.values()), self.reach.never, rule, labels)
        learned = self.is_modelled or (self.targeted and decision and decision.in_sample)
        return with_origin(
            guarded, (self.whole or self.found).fitted.trainer.origin if learned else None
        )


@one_thread()
def place_bet(found: Findings) -> Bet:
    """Where overlap is poor, the analysis is run again on the rows within the study's reach."""
    decision = found.decision
    # A rule that reads whatever it likes cannot be wrapped in a condition.
    wraps = decision is None or decision.policy_class or decision.columns or decision.constant
    with collecting():  # The analysis itself has given these warnings.
        if not wraps or (reach := find_reach(found.fitted)) is None:
            return _choose(found)
        if found.fitted.cut_off is not None:
            return replace(_choose(found), reach=reach)
        if reach.beyond == 1:
            return Bet(found, np.eye(len(found.sample.arms))[0], False, reach, None)
        try:
            bet = _choose(_within(found, reach))
        except DataError:
            return replace(_choose(found), reach=reach, share=None)
        return replace(bet, reach=reach, share=1 - reach.beyond, whole=found)


def _within(found: Findings, reach: Reach) -> Findings:
    fitted, kept = found.fitted, found.sample.rows.kept
    exclude = np.zeros_like(kept)
    exclude[kept] = reach.rows
    narrowed = fit_sample(fitted.tables, found.evaluator.arguments, exclude)
    if (decision := found.decision) is None:
        return findings_of(narrowed, None)
    if (searched := decision.policy_class) is None:
        again = narrowed.trainer.apply(decision.given)
        return findings_of(narrowed, replace(again, optimistic=decision.optimistic))
    sample = found.sample
    for limit in decision.constraints:  # What the others leave unused is free for these rows.
        theirs = np.average(limit.usage(sample.costs)[:, 0] * reach.rows, weights=sample.mass)
        searched = searched._with_limit(limit, (limit.amount - theirs) / (1 - reach.beyond))
    honest = False if _suits_a_model(narrowed) else None
    return findings_of(narrowed, narrowed.trainer.learn(searched, honest=honest))


def _suits_a_model(fitted: FittedSample) -> bool:
    return fitted.evaluator.sample.source.sum() <= MOST_MODELLED


def _choose(found: Findings) -> Bet:
    decision, trainer = found.decision, found.fitted.trainer
    if decision is None or decision.policy_class is None or not _suits_a_model(found.fitted):
        advice = found.advice(LEVEL)
        if (gain := advice.gain_over_best) is not None:
            ahead = found.sample.sign * gain.estimate > 0
        else:
            ahead = decision is not None and decision.policy_class is not None
        ahead = ahead and decision is not None and _shares(found, decision) is None
        ahead = ahead and decision is not None and not decision.exceeds_limit(found.sample)
        return Bet(found, None if ahead else advice.best, False)

    searched = BestBet(decision.policy_class)
    # It is learned on first use, which must change no other result.
    chosen = trainer.learn(searched, honest=False, remember=False)
    if (favourite := _shares(found, chosen)) is not None:
        # The model pools the study's rows, so it may overrule a mere lead in the estimates.
        if all(lead.side != "worse" for lead in found.advice(LEVEL, favourite).leads):
            return Bet(found, favourite, True)
        return Bet(found, found.advice(LEVEL).best, True)
    if found.evaluator.arguments.honest:
        chosen = replace(chosen, held_out=trainer.hold_out(searched))
    advice = (own := found.about(chosen)).advice(LEVEL)
    if advice.gain_over_best is not None and advice.gain_over_best.side == "worse":
        return Bet(found, advice.best, True)
    # One rule must not be both shown and not shown.
    same = (chosen.picks == decision.picks)[found.sample.valued].all()
    if same and not advice.targeted and found.advice(LEVEL).targeted:
        return Bet(found, None, True)
    return Bet(own, None, True)


def _shares(found: Findings, decision: Decision) -> Floats | None:
    """Each arm's share, if a decision treats the population's members alike."""
    if isinstance(decision.policy, LotteryPolicy):
        return np.array(decision.policy.shares)
    picks = decision.picks[found.sample.mass > 0]
    return None if np.ptp(picks, axis=0).any() else picks[0].astype(np.float64)
