"""Several results in one table, as economics journals print them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.cautions import Cautions
from .._analyses.describe import COV_TYPE_WORDS, cost_words, model_name
from .._analyses.findings import Findings
from .._analyses.ratios import ratio, ratio_label, ratio_names, ratio_notes
from .._estimator.rewards import ESTIMATOR_NAMES
from .._exceptions import DataError, check_choice, check_count, joined
from .._inference.narrow import ROBUST, is_flagged
from .._report.blocks import Cell, Number, Table, count, formatter, number
from .._report.document import PaperTable
from .._results.results import TransportResults

_STARS = (0.1, 0.05, 0.01)


class SideBySide(PaperTable):
    """Estimates over their errors, with a column for each result. `side_by_side` makes it.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> latex = ct.side_by_side([res, res.refit(cov_type="robust")]).as_latex()
    """


def _tabulate(
    columns: Mapping[str, Findings], terms: Mapping[str, str], stars: bool, digits: int | None
) -> SideBySide:
    """`terms` maps each row's term to its label."""
    rows: list[list[Cell]] = []
    errors_of: dict[str, list[float]] = {}
    outcomes = [column.sample.outcome.name for column in columns.values()]
    for outcome, column in zip(outcomes, columns.values(), strict=True):
        errors_of.setdefault(outcome, []).extend(column.estimates.std_err)
    formats = [formatter(errors_of[outcome]) for outcome in outcomes]
    if digits is not None:
        formats = [lambda value: number(value, f".{digits}f")] * len(columns)
    frames = [column.table(0.05) for column in columns.values()]
    ratios = [_shown_ratios(column, terms) for column in columns.values()]
    starred = [stars and not column.discredited for column in columns.values()]
    for term, label in terms.items():
        cells = [
            _cells(*of_column, term, digits)
            for of_column in zip(frames, ratios, formats, starred, strict=True)
        ]
        upper, lower, robust = zip(*cells, strict=True)
        rows += [[label, *upper], ["", *lower]]
        rows += [["  robust 95%", *robust]] if any(robust) else []
    facts = [_facts(column) for column in columns.values()]
    labels = dict.fromkeys(label for each in facts for label in each)
    labels = {label: None for label in labels if any(each.get(label) for each in facts)}
    footer: list[Sequence[Cell]] = [
        [label, *(each.get(label, "") for each in facts)] for label in labels
    ]
    note = "Standard errors in parentheses."
    shown = {
        name: ratio_notes(table, column.sample)
        for table, (name, column) in zip(ratios, columns.items(), strict=True)
        if len(table)
    }
    if shown:
        note = " ".join([note, "Ratios have 95% intervals in brackets.", *_by_column(shown)])
    printed = [frame[frame.index.isin(list(terms))] for frame in (*frames, *ratios) if len(frame)]
    if any(is_flagged(frame).any() for frame in printed):
        note += " Where a robust interval is given, the error above it is likely too small."
    if stars:
        note += " * p<0.1, ** p<0.05, *** p<0.01"
        checked = any(column.checked.robust for column in columns.values())
        note += ", by the robust test where that is the weaker." if checked else "."
        note += "" if all(starred) else " A column whose data cannot answer has no stars."
    learned = (c for c in columns.values() if c.decision is not None and c.decision.held_out)
    if any(term.of_policy and term.name in terms for c in learned for term in c.terms.values()):
        note += " A learned policy's value and gains are held-out SE estimates."
    for name, column in columns.items():
        if column.decision is not None and column.decision.optimistic:
            note += (
                f" The rule in {name} was learned on these outcomes: its figures are optimistic."
            )
    cautions = {name: [Cautions.of(column).words] for name, column in columns.items()}
    note = " ".join([note, *_by_column(cautions)])
    return SideBySide(Table(["", *columns], rows, footer=footer, ruled=True), note)


