"""What a rule, given or learned, decides for the rows of the sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.sample import Sample
from .._policies.base import Policy, PolicyClass, arms_in
from .._types import Bools, Floats, Ints
from .query import Query


@dataclass(frozen=True, eq=False)
class HeldOut:
    picks: Floats
    """(n, arms) each row's decision by a policy that never saw the outcomes of its block."""
    rows: Bools
    """The rows that have such a decision."""
    policies: tuple[Policy, ...]
    """One for each scored block. The honest value aims at the mean of their true values."""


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
        """The query that values it fairly, or None if there is none.

        Held-out rows are always scored by SE. Direct and IPW depend to first order on models that
        the earlier blocks helped to fit, which would bring the bias of the search back.
        """
        if self.policy_class is None:
            return Query(self.picks, estimator)
        held_out = self.held_out
        return None if held_out is None else Query(held_out.picks, "se", held_out.rows)


def decide(sample: Sample, policy: Policy, rows: Bools | None = None) -> Ints:
    """The arm that a policy gives to each of the sample's rows."""
    table = sample.features(feature.name for feature in policy.features)
    return arms_in(policy, table if rows is None else table[rows], sample.arms.policy_labels)
