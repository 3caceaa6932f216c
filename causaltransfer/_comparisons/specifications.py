"""Many variants of one analysis, run together into one table."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._analyses.describe import interval_blocks, without_repeats
from .._arguments import DECLARED, check_arguments
from .._exceptions import (
    CausalTransferError,
    DataError,
    OverlapWarning,
    check_jobs,
    collecting,
    listing,
    suggest,
    warn,
)
from .._inference.narrow import ROBUST, is_flagged, trusted_limits
from .._parallel import parallel_map
from .._policies.base import PolicyClass
from .._report.blocks import (
    Block,
    Cell,
    Heading,
    Paragraph,
    Table,
    count,
    formatter,
    interval_header,
)
from .._report.document import Displayed, Summary
from .._report.plotting import BLUE, GREY, RED, axes, fitted, robust_marks, sentence, shortened
from .._results.results import TransportResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MAX_VARIANTS = 10_000
Changes = Mapping[str, Any]
Record = dict[str, Any]
"""What is kept of one fit, as plain JSON values: its figures, or the key "error"."""
MAIN = "main"
_MOST_LEVELS = 12
_CURVE_ROWS = 13
"""The height of the curve, in rows of the matrix."""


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
    def _table(self) -> pd.DataFrame:
        """`frame`, with the flags and `answerable`. A record of an earlier release has neither."""
        frame = self.frame
        records = [self._records[name] for name in frame["variant"]]
        pairs = zip(records, frame["term"], strict=True)
        frame[ROBUST] = [each.get("robust", {}).get(term, [np.nan] * 2) for each, term in pairs]
        return frame.assign(answerable=list(map(_is_answerable, records)))

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each variant that gave no result."""
        return {name: each["error"] for name, each in self._records.items() if "error" in each}

    @property
    def notes(self) -> dict[str, tuple[str, ...]]:
        """The notes of each variant that has some, such as a failed check or dropped rows."""
        notes = {
            name: (*each.get("remarks", ()), *each.get("notes", ()))
            for name, each in self._records.items()
        }
        return {name: texts for name, texts in notes.items() if texts}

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
        return summarize_specifications(self._table, self._contrasts, self.failures, self.notes)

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

        frame = self._table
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
    base = res._found.arguments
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
    found, table = res._found, res._found.table(0.05)
    notes = [note.text for note in (*found.notes, *found.too_narrow(found.checked_at_once))]
    remarks = [res._cautions.words, *res.notes]  # what the variant's call would not warn of
    return {
        "terms": res._frame().to_dict("index"),
        "robust": {term: list(row) for term, row in table[is_flagged(table)][ROBUST].iterrows()},
        "contrasts": {t.name: t.label for t in res._found.terms.values() if t.null is not None},
        "nobs": res.nobs,
        "poor_overlap": bool(res.overlap().concerns),
        "answerable": res.answerable,
        "remarks": [text for text in remarks if text and text not in notes],
        "notes": notes,
    }


def _is_answerable(record: Record) -> bool:
    return bool(record.get("answerable", not record.get("poor_overlap")))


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
    if failed := [n for n, each in records.items() if not _is_answerable(each) and n not in poor]:
        warn(f"Do not act on these variants, as their models fail the checks: {listing(failed)}.")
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


def summarize_specifications(
    frame: pd.DataFrame,
    contrasts: Mapping[str, str],
    failures: Mapping[str, str],
    notes: Mapping[str, Sequence[str]],
) -> Summary:
    """A table for each contrast, by its name and label, then every failure and note."""
    blocks: list[Block] = []
    if not (doubtful := frame[~frame["answerable"]]).empty:
        causes = {True: "overlap is poor", False: "the models fail their checks"}
        cause = " or ".join(causes[poor] for poor in doubtful["poor_overlap"].unique())
        alert = f"WARNING: {cause} in the rows marked (!). Do not rely on their estimates."
        blocks.append(Paragraph(alert, alert=True))
    for term, label in contrasts.items():
        title = f"{sentence(label)} ({term})"
        blocks += [Heading(title), *_term_blocks(frame[frame["term"] == term])]
    if failures:
        blocks.append(Heading("Failed"))
        blocks += [Paragraph(f"{name}: {why}", alert=True) for name, why in failures.items()]
    owners: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in texts:
            owners.setdefault(text, []).append(name)
    total = frame["variant"].nunique()
    if owners:
        blocks.append(Heading("Notes"))
    for text, names in owners.items():
        blocks.append(Paragraph(f"{'All' if len(names) == total else '; '.join(names)}: {text}"))
    size = total + len(failures) - 1
    failed = f", {len(failures)} of which failed" if failures else ""
    return Summary(
        f"The main analysis and {size} {'variant' if size == 1 else 'variants'}{failed}",
        without_repeats(blocks),
    )


