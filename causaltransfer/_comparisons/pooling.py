"""One answer from the fits to several imputed tables, by Rubin's rules."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.cautions import Cautions
from .._analyses.describe import (
    COV_TYPE_WORDS,
    flagged,
    interval_blocks,
    model_name,
    note_blocks,
    population_words,
    setting_lines,
)
from .._analyses.findings import Findings
from .._data.columns import is_factor
from .._data.tables import Description
from .._estimator.sample import Sample
from .._exceptions import DataError, warn
from .._inference.decision import decide
from .._inference.estimate import Estimates
from .._inference.evaluator import Evaluator
from .._inference.narrow import narrow_notes
from .._notes import issue
from .._policies.policy import Policy
from .._report.blocks import (
    Block,
    Cell,
    Code,
    Fields,
    Heading,
    Paragraph,
    Table,
    formatter,
    interval_header,
    number,
    p_value,
    percent,
)
from .._report.document import Displayed, Summary
from .._results.estimates import TermColumns
from .._results.results import TransportResults
from .._types import Floats

_SHARED_ARGUMENTS = ("cluster", "strata", "weights", "restrict", "clip", "normalize")
_UNLIKE_TARGETS = 0.25
"""A standardized difference between two fits' targets, beyond what chance gives."""


def rubins_rules(fits: Sequence[Estimates]) -> tuple[Estimates, Floats]:
    """k estimates from m imputed tables, and the share of each variance that imputing adds.

    Notes
    -----
    The covariance is T = W + (1 + 1 / m) B, where W is the mean of the fits' own and B that of
    their estimates. With g = (1 + 1 / m) B / T and v degrees of freedom in complete data,

        1 / df = g**2 / (m - 1) + (v + 3) / (v (v + 1) (1 - g)).

    A risk that has Wilson's interval in the fits keeps it, with the pooled variance.

    References
    ----------
    Barnard and Rubin (1999), Biometrika 86, 948-955.
    """
    m, values = len(fits), np.array([each.values for each in fits])
    between = (1 + 1 / m) * np.atleast_2d(np.cov(values, rowvar=False))
    total = np.mean([each.cov for each in fits], axis=0) + between
    share = np.diag(between) / np.where(np.diag(total) > 0, np.diag(total), np.inf)
    # In reciprocals, complete data with infinite degrees of freedom need no case of their own.
    inverse = np.mean([1 / each.df for each in fits], axis=0)
    observed = inverse * (1 + 3 * inverse) / (1 + inverse) / np.maximum(1 - share, 1e-12)
    with np.errstate(divide="ignore", over="ignore"):
        df = 1 / (share**2 / (m - 1) + observed)
    pooled = Estimates(values.mean(axis=0), total, np.zeros((len(df), 0)), fits[0].cov_type, df)
    if len(trials := [each.trials for each in fits if each.trials is not None]) == m:
        pooled = replace(pooled, trials=np.mean(trials, axis=0))
    if len(robust := [each.robust for each in fits if each.robust is not None]) == m:
        pooled = replace(pooled, robust=rubins_rules(robust)[0])
    return pooled, share


def agreement(sample: Sample, policies: Sequence[Policy]) -> tuple[float, float]:
    """The shares of a population on which two of the policies agree on average, and all of them."""
    chosen, m = np.array([decide(sample, policy) for policy in policies]), len(policies)
    votes = np.array([(chosen == arm).sum(axis=0) for arm in range(len(sample.arms))])
    pairs = (votes * (votes - 1)).sum(axis=0) / (m * (m - 1))
    return float(np.average(pairs, weights=sample.mass)), sample.share(votes.max(axis=0) == m)


