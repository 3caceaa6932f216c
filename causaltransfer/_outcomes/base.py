"""The study score, and the plain outcome that every other kind builds on."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._chunks import masked
from .._data.arms import Arms
from .._data.codings import code_outcome, missing_marks, without_marks
from .._data.columns import clean_column, clean_table, is_factor
from .._data.formula.expressions import Expression, parse_python
from .._data.formula.matrices import build_design
from .._data.formula.parsing import Terms
from .._data.model_terms import LeftSide
from .._data.tables import spread
from .._exceptions import DataError
from .._fitting.chunk import Chunk, once_per_chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance
from .._models.families import resolve_family
from .._notes import Note, Severity
from .._types import Bools, Floats, Ints, Numbers
from .regression import OutcomeRegression

FEW_EVENTS = 10


class StudyScore(ABC):
    """For each source row and arm, a score T_a whose mean given the covariates is that of Y(a).

    It is written as a fitted `mean`, which every row has, plus an `augmentation`, which is 0 in the
    target. The methods work on one chunk of rows and one arm.
    """

    mean_name: ClassVar[str] = "outcome"
    """The nuisance that predicts the mean, given what the target records."""

    @abstractmethod
    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        """All that it needs but the propensity. The outcome regression comes first."""

    def mean(self, chunk: Chunk, arm: int) -> Floats:
        return chunk.predictions[self.mean_name][:, arm]

    @abstractmethod
    def augmentation(self, chunk: Chunk, arm: int) -> Floats:
        """T_a less its `mean`."""

    def weighted_residual(self, chunk: Chunk, arm: int) -> Floats:
        """The part of the `augmentation` that the arm's own rows have, over their propensity."""
        return self.augmentation(chunk, arm)

    @abstractmethod
    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_augmentation: Floats
    ) -> None:
        """The chain rule, from an estimate's derivative in the augmentation to the predictions.

        `derivatives` holds only the predictions that are wanted: all of the outcome regression's
        or none of them, and any of the others.
        """

    @property
    def losses(self) -> tuple[str, ...]:
        """The ways to lose an outcome, each by the name of the nuisance that models it."""
        return ()

    def follow_up(self, chunk: Chunk) -> dict[str, Floats]:
        """By loss, each row's probability of escaping it, which IPW divides by. 1 if it did not."""
        return {}


