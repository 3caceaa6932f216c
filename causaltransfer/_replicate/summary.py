"""From runs to the figures of the paper's table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .. import metrics
from .experiments import BASELINE
from .runs import FLAGS, MEASURES

_SMALLER_IS_BETTER = ("regret", "policy_error")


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
