"""The best bet of a policy class, as a class of its own, so that it too has an honest value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._types import Floats, Label
from .base import PolicyClass
from .constraints import Constraint, untargeted
from .denoised import Denoised
from .effect.model import Effect, fit_effect
from .lottery import untargeted_policy
from .policy import Policy, arms_in
from .problem import Problem
from .pseudo_outcomes import plain_pseudo_outcomes, values_of

_DOUBT_PRICE = 0.12
"""The expected value alone would ask for none. It keeps a rule simple where little is at stake."""


@dataclass(frozen=True)
class BestBet(PolicyClass[Policy]):
    """The policy of a class, or the untargeted one, with the highest expected value.

    The rewards are replaced by their expectation under the model of the benefit, and the class
    searches those. All of this happens in `learn`, so every block repeats the choice.
    """

    asked: PolicyClass

    def learn(self, problem: Problem) -> Policy:
        source = problem.benefit
        assert source is not None
        fit = source.learner.fit(source, list(problem.table.columns))
        # The model is of the doubly robust scores, whichever estimator gave the rewards.
        costs = np.zeros_like(problem.rewards) if problem.cost is None else problem.cost
        rewards = fit.evidence.pseudo.estimated - costs * problem.mass[:, None]
        hidden = {each.name for each in fit.model.features} - set(problem.table.columns)
        visible = _visible(problem, fit.effect) if hidden and self.asked._reads_rewards else None
        denoised = Denoised(rewards, fit.evidence.pseudo, fit.effect, _DOUBT_PRICE, visible)
        policy, trust = self.asked._learn_denoised(problem, denoised)

        expected, names = denoised.rewards(trust), [feature.name for feature in policy.features]
        table = problem.table if set(names) <= set(problem.table.columns) else source.table(names)
        picks = np.eye(expected.shape[1], dtype=bool)[arms_in(policy, table, problem.labels)]
        options, totals = untargeted(self._constraints, costs, problem.mass), expected.sum(axis=0)
        best = max(options, key=lambda shares: shares @ totals)
        allowed = not any(c.is_exceeded(picks, costs, problem.mass) for c in self._constraints)
        if allowed and expected[picks].sum() - best @ totals > denoised.price(trust):
            return policy
        return untargeted_policy(best, problem.seed, problem.labels)

    def for_arms(self, labels: Sequence[Label] | None) -> Self:
        return type(self)(self.asked.for_arms(labels))

    def columns(self, default: Sequence[str]) -> list[str]:
        return self.asked.columns(default)

    def title(self) -> str:
        return self.asked.title()

    _noun = "best bet"
    _reads_benefit = True

    @property
    def _constraints(self) -> tuple[Constraint, ...]:
        return self.asked._constraints

    @property
    def _given_rules(self) -> Sequence[object]:
        return self.asked._given_rules


def _visible(problem: Problem, effect: Effect) -> Floats:
    """The population's modelled effect, given only the columns that the policy may read.

    To such a policy the other columns are noise, which a search would follow too.
    """
    pseudo = plain_pseudo_outcomes(effect.means * problem.mass[:, None], problem.mass, None)
    means, _, explained = fit_effect(values_of(problem.table), pseudo)
    return means + explained**2 * (effect.means - means)
