"""The least gain when the target's effect may differ from the source's by gamma at every x."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .._inference.decision import Decision
from .._inference.estimate import with_interval
from .._inference.evaluator import Evaluator
from .._inference.learning import Trainer
from .._inference.query import Query
from .._policies.base import Policy
from .concept import MAX_POINTS, numbers_of, require_target, searchable


@dataclass(frozen=True, eq=False)
class WorstCase:
    """Bounds on the gain over a baseline rule.

    Attributes
    ----------
    frame : DataFrame
        A row for each `gamma` and `policy` ("main" or "robust"). `gain` assumes no shift, `differs`
        is the share of the population that is in the target and treated otherwise than by the
        baseline, and `estimate`, `std_err`, `lower` and `upper` are for the worst-case gain.
        Learned policies are valued honestly.
    policies : dict
        By gamma, the robust policy: the one of its class with the best worst case.
    breakdown : float
        The gamma at which the main policy's estimated worst-case gain is zero.
    """

    frame: pd.DataFrame
    policies: dict[float, Policy]
    breakdown: float
    _baseline: str
    _evaluator: Evaluator

    @property
    def policy(self) -> Policy | None:
        """The robust policy for the largest gamma; None if there was no class to search."""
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
    searched, rows, policies = searchable(decision), [], {}
    departure = np.column_stack([baseline.treat, 1 - baseline.treat])
    for size in map(float, gammas):
        candidates = {"main": decision}
        if searched is not None:
            robust = trainer.learn(searched, penalty=size * departure, always_honest=True)
            candidates["robust"] = robust
            assert robust.policy is not None
            policies[size] = robust.policy
        rows += [
            (size, name, *_bound(evaluator, each, baseline, size))
            for name, each in candidates.items()
        ]
    frame = pd.DataFrame(
        rows, columns=["gamma", "policy", "differs", "gain", "estimate", "std_err"]
    )
    frame = frame.assign(**with_interval(frame["estimate"], frame["std_err"], alpha))
    differs, gain = frame.loc[0, ["differs", "gain"]]
    breakdown = max(sample.sign * gain, 0) / differs if differs else np.inf
    words = "the baseline" if baseline.columns or np.ptp(baseline.treat) else None
    words = words or {0: "treating no one", 1: "treating everyone"}.get(
        baseline.treat[0], "the baseline"
    )
    return WorstCase(frame, policies, float(breakdown), words, evaluator)


def _bound(
    evaluator: Evaluator, decision: Decision, baseline: Decision, gamma: float
) -> tuple[float, float, float, float]:
    """The share that departs from the baseline, the gain, the worst-case gain and its error."""
    sample, valuation = evaluator.sample, decision.valuation(evaluator.estimator)
    assert valuation is not None
    treat, estimator, rows = valuation
    gain, departs = (
        Query.gain(treat, baseline.treat, estimator, rows),
        np.abs(treat - baseline.treat),
    )
    worst = replace(gain, offset=-sample.sign * gamma * departs)
    found = evaluator.estimate([gain, worst], evaluator.error_type(evaluator.estimator))
    share = np.average(departs * ~sample.source, weights=gain.within(sample.mass))
    return float(share), found.values[0], found.values[1], found.std_err[1]
