"""A time to an event that may be censored: `Surv(time, event) ~ ...`."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._data.arms import Arms
from .._data.formula.expressions import Expression, parse_python
from .._data.model_terms import LeftSide
from .._exceptions import DataError, listing
from .._fitting.chunk import Chunk, once_per_chunk
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance
from .._notes import Note
from .._types import Bools, Floats, Ints, Measure, Numbers
from .base import Outcome, evaluate
from .censoring import survival_nuisances

FEW_AT_RISK = 10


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
        _time_and_event(response)
        return LeftSide(response, response.columns, ("censoring",), takes_offset=False)

    @classmethod
    def read(
        cls, frame: pd.DataFrame, source: Bools, response: Expression, arguments: Arguments
    ) -> Self:
        if arguments.family != "auto":
            raise DataError(
                "A Surv(...) outcome has a Cox model, and no family. Leave family= out."
            )
        parts, horizon, measure = _time_and_event(response), arguments.horizon, arguments.measure
        if parts[0].is_column and frame[name := parts[0].columns[0]].dtype.kind in "mM":
            raise DataError(
                f"The time {name!r} holds dates or durations. Give it as a number in the horizon's "
                "units, as (end - start).dt.days does."
            )
        time, event = evaluate(frame, source, parts[0]), _read_event(frame, source, parts[1])
        if (negative := time < 0).any():
            raise DataError(
                f"The time {str(parts[0])!r} is negative in {negative.sum():,} source rows "
                f"({listing(np.unique(time[negative]))}). Count it from the start of treatment, "
                "and make any code for an unknown time a missing value."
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

    def until(self, horizon: float, measure: Measure) -> Self:
        """The same follow-up, summed up in another way."""
        outlived = (self.time > horizon) | ((self.time == horizon) & ~self.event)
        values = outlived if measure == "survival" else np.minimum(self.time, horizon)
        name = f"survival at {horizon:g}" if measure == "survival" else f"RMST to {horizon:g}"
        changed = replace(self, name=name, horizon=horizon, measure=measure)
        return replace(changed, values=np.where(changed.known, values, 0.0))

    def check(self, arm: Ints, arms: Arms) -> list[Note]:
        """Refuse a horizon that the follow-up cannot speak for, and give cautions."""
        horizon, cautions = self.horizon, []
        groups = {arms.phrase(a): self.seen & (arm == a) for a in range(len(arms))}
        longest, where = min((self.time[rows].max(), where) for where, rows in groups.items())
        if longest < horizon:
            raise DataError(
                f"horizon={horizon:g} is beyond the follow-up of the {where}, which ends at "
                f"{longest:g}. The data say nothing of later times. Use a shorter horizon, in the "
                f"units of {self.columns[0]!r}."
            )
        counted = self.time <= horizon if self.is_probability else self.time < horizon
        for where, rows in groups.items():
            if not (events := rows & self.event).any():
                raise DataError(
                    f"The {where} has no events, so its survival has no error that can be "
                    "estimated. Check that the event is coded 1, and censoring 0."
                )
            if not (events & counted).any():
                raise DataError(
                    f"The {where} has no events before horizon={horizon:g}: its first is at "
                    f"{self.time[events].min():g}. Use a longer horizon, in the units of "
                    f"{self.columns[0]!r}."
                )
            if (at_risk := (rows & (self.time >= horizon)).sum()) < FEW_AT_RISK:
                cautions.append(
                    Note(
                        "few_at_risk",
                        f"Only {at_risk} of the {rows.sum():,} rows of the {where} are still at "
                        f"risk at horizon={horizon:g}, so the estimate is unstable and its error "
                        "may be too small. Use a shorter horizon.",
                    )
                )
        return cautions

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


def _time_and_event(response: Expression) -> tuple[Expression, Expression]:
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


def _read_event(frame: pd.DataFrame, source: Bools, part: Expression) -> Floats:
    try:
        event = evaluate(frame, source, part)
        levels = [int(v) if v.is_integer() else v for v in np.unique(event[~np.isnan(event)])]
    except DataError:
        if not part.is_column:
            raise
        levels = sorted(frame[part.columns[0]][source].dropna().unique().tolist(), key=str)
    else:
        if set(levels) <= {0, 1}:
            return event
    competing = " Other kinds of event then count as censoring." if len(levels) > 2 else ""
    raise DataError(
        f"The event {str(part)!r} has the values {listing(levels)}, but must be 1 for an event and "
        f"0 for censoring. Say which is the event, as in Surv(time, {part} == {levels[-1]!r})."
        f"{competing}"
    )