def _term_blocks(rows: pd.DataFrame) -> list[Block]:
    show = formatter(rows["std_err"])
    cells: list[list[Cell]] = [
        [
            row.variant if row.answerable else f"(!) {row.variant}",
            *map(show, (row.estimate, row.std_err, row.lower, row.upper)),
            count(row.nobs),
        ]
        for row in rows.itertuples()
    ]
    lower, upper = trusted_limits(rows)
    above, below = (lower > 0).sum(), (upper < 0).sum()
    robust = " That counts the robust ones that are given." if is_flagged(rows).any() else ""
    table = Table(["variant", "estimate", "std err", *interval_header(0.05), "rows"], cells)
    return [
        *interval_blocks(table, rows, show, (3, 4)),
        Paragraph(
            f"The estimates run from {show(rows['estimate'].min())} to "
            f"{show(rows['estimate'].max())}. The interval is above zero in {above} of "
            f"{len(rows)}, and below zero in {below}.{robust}"
        ),
    ]


def plot_specifications(
    rows: pd.DataFrame, arguments: Sequence[str], failed: int, label: str | None, ax: Any
) -> Any:
    """Draw one term's rows, with a `label` if it is a contrast. Both parts share one axes."""
    rows = rows.reset_index(drop=True)
    # An argument with very many values, such as a seed, would only add a diagonal of dots.
    shown = [argument for argument in arguments if 1 < rows[argument].nunique() <= _MOST_LEVELS]
    choices = [(argument, level) for argument in shown for level in rows[argument].unique()]
    rows = rows.sort_values("estimate", kind="stable").assign(x=np.arange(len(rows)))
    ax = axes(ax, (8, 4.2 + 0.22 * (len(choices) + len(shown))))
    low, high = rows[["lower", ROBUST[0]]].min(axis=None), rows[["upper", ROBUST[1]]].max(axis=None)
    if label is not None:
        low, high = min(low, 0), max(high, 0)
        ax.axhline(0, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    step = ((high - low) or 1.0) / _CURVE_ROWS
    size = float(np.clip(250 / len(rows), 2, 6))
    _draw_curve(ax, rows, size)

    from matplotlib.ticker import MaxNLocator

    values = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low - step / 2, high + step / 2)
    ticks = {y: f"{y:z.10g}" for y in values if low - step <= y <= high + step}
    y = low - step
    for k, (argument, level) in enumerate(choices):
        if k == 0 or argument != choices[k - 1][0]:
            ax.axhline(y - (k > 0) * 0.75 * step, color=GREY, linewidth=0.8 if k == 0 else 0.4)
            y -= (k > 0) * 0.5 * step
        y -= step
        x = rows["x"][rows[argument] == level]
        ax.plot(x, np.full(len(x), y), "s", color="#444444", markersize=0.8 * size)
        ticks[y] = shortened(f"{argument}: {level}", 44)
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(-0.7, len(rows) - 0.3), ylim=(y - step * bool(choices), high + step))

    if len(rows) <= 25 and rows["variant"].str.len().max() <= 24:
        names = [shortened(name, 24) for name in rows["variant"]]
        ax.set_xticks(rows["x"], names, rotation=35, ha="right", rotation_mode="anchor")
    else:
        ax.set_xticks([])
    ax.set_xlabel("Variants in order of their estimate" + (f" ({failed} failed)" if failed else ""))
    title = f"{sentence(label or rows['term'].iloc[0])}, with 95% intervals"
    ax.set_title(fitted(title, 60), loc="left", pad=22)
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=0.8,
    )
    return ax


def _draw_curve(ax: Any, rows: pd.DataFrame, size: float) -> None:
    main, poor = rows["variant"] == MAIN, rows["poor_overlap"]
    sound = rows["answerable"]
    for name, among, colour, marker in (
        ("variant", ~main & sound, BLUE, "o"),
        ("main", main & sound, "black", "D"),
        ("poor overlap", poor, RED, "X"),
        ("checks fail", ~sound & ~poor, RED, "P"),
    ):
        if len(part := rows[among]):
            ax.vlines(part["x"], part["lower"], part["upper"], color=colour, linewidth=size / 4)
            ax.plot(part["x"], part["estimate"], marker, color=colour, markersize=size, label=name)
    robust_marks(ax, rows["x"], rows, GREY)
    for x in rows["x"][main]:
        ax.axvspan(x - 0.4, x + 0.4, color=GREY, alpha=0.12, linewidth=0)
