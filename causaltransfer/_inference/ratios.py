"""Each arm's mean over the control's, by the delta method on the log scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.events import events_by_arm
from .._data.sample import Sample
from .._errors import DataError
from .._types import Bools, Floats
from .evaluator import Evaluator
from .query import Query, picks_of

COLUMNS = ["estimate", "lower", "upper", "pvalue"]


def ratio_names(sample: Sample) -> list[str]:
    """The ratios that the outcome has, which may be none."""
    arms = sample.arms
    names = [f"[{name}]" for name in arms.names[1:]] if arms.many else [""]
    return [stem + name for stem in _stems(sample) for name in names]


def estimate_ratios(evaluator: Evaluator, alpha: float) -> pd.DataFrame:
    """A row for each ratio. It is NaN where one of its two means has no logarithm."""
    sample, arms = evaluator.sample, len(evaluator.sample.arms)
    if not (stems := _stems(sample)):
        raise DataError(
            f"The outcome {sample.outcome.name!r} has negative values, so a ratio of its means "
            "would depend on its origin. Read the difference, `ate`."
        )
    if sample.priced:
        free = replace(sample, prices=(0.0,) * arms, costs=np.zeros_like(sample.costs))
        evaluator = replace(evaluator, sample=free)
    means = evaluator.values([Query(picks_of(a, arms), evaluator.estimator) for a in range(arms)])
    logs, queries = [], []
    for stem in stems:
        log, slope = _logarithm(means, _usable(sample, means, stem), stem)
        for arm in range(1, arms):
            logs.append(log[arm] - log[0])
            picks = slope * (picks_of(arm, arms) - picks_of(0, arms))
            queries.append(Query(picks, evaluator.estimator))
    found = replace(evaluator.estimate(queries, quiet=True), values=np.array(logs), trials=None)
    frame = found.frame(ratio_names(sample), alpha)[COLUMNS]
    with np.errstate(over="ignore"):
        frame[COLUMNS[:3]] = np.exp(frame[COLUMNS[:3]])
    return frame


def _stems(sample: Sample) -> list[str]:
    if sample.outcome.is_probability:
        return ["risk_ratio", "odds_ratio"]
    return ["mean_ratio"] if sample.outcome.is_positive else []


def _usable(sample: Sample, means: Floats, stem: str) -> Bools:
    """A mean that is fitted to zeros alone differs from zero by rounding, or by a model's guess."""
    above_zero, zero = events_by_arm(sample)
    usable = (means > 0) & (above_zero > 0)
    return usable & (means < 1) & (zero > 0) if stem == "odds_ratio" else usable


def _logarithm(means: Floats, usable: Bools, stem: str) -> tuple[Floats, Floats]:
    """The log of each mean or of its odds, and the derivative."""
    mean = np.where(usable, means, 0.5)
    rest = 1 - mean if stem == "odds_ratio" else 1.0
    return np.where(usable, np.log(mean / rest), np.nan), usable / (mean * rest)
