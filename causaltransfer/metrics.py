"""The paper's measures of a policy, for simulations in which both potential outcomes are known.

Pass the rows of the population being valued, which in the paper are the target rows. Larger
outcomes are better. On real data, where only one outcome is seen, use `TransportResults.evaluate`.

`decisions` and `oracle` hold one value in [0, 1] a row, or a single value for all rows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._errors import DataError, listing
from ._types import Floats

__all__ = [
    "PairedTest",
    "paired_t_test",
    "policy_error",
    "regret",
    "relative_improvement",
    "true_reward",
    "welfare_change",
]


def true_reward(decisions: Any, y0: Any, y1: Any) -> float:
    """The mean of `y1` where the policy treats and `y0` where it does not."""
    treat, y0, y1 = _rows(decisions=decisions, y0=y0, y1=y1)
    return float(np.mean(treat * y1 + (1 - treat) * y0))


def regret(decisions: Any, y0: Any, y1: Any, *, oracle: Any) -> float:
    """The oracle's true reward less the policy's.

    The oracle treats where the mean effect given the covariates is zero or more. It does not see
    each row's noise, so in a sample a policy can beat it by luck, and the regret be negative.
    """
    treat, y0, y1, best = _rows(decisions=decisions, y0=y0, y1=y1, oracle=oracle)
    return float(np.mean((best - treat) * (y1 - y0)))


def policy_error(decisions: Any, oracle: Any) -> float:
    """The mean squared difference from the oracle: for 0/1 decisions, the share that differ."""
    treat, best = _rows(decisions=decisions, oracle=oracle)
    return float(np.mean((best - treat) ** 2))


def welfare_change(decisions: Any, y0: Any, y1: Any) -> float:
    """The policy's total reward over that of treating nobody. It is a sum, not a mean."""
    treat, y0, y1 = _rows(decisions=decisions, y0=y0, y1=y1)
    return float(np.sum(treat * (y1 - y0)))


def relative_improvement(value: Any, baseline: Any, *, maximize: bool = True) -> float:
    """How much better the mean of `value` is than that of `baseline`, as a share of the latter.

    Each is a number, or one number a run. Pass `maximize=False` for regret and policy error.
    A positive result is always an improvement, even over a negative baseline.
    """
    new, old = (float(np.mean(part)) for part in _rows(value=value, baseline=baseline))
    if old == 0:
        raise DataError("The baseline is 0, so no share of it exists. Report the difference.")
    return (new - old if maximize else old - new) / abs(old)


@dataclass(frozen=True)
class PairedTest:
    """A two-sided test that the mean difference over paired runs is zero."""

    difference: float
    statistic: float
    df: int
    pvalue: float
    reason: str | None = None
    """Why the statistic and the p-value are NaN, if they are."""


def paired_t_test(values: Any, baseline: Any) -> PairedTest:
    """Student's test of two methods that were run on the same samples, with one number a run."""
    from scipy.special import stdtr

    values, baseline = _rows(values=values, baseline=baseline)
    differences = values - baseline
    mean, df = float(differences.mean()), len(differences) - 1
    if df == 0:
        return PairedTest(mean, math.nan, df, math.nan, "there is only one run")
    rounding = 4 * np.finfo(float).eps * max(np.abs(values).max(), np.abs(baseline).max())
    if np.ptp(differences) <= rounding:
        return PairedTest(mean, math.nan, df, math.nan, "the difference is the same in every run")
    statistic = mean / float(differences.std(ddof=1)) * math.sqrt(df + 1)
    return PairedTest(mean, statistic, df, float(2 * stdtr(df, -abs(statistic))))


def _rows(**arguments: Any) -> list[Floats]:
    """The arguments as finite vectors of one length."""
    vectors = {name: _vector(name, values) for name, values in arguments.items()}
    lengths = {name: len(vector) for name, vector in vectors.items() if vector.ndim}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The lengths differ: {found}. Pass the same rows in each.")
    labelled = {name: v.index for name, v in arguments.items() if isinstance(v, pd.Series)}
    if not all(index.equals(other) for index in labelled.values() for other in labelled.values()):
        raise DataError(
            f"The indexes of {listing(labelled)} differ, so their rows may not correspond. "
            "Align them, or pass arrays to match rows by position."
        )
    return list(np.broadcast_arrays(*map(np.atleast_1d, vectors.values())))


def _vector(name: str, values: Any) -> Floats:
    try:
        vector = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        remedy = " For a fitted policy, pass policy.predict(rows)." if name == "decisions" else ""
        raise DataError(f"{name} must hold numbers: {error}.{remedy}") from error
    if vector.ndim > 1 or vector.size == 0:
        raise DataError(f"{name} must hold one number a row, but has shape {vector.shape}.")
    if (count := (~np.isfinite(vector)).sum()) > 0:
        raise DataError(f"{name} has {count} missing or infinite values. Remove those rows.")
    outside = (vector < 0) | (vector > 1)
    if name in ("decisions", "oracle") and outside.any():
        raise DataError(
            f"{name} must lie between 0 and 1, but has {listing(np.unique(vector[outside]))}. "
            "Use 1 to treat and 0 not to."
        )
    return vector
