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
from .._policies.base import Policy
from .concept import MAX_POINTS, numbers_of, searchable
from .family import require_target


@dataclass(frozen=True, eq=False)
class WorstCase:
    frame: pd.DataFrame
    policies: dict[float, Policy]
    breakdown: float
    baseline: str
    """In a sentence, such as "treating no one"."""
    sample: Sample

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
    departure = 1.0 - baseline.picks
    for size in map(float, gammas):
        candidates = {"main": decision}
        if searched is not None:
            robust = trainer.learn(searched, penalty=size * departure, always_honest=True)
            candidates["robust"] = robust
            assert robust.policy is not None
            policies[size] = robust.policy
        rows += [
            {"gamma": size, "policy": name, **_bound(evaluator, each, baseline, size, alpha)}
            for name, each in candidates.items()
        ]
    differs, gain = rows[0]["differs"], rows[0]["gain"]
    breakdown = max(sample.sign * gain, 0) / differs if differs else np.inf
    arm, words = baseline.arm, "the baseline"
    if arm is not None and baseline.constant and not baseline.columns:
        words = sample.arms.everyone(arm[0])
    return WorstCase(pd.DataFrame(rows), policies, float(breakdown), words, sample)


def _bound(
    evaluator: Evaluator, decision: Decision, baseline: Decision, gamma: float, alpha: float
) -> dict[str, Any]:
    """The share that departs from the baseline, the gain, and the worst-case gain's interval."""
    sample, value = evaluator.sample, decision.valuation(evaluator.estimator)
    assert value is not None
    gain = value.over(baseline.picks)
    departs = np.abs(gain.picks).sum(axis=1) / 2
    worst = replace(gain, offset=-sample.sign * gamma * departs)
    found = evaluator.estimate([gain, worst], evaluator.error_type())
    share = np.average(departs * ~sample.source, weights=gain.within(sample.mass))
    interval = {name: column[1] for name, column in found.interval(alpha).items()}
    return {"differs": float(share), "gain": found.values[0], **interval}
