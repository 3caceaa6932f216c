"""Several results in one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import DataError, check_choice, check_count
from .._report.sections.side_by_side import SideBySide, tabulate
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
        The rows to show. A dict's values are their labels.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01.
    digits : int, optional
        Decimal places. By default they follow each outcome's errors.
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
    found = {term.name: term for each in columns.values() for term in each.terms.values()}
    present = sorted(found, key=lambda name: found[name].of_policy)
    terms = present if terms is None else [terms] if isinstance(terms, str) else terms
    for term in terms:
        check_choice("terms", term, present)
    labels = {term: str(terms[term]) if isinstance(terms, Mapping) else term for term in terms}
    return tabulate(columns, labels, stars, digits)