def estimate_blocks(
    evaluator: Evaluator, frame: pd.DataFrame, tested: Sequence[str], fits: int, alpha: float
) -> list[Block]:
    """`tested` names the terms for which zero means no difference."""
    show, rows = formatter(frame["std_err"]), list[list[Cell]]()
    for name, row in frame.iterrows():
        figures = map(show, [row.estimate, row.std_err, row.lower, row.upper])
        test = p_value(row.pvalue) if name in tested else ""
        df = number(row.df if row.df < 1e5 else math.inf, ".0f")
        rows.append([str(name), *figures, test, df, percent(row.imputed_share)])
    header = ["", "estimate", "std err", *interval_header(alpha), "p-value", "df", "imputed"]
    errors = f"{COV_TYPE_WORDS[evaluator.cov_type()]}, pooled by Rubin's rules"
    return [
        Fields([*setting_lines(evaluator), ("Imputations", str(fits)), ("Std err", errors)]),
        Heading("Estimates"),
        *interval_blocks(Table(header, rows), frame, show, (3, 4)),
        Paragraph("The last column is the share of each variance that imputing adds."),
    ]


def policy_blocks(policies: Sequence[Policy], in_pairs: float, in_all: float) -> list[Block]:
    """How far the learned policies agree, by the shares of the population that get one decision."""
    rules, m = Counter(map(str, policies)), len(policies)
    (commonest, times), heading = rules.most_common(1)[0], Heading("Policies")
    if in_all == 1:
        same = f"The {m} learned policies agree for everyone. One of them is:"
        return [heading, Paragraph(same), Code(commonest)]
    used = Counter(feature.name for policy in policies for feature in policy.features)
    columns = ", ".join(f"{name} ({count} of {m})" for name, count in used.most_common())
    # Some policies print alike whatever their coefficients, and then a count would mislead.
    shown = f"This one came out {times} times:" if 1 < times < m else "One of them is:"
    words = (
        f"The {m} fits learned different policies, so the honest values above are those of the "
        f"procedure, and of no one policy. Any two agree for {in_pairs:.1%} of the population, and "
        f"all of them for {in_all:.1%}. They use {columns or 'no column'}. {shown}"
    )
    return [heading, Paragraph(words), Code(commonest)]


@dataclass(frozen=True, eq=False, repr=False)
class PooledResults(TermColumns, Displayed):
    """The estimates of several imputations, pooled by `pool`.

    Each estimate is the mean of the fits', and its standard error counts the spread between them.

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

    _columns: tuple[Findings, ...]
    _pooled: tuple[Estimates, Floats]
    notes: tuple[str, ...]
    _alerts: tuple[str, ...] = ()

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
        return self._frame(alpha)

    def _frame(self, alpha: float = 0.05) -> pd.DataFrame:
        estimates, share = self._pooled
        frame = estimates.frame(list(self._columns[0].terms), alpha)
        return frame.assign(df=estimates.df, imputed_share=share)

    @property
    def df(self) -> pd.Series:
        """Barnard and Rubin's degrees of freedom."""
        return self.summary_frame()["df"].rename(None)

    @property
    def answerable(self) -> bool:
        """False where the Answer of any of the fits says not to act."""
        return not any(column.discredited for column in self._columns)

    @property
    def agreement(self) -> float:
        """The share of the population that two learned policies treat alike. NaN without any."""
        return self._agreement[0]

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
        first, (estimates, share) = self._columns[0], self._pooled
        frame = estimates.table(list(first.terms), alpha).assign(
            df=estimates.df, imputed_share=share
        )
        tested = [name for name, term in first.terms.items() if term.null is not None]
        blocks = estimate_blocks(first.evaluator, frame, tested, len(self._columns), alpha)
        if self._learned:
            blocks += policy_blocks(self._learned, *self._agreement)
        title = f"Pooled estimates for {population_words(first.evaluator)}"
        poor = any(column.overlap.concerns for column in self._columns)
        notes = note_blocks([note for note in self.notes if note not in self._alerts])
        return flagged(Summary(title, blocks + notes), poor, self._alerts)

    @property
    def _learned(self) -> list[Policy]:
        decisions = (column.decision for column in self._columns)
        return [d.policy for d in decisions if d and d.policy_class and d.policy is not None]

    @cached_property
    def _agreement(self) -> tuple[float, float]:
        """All policies decide for the first table, so that only their rules can differ."""
        sample = self._columns[0].sample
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
    columns = tuple(fit._found for fit in fits)
    first, *others = map(_question, columns)
    for place, other in enumerate(others, start=2):
        for what in (what for what in first if other.get(what) != first[what]):
            raise DataError(
                f"Fits 1 and {place} differ in their {what} ({first[what]} and {other.get(what)}). "
                "Pool only the same call on each imputed table; side_by_side() compares others."
            )
    pooled = rubins_rules([column.checked for column in columns])
    cautions, narrow = _cautions(fits), narrow_notes(pooled[0].table(list(columns[0].terms)))
    alerts, doubts = _inherited(columns)
    for caution in (*cautions, *alerts):
        warn(caution)
    issue(narrow)
    notes = _counted([[note.text for note in column.notes] for column in columns])
    every = (*alerts, *cautions, *doubts, *notes, *(note.text for note in narrow))
    return PooledResults(columns, pooled, tuple(dict.fromkeys(every)), tuple(alerts))


