"""Estimates with their intervals and tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import check_share
from .._notes import Note, issue
from .._types import Bools, Floats
from .narrow import is_flagged, narrow_notes, robust_beside


def critical_value(alpha: float, df: Floats | float = np.inf, sides: int = 2) -> Any:
    """An interval's half-width in standard errors: Student's t or, for infinite df, the normal."""
    from scipy.special import ndtri, stdtrit

    check_share("alpha", alpha)
    if np.isinf(df).all():
        return float(-ndtri(alpha / sides))
    return -np.where(np.isinf(df), ndtri(alpha / sides), stdtrit(df, alpha / sides))


def with_interval(
    estimate: Floats, std_err: Floats, alpha: float, df: Floats | float = np.inf
) -> dict[str, Floats]:
    """The four columns that every table of estimates has."""
    margin = critical_value(alpha, df) * std_err
    limits = {"lower": estimate - margin, "upper": estimate + margin}
    return {"estimate": estimate, "std_err": std_err, **limits}


def p_values(statistic: Floats, df: Floats) -> Floats:
    """Two-sided, by Student's t or, for infinite df, the normal."""
    from scipy.special import ndtr, stdtr

    tail = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), ndtr(tail), stdtr(df, tail))


def wald_statistic(gap: Floats, cov: Floats, share: float, least: float = 0.0) -> tuple[float, int]:
    """gap' inverse(cov) gap, and its degrees of freedom.

    A direction counts only if its variance is above `least` and above a `share` of the largest.
    """
    values, vectors = np.linalg.eigh(cov)
    live = values > max(least, share * values.max(initial=0.0))
    return float(((gap @ vectors[:, live]) ** 2 / values[live]).sum()), int(live.sum())


