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
    arms = [sample.weights * rows for rows in sample.in_arm]
    weighted = [rewards.arm_weights(arm) for arm in range(len(arms))]
    table: dict[str, list[float]] = {}
    for name, values in _indicators(sample.table):
        samples = _differences(values, (source, sample.mass), (source * rewards.ratio, sample.mass))
        by_arm = [
            _differences(values, (arms[arm], arms[0]), (weighted[arm], weighted[0]))
            for arm in range(1, len(arms))
        ]
        table[name] = [*samples, *(max(gaps, key=abs) for gaps in zip(*by_arm, strict=True))]
    columns = ["sample_before", "sample_after", "arm_before", "arm_after"]
    return pd.DataFrame(table.values(), list(table), columns, dtype=float)


def _differences(
    values: Floats, before: tuple[Floats, Floats], after: tuple[Floats, Floats]
) -> list[float]:
    """The difference between two weightings' means. One spread serves both, so only means move."""
    spread = np.sqrt(np.mean([_variance(values, weights) for weights in before]))
    spread = (spread or values.std()) if np.ptp(values) else np.inf
    return [(_mean(values, one) - _mean(values, other)) / spread for one, other in (before, after)]


def _indicators(table: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    for name, column in table.items():
        if not is_factor(column):
            yield str(name), column.to_numpy()
            continue
        codes = column.cat.codes.to_numpy()
        for code, level in enumerate(column.cat.categories):
            yield f"{name} = {level_label(level)}", (codes == code) * 1.0


def _mean(values: Floats, weights: Floats) -> float:
    return float(values @ weights / weights.sum())


def _variance(values: Floats, weights: Floats) -> float:
    return _mean((values - _mean(values, weights)) ** 2, weights)
