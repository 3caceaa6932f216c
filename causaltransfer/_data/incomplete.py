"""Rows with missing values."""

from __future__ import annotations

from collections.abc import Iterable

from .._errors import DataError
from .._types import Bools
from .target import Membership

MOST_LOST = 0.05
ADJUST_ADVICE = "If it is a confounder that only the source records, move it to adjust=."


def drop_incomplete(
    gaps: Iterable[tuple[str, Bools]], members: Membership, missing: str, lost: Bools
) -> tuple[Bools, list[str]]:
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
            caution += f" {name!r} has no values in the target. {ADJUST_ADVICE}"
    if MOST_LOST < (share := lost[members.source & members.used].mean()) < 1:
        caution += (
            f" That loses {share:.0%} of the source's outcomes, which biases the estimates if the "
            "rows differ from the rest. Pass dropout= to model who is lost."
        )
    return complete, [caution]
