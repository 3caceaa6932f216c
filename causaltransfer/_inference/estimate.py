"""Estimates with normal inference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._errors import check_share
from .._types import Floats


def critical_value(alpha: float, df: Floats | float = np.inf, sides: int = 2) -> Any:
    """How many errors an interval reaches out, by Student's t or, for infinite df, the normal."""
    from scipy.special import ndtri, stdtrit

    check_share("alpha", alpha)
    if np.isinf(df).all():
        return float(-ndtri(alpha / sides))
    return -stdtrit(df, alpha / sides)


def with_interval(
    estimate: Floats, std_err: Floats, alpha: float, df: Floats | float = np.inf
) -> dict[str, Floats]:
    """The four columns that every table of estimates has."""
    margin = critical_value(alpha, df) * std_err
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return {"estimate": estimate, "std_err": std_err, **limits}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The value of one rule, or the difference between two.

    Attributes
    ----------
    value, std_err : float
    influence : array
        One value for each analysed row. For independent rows, one split and no bootstrap,
        `std_err` is sqrt(mean(influence**2) / n).
    cov_type : str
        "eif", "sandwich" or "bootstrap".
    optimistic : bool
        True where a rule is valued on the rows that it was learned from.
    """

    value: float
    std_err: float
    influence: Floats
    cov_type: str
    optimistic: bool = False

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The limits of the two-sided interval with coverage 1 - alpha."""
        margin = critical_value(alpha) * self.std_err
        return self.value - margin, self.value + margin

    def __repr__(self) -> str:
        lower, upper = self.conf_int()
        label = "; in-sample, so optimistic" if self.optimistic else ""
        return (
            f"Estimate({self.value:.6g}, std err {self.std_err:.3g}, "
            f"95% interval [{lower:.6g}, {upper:.6g}]{label})"
        )


@dataclass(frozen=True, eq=False)
class Estimates:
    """k estimates and their joint covariance."""

    values: Floats
    cov: Floats
    influence: Floats
    """(k, n)"""
    cov_type: str
    df: Floats
    """(k,) degrees of freedom, infinite for normal intervals."""
    cautions: list[str] = field(default_factory=list)

    @property
    def std_err(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    def interval(self, alpha: float) -> dict[str, Floats]:
        return with_interval(self.values, self.std_err, alpha, self.df)

    def single(self, k: int = 0, *, optimistic: bool = False) -> Estimate:
        influence = self.influence[k].copy()
        influence.flags.writeable = False
        value, std_err = float(self.values[k]), float(self.std_err[k])
        return Estimate(value, std_err, influence, self.cov_type, optimistic)

    def frame(self, index: Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        from scipy.special import ndtr

        # A rule compared with itself differs by exactly zero, which is no evidence of a difference.
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(self.values == 0, 0.0, self.values / self.std_err)
        columns = self.interval(alpha)
        frame = pd.DataFrame(columns | {"z": z, "pvalue": 2 * ndtr(-np.abs(z))}, index=list(index))
        return frame[["estimate", "std_err", "z", "pvalue", "lower", "upper"]]
