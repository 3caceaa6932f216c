"""Each arm's survival in the population at several times, from the models that are fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.survival import Survival
from .._errors import DataError
from .._nuisance.fit import predict_again
from .._types import Floats
from .evaluator import Evaluator
from .query import Query, picks_of

MOST_TIMES = 50


def censored_outcome(evaluator: Evaluator) -> Survival:
    if not isinstance(outcome := evaluator.sample.outcome, Survival):
        raise DataError("Survival curves need a censored outcome: Surv(time, event) ~ ...")
    return outcome


def step_times(outcome: Survival) -> Floats:
    """Zero, the horizon, and the times between them at which a curve can fall."""
    falls = outcome.time[outcome.event & (outcome.time < outcome.horizon)]
    return np.union1d(falls, [0.0, outcome.horizon])


def survival_curves(evaluator: Evaluator, times: object, alpha: float) -> pd.DataFrame:
    outcome, arms = censored_outcome(evaluator), evaluator.sample.arms
    queries = [Query(picks_of(arm, len(arms)), evaluator.estimator) for arm in range(len(arms))]
    cov_type, has_errors = evaluator.error_type(), True
    if cov_type == "bootstrap":  # it would refit every model in every draw at every time
        learners = evaluator.plan.has_learner(evaluator.estimator)
        cov_type = "eif" if learners else "sandwich"
        has_errors = evaluator.estimator == "se" or not learners
    frames = []
    for time in _read_times(outcome, times):
        at_time = _until(evaluator, outcome.until(time, "survival"))
        frame = pd.DataFrame(at_time.estimate(queries, cov_type).interval(alpha))
        frame[["lower", "upper"]] = frame[["lower", "upper"]].clip(0, 1)
        if not has_errors:
            frame[["std_err", "lower", "upper"]] = np.nan
        frames.append(frame.assign(arm=list(arms.policy_labels or arms.names), time=time))
    table = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    return table[["arm", "time", "estimate", "std_err", "lower", "upper"]]


def _read_times(outcome: Survival, times: object) -> Floats:
    if times is None:
        steps = step_times(outcome)
        return (
            steps if len(steps) <= MOST_TIMES else np.linspace(0, outcome.horizon, MOST_TIMES + 1)
        )
    try:
        given = np.unique(np.asarray(times, dtype=np.float64))
    except (TypeError, ValueError):
        given = np.zeros(0)
    if not (given.size and (given >= 0).all() and (given <= outcome.horizon).all()):
        raise DataError(
            f"times must be numbers from 0 to the horizon, {outcome.horizon:g}. For later ones, "
            "use refit(horizon=...)."
        )
    return given


def _until(evaluator: Evaluator, outcome: Survival) -> Evaluator:
    """The same fits, for another summary of the same follow-up and without costs."""
    sample, plan = evaluator.sample, evaluator.plan
    free = tuple(0.0 for _ in sample.prices)
    sample = replace(sample, outcome=outcome, prices=free, costs=np.zeros_like(sample.costs))
    moved = {n: each.on(sample) for n, each in plan.nuisances.items() if each.reads_outcomes}
    plan = replace(plan, nuisances={**plan.nuisances, **moved})
    fits = tuple(predict_again(plan, fit) for fit in evaluator.fits)
    return replace(evaluator, sample=sample, plan=plan, fits=fits)
