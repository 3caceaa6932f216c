"""Many variants of one analysis, run together into one table."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._arguments import DECLARED, check_arguments
from ._errors import (
    CausalTransferError,
    DataError,
    OverlapWarning,
    check_jobs,
    collecting,
    listing,
    suggest,
    warn,
)
from ._parallel import parallel_map
from ._policies.base import PolicyClass
from ._report.render.document import Displayed, Summary
from ._report.sections.specifications import MAIN, summarize_specifications
from ._results.results import TransportResults, arguments_of, column_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_VARIANTS = 10_000
Changes = Mapping[str, Any]
Record = dict[str, Any]
"""What is kept of one fit, as plain JSON values: its figures, or the key "error"."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Specifications(Displayed):
    """The estimates of the main analysis and of each variant.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(300, 300).data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> table = ct.specifications(res, {"clipped": {"clip": 0.1}})
    >>> table.failures
    {}
    """

    _records: Mapping[str, Record]
    _choices: Mapping[str, Mapping[str, str]]
    """For each variant, a label for every argument that some variant changes."""

    @property
    def frame(self) -> pd.DataFrame:
        """One row for each variant and term. The first variant is "main".

        The columns are `variant`, a label for each argument that varies, `term`, the columns of
        `summary_frame()`, `nobs` and `poor_overlap`.
        """
        return pd.DataFrame(
            {"variant": name, **self._choices[name], "term": term, **figures}
            | {"nobs": record["nobs"], "poor_overlap": record["poor_overlap"]}
            for name, record in self._records.items()
            for term, figures in record.get("terms", {}).items()
        )

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each variant that gave no result."""
        return {name: each["error"] for name, each in self._records.items() if "error" in each}

    @property
    def notes(self) -> dict[str, tuple[str, ...]]:
        """The notes of each variant that has some, such as rows that it dropped."""
        records = self._records.items()
        return {name: tuple(each["notes"]) for name, each in records if each.get("notes")}

    @property
    def _contrasts(self) -> dict[str, str]:
        """The label of each term that is a difference."""
        found = (record.get("contrasts", {}) for record in self._records.values())
        return {name: label for each in found for name, label in each.items()}

    def summary(self) -> Summary:
        """The effect and the policy's gains in every variant, then the failures and notes.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(300, 300).data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> table = ct.specifications(res, {"clipped": {"clip": 0.1}})
        >>> "clipped" in str(table.summary())
        True
        """
        return summarize_specifications(self.frame, self._contrasts, self.failures, self.notes)

    def plot(self, ax: Axes | None = None, term: str = "ate") -> Axes:
        """The specification curve: a term's 95% intervals in order, above the choices made.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        term : str
            The term to show. With more than two arms, "ate" is the first of the effects.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(300, 300).data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> table = ct.specifications(res, {"clipped": {"clip": 0.1}})
        >>> ax = table.plot()
        """
        from ._report.plots.specifications import plot_specifications

        frame = self.frame
        terms = list(frame["term"].unique())
        if term == "ate":  # with more than two arms, the first of the effects
            term = next((name for name in terms if name.startswith("ate")), term)
        if term not in terms:
            raise DataError(f"No variant has the term {term!r}. {suggest(str(term), terms)}")
        rows = frame[frame["term"] == term]
        varied, label = list(self._choices[MAIN]), self._contrasts.get(term)
        return plot_specifications(rows, varied, len(self.failures), label, ax)


def specifications(
    res: TransportResults[Any],
    variants: Mapping[str, Changes] | None = None,
    n_jobs: int | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
) -> Specifications:
    """Refit an analysis in many ways, to show how much its conclusion rests on its choices.

    Each variant costs one fit. One that fails is reported in `failures`, and the rest are kept.
    Reporting only the most favourable variant voids its interval.

    Parameters
    ----------
    res : TransportResults
        The main analysis.
    variants : dict, optional
        Each variant's name, and its changes for `res.refit`: `{"clipped": {"clip": 0.05}}`.
    n_jobs : int, optional
        How many variants run at once, on the active joblib back end. It changes no number.
    grid : dict, optional
        Lists of values, of which every combination is run: `{"clip": [None, 0.05], "seed": [0,
        1]}`. A dict in place of a list gives the values names.

    Returns
    -------
    Specifications

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(300, 300).data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> table = ct.specifications(res, {"clipped": {"clip": 0.1}})
    >>> table.frame["variant"].unique().tolist()
    ['main', 'clipped']
    """
    if not isinstance(res, TransportResults):
        raise DataError(f"res must be what transport() returns, not {type(res).__name__}.")
    check_jobs(n_jobs)
    changes, labels = expand({} if variants is None else variants, {} if grid is None else grid)
    if not changes:
        raise DataError('Give variants, such as {"clipped": {"clip": 0.05}}, or a grid.')
    records = list(run_variants(res.refit, list(changes.values()), n_jobs))
    base = arguments_of(res)
    return assemble(record_of(res), dict(zip(changes, records, strict=True)), base, labels)


def expand(
    variants: Mapping[str, Changes], grid: Mapping[str, Any]
) -> tuple[dict[str, Changes], dict[str, dict[str, str]]]:
    """Every variant's changes and their labels, with the grid multiplied out."""
    if not isinstance(variants, Mapping) or not isinstance(grid, Mapping):
        raise DataError("variants and grid must be dicts.")
    for name, each in variants.items():
        if not isinstance(each, Mapping):
            raise DataError(
                f"Variant {name!r} must be a dict of changes, such as {{'clip': 0.05}}. Pass lists "
                "of values as grid=."
            )
    check_arguments(itertools.chain(grid, *variants.values()))
    axes = {argument: _axis(argument, values) for argument, values in grid.items()}
    points = math.prod(map(len, axes.values())) if axes else 0
    if (size := len(variants) + points) > MAX_VARIANTS:
        raise DataError(f"{size:,} variants are past the limit of {MAX_VARIANTS:,}. List fewer.")

    named = [
        (str(n), each, {k: _label(k, v, str(n)) for k, v in each.items()})
        for n, each in variants.items()
    ]
    for point in itertools.product(*axes.values()) if axes else ():
        texts = dict(zip(axes, point, strict=True))
        name = ", ".join(f"{argument}={text}" for argument, text in texts.items())
        named.append((name, {key: axes[key][text] for key, text in texts.items()}, texts))
    changes = {name: each for name, each, _ in named}
    if MAIN in changes or len(changes) < len(named):
        raise DataError(f"Each variant needs a name of its own, and {MAIN!r} is taken. Rename one.")
    return changes, {name: texts for name, _, texts in named}


