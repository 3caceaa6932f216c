"""The mean of several orders as one query, with the right variance.

Within an order, no two rows each have a say in the other's decision, so its plain variance is
right. In the mean of several they do, which adds a covariance that the plain variance of the mean
picks leaves out. That part is what the orders' departures from their mean should vary by, less
what they do vary by: the mean of the orders' variances less the variance between them, rearranged.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._chunks import chunks
from .._rewards.shift import Shift
from .._types import Bools, Floats
from .evaluator import Evaluator
from .query import Query

PicksOfOrder = Callable[[int], tuple[Floats, Bools]]
"""An order's (n, arms) picks, which are zero in its first block, and the rows that it scores."""


def average_orders(
    evaluator: Evaluator,
    orders: Sequence[int],
    picks_of: PicksOfOrder,
    shift: Shift | None = None,
    cancelled: Floats | None = None,
) -> Query:
    """Each row's mean picks over the orders that score it.

    Held-out rows are always scored by SE. Direct and IPW depend to first order on models that the
    earlier blocks helped to fit, which would bring the bias of the search back.

    Orders also differ in true value, most of all by how many they treat, and that must not pass for
    noise. So they are compared on rewards less `cancelled`, which by default is each arm's mean.
    """
    if len(orders) == 1:
        picks, scored = picks_of(orders[0])
        return Query(picks, "se", scored)
    sample = evaluator.sample
    mean, times = np.zeros((sample.n, len(sample.arms)), order="F"), np.zeros(sample.n)
    for picks, scored in map(picks_of, orders):
        mean += picks
        times += scored
    rows, times = times > 0, np.maximum(times, 1)
    mean /= times[:, None]

    rewards = evaluator.rewards[0]
    table, mass = rewards.table("se", shift), rewards.mass * rows
    if cancelled is None:
        cancelled = np.outer(table.sum(axis=0) / rewards.mass.sum(), rewards.mass).T
    scorer = _Scorer(evaluator, table - cancelled, mass)
    del cancelled
    # Even orders that agree on every decision score different rows. That adds nothing to the
    # covariance but noise, so it is measured alone, as `same`, and taken out again.
    level = scorer.centred(scorer.pick(mean - np.average(mean, 0, mass)) * rows)
    mean_reward, missing, largest, jitter = scorer.pick(mean), 0.0, 0.0, None
    both, same, departure = picked = np.empty((3, sample.n))
    for picks, scored in map(picks_of, orders):
        weight = scored * (len(orders) / times)
        np.multiply(weight, scorer.pick(picks) - mean_reward, out=departure)
        np.multiply(weight - 1, level, out=same)
        np.add(departure, same, out=both)
        expected, seen = scorer.variances(picked)
        missing += (expected[0] - seen[0] - expected[1] + seen[1]) / len(orders)
        if expected[2] > largest:
            largest, jitter = expected[2], ((picks - mean) * weight[:, None]).astype(np.float32)
    # One order's departure, scaled to that variance, lets it follow any shift of the rewards.
    if jitter is not None and missing > 0:
        whole = _Scorer(evaluator, table, mass)
        jitter *= np.sqrt(missing / whole.variances(whole.pick(jitter)[None])[0][0])
    else:
        jitter = None
    return Query(mean, "se", None if rows.all() else rows, jitter=jitter)


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Sums of rewards over the population's mass, with the nuisances held fixed."""

    evaluator: Evaluator
    table: Floats
    mass: Floats

    def pick(self, picks: Floats) -> Floats:
        """(n,) the picked rewards."""
        return np.einsum("ij,ij->i", picks, self.table)

    @cached_property
    def total(self) -> float:
        return float(self.mass.sum())

    def centred(self, picked: Floats) -> Floats:
        return picked - self.mass * (picked.sum() / self.total)

    def variances(self, picked: Floats) -> tuple[Floats, Floats]:
        """For estimates of zero: the variance that their rows imply, and their square.

        The (k, n) picked rewards are overwritten.
        """
        n, values = len(self.mass), picked.sum(axis=1) / self.total
        for rows in chunks(n):
            picked[:, rows] -= np.outer(values, self.mass[rows])
            picked[:, rows] *= n / self.total
        return np.diag(self.evaluator.covariance(picked)), self._allowance * values**2

    @cached_property
    def _allowance(self) -> float:
        """The design's, for few clusters. Without it the squares would seem to differ."""
        return float(np.mean(np.square(self.evaluator.sample.design.factor)))
