"""What a policy must keep to. A constraint prices decisions, checks them, and names the rivals."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._data.arms import Arms
from .._exceptions import DataError, number_or_nan, share_words
from .._report.blocks import general
from .._types import Floats, Numbers

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Constraint(ABC):
    """A limit on the population's mean use of something."""

    name: ClassVar[str]
    option: ClassVar[str] = ""
    """The option of a policy class that sets it."""
    most: ClassVar[float] = np.inf

    amount: float
    """The most that may be used for each member of the population."""

    @abstractmethod
    def usage(self, costs: Floats) -> Floats:
        """(n, arms) what each arm uses for each row, given what it costs there."""

    @property
    @abstractmethod
    def words(self) -> str:
        """After "the" or "a"."""

    @abstractmethod
    def subject(self, arms: Arms) -> str:
        """What is limited, after "on"."""

    @classmethod
    def can_be(cls, amount: object) -> bool:
        return 0 <= (number := number_or_nan(amount)) <= cls.most and number < np.inf

    def allows(self, use: float) -> bool:
        return use <= self.amount * (1 + _ROUNDING)

    def use(self, picks: Numbers, costs: Floats, mass: Floats) -> float:
        """What (n, arms) decisions use for each member of the population."""
        return float(np.average((picks * self.usage(costs)).sum(axis=1), weights=mass))

    def is_exceeded(self, picks: Numbers, costs: Floats, mass: Floats) -> bool:
        """Whether some decisions pass the limit by more than one row, which rounding may add."""
        one_row = ((picks * self.usage(costs)).sum(axis=1) * mass).max() / mass.sum()
        return not self.allows(self.use(picks, costs, mass) - one_row)

    def rivals(self, options: Sequence[Floats], costs: Floats, mass: Floats) -> list[Floats]:
        """Of some untargeted policies, those that it allows and the lotteries that just reach it.

        Each is given as the arms' shares. The first is the control, which is always allowed.
        """
        uses = np.array(options) @ np.average(self.usage(costs), axis=0, weights=mass)
        within = [k for k, use in enumerate(uses) if k == 0 or self.allows(use)]
        found, beyond = [options[k] for k in within], sorted({*range(len(uses))} - {*within})
        for cheap, dear in itertools.product(within, beyond):
            if (share := (self.amount - uses[cheap]) / (uses[dear] - uses[cheap])) > _ROUNDING:
                found.append((1 - share) * options[cheap] + share * options[dear])
        return found


class Budget(Constraint):
    """On the share that does not get the control."""

    name = option = "budget"
    most = 1.0

    def usage(self, costs: Floats) -> Floats:
        return np.broadcast_to(1.0 * (np.arange(costs.shape[1]) > 0), costs.shape)

    @property
    def words(self) -> str:
        return f"{self.name} of {share_words(self.amount)}"

    def subject(self, arms: Arms) -> str:
        return "the share that does not get the control" if arms.many else "the share treated"


class SpendingLimit(Constraint):
    """On the mean cost."""

    name, option = "spending limit", "spend"

    def usage(self, costs: Floats) -> Floats:
        return costs

    @property
    def words(self) -> str:
        return f"{self.name} of {general(self.amount)} a head"

    def subject(self, arms: Arms) -> str:
        return "the mean cost"


LIMITS = Budget, SpendingLimit


def limits_of(owner: object) -> tuple[Constraint, ...]:
    """The constraints that a class or a learner declares by its `budget` and `spend`."""
    amounts: dict[Any, Any] = {kind: getattr(owner, kind.option, None) for kind in LIMITS}
    return tuple(kind(amount) for kind, amount in amounts.items() if kind.can_be(amount))


def check_limits(budget: float | None, spend: float | None, noun: str) -> None:
    if budget is not None and not Budget.can_be(budget):
        raise DataError(f"budget must be the largest share to treat, from 0 to 1, not {budget!r}.")
    if spend is not None and not SpendingLimit.can_be(spend):
        raise DataError(
            "spend must be the largest mean cost for each member of the population, 0 or more, "
            f"not {spend!r}."
        )
    if spend is not None and budget is not None:
        raise DataError(f"A {noun} keeps to one limit. Pass budget= or spend=, but not both.")


def spending_room(cost: Floats | None, mass: Floats, spend: float) -> tuple[float, Floats]:
    """What is left once the control is paid for, and (arms - 1, n) what each other arm adds."""
    if cost is None:
        raise DataError("spend= limits the mean cost, but nothing has a cost. Pass cost= too.")
    usage = (cost[:, 1:] - cost[:, :1]).T * mass
    if (usage < 0).any():
        raise DataError(
            "spend= needs the control to be the cheapest arm, but another costs less in "
            f"{(usage < 0).any(axis=0).sum():,} rows. Change cost= or control=, or use budget=."
        )
    allowed, unavoidable = spend * mass.sum(), mass @ cost[:, 0]
    if unavoidable > allowed * (1 + _ROUNDING):
        raise DataError(
            f"No policy keeps to spend={spend:g}: the control alone costs "
            f"{unavoidable / mass.sum():.4g} on average. Raise spend=."
        )
    return max(allowed - unavoidable, 0.0), usage


def untargeted(constraints: Sequence[Constraint], costs: Floats, mass: Floats) -> list[Floats]:
    """Each arm's share under the policies that ignore the covariates and keep to the constraints.

    The control comes first. Any other such policy is a mixture of these, and no better than them.
    """
    options = list(np.eye(costs.shape[1]))
    for constraint in constraints:
        options = constraint.rivals(options, costs, mass)
    return options
