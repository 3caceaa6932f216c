"""The honest value of a learned policy, its variance, and its gain over a lottery."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._chunks import chunks
from ..._estimator.shift import Shift
from ..._policies.constraints import Constraint
from ..._policies.policy import Policy
from ..._types import Bools, Floats, Ints, Numbers
from ..decision import HeldOut
from ..evaluator import Evaluator
from ..query import Query, picks_of
from .held_out import Blocks, PartLearner

PicksOfOrder = Callable[[int], tuple[Numbers, Bools]]
"""An order's (n, arms) picks, which are zero in its first block, and the rows that it scores."""


def honest_value(
    blocks: Blocks,
    search: PartLearner[Policy],
    constraints: Sequence[Constraint],
    shift: Shift | None,
) -> HeldOut:
    """The value of a policy class, on rows whose outcomes its policies never saw.

    Notes
    -----
    In one order of the five `Blocks`, let d_k be the policy learned on the blocks before block k,
    with outcome models that were refitted there. Let R be the rewards of SE under the whole
    sample's nuisances, and M the mass. The estimate is

        sum over k = 2..5 and the rows i of block k of R_i(d_k(X_i)), over the sum of their M_i.

    It aims at the mean of the true values of d_2, ..., d_5. That is a `Query` whose picks are the
    held-out decisions, so it has the variance of any other. `average_orders` joins several orders.

    References
    ----------
    Luedtke and van der Laan (2016), Annals of Statistics 44, 713-742.
    """
    evaluator, found = blocks.evaluator, blocks.hold_out(search)
    chosen, arms = found.by_order, len(evaluator.sample.arms)
    value = average_orders(
        evaluator, list(chosen), lambda order: scored_picks(chosen[order], arms), shift
    )
    lotteries = (_gain_over_lottery(blocks, each, chosen, shift) for each in constraints)
    return HeldOut(value, next(lotteries, None), chosen, found.models, found.failures)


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

    Notes
    -----
    Within an order, no two rows each have a say in the other's decision, so its plain variance is
    right. In the mean of several they do, which adds a covariance. It is what the orders'
    departures from their mean should vary by, less what they do vary by.

    Of m orders, let t_i score row i. In order o, let w_i be m / t_i if it scores the row and else
    0, D_i = w_i (R_i(d_o) - R_i(mean picks)), and S_i = (w_i - 1) L_i, with L the `level` below.
    For any such terms x, let u(x) be the plain variance of sum(x) / sum(M) less its square. Then

        variance = plain variance of the mean picks + max(0, mean over o of [u(D + S) - u(S)]).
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
    mean_reward, missing, largest, order_picks = scorer.pick(mean), 0.0, 0.0, None
    both, same, departure = picked = np.empty((3, sample.n))
    for picks, scored in map(picks_of, orders):
        weight = scored * (len(orders) / times)
        np.multiply(weight, scorer.pick(picks) - mean_reward, out=departure)
        np.multiply(weight - 1, level, out=same)
        np.add(departure, same, out=both)
        expected, seen = scorer.variances(picked)
        missing += (expected[0] - seen[0] - expected[1] + seen[1]) / len(orders)
        if expected[2] > largest:
            largest, order_picks = (
                expected[2],
                ((picks - mean) * weight[:, None]).astype(np.float32),
            )
    # One order's departure, scaled to that variance, lets it follow any shift of the rewards.
    if order_picks is not None and missing > 0:
        whole = _Scorer(evaluator, table, mass)
        order_picks *= np.sqrt(missing / whole.variances(whole.pick(order_picks)[None])[0][0])
    else:
        order_picks = None
    return Query(mean, "se", None if rows.all() else rows, order_picks=order_picks)


@dataclass(frozen=True, eq=False)
class _Scorer:
    """Sums of rewards over the population's mass, with the nuisances held fixed."""

    evaluator: Evaluator
    table: Floats
    mass: Floats

    def pick(self, picks: Numbers) -> Floats:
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


def _gain_over_lottery(
    blocks: Blocks, constraint: Constraint, chosen: Mapping[int, Ints], shift: Shift | None
) -> Query:
    """The held-out decisions' gain over a lottery that uses as much on each arm as they do.

    The lottery is matched to them in each scored block. A policy that was learned on other rows
    may pass the limit a little there, and that must not count as a gain from targeting.
    """
    evaluator = blocks.evaluator
    sample, rewards = evaluator.sample, evaluator.rewards[0]
    usage = constraint.usage(sample.costs)
    usage = usage - usage[:, :1]
    # An arm that costs no more than the control is matched by heads.
    usage = np.where(sample.mass @ usage > 0, usage, 1.0)

    def picks_over_lottery(order: int) -> tuple[Numbers, Bools]:
        picks, of_row = picks_of(chosen[order], len(sample.arms)) * 1.0, blocks.of_order(order)
        for block in np.unique(of_row[chosen[order] >= 0]):
            rows = of_row == block
            picks[rows] -= _matching_shares(picks[rows], usage[rows] * sample.mass[rows, None])
        return picks, chosen[order] >= 0

    # The lottery's shares are estimated. To first order, that takes each arm's average effect out
    # of the rewards of the population's rows, in proportion to what each row uses.
    table = rewards.table("se", shift)
    effects = (table - table[:, :1]).sum(axis=0)
    matched = usage * effects / (sample.mass @ usage)
    gain = average_orders(
        evaluator, list(chosen), picks_over_lottery, shift, matched * sample.mass[:, None]
    )
    picks_influence = -(gain.picks * matched).sum(axis=1)
    return replace(
        gain,
        picks_influence=picks_influence
        - np.average(picks_influence, weights=gain.within(sample.mass)),
    )


def _matching_shares(picks: Numbers, usage: Floats) -> Floats:
    """(arms,) the chances with which a lottery uses as much on each arm as the picks do."""
    total = usage.sum(axis=0)
    shares = np.divide((picks * usage).sum(axis=0), total, out=picks.mean(axis=0), where=total > 0)
    shares[1:] /= max(shares[1:].sum(), 1.0)
    shares[0] = 1 - shares[1:].sum()
    return shares


def scored_picks(chosen: Ints, arms: int) -> tuple[Numbers, Bools]:
    """One order's decisions as picks, and the rows that have one."""
    return picks_of(chosen, arms), chosen >= 0
