"""Run an experiment, and keep one row for each method in each run, fitted or not."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from .. import metrics
from .._errors import DataError, OverlapWarning, collecting
from .._parallel import parallel_map
from .._transport import transport
from ..datasets._simulation import Simulation
from .experiments import EVERYONE, ORACLE, Experiment, Method

MEASURES = ("reward", "regret", "policy_error", "welfare_change")
FLAGS = ("failed", "overlap_warning", "not_converged")


def run_experiment(
    experiment: Experiment, runs: int, seed: int, n_jobs: int | None, label: str | None = None
) -> pd.DataFrame:
    """Every setting on the seeds `seed` to `seed + runs - 1`.

    A method that cannot be fitted has `failed` set, its `reason`, and no measures.
    """
    tasks = [(setting, seed + run) for setting in experiment.settings for run in range(runs)]
    results = parallel_map(partial(_one_run, experiment), tasks, n_jobs, label)
    columns = ["setting", "seed", "treated_rows", "method", *MEASURES, *FLAGS, "reason"]
    return pd.DataFrame([row for rows in results for row in rows], columns=columns)


def _one_run(experiment: Experiment, task: tuple[float, int]) -> list[dict[str, Any]]:
    setting, seed = task
    sim = experiment.simulate(setting, seed)
    oracle = sim.truth["oracle"][sim.data["g"] == 0]
    rows = {ORACLE: _measure(sim, oracle), EVERYONE: _measure(sim, 1)}
    rows |= {method.label: _try(sim, method, seed) for method in experiment.methods}
    shared = {"setting": setting, "seed": seed, "treated_rows": int(sim.data["a"].sum())}
    shared |= dict.fromkeys(FLAGS, False)
    return [shared | {"method": label} | row for label, row in rows.items()]


def _try(sim: Simulation, method: Method, seed: int) -> dict[str, Any]:
    with collecting() as caught:
        try:
            policy = learn_policy(sim, method, seed)
        except DataError as error:
            return {"failed": True, "reason": str(error)}
    return _measure(sim, policy.predict(sim.data[sim.data["g"] == 0])) | {
        "overlap_warning": any(isinstance(each, OverlapWarning) for each in caught),
        "not_converged": not getattr(policy, "converged", True),
    }


def learn_policy(sim: Simulation, method: Method, seed: int) -> Any:
    """The policy that `transport` gives. The truth values it, so no held-out value is needed."""
    fit = partial(transport, sim.formula, sim.data, treat="a", source="g", honest=False, seed=seed)
    if method.estimator == "direct" and method.outcome == "auto":
        # Asked for Direct, `transport` would bootstrap the learner for errors that go unused here.
        means = fit(outcome="auto", policy=None).nuisance[["mu0", "mu1"]]
        covariates = sim.data.drop(columns=["a", "y", "g"])
        return method.policy.fit(covariates, means, weights=1 - sim.data["g"], seed=seed)
    return fit(outcome=method.outcome, estimator=method.estimator, policy=method.policy).policy


def _measure(sim: Simulation, decisions: Any) -> dict[str, Any]:
    truth = sim.truth[sim.data["g"] == 0]
    outcomes = truth["y0"], truth["y1"]
    return {
        "reward": metrics.true_reward(decisions, *outcomes),
        "regret": metrics.regret(decisions, *outcomes, oracle=truth["oracle"]),
        "policy_error": metrics.policy_error(decisions, truth["oracle"]),
        "welfare_change": metrics.welfare_change(decisions, *outcomes),
    }