def _inherited(columns: Sequence[Findings]) -> tuple[list[str], list[str]]:
    """An alert if any fit says not to act, and the other fits' reasons for doubt."""
    cautions = [Cautions.of(column) for column in columns]
    failed = [each.words for each in cautions if each.discredited]
    # Their figures differ from fit to fit, so the first speaks for them all.
    alerts = _counted([failed[:1] if each.discredited else [] for each in cautions])
    doubts = [[each.doubt] if each.doubt and not each.discredited else [] for each in cautions]
    return alerts, _counted(doubts)


def _counted(by_fit: Sequence[Sequence[str]]) -> list[str]:
    """Each text once, with the number of fits that have it unless all do."""
    counts, m = Counter(text for each in by_fit for text in dict.fromkeys(each)), len(by_fit)
    return [text if n == m else f"In {n} of the {m} fits: {text}" for text, n in counts.items()]


def _question(column: Findings) -> dict[str, object]:
    """What must be the same for estimates to be of one thing."""
    sample, decision = column.sample, column.decision
    policy = None if decision is None else decision.policy_class or decision.policy
    evaluator, target = column.evaluator, column.fitted.tables.originals()[1]
    # The order of the terms, and of the factors in each, changes no estimate.
    sides = {
        f"{name} terms": " + ".join(
            sorted(":".join(sorted(map(str, p))) or "1" for p in side.products)
        )
        for name, side in column.fitted.terms.items()
    }
    models = {each.label.lower(): model_name(each) for each in evaluator.plan.nuisances.values()}
    return {
        "outcome": sample.outcome.name,
        "treatment": (sample.arms.column, *sample.arms.labels),
        "population": population_words(column.evaluator),
        "cost": sample.prices,
        "direction": "maximize" if sample.sign > 0 else "minimize",
        "estimator": column.evaluator.estimator,
        "policy": str(policy),
        "terms": list(column.terms),
        "outcome's columns": sample.outcome.columns,
        "margins": target if isinstance(target, Description) else None,
        "models": list(models),
        **models,
        **sides,
        "cov_type": column.estimates.cov_type,
        **{name: getattr(evaluator.arguments, name) or None for name in _SHARED_ARGUMENTS},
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
    first, *others = (fit._sample for fit in fits)
    if unlike := next(filter(None, (_unlike_column(first, other) for other in others)), None):
        cautions.append(
            f"The fits' targets differ in {unlike!r} by more than imputing usually gives. Rubin's "
            "rules are for one population; side_by_side() compares several."
        )
    return cautions


def _unlike_column(one: Sample, other: Sample) -> str | None:
    """A numeric covariate whose mean differs much between the two samples' target rows."""
    for name in one.table.columns.intersection(other.table.columns):
        a, b = (each.table[name][~each.source] for each in (one, other))
        if is_factor(a) or is_factor(b) or min(len(a), len(b)) < 2:
            continue
        chance = 3 * math.sqrt(1 / len(a) + 1 / len(b))
        if abs(a.mean() - b.mean()) > (_UNLIKE_TARGETS + chance) * max(a.std(), b.std()):
            return str(name)
    return None
