"""When a default interval cannot be trusted, and the robust one that is then given beside it.

Inside the package, a table of intervals has the columns `ROBUST` next to `lower` and `upper`. They
are NaN in each row that is not flagged. The frames that users get are `without_flags`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._notes import Note, Severity
from .._report.blocks import formatter
from .._types import Floats

ROBUST = ["robust_lower", "robust_upper"]
MUCH_WIDER = 1.1
"""Were the robust interval exact, a 95% one that is narrower by this factor would cover 92.5%."""
_MOST_LISTED = 6

Limits = Mapping[str, Floats]


def robust_beside(asked: Limits, robust: Limits | None) -> dict[str, Floats]:
    """The columns `ROBUST`: the robust limits where they are much further apart, and else NaN."""
    if robust is None:
        return {name: np.full(np.shape(asked["lower"]), np.nan) for name in ROBUST}
    width, wide = (each["upper"] - each["lower"] for each in (asked, robust))
    # A rule that equals its rival has widths that are rounding alone.
    rounding = 1e-12 * np.abs(asked["upper"]) + 1e-9 * np.nanmax(width, initial=0.0)
    narrow = wide > MUCH_WIDER * width + rounding
    return {f"robust_{end}": np.where(narrow, robust[end], np.nan) for end in ("lower", "upper")}


def is_flagged(table: pd.DataFrame) -> pd.Series:
    return table[ROBUST[0]].notna()


def without_flags(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns=ROBUST)


def trusted_limits(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each row's lower and upper limit, which are the robust ones where it is flagged."""
    return table[ROBUST[0]].fillna(table["lower"]), table[ROBUST[1]].fillna(table["upper"])


def robust_words(lower: float, upper: float) -> str:
    """As in "-0.12 to 0.55"."""
    show = formatter([(upper - lower) / 4], digits=2)
    return f"{show(lower)} to {show(upper)}"


def row_notes(table: pd.DataFrame) -> list[str]:
    """For a column of notes. They are short, since pandas cuts a long cell."""
    return [
        "" if np.isnan(lower) else f"likely too narrow; robust {robust_words(lower, upper)}"
        for lower, upper in table[ROBUST].to_numpy()
    ]


def narrow_notes(table: pd.DataFrame, labels: Sequence[str] | None = None) -> list[Note]:
    """A note that gives the robust interval of each flagged row, if there is any, worst first."""
    table = table.set_axis(list(table.index if labels is None else labels))
    if (table := table[is_flagged(table)]).empty:
        return []
    lower, upper = table[ROBUST].to_numpy().T
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = (upper - lower) / (table["upper"] - table["lower"]).to_numpy()
    order = np.argsort(-ratios, kind="stable")
    worst, *others = ((table.index[k], robust_words(lower[k], upper[k])) for k in order)
    by = f"{ratios.max() - 1:.0%}" if ratios.max() < 10 else "many times"
    text = (
        f"The robust interval for {worst[0]} is {by} wider than the one reported, which is likely "
        f"too narrow. It is {worst[1]}."
    )
    if others:
        listed = "; ".join(f"{label}: {limits}" for label, limits in others[: _MOST_LISTED - 1])
        more = f"; and {len(order) - _MOST_LISTED:,} more" if len(order) > _MOST_LISTED else ""
        text += f" Likewise {listed}{more}."
    text += ' Use cov_type="robust".'
    return [Note("narrow_interval", text, Severity.WARNING, {"cov_type": "robust"})]