@dataclass(frozen=True, eq=False)
class Outcome(StudyScore):
    """One number for each source row, with its augmented inverse probability weighted (AIPW) score.

    Another kind of outcome is a subclass, listed in `KINDS`.

    Notes
    -----
    With the outcome regression mu_a and the propensity score e_a,

        T_a = mu_a(X) + 1{A = a} (Y - mu_a(X)) / e_a(X).

    It is doubly robust: given X, its mean is that of Y(a) if either mu_a or e_a is right.

    References
    ----------
    Robins, Rotnitzky and Zhao (1994), Journal of the American Statistical Association 89, 846-866.
    """

    usage: ClassVar[str] = "y"
    description: ClassVar[str] = "a plain outcome"
    arguments: ClassVar[Mapping[str, object]] = {}
    """The arguments of `transport` that only this kind reads, with their defaults."""

    name: str
    columns: tuple[str, ...]
    """The user's columns that it is made of."""
    values: Floats
    """0 where it was not seen, as in every target row."""
    seen: Bools

    @classmethod
    def left_side(cls, response: Expression) -> LeftSide:
        """Before any row is read: what the outcome asks of the right-hand sides."""
        return LeftSide(response, response.columns if response.is_column else ())

    @classmethod
    def read(
        cls, frame: pd.DataFrame, source: Bools, response: Expression, arguments: Arguments
    ) -> Self:
        """The formula's left-hand side. It is read in the source rows alone."""
        values = evaluate(frame, source, response)
        name = response.columns[0] if response.is_column else str(response)
        return cls(name, response.columns, np.nan_to_num(values), ~np.isnan(values))

    def coding_notes(self, frame: pd.DataFrame, source: Bools, response: Expression) -> list[Note]:
        """Cautions where the source's columns may mean something else than they were taken to."""
        notes = []
        for name in self.columns if not response.is_column else ():
            if frame[name].dtype.kind in "biuf":
                continue
            column = clean_column(frame[name][source])
            if is_factor(column) and "-" in missing_marks(column.cat.categories, _named(response)):
                text = (
                    f"In the outcome's column {name!r}, '-' is read as missing. If it is an "
                    'answer, such as "no event", give it another label.'
                )
                notes.append(Note("marked_outcome", text, Severity.WARNING))
        return notes

    @property
    def known(self) -> Bools:
        """The rows that have their value. A censored row is seen, but its value is not known."""
        return self.seen

    @property
    def details(self) -> list[Numbers]:
        """What else tells two rows of equal value apart."""
        return [self.seen]

    @cached_property
    def is_probability(self) -> bool:
        """Whether it is 0 or 1, so that its mean is the chance of something."""
        return bool(((self.values == 0) | (self.values == 1)).all())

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

    def follow_up_counts(self, source: Bools) -> list[str]:
        """For the summary: counts of the outcomes that are not known, if any."""
        lost = (source & ~self.seen).sum()
        return [f"{lost:,} outcomes lost"] if lost else []

    def subset(self, rows: Bools) -> Self:
        return replace(self, values=self.values[rows], seen=self.seen[rows])

    def check(self, arm: Ints, arms: Arms) -> list[Note]:
        """Refuse an outcome from which nothing can be estimated."""
        if np.ptp(values := self.values.compress(self.known)) == 0:
            raise DataError(
                f"The outcome {self.name!r} is {values[0]:g} in every source row, so there is "
                "nothing to estimate. Check the column."
            )
        return []

    @property
    def ratio_subject(self) -> str:
        """What a ratio's name needs after it, if its means are not the risks of an event."""
        return ""

    @property
    def ratio_remarks(self) -> list[str]:
        """What a reader of the ratios of its means could otherwise get wrong."""
        return []

    def events_by_arm(self, arm: Ints, arms: Arms) -> tuple[Ints, Ints]:
        """For each arm, how many known outcomes are above zero, and how many are not."""
        above = self.values > 0
        ones, zeros = (
            np.bincount(arm[self.known & rows], minlength=len(arms)) for rows in (above, ~above)
        )
        return ones, zeros

    def check_events(self, arm: Ints, arms: Arms, cov_type: str) -> list[Note]:
        """A note where an arm has few rows with one of the outcome's two values."""
        if not self.is_probability:
            return []
        ones, zeros = self.events_by_arm(arm, arms)
        value, counts = (1, ones) if ones.min() <= zeros.min() else (0, zeros)
        if counts.min() >= FEW_EVENTS:
            return []
        by_arm = ", ".join(f"{n:,} in the {arms.phrase(a)}" for a, n in enumerate(counts))
        advice = 'the intervals tend to be too narrow, and may leave 0 to 1. Use cov_type="robust".'
        remedy = {"cov_type": "robust"}
        if cov_type == "robust":
            advice = (
                "the intervals are rough, and a model with more than a term or two follows noise."
            )
            remedy = {}
        text = (
            f"Few events: the rows in which {self.name!r} is {value} number {by_arm}. With "
            f"fewer than {FEW_EVENTS} in an arm, {advice}"
        )
        return [Note("few_events", text, remedy=remedy)]

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        binary = self.is_probability
        family = resolve_family(maker.arguments.family, self.values[self.known], binary)
        model, label = maker.model("outcome", family, binary), "Outcome model"
        return [
            OutcomeRegression(
                "outcome", label, maker.sample, self.known, self.values, model, outcome=self
            )
        ]

    def residual(self, chunk: Chunk, arm: int) -> Floats:
        """Y - mu_a, or what stands in for it. Only its values in the arm's own rows are used."""
        return self.values[chunk.rows] - self.mean(chunk, arm)

    def add_residual_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_residual: Floats
    ) -> None:
        derivatives["outcome"][:, arm] -= in_residual

    @once_per_chunk
    def augmentation(self, chunk: Chunk, arm: int) -> Floats:
        return masked(chunk.inverse_propensity[arm] * self.residual(chunk, arm), chunk.in_arm[arm])

    def add_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_augmentation: Floats
    ) -> None:
        if "outcome" in derivatives:
            in_residual = in_augmentation * chunk.inverse_propensity[arm]
            self.add_residual_derivatives(chunk, arm, derivatives, in_residual)
        if "propensity" in derivatives:
            in_log = in_augmentation * self.augmentation(chunk, arm)
            derivatives["propensity"][:, arm] -= in_log / chunk.propensity


def evaluate(frame: pd.DataFrame, source: Bools, response: Expression) -> Floats:
    """A column or an expression in the source rows. It is NaN where missing, and in other rows."""
    return spread(_evaluate(frame, source, response), source, np.nan)


def _named(response: Expression) -> list[object]:
    """The literals in an expression."""
    nodes = ast.walk(parse_python(response.code))
    return [node.value for node in nodes if isinstance(node, ast.Constant)]


def _evaluate(frame: pd.DataFrame, rows: Bools, response: Expression) -> Floats:
    """The value in the given rows, NaN where missing."""
    if response.is_column:
        return code_outcome(frame[response.columns[0]][rows])
    table = clean_table(frame.loc[rows, list(response.columns)], response.columns)
    named = _named(response)
    table = pd.DataFrame({name: without_marks(column, named) for name, column in table.items()})
    present = table.notna().all(axis=1).to_numpy()
    if not present.any():
        return np.full(len(table), np.nan)
    matrix = build_design(Terms(((response,),)), table[present], "formulaic").matrices[0]
    if matrix.shape[1] != 1:
        raise DataError(f"The outcome {str(response)!r} must give one number for each row.")
    return spread(matrix[:, 0], present, np.nan)