def _by_column(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, after the names of the columns that it is about unless it is about all."""
    owners: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in filter(None, own):
            owners.setdefault(text, []).append(name)
    return [
        text if len(names) == len(texts) else f"In {joined(names)}: {text}"
        for text, names in owners.items()
    ]


def _shown_ratios(column: Findings, terms: Collection[str]) -> pd.DataFrame:
    shown = [name for name in ratio_names(column.sample) if name in terms]
    return column.ratios(0.05).loc[shown] if shown else pd.DataFrame()


def _cells(
    frame: pd.DataFrame,
    ratios: pd.DataFrame,
    show: Callable[[float], Number],
    stars: bool,
    term: str,
    digits: int | None,
) -> tuple[Cell, Cell, Cell]:
    """An estimate, what stands below it, and the robust interval if that one is flagged."""
    below: Cell
    if term in frame.index:
        row = frame.loc[term]
        below = Number(f"({show(row.std_err)})", float(row.std_err))
    elif term in ratios.index and pd.notna(ratios.loc[term, "estimate"]):
        row, show = ratios.loc[term], ratio if digits is None else show
        below = f"[{show(row.lower)}, {show(row.upper)}]"
    else:
        return "", "", ""
    marks = "".join("*" for level in _STARS if stars and row.cautious_pvalue < level)
    lower, upper = row[ROBUST]
    robust = "" if np.isnan(lower) else f"[{show(lower)}, {show(upper)}]"
    return Number(f"{show(row.estimate)}{marks}", float(row.estimate)), below, robust


def _facts(column: Findings) -> dict[str, Cell]:
    evaluator, sample, decision = column.evaluator, column.sample, column.decision
    searched = None if decision is None else decision.policy_class
    folds, cluster, given = evaluator.fits[0].folds, sample.design.cluster, evaluator.arguments
    name, size = sample.population.name, sample.population.size(sample)
    strata = sample.design.strata_in(np.ones(sample.n, dtype=bool))
    return {
        "Outcome": sample.outcome.name,
        "Population": f"{name} (overlap)" if given.restrict else name,
        "Source rows": count(sample.source.sum()),
        "Target rows": size if isinstance(size, str) else count(size),
        "Estimator": ESTIMATOR_NAMES[evaluator.estimator],
        **{each.label: model_name(each) for each in evaluator.plan.nuisances.values()},
        "Folds": "" if folds is None else count(folds.max() + 1),
        "Clipping": "" if given.clip is None else f"{given.clip:g}",
        "Normalized": "yes" if given.normalize else "",
        "Survey weights": "yes" if sample.design.weighted else "",
        "Cost": cost_words(sample) if sample.priced else "",
        "Policy": "" if decision is None else searched.title() if searched else "given rule",
        "Std err": COV_TYPE_WORDS[evaluator.cov_type()],
        "Clusters": "" if cluster is None else count(cluster.max() + 1),
        "Strata": count(strata) if strata else "",
        "Overlap": "POOR" if column.overlap.concerns else "",
    }


def side_by_side(
    results: Sequence[TransportResults[Any]] | Mapping[str, TransportResults[Any]],
    *,
    terms: Sequence[str] | Mapping[str, str] | None = None,
    stars: bool = False,
    digits: int | None = None,
) -> SideBySide:
    """A table of several results: estimates over errors, then the sample sizes and the models.

    Parameters
    ----------
    results : list or dict
        A dict's keys head the columns.
    terms : list or dict, optional
        The rows to show. A dict's values are their labels. The default is all terms and, for a 0/1
        or survival outcome, its `ratios()`. A `mean_ratio` is shown only if it is named.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01. Like the Answer, they go by the robust test where
        that is the weaker, and a result that cannot answer gets none.
    digits : int, optional
        Decimal places. By default they follow each outcome's errors.

    Returns
    -------
    SideBySide

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> table = ct.side_by_side({"SE": res, "IPW": res.refit(estimator="ipw")}, terms=["ate"])
    """
    if isinstance(results, TransportResults):
        results = [results]
    if not isinstance(results, Mapping):
        results = {f"({k})": each for k, each in enumerate(results, start=1)}
    if not results or not all(isinstance(each, TransportResults) for each in results.values()):
        raise DataError("side_by_side takes a list or a dict of results from transport().")
    if digits is not None:
        check_count("digits", digits, 0)
    columns = {str(name): res._found for name, res in results.items()}
    usual, possible = _rows(columns.values())
    terms = usual if terms is None else [terms] if isinstance(terms, str) else terms
    for term in terms:
        check_choice("terms", term, possible)
    labels = {
        term: str(terms[term]) if isinstance(terms, Mapping) else _label(term, columns.values())
        for term in terms
    }
    return _tabulate(columns, labels, stars, digits)


def _label(term: str, columns: Collection[Findings]) -> str:
    """A ratio says what it is of. Where the columns differ in that, the table's note does."""
    labels = {ratio_label(term, c.sample) for c in columns if term in ratio_names(c.sample)}
    return labels.pop() if len(labels) == 1 else term


def _rows(columns: Collection[Findings]) -> tuple[list[str], list[str]]:
    """The rows that a table has by default, and all that it can have."""
    terms = {term.name: term for each in columns for term in each.terms.values()}
    of_policy = [name for name, term in terms.items() if term.of_policy]
    samples = [each.sample for each in columns]
    ratios = {name: s.outcome.is_probability for s in samples for name in ratio_names(s)}
    usual = [name for name in terms if name not in of_policy]
    usual += [name for name, of_risks in ratios.items() if of_risks] + of_policy
    return usual, [*terms, *ratios]
