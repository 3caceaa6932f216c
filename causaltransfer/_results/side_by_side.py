"""Several results in one table."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._errors import DataError, check_choice, check_count
from .._inference.ratios import estimate_ratios, ratio_names
from .._report.sections.side_by_side import ResultColumn, SideBySide, tabulate
from .results import TransportResults, column_of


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
        Mark p-values below 0.1, 0.05 and 0.01.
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
    columns = {str(name): column_of(res) for name, res in results.items()}
    usual, possible = _rows(columns.values())
    terms = usual if terms is None else [terms] if isinstance(terms, str) else terms
    for term in terms:
        check_choice("terms", term, possible)
    labels = {term: str(terms[term]) if isinstance(terms, Mapping) else term for term in terms}
    for name, column in columns.items():
        if shown := [each for each in ratio_names(column.evaluator.sample) if each in labels]:
            ratios = estimate_ratios(column.evaluator, 0.05).loc[shown]
            columns[name] = replace(column, ratios=ratios)
    return tabulate(columns, labels, stars, digits)


def _rows(columns: Collection[ResultColumn]) -> tuple[list[str], list[str]]:
    """The rows that a table has by default, and all that it can have."""
    terms = {term.name: term for each in columns for term in each.terms.values()}
    of_policy = [name for name, term in terms.items() if term.of_policy]
    samples = [each.evaluator.sample for each in columns]
    ratios = {name: s.outcome.is_probability for s in samples for name in ratio_names(s)}
    usual = [name for name in terms if name not in of_policy]
    usual += [name for name, of_risks in ratios.items() if of_risks] + of_policy
    return usual, [*terms, *ratios]
