"""What the study measured. Another kind of outcome is a subclass, with a nuisance of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._errors import DataError
from .._types import Bools, Floats, Ints
from .arms import Arms
from .codings import code_outcome, without_marks
from .columns import clean_table
from .formula.design import build_design
from .formula.expressions import Expression
from .formula.terms import Terms
from .rows import spread


@dataclass(frozen=True, eq=False)
class Outcome:
    """One number for each source row."""

    name: str
    columns: tuple[str, ...]
    """The user's columns that it is made of."""
    values: Floats
    """0 where it was not seen, as in every target row."""
    seen: Bools

    @property
    def known(self) -> Bools:
        """The rows that have their value. A censored row is seen, but its value is not known."""
        return self.seen

    @property
    def details(self) -> list[Floats]:
        """What else tells two rows of equal value apart."""
        return [self.seen]

    @cached_property
    def binary(self) -> bool:
        return bool(((self.values == 0) | (self.values == 1)).all())

    @property
    def is_probability(self) -> bool:
        """Whether its mean is the chance of something."""
        return self.binary

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the most that its mean can be, whatever the population."""
        return (0.0, 1.0) if self.is_probability else (-np.inf, np.inf)

    @property
    def is_positive(self) -> bool:
        """Whether it is never negative, so that a ratio of its means has a meaning."""
        return bool(self.values.min() >= 0)

    @property
    def estimand(self) -> str:
        """Its mean in words, to stand before "in the target"."""
        return f"mean of {self.name}"

    @property
    def spread(self) -> float:
        """Its standard deviation, as a unit for tolerances and steps."""
        return float(self.values.compress(self.known).std())

    def follow_up(self, source: Bools) -> list[tuple[str, str]]:
        """A line for the summary that counts the outcomes that are not known, if any."""
        lost = (source & ~self.seen).sum()
        return [("Follow-up", f"{lost:,} outcomes lost")] if lost else []

    def subset(self, rows: Bools) -> Self:
        return replace(self, values=self.values[rows], seen=self.seen[rows])

    def check(self, arm: Ints, arms: Arms) -> list[str]:
        """Refuse an outcome from which nothing can be estimated."""
        if np.ptp(values := self.values.compress(self.seen)) == 0:
            raise DataError(
                f"The outcome {self.name!r} is {values[0]:g} in every source row, so there is "
                "nothing to estimate. Check the column."
            )
        return []


def read_outcome(frame: pd.DataFrame, source: Bools, response: Expression) -> Outcome:
    """The formula's left-hand side. It is read in the source rows alone."""
    values = evaluate(frame, source, response)
    name = response.columns[0] if response.is_column else str(response)
    return Outcome(name, response.columns, np.nan_to_num(values), ~np.isnan(values))


def evaluate(frame: pd.DataFrame, source: Bools, response: Expression) -> Floats:
    """A column or an expression in the source rows. It is NaN where missing, and in other rows."""
    return spread(_evaluate(frame, source, response), source, np.nan)


def _evaluate(frame: pd.DataFrame, rows: Bools, response: Expression) -> Floats:
    """The value in the given rows, NaN where missing."""
    if response.is_column:
        return code_outcome(frame[response.columns[0]][rows])
    table = clean_table(frame.loc[rows, list(response.columns)], response.columns)
    table = pd.DataFrame({name: without_marks(column) for name, column in table.items()})
    present = table.notna().all(axis=1).to_numpy()
    if not present.any():
        return np.full(len(table), np.nan)
    matrix = build_design(Terms(((response,),)), table[present], "formulaic").matrices[0]
    if matrix.shape[1] != 1:
        raise DataError(f"The outcome {str(response)!r} must give one number for each row.")
    return spread(matrix[:, 0], present, np.nan)
