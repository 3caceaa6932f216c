"""What a rule, given or learned, decides for the rows of the sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._policies.base import Policy, PolicyClass, arms_in
from .._types import Bools, Floats, Ints
from .query import Query, picks_of


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Each row's decisions by policies that never saw the outcomes of its block."""

    value: Query
    over_lottery: Query | None
    """Under a limit, the gain over a lottery that uses the same resources."""
    chosen: Mapping[int, Ints]
    """By the number of the order: each row's arm, and -1 in the first block."""
    policies: tuple[Policy, ...]
    """One for each block that each order scores. The value aims at the mean of their true ones."""
    failures: tuple[str, ...]
    """The reason for each order that was left out."""


@dataclass(frozen=True, eq=False)
class Decision:
    picks: Floats
    """(n, arms) each row's chance of each arm."""
    policy: Policy | None
    """None for a rule that was given row by row."""
    given: Any
    """The user's rule or policy class."""
    held_out: HeldOut | None = None
    reads: tuple[str, ...] = ()
    """The columns outside the models that a function was found to need."""
    optimistic: bool = False
    """Whether a rule that was given had been learned on these very outcomes."""

    @property
    def policy_class(self) -> PolicyClass | None:
        """None for a rule that was given and not learned."""
        return self.given if isinstance(self.given, PolicyClass) else None

    @property
    def columns(self) -> list[str]:
        """The columns that the decisions are known to depend on."""
        return [] if self.policy is None else [feature.name for feature in self.policy.features]

    @property
    def treat(self) -> Floats:
        """(n,) each row's chance of any arm but the control."""
        return 1.0 - self.picks[:, 0]

    @property
    def arm(self) -> Ints | None:
        """(n,) each row's arm. None for a rule that leaves it to chance."""
        return self.picks.argmax(axis=1) if (self.picks.max(axis=1) == 1).all() else None

    @property
    def constant(self) -> bool:
        """Whether every row gets the same."""
        return not np.ptp(self.picks, axis=0).any()

    def valuation(self, estimator: str) -> Query | None:
        """The query that values it fairly, or None if there is none."""
        if self.policy_class is None:
            return Query(self.picks, estimator)
        return None if self.held_out is None else self.held_out.value


def scored_picks(chosen: Ints, arms: int) -> tuple[Floats, Bools]:
    """One order's decisions as picks, and the rows that have one."""
    return picks_of(chosen, arms), chosen >= 0


def decide(sample: Sample, policy: Policy) -> Ints:
    """The arm that a policy gives to each of the sample's rows."""
    table = sample.features(feature.name for feature in policy.features)
    return arms_in(policy, table, sample.arms.policy_labels)
