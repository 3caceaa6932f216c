"""The policy that shares out a scarce treatment by chance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._exceptions import share_words
from .._types import Floats, Ints, Label
from .features import Feature
from .policy import Policy
from .written import constant_policy

_NEARLY_ALL = 0.9


@dataclass(frozen=True, repr=False)
class LotteryPolicy(Policy):
    """Draws who gets each arm from the rows that it is given, without looking at them.

    It is recommended where a limit forbids treating everyone and targeting is not shown to help.
    Each call is one draw with fixed numbers of winners, so pass all candidates at once. It warns
    where the rows are so few that rounding down costs an arm more than a tenth of its share.

    Attributes
    ----------
    shares : tuple of float
        Each arm's share of the rows, with the control first.
    seed : int
        The same seed and number of rows give the same draw.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> lottery = ct.LotteryPolicy((0.7, 0.3))
    >>> lottery
    treat 30% by lottery
    >>> int(lottery.predict({"age": range(20)}).sum())
    6
    """

    _kind = "lottery"
    shares: tuple[float, ...]
    seed: int = 0
    arms: tuple[Label, ...] | None = None
    features: tuple[Feature, ...] = ()

    def __str__(self) -> str:
        if self.arms is None:
            return f"treat {100 * self.shares[1]:.3g}% by lottery"
        parts = zip(self.arms[1:], self.shares[1:], strict=True)
        given = " and ".join(f"{arm} to {100 * share:.3g}%" for arm, share in parts if share)
        return f"give {given} by lottery"

    def decide(self, table: pd.DataFrame) -> Ints:
        counts = self._winners(n := len(table))
        tickets = np.repeat(range(len(self.shares)), [n - sum(counts), *counts])
        return np.random.default_rng(self.seed).permutation(tickets)

    def _winners(self, n: int) -> list[int]:
        """For each arm but the control. Rounding down keeps to the limit."""
        return [math.floor(share * n + 1e-9) for share in self.shares[1:]]

    @property
    def _is_one_draw(self) -> bool:
        return True

    def _shortfall(self, table: pd.DataFrame) -> str | None:
        for arm, count in enumerate(self._winners(n := len(table)), 1):
            if count < _NEARLY_ALL * self.shares[arm] * n:
                given = "treats" if self.arms is None else f"gives {self.arms[arm]} to"
                return (
                    f"The lottery {given} {count:,} of {n:,}, which is short of its "
                    f"{share_words(self.shares[arm])}. Each call is one draw that rounds down, and "
                    "it gives the same result every time. Pass all candidates in one call."
                )
        return None

    def _version(self) -> int:
        return 2

    def _to_json(self) -> dict[str, Any]:
        return {"shares": list(self.shares), "seed": self.seed}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        shares, seed = tuple(map(float, body["shares"])), body["seed"]
        whole = len(shares) == body["n_arms"] and math.isclose(sum(shares), 1, rel_tol=1e-12)
        if features or not whole or min(shares) < 0 or type(seed) is not int or seed < 0:
            raise ValueError("it must have a seed, and shares of its arms that add up to 1")
        return cls(shares, seed)


def untargeted_policy(shares: Floats, seed: int, labels: tuple[Label, ...] | None) -> Policy:
    """The policy that gives each arm its share without looking at anyone."""
    if shares.max() == 1:
        return constant_policy(int(shares.argmax()), labels)
    return LotteryPolicy(tuple(shares.tolist()), seed, labels)
