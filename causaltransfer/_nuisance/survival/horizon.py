"""From curves to the mean of an outcome f up to a horizon, and to its doubly robust correction.

Let U be the follow-up, cut at the horizon, Q(t) the mean of f among those who outlive t, and
W = 1 / K the weight for staying uncensored. With f in place of Q(U) where f is known,

    Y* = Q(U) W(U-) - sum over the times t before U of Q(t) dW(t),

and the correction is Y* less the mean of f. It averages zero if Q is right, and Y* has the mean of
f if K is. The sum runs over cells of time: one for each distinct time in a small sample, and else a
fixed number, with W taken at the middle of each. So the work is linear in the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._data.survival import Survival
from ..._types import Bools, Floats, Ints
from .curves import LogSlopes, SurvivalCurves

_FEWEST_CELLS = 128
_EXACT_CELLS = 400_000
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class Horizon:
    """Cell j is (starts[j], ends[j]]. The first is time zero alone, and the horizon is last."""

    ends: Floats
    restricted_mean: bool

    @classmethod
    def of(cls, outcome: Survival) -> Horizon:
        times = outcome.time[outcome.seen & (outcome.time < outcome.horizon)]
        knots, counts = np.unique(times, return_counts=True)
        cells = max(_FEWEST_CELLS, _EXACT_CELLS // len(outcome.time))
        if len(knots) > cells:
            # A time that many rows share gets a cell to itself.
            passed = np.cumsum(counts) * cells // len(times)
            heavy = np.append(counts[1:], counts[0]) * cells > len(times)
            even = np.linspace(0, outcome.horizon, cells // 4)
            knots = np.append(knots[heavy | (np.diff(passed, prepend=0) > 0)], even)
        return cls(np.union1d(knots, [0.0, outcome.horizon]), outcome.measure == "rmst")

    @cached_property
    def starts(self) -> Floats:
        return np.append(-1.0, self.ends[:-1])

    @cached_property
    def middles(self) -> Floats:
        return np.minimum((self.starts + self.ends) / 2, np.nextafter(self.ends, -np.inf))

    @cached_property
    def points(self) -> Floats:
        """The times at which a curve fixes the mean of f."""
        return self.middles if self.restricted_mean else self.ends[-1:]

    @cached_property
    def widths(self) -> Floats:
        """The weight of each of those times."""
        return np.diff(self.ends, prepend=0.0) if self.restricted_mean else np.ones(1)

    def pieces(self, curves: SurvivalCurves) -> Floats:
        """(b, points) the parts of each row's mean of f, and so its slopes in the log curve."""
        return curves.at(self.points) * self.widths


class Correction:
    """Y* less the mean of f, for a block of b rows, with its derivatives in both curves."""

    def __init__(
        self,
        horizon: Horizon,
        event: SurvivalCurves,
        censoring: SurvivalCurves,
        outcome: Survival,
        rows: Ints,
        least: float,
    ) -> None:
        """`least` bounds the chance of staying uncensored."""
        self.horizon, self.time = horizon, np.minimum(outcome.time[rows], horizon.ends[-1])
        cell = np.searchsorted(horizon.ends, self.time)
        self.own = (np.arange(len(rows)), cell)
        self.entered: Bools = np.arange(len(horizon.ends)) <= cell[:, None]
        uncensored = censoring.at(horizon.middles)
        self.weight, self.free = 1 / np.maximum(uncensored, least), uncensored > least
        self.rise = np.diff(self.weight, axis=1, prepend=0.0) * self.entered
        self.last_weight = self.weight[self.own] * ~outcome.known[rows]
        """W at the end of each censored row's follow-up."""

        self.pieces = horizon.pieces(event)
        self.alive = np.maximum(event.at(horizon.starts), _TINY)
        self.last_alive = np.maximum(event.each(self.time), _TINY)
        ahead, last_ahead = self.pieces, self.pieces[:, 0]
        past = last_past = np.zeros(1)
        if horizon.restricted_mean:
            ahead = np.cumsum(self.pieces[:, ::-1], axis=1)[:, ::-1]
            last_ahead = ahead[self.own] - self.pieces[self.own]
            past, last_past = np.maximum(horizon.starts, 0), horizon.ends[cell]
        self.to_come, self.last_to_come = ahead / self.alive, last_ahead / self.last_alive
        self.expected = past + self.to_come
        """Q at the start of each cell."""
        known, guess = outcome.known[rows], last_past + self.last_to_come
        self.last = np.where(known, outcome.values[rows], guess)

    @property
    def values(self) -> Floats:
        return self.last * self.weight[self.own] - np.einsum("ij,ij->i", self.rise, self.expected)

    def in_event(self) -> list[LogSlopes]:
        horizon, at_last = self.horizon, self.last_weight / self.last_alive
        if horizon.restricted_mean:
            through = at_last[:, None] * ~self.entered - np.cumsum(self.rise / self.alive, axis=1)
        else:
            through = (at_last - (self.rise / self.alive).sum(axis=1))[:, None]
        return [
            LogSlopes(horizon.points, through * self.pieces),
            LogSlopes(horizon.starts, self.rise * self.to_come),
            LogSlopes(self.time, -self.last_weight * self.last_to_come),
        ]

    def in_censoring(self) -> list[LogSlopes]:
        in_weight = np.diff(self.expected * self.entered, axis=1, append=0.0)
        in_weight[self.own] += self.last
        return [LogSlopes(self.horizon.middles, -in_weight * self.weight * self.free)]
