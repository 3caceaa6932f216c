"""One answer from the fits to several imputed tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, warn
from .._inference.estimate import Estimates
from .._inference.pooling import Pooled, agreement, rubins_rules
from .._policies.base import Policy
from .._report.render.document import Displayed, Summary, with_alerts
from .._report.sections import describe
from .._report.sections import pooled as sections
from .._report.sections.side_by_side import ResultColumn
from .results import TransportResults, column_of


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults(Displayed):
    """The estimates of several imputations, pooled by `pool`.

    Attributes
    ----------
    notes : tuple of str
        What a reader should know, of the pooling and of the fits.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> tables = [data.assign(x1=data.x1.round(digits)) for digits in (0, 1)]
    >>> fits = [ct.transport("y ~ x1", t, treat="a", source="g", policy=None) for t in tables]
    >>> list(ct.pool(fits).params.index)
    ['treat_none', 'treat_all', 'ate']
    """

    _columns: tuple[ResultColumn, ...]
    _pooled: Pooled
    notes: tuple[str, ...]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of estimates.

        Parameters
        ----------
        alpha : float
            The intervals cover 1 - alpha.

        Returns
        -------
        DataFrame
            The columns of one fit's table, with `df` and `imputed_share`, the share of the variance
            that imputing adds.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> tables = [data.assign(x1=data.x1.round(digits)) for digits in (0, 1)]
        >>> fits = [ct.transport("y ~ x1", t, treat="a", source="g", policy=None) for t in tables]
        >>> frame = ct.pool(fits).summary_frame()
        """
        estimates = self._pooled.estimates
        frame = estimates.frame(list(self._columns[0].terms), alpha)
        return frame.assign(df=estimates.df, imputed_share=self._pooled.imputed_share)

    @property
    def params(self) -> pd.Series:
        """The mean of the fits' estimates."""
        return self.summary_frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, which count the spread between the imputations."""
        return self.summary_frame()["std_err"].rename(None)

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self.summary_frame()["df"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values for a true value of zero."""
        return self.summary_frame()["pvalue"].rename(None)

    @property
    def agreement(self) -> float:
        """The share of the population that two learned policies treat alike. NaN without any."""
        return self._agreement[0]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The t intervals.

        Parameters
        ----------
        alpha : float
            They cover 1 - alpha.

        Returns
        -------
        DataFrame
            The lower and upper limits, in the columns 0 and 1.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> tables = [data.assign(x1=data.x1.round(digits)) for digits in (0, 1)]
        >>> fits = [ct.transport("y ~ x1", t, treat="a", source="g", policy=None) for t in tables]
        >>> lower, upper = ct.pool(fits).conf_int().loc["ate"]
        """
        return self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled estimates, how far any learned policies agree, and the notes.

        Parameters
        ----------
        alpha : float
            The intervals cover 1 - alpha.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> tables = [data.assign(x1=data.x1.round(digits)) for digits in (0, 1)]
        >>> fits = [ct.transport("y ~ x1", t, treat="a", source="g", policy=None) for t in tables]
        >>> text = ct.pool(fits).summary().as_text()
        """
        first, frame = self._columns[0], self.summary_frame(alpha)
        tested = [name for name, term in first.terms.items() if term.null is not None]
        blocks = sections.estimate_blocks(first.evaluator, frame, tested, len(self._columns), alpha)
        if self._learned:
            blocks += sections.policy_blocks(self._learned, *self._agreement)
        title = f"Pooled estimates for {describe.population(first.evaluator)}"
        summary = Summary(title, blocks + sections.note_blocks(self.notes))
        poor = any(column.poor_overlap for column in self._columns)
        return with_alerts(summary, [describe.POOR_OVERLAP]) if poor else summary

    @property
    def _learned(self) -> list[Policy]:
        decisions = (column.decision for column in self._columns)
        return [d.policy for d in decisions if d and d.policy_class and d.policy is not None]

    @cached_property
    def _agreement(self) -> tuple[float, float]:
        """All policies decide for the first table, so that only their rules can differ."""
        sample = self._columns[0].evaluator.sample
        return agreement(sample, self._learned) if self._learned else (np.nan, np.nan)


def pool(results: Iterable[TransportResults[Any]]) -> PooledResults:
    """Pool the fits to several imputations of one table, by Rubin's rules.

    Fits that learned different policies pool their honest values, which are then those of the
    procedure. The imputation model should hold the outcome, the treatment and the sample.

    Parameters
    ----------
    results : list of TransportResults
        Two or more, from the same call on each imputed table.

    Returns
    -------
    PooledResults

    Examples
    --------
    >>> import causaltransfer as ct
    >>> import numpy as np
    >>> data = ct.datasets.good_overlap().data
    >>> gaps, rng = data.index % 10 == 0, np.random.default_rng(0)
    >>> tables = [data.assign(x3=data.x3.mask(gaps, rng.permutation(data.x3))) for _ in range(3)]
    >>> fits = [ct.transport("y ~ x1 + x3", t, treat="a", source="g", policy=None) for t in tables]
    >>> pooled = ct.pool(fits)
    >>> bool(pooled.bse["ate"] > min(fit.bse["ate"] for fit in fits))
    True
    """
    given = results.values() if isinstance(results, Mapping) else results
    fits = list(given) if isinstance(given, Iterable) else []
    if len(fits) < 2 or not all(isinstance(each, TransportResults) for each in fits):
        raise DataError("pool takes a list of two or more results, one for each imputed table.")
    columns = tuple(map(column_of, fits))
    first, *others = map(_question, columns)
    for number, other in enumerate(others, start=2):
        for what in (what for what in first if other[what] != first[what]):
            raise DataError(
                f"Fits 1 and {number} differ in their {what} ({first[what]} and {other[what]}). "
                "Pool only the same call on each imputed table; side_by_side() compares others."
            )
    pooled = rubins_rules(list(map(_estimates, fits)))
    cautions = _cautions(fits)
    for caution in cautions:
        warn(caution)
    counts = Counter(note for fit in fits for note in dict.fromkeys(fit.notes))
    m = len(fits)
    notes = [note if n == m else f"In {n} of the {m} fits: {note}" for note, n in counts.items()]
    return PooledResults(columns, pooled, (*cautions, *notes))


def _estimates(res: TransportResults[Any]) -> Estimates:
    values, cov = res.params.to_numpy(), res.cov_params().to_numpy()
    return Estimates(values, cov, np.zeros((len(values), 0)), res.cov_type, res.df.to_numpy())


def _question(column: ResultColumn) -> dict[str, object]:
    """What must be the same for estimates to be of one thing."""
    sample, decision = column.evaluator.sample, column.decision
    policy = None if decision is None else decision.policy_class or decision.policy
    return {
        "outcome": sample.outcome.name,
        "treatment": (sample.arms.column, *sample.arms.labels),
        "population": describe.population(column.evaluator),
        "cost": sample.prices,
        "direction": "maximize" if sample.sign > 0 else "minimize",
        "estimator": column.evaluator.estimator,
        "policy": str(policy),
        "terms": list(column.terms),
    }


def _cautions(fits: list[TransportResults[Any]]) -> list[str]:
    cautions, sizes = [], [fit.nobs for fit in fits]
    if min(sizes) < max(sizes):
        cautions.append(
            f"The fits analyse from {min(sizes):,} to {max(sizes):,} rows, but Rubin's rules are "
            "for imputations of one table."
        )
    if all(fit.params.equals(fits[0].params) for fit in fits):
        cautions.append(
            "The fits are all the same, so the errors hold no doubt about the imputed values. "
            "Impute by random draws, with another seed for each table."
        )
    return cautions
