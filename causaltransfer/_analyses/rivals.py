"""What to do: the policy under study where it is shown to beat all untargeted ones, else the best
of those.

The policy must beat every one of its rivals, so each comparison is made at the full level and a
false recommendation is still rarer than that.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._estimator.sample import Sample
from .._exceptions import joined
from .._inference.decision import Decision
from .._inference.estimate import Estimates, critical_value
from .._inference.terms import LOTTERY_TERM, TermsByName
from .._policies.constraints import Constraint, untargeted
from .._types import Floats

Side = Literal["better", "unclear", "worse"]


@dataclass(frozen=True, eq=False)
class Difference:
    """One policy's mean outcome less that of a rival, on the outcome's own scale."""

    rival: Floats | None
    """The rival's share of each arm. None for the lottery that uses what the policy does."""
    estimate: float
    lower: float
    upper: float
    side: Side
    df: float = np.inf

    def scaled(self, share: float) -> Difference:
        ends = {"lower": share * self.lower, "upper": share * self.upper}
        return replace(self, estimate=share * self.estimate, **ends)  # type: ignore[arg-type]


@dataclass(frozen=True)
class JointTest:
    """Wald's test that every arm has the same mean outcome."""

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False)
class Advice:
    constraints: tuple[Constraint, ...]
    best: Floats
    """Each arm's share under the best untargeted policy."""
    leads: list[Difference]
    """Its lead over each other untargeted policy, allowing for its having been picked."""
    gains: list[Difference]
    """Those of the policy under study over its rivals. Empty if it has no fair value."""
    targeted: bool
    """Whether it beats them all."""
    arms_differ: JointTest | None
    """Only with more than two arms."""

    @property
    def limits(self) -> str:
        """The constraints in words, after "the" or "a". It is empty where there are none."""
        return joined([each.words for each in self.constraints])

    @property
    def gain_over_best(self) -> Difference | None:
        return next((gain for gain in self.gains if gain.rival is self.best), None)

    @property
    def decisive_leads(self) -> list[Difference]:
        """The best untargeted policy's over the control or, if it is that, over all others."""
        return self.leads if self.best[0] == 1 else self.leads[:1]

    @property
    def best_is_shown(self) -> bool:
        return all(lead.side == "better" for lead in self.decisive_leads)

    @property
    def ties(self) -> list[Floats | None]:
        """The untargeted policies that may do as well as the best."""
        return [lead.rival for lead in self.leads if lead.side == "unclear"]

    def scaled(self, share: float) -> Advice:
        """For a population of which this one is a share, and whose other members it leaves be."""
        leads, gains = ([each.scaled(share) for each in both] for both in (self.leads, self.gains))
        return replace(self, leads=leads, gains=gains)


def advise(
    sample: Sample,
    decision: Decision | None,
    terms: TermsByName,
    estimates: Sequence[Estimates],
    alpha: float,
    favourite: Floats | None = None,
) -> Advice:
    """`estimates` has the terms under one or more `cov_type`s, of which the widest counts.

    A `favourite` among the untargeted policies stands in for the one with the best estimate.
    """
    judge = _Comparer(list(terms), estimates, sample.sign)
    effects, gains = sample.arms.contrast_titles("ate"), sample.arms.gain_terms
    constraints = () if decision is None else decision.constraints
    options = untargeted(constraints, sample.costs, sample.mass)
    # Of equally good ones the first wins, which is the control.
    best = max(options, key=lambda shares: sample.sign * judge.value(effects, shares[1:]))
    if favourite is not None:
        best = min(options, key=lambda shares: float(np.abs(shares - favourite).sum()))
    others = [shares for shares in options if shares is not best]
    leads = [
        judge.difference(effects, (best - rival)[1:], rival, alpha / len(others))
        for rival in others
    ]
    found = []
    if decision is not None and "policy" in terms and not decision.optimistic:
        found = [judge.difference(gains, rival, rival, alpha) for rival in options]
        if LOTTERY_TERM in terms and len(options) > 1:
            found.append(judge.difference([LOTTERY_TERM], np.ones(1), None, alpha))
    varies = decision is not None and not (decision.constant or decision.exceeds_limit(sample))
    targeted = varies and bool(found) and all(gain.side == "better" for gain in found)
    joint = judge.all_zero(effects) if len(effects) > 1 else None
    return Advice(constraints, best, leads, found, targeted, joint)


@dataclass(frozen=True, eq=False)
class _Comparer:
    """Inference for weighted sums of terms, by the most cautious of several covariances."""

    names: list[str]
    estimates: Sequence[Estimates]
    sign: float

    def value(self, names: Sequence[str], weights: Floats) -> float:
        return float(weights @ self.estimates[0].values[self._places(names)])

    def difference(
        self, names: Sequence[str], weights: Floats, rival: Floats | None, alpha: float
    ) -> Difference:
        places, widest = self._places(names), (0.0, np.inf)
        for each in self.estimates:
            variance = max(float(weights @ each.cov[np.ix_(places, places)] @ weights), 0.0)
            df = each.df[places][weights != 0].min()
            widest = max(widest, (float(critical_value(alpha, df) * np.sqrt(variance)), float(df)))
        (reach, df), value, side = widest, self.value(names, weights), "unclear"
        # A policy that equals its rival differs from it by rounding alone, with no error at all.
        if abs(value) > max(reach, 1e-12 * np.abs(self.estimates[0].values).max()):
            side = "better" if self.sign * value > 0 else "worse"
        return Difference(rival, value, value - reach, value + reach, side, df)  # type: ignore[arg-type]

    def all_zero(self, names: Sequence[str]) -> JointTest:
        from scipy.special import chdtrc, fdtrc

        places, k, tests = self._places(names), len(names), []
        for each in self.estimates:
            values, df = each.values[places], each.df[places].min()
            statistic = float(values @ np.linalg.pinv(each.cov[np.ix_(places, places)]) @ values)
            # Hotelling's scaling, which allows for an estimated covariance.
            left = max(df - k + 1, 1.0)
            if np.isinf(df):
                pvalue = chdtrc(k, statistic)
            else:
                pvalue = fdtrc(k, left, statistic * left / (k * df))
            tests.append(JointTest(statistic, k, float(pvalue)))
        return max(tests, key=lambda test: test.pvalue)

    def _places(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]
