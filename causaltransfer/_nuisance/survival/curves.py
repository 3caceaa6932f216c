"""What every model of a time to failure offers: a survival curve for each row."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._types import Bools, Floats, Ints

_BLOCK_CELLS = 1 << 16


class SurvivalCurves(Protocol):
    """The chance of outliving a time, for each of b rows."""

    def at(self, times: Floats) -> Floats:
        """(b, times)"""

    def each(self, times: Floats) -> Floats:
        """(b,) each row at a time of its own."""


class FittedCurves(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def width(self) -> int:
        """How many numbers its curves hold for each row."""

    def curves(self, inputs: Any) -> SurvivalCurves: ...


class LogSlopes(NamedTuple):
    """The derivatives of one number for each row in the log of that row's curve.

    Either (b, g) `slopes` at g shared `times`, or (b,) slopes at a time for each row.
    """

    times: Floats
    slopes: Floats


def blocks(rows: Ints, width: int) -> Iterator[Ints]:
    """Runs of rows so short that no array of rows by times is ever large."""
    size = max(_BLOCK_CELLS // width, 128)
    return (rows[first : first + size] for first in range(0, len(rows), size))


def failures_in(y: Floats, open_ended: bool) -> Bools:
    """Who failed, by a response whose two columns are the time and 1 for a failure.

    Where all of the last rows are censored together, the study simply ended. That says nothing of
    who is censored, and would end the curve at zero, so an `open_ended` model leaves it out.
    """
    failed, last = y[:, 1] == 1, y[:, 0] == y[:, 0].max()
    return failed & ~last if open_ended and failed[last].all() else failed


def just_before(times: Floats | float) -> Floats:
    return np.nextafter(np.atleast_1d(times), -np.inf)
