"""A budget or a limit on spending, and the policies that keep to it without any targeting."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._data.sample import Sample
from .._policies.base import PolicyClass
from .._policies.tree.classes import Tree
from .._rewards.shift import Shift
from .._types import Bools, Floats, Ints
from .averaging import average_orders
from .evaluator import Evaluator
from .query import Query, picks_of


@dataclass(frozen=True)
class Limit:
    """The most that may be used for each member of the population."""

    amount: float
    on_cost: bool
    """Whether it is the mean cost that is limited, or the share that is not on the control."""

    @classmethod
    def of(cls, policy_class: PolicyClass | None) -> Limit | None:
        if not isinstance(policy_class, Tree):
            return None
        if policy_class.spend is not None:
            return cls(policy_class.spend, on_cost=True)
        return None if policy_class.budget is None else cls(policy_class.budget, on_cost=False)

    def usage(self, sample: Sample) -> Floats:
        """(n, arms) what each arm uses for each row."""
        if self.on_cost:
            return sample.costs
        return np.broadcast_to(1.0 - picks_of(0, len(sample.arms)), sample.costs.shape)


def untargeted(sample: Sample, limit: Limit | None) -> list[Floats]:
    """Each arm's share under the policies that ignore the covariates and keep to the limit.

    The control comes first. Any other such policy is a mixture of these, and no better than them.
    """
    arms = np.eye(len(sample.arms))
    if limit is None:
        return list(arms)
    uses = np.average(limit.usage(sample), axis=0, weights=sample.mass)
    within = uses <= limit.amount * (1 + 1e-9)
    within[0] = True
    found = list(arms[within])
    for cheap, dear in itertools.product(np.flatnonzero(within), np.flatnonzero(~within)):
        if (share := (limit.amount - uses[cheap]) / (uses[dear] - uses[cheap])) > 1e-9:
            found.append((1 - share) * arms[cheap] + share * arms[dear])
    return found


def gain_over_lottery(
    evaluator: Evaluator,
    limit: Limit,
    chosen: Mapping[int, Ints],
    blocks_of: Callable[[int], Ints],
    shift: Shift | None,
) -> Query:
    """The held-out decisions' gain over a lottery that uses as much on each arm as they do.

    The lottery is matched to them in each scored block. A policy that was learned on other rows
    may pass the limit a little there, and that must not count as a gain from targeting.
    """
    sample, rewards = evaluator.sample, evaluator.rewards[0]
    usage = limit.usage(sample)
    usage = usage - usage[:, :1]
    # An arm that costs no more than the control is matched by heads.
    usage = np.where(sample.mass @ usage > 0, usage, 1.0)

    def picks_over_lottery(order: int) -> tuple[Floats, Bools]:
        picks, blocks = picks_of(chosen[order], len(sample.arms)) * 1.0, blocks_of(order)
        for block in np.unique(blocks[chosen[order] >= 0]):
            rows = blocks == block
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
    pull = -(gain.picks * matched).sum(axis=1)
    return replace(gain, pull=pull - np.average(pull, weights=gain.within(sample.mass)))


def _matching_shares(picks: Floats, usage: Floats) -> Floats:
    """(arms,) the chances with which a lottery uses as much on each arm as the picks do."""
    total = usage.sum(axis=0)
    shares = np.divide((picks * usage).sum(axis=0), total, out=picks.mean(axis=0), where=total > 0)
    shares[1:] /= max(shares[1:].sum(), 1.0)
    shares[0] = 1 - shares[1:].sum()
    return shares
