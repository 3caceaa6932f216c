"""The least gain when the target's effect may differ from the source's by gamma at every x."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .._errors import DataError
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._inference.learning import Trainer
from .._inference.query import Query
from .._inference.terms import Term
from .._policies.base import Policy
from .concept import MAX_POINTS, numbers_of, searchable
from .family import require_target
from .possible import beyond_possible


@dataclass(frozen=True, eq=False)
class WorstCase:
    frame: pd.DataFrame
    policies: dict[float, Policy]
    breakdown: float
    baseline: str
    """In a sentence, such as "treating no one"."""
    sample: Sample
    cautions: list[str]

    @property
    def policy(self) -> Policy | None:
        return self.policies[max(self.policies)] if self.policies else None


def bound_gain(
    trainer: Trainer, decision: Decision, gamma: Any, baseline: Decision, alpha: float
) -> WorstCase:
    evaluator, sample = trainer.evaluator, trainer.evaluator.sample
    require_target(evaluator)
    gammas = numbers_of("gamma", gamma)
    if (gammas < 0).any() or len(gammas) > MAX_POINTS["relearned"]:
        raise DataError(
            f"gamma must be at most {MAX_POINTS['relearned']:,} numbers, none negative."
        )
    if decision.policy_class is not None and decision.held_out is None:
        decision = trainer.learn(decision.policy_class, always_honest=True)
    searched, rows, policies = searchable(decision), list[dict[str, Any]](), {}
    cautions: list[str] = []
    departure = 1.0 - baseline.picks
    for size in map(float, gammas):
        candidates = {"main": decision}
        if searched is not None:
            robust = trainer.learn(searched, penalty=size * departure, always_honest=True)
            candidates["robust"] = robust
            assert robust.policy is not None
            policies[size] = robust.policy
        for name, each in candidates.items():
            value = each.valuation(evaluator.estimator)
            assert value is not None
            gain = Term("the gain", "the gain", value.over(baseline.picks), null=0.0)
            rows.append(
                {"gamma": size, "policy": name, **_bound(evaluator, gain.query, size, alpha)}
            )
            last = pd.DataFrame(rows[-1:]).assign(term=gain.name)
            cautions += beyond_possible(sample, {gain.name: gain}, last, ["lower", "upper"])
    main = rows[0]
    breakdown = max(sample.sign * main["gain"], 0) / main["differs"] if main["differs"] else np.inf
    arm, words = baseline.arm, "the baseline"
    if arm is not None and baseline.constant and not baseline.columns:
        words = sample.arms.everyone(arm[0])
    return WorstCase(pd.DataFrame(rows), policies, float(breakdown), words, sample, cautions[:1])


def _bound(evaluator: Evaluator, gain: Query, gamma: float, alpha: float) -> dict[str, Any]:
    """The share that departs from the baseline, the gain, and the worst-case gain's interval."""
    sample, departs = evaluator.sample, np.abs(gain.picks).sum(axis=1) / 2
    worst = replace(gain, offset=-sample.sign * gamma * departs)
    found = evaluator.estimate([gain, worst], evaluator.error_type())
    share = np.average(departs * sample.in_target, weights=gain.within(sample.mass))
    interval = {name: column[1] for name, column in found.interval(alpha).items()}
    return {"differs": float(share), "gain": found.values[0], **interval}