def run_variants(
    fit: Callable[..., TransportResults], changes: Sequence[Changes], n_jobs: int | None
) -> Generator[Record, None, None]:
    """The record of `fit(**each)` for each of the changes, in order."""
    yield from parallel_map(functools.partial(_attempt, fit), changes, n_jobs, "Variants")


def record_of(res: TransportResults) -> Record:
    """The part of the results that the table needs."""
    return {
        "terms": res.summary_frame().to_dict("index"),
        "contrasts": {t.name: t.label for t in column_of(res).terms.values() if t.null is not None},
        "nobs": res.nobs,
        "poor_overlap": bool(res.overlap().concerns),
        "notes": list(res.notes),
    }


def assemble(
    main: Record, records: Mapping[str, Record], base: Changes, labels: Mapping[str, dict[str, str]]
) -> Specifications:
    """Join the records, and warn once of the variants that need a second look."""
    varied = dict.fromkeys(itertools.chain(*labels.values()))
    usual = {key: _label(key, base[key], MAIN) if key in base else MAIN for key in varied}
    choices = {MAIN: usual} | {name: usual | texts for name, texts in labels.items()}
    found = Specifications({MAIN: main, **records}, choices)
    if failures := found.failures:
        first = next(iter(failures))
        warn(f"{len(failures)} of {len(records)} variants failed. {first!r}: {failures[first]}")
    if poor := [name for name, each in records.items() if each.get("poor_overlap")]:
        warn(f"Overlap is poor in these variants: {listing(poor)}.", OverlapWarning)
    usual_notes = set(main["notes"])
    if noted := [
        name for name, each in records.items() if set(each.get("notes", ())) - usual_notes
    ]:
        warn(f"These variants have notes of their own, in the summary: {listing(noted)}.")
    return found


def _label(argument: str, value: Any, name: str = "") -> str:
    """A short text that is the same in every run. A value with no such text takes `name`."""
    if value is None or isinstance(value, str | numbers.Number):
        word = DECLARED[argument].none if argument in DECLARED else None
        return (word or "none") if value is None else str(value)
    if isinstance(value, PolicyClass) and dataclasses.is_dataclass(value):
        options = ((f, getattr(value, f.name)) for f in dataclasses.fields(value) if f.init)
        given = [f"{f.name}={v!r}" for f, v in options if f.name == "depth" or v != f.default]
        text = f"{type(value).__name__}({', '.join(given)})"
    elif isinstance(value, Mapping):
        text = "{" + ", ".join(f"{arm}: {_label(argument, v)}" for arm, v in value.items()) + "}"
    elif pd.api.types.is_list_like(value) and not hasattr(value, "fit"):
        text = ""
    else:
        text = getattr(value, "__name__", None) or " ".join(repr(value).split())
    opaque = not text or " at 0x" in text or text == "<lambda>"
    return (name or type(value).__name__) if opaque else text


def _axis(argument: str, values: Any) -> dict[str, Any]:
    if isinstance(values, Mapping) and values:
        return {str(name): value for name, value in values.items()}
    if not pd.api.types.is_list_like(values, allow_sets=False) or not (values := list(values)):
        raise DataError(f"In the grid, {argument} must be a list of one or more values.")
    axis = {_label(argument, value): value for value in values}
    if len(axis) < len(values):
        raise DataError(
            f"In the grid, two values of {argument} look the same ({listing(axis)}). Remove one, "
            "or give a dict that names each."
        )
    return axis


def _attempt(fit: Callable[..., TransportResults], changes: Changes) -> Record:
    try:
        with collecting():  # each record keeps the warnings as notes
            return record_of(fit(**{"n_jobs": 1, **changes}))
    except CausalTransferError as error:
        return {"error": str(error)}
    except Exception as error:  # A learner may raise anything, and the other variants must go on.
        return {"error": f"{type(error).__name__}: {error}"}
