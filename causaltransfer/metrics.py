"""The paper's measures of a policy, for simulations in which both potential outcomes are known.

Pass the rows of the population being valued, which in the paper are the target rows. Larger
outcomes are better. On real data, where only one outcome is seen, use `TransportResults.evaluate`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._exceptions import DataError, listing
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


def true_reward(decisions: ArrayLike, y0: ArrayLike, y1: ArrayLike) -> float:
    """The mean of `y1` where the policy treats and `y0` where it does not.

    Parameters
    ----------
    decisions : number or array
        Each row's chance of treatment, in [0, 1], or one chance for all rows.
    y0, y1 : array
        Each row's outcome under control and under treatment.

    Returns
    -------
    float

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.metrics.true_reward([1, 0], y0=[1, 4], y1=[3, 2])
    3.5
    """
    treat, y0, y1 = _rows(decisions=decisions, y0=y0, y1=y1)
    return float(np.mean(treat * y1 + (1 - treat) * y0))


def regret(decisions: ArrayLike, y0: ArrayLike, y1: ArrayLike, *, oracle: ArrayLike) -> float:
    """The oracle's true reward less the policy's.

    The oracle treats where the mean effect given the covariates is zero or more. It does not see
    each row's noise, so in a sample a policy can beat it by luck, and the regret be negative.

    Parameters
    ----------
    decisions : number or array
        Each row's chance of treatment, in [0, 1], or one chance for all rows.
    y0, y1 : array
        Each row's outcome under control and under treatment.
    oracle : number or array
        The best decisions, in the same form as `decisions`.

    Returns
    -------
    float

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.metrics.regret([1, 1], y0=[1, 4], y1=[3, 2], oracle=[1, 0])
    1.0
    """
    treat, y0, y1, best = _rows(decisions=decisions, y0=y0, y1=y1, oracle=oracle)
    return float(np.mean((best - treat) * (y1 - y0)))


def policy_error(decisions: ArrayLike, oracle: ArrayLike) -> float:
    """The mean squared difference from the oracle: for 0/1 decisions, the share that differ.

    Parameters
    ----------
    decisions : number or array
        Each row's chance of treatment, in [0, 1], or one chance for all rows.
    oracle : number or array
        The best decisions, in the same form as `decisions`.

    Returns
    -------
    float

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.metrics.policy_error([1, 1, 0, 0], oracle=[1, 0, 0, 0])
    0.25
    """
    treat, best = _rows(decisions=decisions, oracle=oracle)
    return float(np.mean((best - treat) ** 2))


def welfare_change(decisions: ArrayLike, y0: ArrayLike, y1: ArrayLike) -> float:
    """The policy's total reward over that of treating nobody. It is a sum, not a mean.

    Parameters
    ----------
    decisions : number or array
        Each row's chance of treatment, in [0, 1], or one chance for all rows.
    y0, y1 : array
        Each row's outcome under control and under treatment.

    Returns
    -------
    float

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.metrics.welfare_change([1, 0], y0=[1, 4], y1=[3, 2])
    2.0
    """
    treat, y0, y1 = _rows(decisions=decisions, y0=y0, y1=y1)
    return float(np.sum(treat * (y1 - y0)))


def relative_improvement(value: ArrayLike, baseline: ArrayLike, *, maximize: bool = True) -> float:
    """How much better the mean of `value` is than that of `baseline`, as a share of the latter.

    Parameters
    ----------
    value, baseline : number or array
        A number, or one number for each run.
    maximize : bool
        False where smaller is better, as for regret and policy error.

    Returns
    -------
    float
        A positive result is always an improvement, even over a negative baseline.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.metrics.relative_improvement([2, 4], baseline=4, maximize=False)
    0.25
    """
    new, old = (float(np.mean(part)) for part in _rows(value=value, baseline=baseline))
    if old == 0:
        raise DataError("The baseline is 0, so no share of it exists. Report the difference.")
    return (new - old if maximize else old - new) / abs(old)


@dataclass(frozen=True)
class PairedTest:
    """A two-sided test that the mean difference over paired runs is zero.

    Attributes
    ----------
    difference : float
        The mean of the values less the baseline.
    statistic, pvalue : float
        Student's t, and its p-value.
    df : int
        The degrees of freedom.
    reason : str or None
        Why the statistic and the p-value are NaN, if they are.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> test = ct.metrics.paired_t_test([3, 5, 7], baseline=[2, 3, 4])
    >>> test.difference, test.df, round(test.pvalue, 3)
    (2.0, 2, 0.074)
    """

    difference: float
    statistic: float
    df: int
    pvalue: float
    reason: str | None = None


def paired_t_test(values: ArrayLike, baseline: ArrayLike) -> PairedTest:
    """Student's test of two methods that were run on the same samples.

    Parameters
    ----------
    values, baseline : array
        Each method's result, with one number for each run.

    Returns
    -------
    PairedTest

    Examples
    --------
    >>> import causaltransfer as ct
    >>> test = ct.metrics.paired_t_test([3, 5, 7], baseline=[2, 3, 4])
    >>> test.difference, test.df, round(test.pvalue, 3)
    (2.0, 2, 0.074)
    """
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


def _rows(**arguments: ArrayLike) -> list[Floats]:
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


def _vector(name: str, values: ArrayLike) -> Floats:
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
