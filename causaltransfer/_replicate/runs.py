"""Run an experiment, sum its runs up as the figures of the paper's table, and write its files."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .. import metrics
from .._exceptions import DataError, MissingExtraError, OverlapWarning, collecting, warn
from .._io.atomic import replacing, write_text
from .._parallel import parallel_map
from .._transport import transport
from ..datasets._simulation import Simulation
from .experiments import BASELINE, EVERYONE, ORACLE, Experiment, Method
from .figures import draw
from .tables import as_markdown

MEASURES = ("reward", "regret", "policy_error", "welfare_change")
FLAGS = ("failed", "overlap_warning", "not_converged")
_SMALLER_IS_BETTER = ("regret", "policy_error")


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


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each setting and method: counts of runs, and five columns for each measure.

    The mean, `_sd` and `_std_err` are over the runs that were fitted. `_improvement` and `_pvalue`
    compare with Direct on the runs in which both were fitted.
    """
    rows = []
    for setting, at_setting in runs.groupby("setting"):
        baseline = _fitted(at_setting[at_setting["method"] == BASELINE])
        for method, own in at_setting.groupby("method", sort=False):
            fitted = _fitted(own)
            row = {"setting": setting, "method": method, "runs": len(own), "fitted": len(fitted)}
            row |= {flag: int(own[flag].sum()) for flag in FLAGS}
            row["treated_rows"] = own["treated_rows"].mean()
            for measure in MEASURES:
                row |= _describe(measure, fitted[measure], baseline[measure], method == BASELINE)
            rows.append(row)
    return pd.DataFrame(rows)


def _fitted(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[~runs["failed"]].set_index("seed")


def _describe(name: str, values: pd.Series, baseline: pd.Series, same: bool) -> dict[str, Any]:
    ours, theirs = values.align(baseline, join="inner")
    improvement = pvalue = float("nan")
    if len(ours) and not same:
        pvalue = metrics.paired_t_test(ours, theirs).pvalue
        if theirs.mean() != 0:
            maximize = name not in _SMALLER_IS_BETTER
            improvement = metrics.relative_improvement(ours, theirs, maximize=maximize)
    return {
        name: values.mean(),
        f"{name}_sd": values.std(),
        f"{name}_std_err": values.sem(),
        f"{name}_improvement": improvement,
        f"{name}_pvalue": pvalue,
    }


def files_of(name: str, folder: Path) -> list[Path]:
    """Where the runs, the summary, the tables and the figure go."""
    return [folder / f"{name}{ending}" for ending in ("_runs.csv", ".csv", ".md", ".png")]


def replicate(
    name: str, experiment: Experiment, folder: Path, runs: int, seed: int, n_jobs: int | None
) -> str:
    """Write the experiment's files into a folder that exists, and return its tables."""
    runs_file, summary_file, tables_file, figure_file = files_of(name, folder)
    results = run_experiment(experiment, runs, seed, n_jobs, name)
    write_text(runs_file, results.to_csv(index=False, lineterminator="\n"))
    summary = summarize(results)
    write_text(summary_file, summary.to_csv(index=False, lineterminator="\n"))
    tables = as_markdown(experiment, results, summary)
    write_text(tables_file, tables)
    try:
        figure = draw(experiment, results, summary)
    except MissingExtraError as error:
        warn(f"{str(figure_file)!r} was not written. {error}")
    else:
        with replacing(figure_file) as scratch:
            figure.savefig(scratch, format="png", dpi=130)
    return tables
