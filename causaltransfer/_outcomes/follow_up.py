"""Reading the two columns of `Surv(time, event)`: which times are the same, and what happened."""

from __future__ import annotations

import ast
import re
from typing import cast

import numpy as np
import pandas as pd

from .._data.columns import as_factor, clean_column
from .._data.formula.expressions import Expression, parse_python
from .._exceptions import DataError, listing
from .._notes import Note, Severity
from .._types import Bools, Floats
from .base import evaluate

ROUND_OFF = 1e-6
"""Times whose relative gap is smaller may be one time, worked out in single precision."""
_DOUBLE_ROUND_OFF = 1e-12
_CHANCE_OF_FALSE_TIE = 1e-3
_MOST_STATUSES = 12
_SAYS_CENSORED = re.compile(r"(?i)(^|[^a-z])(cnsr|(is)?censored)($|[^a-z])")


def time_and_event(response: Expression) -> tuple[Expression, Expression]:
    call = cast(ast.Call, parse_python(response.code))
    given = dict(zip(("time", "event"), call.args, strict=False))
    given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(call.args) + len(call.keywords) != 2 or set(given) != {"time", "event"}:
        raise DataError(
            f"Write Surv(time, event), not {str(response)!r}. Only censoring on the right is "
            "handled: no late entry, and no intervals."
        )
    parts = [Expression.parse(ast.unparse(given[name])) for name in ("time", "event")]
    if not all(part.columns for part in parts):
        raise DataError(f"In {str(response)!r}, the time and the event must each use a column.")
    time, event = (
        part if part.is_column else Expression.parse(f"I({part.code})") for part in parts
    )
    return time, event


def read_time(
    frame: pd.DataFrame, source: Bools, part: Expression, horizon: float | None
) -> Floats:
    if part.is_column and frame[name := part.columns[0]].dtype.kind in "mM":
        raise DataError(
            f"The time {name!r} holds dates or durations. Give it as a number in the horizon's "
            "units, as (end - start).dt.days does."
        )
    time = evaluate(frame, source, part)
    seen = ~np.isnan(time)
    time[seen] = _without_round_off(time[seen], float(horizon or 0))
    if (negative := time < 0).any():
        raise DataError(
            f"The time {str(part)!r} is negative in {negative.sum():,} source rows "
            f"({listing(np.unique(time[negative]))}). Count it from the start of treatment, "
            "and make any code for an unknown time a missing value."
        )
    return time


def _without_round_off(time: Floats, horizon: float) -> Floats:
    """Times such as 0.1 * 3 and 0.3 made equal to each other, and to the horizon or to zero.

    Among m distinct times, chance leaves about m**2 * g relative gaps below g. So the tolerance
    falls with m: visits are tied however they were worked out, and continuous times stay apart.
    """
    distinct, position = np.unique(time, return_inverse=True)
    distinct[(distinct < 0) & (distinct > -_DOUBLE_ROUND_OFF * horizon)] = 0.0
    distinct[np.abs(distinct - horizon) <= ROUND_OFF * horizon] = horizon
    by_chance = _CHANCE_OF_FALSE_TIE / max(len(distinct), 1) ** 2
    tolerance = np.clip(by_chance, _DOUBLE_ROUND_OFF, ROUND_OFF)
    is_new = np.diff(distinct, prepend=-np.inf) > tolerance * np.abs(distinct)
    is_new |= distinct == horizon
    return distinct[is_new][np.cumsum(is_new) - 1][position]


def read_event(frame: pd.DataFrame, source: Bools, part: Expression) -> Floats:
    try:
        event = evaluate(frame, source, part)
        levels = [
            int(v) if v.is_integer() else float(v) for v in np.unique(event[~np.isnan(event)])
        ]
    except DataError:
        if not part.is_column:
            raise
        levels = sorted(frame[part.columns[0]][source].dropna().unique().tolist(), key=str)
    else:
        if set(levels) <= {0, 1}:
            return event
    if len(levels) == 2:
        one, other = (f"Surv(time, {part} == {level!r}) if {level!r}" for level in levels)
        advice = f"Write {one} is the event, or {other} is. The other value is then censoring."
    else:
        advice = (
            f"If one value is the event and the others are reasons for censoring, write Surv(time, "
            f"{part} == ...) with that value. If one is censoring and the others are kinds of "
            f"event, Surv(time, {part} != ...) counts them all, and == ... counts one. Other kinds "
            "then count as censoring, which overstates the risk."
        )
    raise DataError(
        f"The event {str(part)!r} has the values {listing(levels)}, but must be 1 for an event and "
        f"0 for censoring. {advice}"
    )


def event_notes(frame: pd.DataFrame, response: Expression, seen: Bools, event: Bools) -> list[Note]:
    """Cautions where what counts as censoring may be something else."""
    time, part = time_and_event(response)
    if not part.is_column:
        columns = (frame[name][seen] for name in part.columns if name not in time.columns)
        return [note for column in columns for note in _competing_notes(column, event[seen])]
    if not _SAYS_CENSORED.search(name := part.columns[0]):
        return []
    text = (
        f"A 1 in {name!r} is taken for an event, but the name suggests that it marks censoring. If "
        f"it does, write Surv(time, {part} == 0). If it marks the event, Surv(time, {part} == 1) "
        "says so."
    )
    return [Note("event_named_censored", text)]


def _competing_notes(column: pd.Series, event: Bools) -> list[Note]:
    """For a status of which several values never count as the event."""
    if column.nunique() > _MOST_STATUSES:
        return []
    status = as_factor(clean_column(column))
    events = list(status[event].unique())
    if len(others := [each for each in status.cat.categories if each not in events]) < 2:
        return []
    text = (
        f"The values {listing(others)} of {column.name!r} all count as censoring, which overstates "
        "the risk if one is a competing event. The estimates are then for a world without that "
        "event, and it is often better to count either as the event. If all are reasons why "
        "follow-up ended, the estimates stand, and a column of 0 and 1 says so."
    )
    # Where 0 is the event, as in ADaM's CNSR, the other codes are the reasons for censoring.
    return [Note("competing_event", text, Severity.REMARK if events == [0] else Severity.DOUBT)]
