"""A time to an event that may be censored: `Surv(time, event) ~ ...`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._data.arms import Arms
from .._data.formula.expressions import Expression
from .._data.model_terms import LeftSide
from .._exceptions import DataError
from .._fitting.chunk import Chunk, once_per_chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance
from .._notes import Note
from .._types import Bools, Floats, Ints, Measure, Numbers
from .base import Outcome
from .censoring import survival_nuisances
from .follow_up import ROUND_OFF, event_notes, read_event, read_time, time_and_event

FEW_AT_RISK = 10
_MOST_LAST_STEP = 0.05
"""The largest share of an arm that each of its last rows may stand for, if its curve is to end."""


@dataclass(frozen=True, eq=False)
class Survival(Outcome):
    """Its `values` are 1{T > horizon} or min(T, horizon) where `known`, and else 0.

    Its score is AIPW with the augmented IPCW residual of `CensoredResidual` in place of Y - mu. IPW
    weights the known values by the inverse probability of censoring alone.
    """

    usage = "Surv(time, event)"
    description = "a censored outcome"
    arguments: ClassVar = {"horizon": None, "censoring": None, "measure": "survival"}

    time: Floats
    event: Bools
    horizon: float
    measure: Measure

    @classmethod
    def left_side(cls, response: Expression) -> LeftSide:
        time_and_event(response)
        return LeftSide(response, response.columns, ("censoring",), takes_offset=False)

    @classmethod
    def read(
        cls, frame: pd.DataFrame, source: Bools, response: Expression, arguments: Arguments
    ) -> Self:
        if arguments.family != "auto":
            raise DataError(
                "A Surv(...) outcome has a Cox model, and no family. Leave family= out."
            )
        parts, horizon, measure = time_and_event(response), arguments.horizon, arguments.measure
        time, event = (
            read_time(frame, source, parts[0], horizon),
            read_event(frame, source, parts[1]),
        )
        seen = ~np.isnan(time + event)
        if horizon is None:
            raise DataError(
                "A Surv(...) outcome needs horizon=, the time at which survival is compared or "
                'up to which measure="rmst" counts. Follow-up here runs to '
                f"{time[seen].max(initial=0):g}."
            )
        columns = tuple(dict.fromkeys([*parts[0].columns, *parts[1].columns]))
        time, horizon = np.where(seen, time, 0.0), float(horizon)
        recorded = cls("", columns, time, seen, time, seen & (event == 1), horizon, measure)
        return recorded.until(horizon, measure)

    def coding_notes(self, frame: pd.DataFrame, source: Bools, response: Expression) -> list[Note]:
        notes = super().coding_notes(frame, source, response)
        if (self.seen & ~self.known).any() or time_and_event(response)[1].is_column:
            notes += event_notes(frame, response, self.seen, self.event)
        return notes

    @cached_property
    def known(self) -> Bools:
        """The rows that had the event, or were followed up to the horizon."""
        return self.seen & (self.event | (self.time >= self.horizon))

    @cached_property
    def is_probability(self) -> bool:
        return self.measure == "survival"

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.is_probability else self.horizon

    @property
    def estimand(self) -> str:
        what = "chance of surviving past" if self.is_probability else "mean survival time up to"
        return f"{what} {self.horizon:g}"

    @property
    def details(self) -> list[Numbers]:
        return [self.seen, self.time, self.event]

    def follow_up_counts(self, source: Bools) -> list[str]:
        events, censored = self.event & (self.time <= self.horizon), self.seen & ~self.known
        return [
            f"{events.sum():,} events and {censored.sum():,} censored by the horizon",
            f"{(self.known & ~events).sum():,} still followed",
            *super().follow_up_counts(source),
        ]

    def subset(self, rows: Bools) -> Self:
        return replace(super().subset(rows), time=self.time[rows], event=self.event[rows])

    def recorded_time(self, time: float) -> float:
        """A time, or else the horizon or the row's time that it misses by round-off alone."""
        times = np.append(self.time[self.seen], self.horizon)
        nearest = float(times[np.abs(times - time).argmin()])
        return nearest if abs(nearest - time) <= ROUND_OFF * time else time

    def until(self, horizon: float, measure: Measure) -> Self:
        """The same follow-up, summed up in another way."""
        outlived = (self.time > horizon) | ((self.time == horizon) & ~self.event)
        values = outlived if measure == "survival" else np.minimum(self.time, horizon)
        name = f"survival at {horizon:g}" if measure == "survival" else f"RMST to {horizon:g}"
        changed = replace(self, name=name, horizon=horizon, measure=measure)
        return replace(changed, values=np.where(changed.known, values, 0.0))

    def check(self, arm: Ints, arms: Arms) -> list[Note]:
        """Refuse a horizon that the follow-up cannot speak for, and give cautions."""
        horizon, unit = self.horizon, f"in the units of {self.columns[0]!r}"
        groups = {arms.phrase(a): self.seen & (arm == a) for a in range(len(arms))}
        ends = {where: self.time[rows].max() for where, rows in groups.items()}
        # Once all have died, only the restricted mean can still tell the arms apart.
        comparable = max(ends.values()) >= horizon or not self.is_probability
        for where in sorted(groups, key=ends.__getitem__):
            if ends[where] < horizon and not (comparable and self._dies_out(groups[where])):
                raise DataError(
                    f"horizon={horizon:g} is beyond the follow-up of the {where}, which ends at "
                    f"{ends[where]:g}. The data say nothing of later times. Use a shorter horizon, "
                    f"{unit}."
                )
        if not self.event.any():
            raise DataError(
                "The source has no events, so there is nothing to estimate. Check that the event "
                "is coded 1, and censoring 0."
            )
        counted = self.event & (
            self.time <= horizon if self.is_probability else self.time < horizon
        )
        if not counted.any():
            raise DataError(
                f"The source has no events before horizon={horizon:g}: its first is at "
                f"{self.time[self.event].min():g}. Use a longer horizon, {unit}."
            )
        return [note for each in groups.items() for note in self._arm_notes(*each, counted)]

    def _dies_out(self, rows: Bools) -> bool:
        """Whether Kaplan-Meier's curve ends at zero, with too few censored to hide survivors."""
        time, event = self.time[rows], self.event[rows]
        if event.all() or not event[time == time.max()].all():
            return bool(event.all())
        # Each censored row hands its share of the arm to those who outlast it.
        censored = ~event[np.lexsort((~event, time))]
        later = np.arange(len(time))[::-1][censored]
        return bool(np.prod(1 + 1 / later) / len(time) <= _MOST_LAST_STEP)

    def _arm_notes(self, where: str, rows: Bools, counted: Bools) -> Iterator[Note]:
        """`counted` marks the events that bear on the outcome."""
        horizon, at_risk = self.horizon, (rows & (self.time >= self.horizon)).sum()
        if not (rows & counted).any():
            yield Note(
                "no_events",
                f"The {where} has no events before horizon={horizon:g}, so all of it is taken to "
                "survive. The errors leave out the doubt about that, and are too small.",
            )
        if at_risk == 0 and self.is_probability:
            yield Note(
                "no_survivors",
                f"No one in the {where} is left at horizon={horizon:g}: its last event is at "
                f"{self.time[rows].max():g}. Its survival is taken to be 0, and the errors leave "
                "out the doubt about that.",
            )
        elif 0 < at_risk < FEW_AT_RISK:
            yield Note(
                "few_at_risk",
                f"Only {at_risk} of the {rows.sum():,} rows of the {where} are still at risk at "
                f"horizon={horizon:g}, so the estimate is unstable and its error may be too small. "
                "Use a shorter horizon.",
            )

    @property
    def ratio_subject(self) -> str:
        return "of surviving" if self.is_probability else ""

    @property
    def ratio_remarks(self) -> list[str]:
        return [f"The ratios are of the {self.estimand}, and are no hazard ratios."]

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        return survival_nuisances(self, maker)

    @property
    def losses(self) -> tuple[str, ...]:
        return ("censoring",)

    @once_per_chunk
    def follow_up(self, chunk: Chunk) -> dict[str, Floats]:
        return {"censoring": chunk.of_own_arm("censoring", chunk.present & self.known[chunk.rows])}

    def residual(self, chunk: Chunk, arm: int) -> Floats:
        return chunk.predictions["residual"][:, arm]

    def add_residual_derivatives(
        self, chunk: Chunk, arm: int, derivatives: Derivatives, in_residual: Floats
    ) -> None:
        derivatives["residual"][:, arm] += in_residual
