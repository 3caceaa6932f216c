"""Standardized differences in the covariates, before and after weighting."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._rewards.carrying import Rewards
from .._types import Floats


def measure_balance(rewards: Rewards) -> pd.DataFrame:
    """One row for each numeric covariate and factor level. See `TransportResults.balance`."""
    sample = rewards.sample
    source = sample.weights * sample.source
    arms = [sample.weights * (sample.arm == a) for a in (0, 1)]
    weighted = [inverse * rewards.ratio for inverse in rewards.inverse]
    comparisons = {
        "sample": ((source, sample.mass), (source * rewards.ratio, sample.mass)),
        "arm": ((arms[1], arms[0]), (weighted[1], weighted[0])),
    }
    table: dict[str, dict[str, float]] = {}
    for name, values in _indicators(sample.table):
        row = table[name] = {}
        for what, (before, after) in comparisons.items():
            # One unweighted spread serves before and after, so that only the means move.
            spread = np.sqrt(np.mean([_variance(values, weights) for weights in before]))
            spread = (spread or values.std()) if np.ptp(values) else np.inf
            for when, (one, other) in (("before", before), ("after", after)):
                gap = np.average(values, weights=one) - np.average(values, weights=other)
                row[f"{what}_{when}"] = gap / spread
    columns = ["sample_before", "sample_after", "arm_before", "arm_after"]
    return pd.DataFrame.from_dict(table, orient="index").reindex(columns=columns)


def _indicators(table: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    for name, column in table.items():
        if not is_factor(column):
            yield str(name), column.to_numpy()
            continue
        codes = column.cat.codes.to_numpy()
        for code, level in enumerate(column.cat.categories):
            yield f"{name} = {level_label(level)}", (codes == code) * 1.0


def _variance(values: Floats, weights: Floats) -> float:
    return float(np.average((values - np.average(values, weights=weights)) ** 2, weights=weights))