def risk_limits(risk: float, std_err: float, trials: float, reach: float) -> tuple[float, float]:
    """Wilson's interval: the risks p within `reach` of their own standard errors of the estimate.

    The variance at p is the estimated one, plus the change in p (1 - p) / trials from the estimate.
    `trials` bounds the effective number of rows, which few events would otherwise overstate.
    """
    risk, sides = min(max(risk, 0.0), 1.0), np.array([-1, 1])
    # Events come whole, so each limit starts from half an event beyond the estimate.
    start = np.clip(risk + sides * 0.5 / trials, 0, 1)
    if std_err > 0 and 0 < risk < 1:
        trials = min(trials, risk * (1 - risk) / std_err**2)
    variance = np.maximum(std_err**2 + (start * (1 - start) - risk * (1 - risk)) / trials, 0)
    bend = reach**2 / trials
    lean = bend * (0.5 - start)
    root = np.sqrt(lean**2 + (1 + bend) * reach**2 * variance)
    lower, upper = np.clip(start + (lean + sides * root) / (1 + bend), 0, 1)
    return float(lower), float(upper)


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
        "eif", "sandwich", "robust" or "bootstrap".
    optimistic : bool
        True where a rule is valued on the rows that it was learned from.
    df : float
        The degrees of freedom of its interval, which are infinite for a normal one.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(200, 400, seed=0).data
    >>> res = ct.transport("y ~ x1", data, treat="a", source="g", policy=None, cov_type="robust")
    >>> gain = res.compare("x1 > 0", 0)
    >>> lower, upper = gain.conf_int()
    >>> lower < gain.value < upper, gain.df < 600
    (True, True)
    """

    value: float
    std_err: float
    influence: Floats
    cov_type: str
    optimistic: bool = False
    df: float = np.inf
    _trials: float = np.nan
    _picked_from: int = 1
    """Its interval allows for its being the best of so many, by Bonferroni's correction."""
    _robust: Estimate | None = None
    """The same under the robust covariance, where its interval is to be checked against that."""

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The two-sided interval. If it is likely too narrow, a warning gives the robust one.

        Parameters
        ----------
        alpha : float
            The interval has coverage 1 - alpha.

        Returns
        -------
        lower, upper : float

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> lower, upper = res.evaluate("x1 > 0").conf_int(0.1)
        """
        check_share("alpha", alpha)
        if self._robust is not None:
            issue(narrow_notes(self._table(alpha), ["this estimate"]))
        return self._limits(alpha)

    def _limits(self, alpha: float) -> tuple[float, float]:
        reach = float(critical_value(alpha / self._picked_from, self.df))
        if np.isfinite(self._trials):
            return risk_limits(self.value, self.std_err, self._trials, reach)
        return self.value - reach * self.std_err, self.value + reach * self.std_err

    def _table(self, alpha: float) -> pd.DataFrame:
        asked, robust = (
            dict(zip(("lower", "upper"), np.array(each._limits(alpha))[:, None], strict=True))
            for each in (self, self._robust or self)
        )
        return pd.DataFrame(asked | robust_beside(asked, robust))

    def __repr__(self) -> str:
        lower, upper, *robust = (table := self._table(0.05)).iloc[0]
        label = "; in-sample, so optimistic" if self.optimistic else ""
        if is_flagged(table).any():
            label = f", likely too narrow; robust [{robust[0]:.6g}, {robust[1]:.6g}]{label}"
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
    notes: list[Note] = field(default_factory=list)
    trials: Floats | None = None
    """(k,) the effective number of rows behind each risk that gets `risk_limits`, else NaN."""
    robust: Estimates | None = None
    """The same under the robust covariance, once `Evaluator.checked` has put it beside them."""

    @property
    def std_err(self) -> Floats:
        return np.sqrt(np.diag(self.cov))

    def interval(self, alpha: float) -> dict[str, Floats]:
        columns = with_interval(self.values, self.std_err, alpha, self.df)
        for k in np.flatnonzero(self.is_risk):
            reach = critical_value(alpha, self.df[k])
            limits = risk_limits(self.values[k], self.std_err[k], self._trials[k], reach)
            columns["lower"][k], columns["upper"][k] = limits
        return columns

    def flagged_interval(self, alpha: float) -> dict[str, Floats]:
        """`interval`, and the robust limits of each one that is likely too narrow."""
        columns = self.interval(alpha)
        robust = None if self.robust is None else self.robust.interval(alpha)
        return columns | robust_beside(columns, robust)

    def table(self, index: Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """For printing: `frame`, the flags, and `cautious_pvalue`, the larger of the two kinds'."""
        frame = self.frame(index, alpha)
        other = frame if self.robust is None else self.robust.frame(index, alpha)
        cautious = np.maximum(frame["pvalue"], other["pvalue"])
        return frame.assign(**self.flagged_interval(alpha), cautious_pvalue=cautious)

    @property
    def is_risk(self) -> Bools:
        """Which get `risk_limits`."""
        return np.isfinite(self._trials)

    @property
    def _trials(self) -> Floats:
        return np.full(len(self.values), np.nan) if self.trials is None else self.trials

    def without_influence(self) -> Estimates:
        """The same without its only large array, for those that are kept."""
        return replace(self, influence=np.zeros((len(self.values), 0)))

    def single(self, k: int = 0, *, optimistic: bool = False) -> Estimate:
        influence = self.influence[k].copy()
        influence.flags.writeable = False
        value, std_err = float(self.values[k]), float(self.std_err[k])
        df, trials = float(self.df[k]), float(self._trials[k])
        robust = None if self.robust is None else self.robust.single(k)
        return Estimate(value, std_err, influence, self.cov_type, optimistic, df, trials, 1, robust)

    def frame(self, index: Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        # A rule compared with itself differs by exactly zero, which is no evidence of a difference.
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(self.values == 0, 0.0, self.values / self.std_err)
        columns = self.interval(alpha)
        frame = pd.DataFrame(columns | {"z": z, "pvalue": p_values(z, self.df)}, index=list(index))
        return frame[["estimate", "std_err", "z", "pvalue", "lower", "upper"]]
