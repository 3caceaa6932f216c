"""Which of the user's rows are the source, which the target, and which are complete."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._exceptions import DataError
from .._notes import Note, Severity
from .._types import Bools, Floats
from .codings import code_source
from .columns import as_factor, require_columns, spelling_notes
from .conditions import Condition
from .tables import Tables

MOST_LOST = 0.05
ADJUST_ADVICE = (
    "If it was measured before treatment and only the source records it, name it in adjust=. If it "
    "was measured after treatment began, as at an interim visit, leave it out of the models: "
    "adjusting for it would remove the part of the effect that passes through it."
)


@dataclass(frozen=True)
class Membership:
    """The sample of each of the user's rows."""

    source: Bools
    used: Bools
    """The rows that count: those in a sample that the population needs."""
    unplaced: int
    """How many rows do not say which sample they are in."""
    marker: str | None
    """The user's column or condition, and the columns that it reads."""
    columns: tuple[str, ...]
    valued_sample: str
    """Whose rows make up the population: "target", "source", or "entire" for both."""

    @property
    def valued(self) -> Bools:
        source, used = self.source, self.used
        return used & {"target": ~source, "source": source, "entire": used}[self.valued_sample]

    def narrowed(self, rows: Bools, detail: str) -> Membership:
        """The same with only some rows used. Refuses to lose a whole sample."""
        used, detail = self.used & rows, detail.rstrip(". ")
        advice = f"Check source={self.marker!r}." if self.marker else "Check the tables."
        if not (self.source & used).any():
            raise DataError(f"There are no source rows{detail}. {advice}")
        if self.valued_sample != "source" and not (~self.source & used).any():
            raise DataError(
                f"There are no target rows{detail}. {advice} To analyse the study alone, use "
                'population="source".'
            )
        return replace(self, used=used)


def read_membership(tables: Tables, source: str | None, valued_sample: str) -> Membership:
    """`valued_sample` is as in `Membership`."""
    marks, columns = _read_marks(tables, source, valued_sample)
    unplaced = np.isnan(marks)
    everyone = Membership(
        marks == 1, ~unplaced, int(unplaced.sum()), source, columns, valued_sample
    )
    return everyone.narrowed(everyone.source if valued_sample == "source" else everyone.used, "")


def check_marker(tables: Tables, members: Membership) -> list[Note]:
    """A condition on one spelling of a label puts the rows of another in the other sample."""
    columns = (tables.frame[name] for name in members.columns if name != members.marker)
    texts = (as_factor(column) for column in columns if column.dtype.kind not in "biufmM")
    return [note for column in texts for note in spelling_notes(column)]


def _read_marks(
    tables: Tables, source: object, valued_sample: str
) -> tuple[Floats, tuple[str, ...]]:
    """1, 0 or NaN for each row, and the columns that said so."""
    frame = tables.frame
    if len(tables.indexes) == 2:
        if source is not None:
            raise DataError("Give source= for one stacked table, or target= for two, not both.")
        return (np.arange(len(frame)) < len(tables.indexes[0])).astype(np.float64), ()
    if source is None:
        if valued_sample != "source":
            raise DataError(
                "Say which rows are the source with source= (a column or a condition), or pass "
                'the target\'s table as target=. To analyse one study, use population="source".'
            )
        return np.ones(len(frame)), ()
    if not isinstance(source, str):
        raise DataError("source must be a column's name or a condition, as text.")
    if source in frame.columns or source.isidentifier():
        require_columns(frame, [source])
        return code_source(frame[source]), (source,)
    condition = Condition(source)
    return condition.truth(frame), condition.columns


def drop_incomplete(
    gaps: Iterable[tuple[str, Bools]],
    members: Membership,
    missing: str,
    lost: Bools,
    covariates: Collection[str],
) -> tuple[Bools, list[Note]]:
    """The complete rows, and a caution that counts the others by column and sample.

    `gaps` pairs a column's name with the rows in which it is needed and missing. `lost` marks
    the source rows that are among them for want of an outcome.
    """
    by_column: dict[str, Bools] = {}
    for name, absent in gaps:
        absent = absent & members.used
        by_column[name] = by_column[name] | absent if name in by_column else absent
    complete, counts = members.used.copy(), []
    if members.unplaced:
        counts.append(f"{members.marker} ({members.unplaced:,} rows in neither sample)")
    for name, absent in by_column.items():
        if absent.any():
            complete &= ~absent
            tally = {"source": absent & members.source, "target": absent & ~members.source}
            parts = [f"{rows.sum():,} {where}" for where, rows in tally.items() if rows.any()]
            counts.append(f"{name} ({', '.join(parts)})")
    if not counts:
        return complete, []
    dropped = int(members.used.sum() - complete.sum()) + members.unplaced
    rows = f"{dropped:,} {'row' if dropped == 1 else 'rows'} with missing values"
    if missing == "raise":
        raise DataError(f'Found {rows}: {"; ".join(counts)}. Fill them in, or pass missing="drop".')
    caution = f"Dropped {rows}: {'; '.join(counts)}."
    if (target := members.used & ~members.source).any():
        for name in (name for name, absent in by_column.items() if absent[target].all()):
            caution += f" {name!r} has no values in the target."
            caution += f" {ADJUST_ADVICE}" if name in covariates else ""
    if MOST_LOST < (share := lost[members.source & members.used].mean()) < 1:
        caution += (
            f" That loses {share:.0%} of the source's outcomes, which biases the estimates if the "
            "rows differ from the rest. Pass dropout= to model who is lost."
        )
    return complete, [Note("dropped_rows", caution, Severity.WARNING)]
