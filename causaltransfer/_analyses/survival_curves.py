"""Each arm's survival in the population at several times, from the models that are fitted."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError
from .._fitting.cross_fitting import predict_again
from .._inference.evaluator import Evaluator
from .._inference.narrow import ROBUST
from .._outcomes.regression import OutcomeNuisance
from .._outcomes.survival import Survival
from .._parallel import one_thread
from .._report.page import Plot
from .._report.plotting import SERIES, arm_style, axes, coverage, finish, fitted, robust_marks
from .._types import Floats
from .describe import population_words

MOST_TIMES = 50


def _censored_outcome(evaluator: Evaluator) -> Survival:
    if not isinstance(outcome := evaluator.sample.outcome, Survival):
        raise DataError("Survival curves need a censored outcome: Surv(time, event) ~ ...")
    return outcome


def _step_times(outcome: Survival) -> Floats:
    """Zero, the horizon, and the times between them at which a curve can fall."""
    falls = outcome.time[outcome.event & (outcome.time < outcome.horizon)]
    return np.union1d(falls, [0.0, outcome.horizon])


@one_thread()
def survival_curves(evaluator: Evaluator, times: object, alpha: float) -> pd.DataFrame:
    outcome, arms = _censored_outcome(evaluator), evaluator.sample.arms
    cov_type, has_errors = evaluator.cov_type(), True
    if cov_type == "bootstrap":  # it would refit every model in every draw at every time
        learners = evaluator.plan.has_learner(evaluator.estimator)
        cov_type = "eif" if learners else "sandwich"
        has_errors = evaluator.estimator == "se" or not learners
    frames = []
    for time in _read_times(outcome, times):
        at_time = _until(evaluator, outcome.until(outcome.recorded_time(time), "survival"))
        # At time zero everyone survives, and no interval can be too narrow.
        estimate = at_time.report if has_errors and time > 0 else at_time.estimate
        frame = pd.DataFrame(estimate(evaluator.arm_queries, cov_type).flagged_interval(alpha))
        frame[["lower", "upper"]] = frame[["lower", "upper"]].clip(0, 1)
        if not has_errors:
            frame[["std_err", "lower", "upper"]] = np.nan
        frames.append(frame.assign(arm=arms.headings, time=time))
    table = pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
    return table[["arm", "time", "estimate", "std_err", "lower", "upper", *ROBUST]]


def _read_times(outcome: Survival, times: object) -> Floats:
    if times is None:
        steps = _step_times(outcome)
        return (
            steps if len(steps) <= MOST_TIMES else np.linspace(0, outcome.horizon, MOST_TIMES + 1)
        )
    try:
        given = np.unique(np.asarray(times, dtype=np.float64))
    except (TypeError, ValueError):
        given = np.zeros(0)
    if not (given.size and given[0] >= 0 and outcome.recorded_time(given[-1]) <= outcome.horizon):
        raise DataError(
            f"times must be numbers from 0 to the horizon, {outcome.horizon:g}. For later ones, "
            "use refit(horizon=...)."
        )
    return given


def _until(evaluator: Evaluator, outcome: Survival) -> Evaluator:
    """The same fits, for another summary of the same follow-up and without costs."""
    sample, plan = replace(evaluator.sample.before_costs, outcome=outcome), evaluator.plan
    moved = {
        name: each.for_outcome(outcome)
        for name, each in plan.nuisances.items()
        if isinstance(each, OutcomeNuisance)
    }
    plan = replace(plan, nuisances={**plan.nuisances, **moved})
    fits = tuple(predict_again(plan, fit) for fit in evaluator.fits)
    return replace(evaluator, sample=sample, plan=plan, fits=fits)


def survival_figures(evaluator: Evaluator, alpha: float) -> list[Plot]:
    """Those that a report has, which are none unless the outcome is censored."""
    plot = functools.partial(plot_survival, evaluator, alpha, None)
    return [plot] if isinstance(evaluator.sample.outcome, Survival) else []


def plot_survival(evaluator: Evaluator, alpha: float, ax: Any) -> Any:
    curves, arms = survival_curves(evaluator, None, alpha), evaluator.sample.arms
    # They are drawn as steps if they are known at every time at which they fall.
    stepped = len(_step_times(_censored_outcome(evaluator))) <= MOST_TIMES
    ax = axes(ax, (6.4, 4.4))
    step, drawstyle = ("post", "steps-post") if stepped else (None, "default")
    for arm, (_, curve) in enumerate(curves.groupby("arm", sort=False)):
        colour, line, time = arm_style(arm)[0], SERIES[arm % len(SERIES)][2], curve["time"]
        limits = curve["lower"], curve["upper"]
        ax.fill_between(time, *limits, step=step, color=colour, alpha=0.18, linewidth=0)
        robust_marks(ax, time, curve, colour)
        label = fitted(arms.names[arm], 40)
        ax.plot(time, curve["estimate"], color=colour, ls=line, drawstyle=drawstyle, label=label)
    ax.set(xlim=(0, curves["time"].max()), ylim=(0, 1.02))
    note = f"Pointwise {coverage(alpha)} bands." if curves["std_err"].notna().any() else ""
    title = f"Survival in {population_words(evaluator)}, were all given one arm"
    return finish(ax, title, "time", "chance of no event yet", note)
