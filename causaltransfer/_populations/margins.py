"""A target as a paper or a census describes it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._data.columns import level_label
from .._data.tables import Description
from .._exceptions import DataError
from .._types import Label

ROUNDING = 0.005 + 1e-9
"""How far a share that was printed as a whole percentage may be off."""


@dataclass(frozen=True, kw_only=True)
class Margins(Description):
    """A target population that is known only by its published summary, such as a Table 1.

    Pass it to `transport` as `target=`. The source is weighted until it has these figures, and
    then stands for the target. This is matching-adjusted indirect comparison (MAIC), made doubly
    robust and extended to policies. In all that was not published, the target is assumed to be
    like the weighted source.

    Parameters
    ----------
    n : int, optional
        How many people the figures describe. Their sampling error then enters the standard errors.
        None takes the figures as exact, as for a census.
    means : dict, optional
        By column, its mean.
    sds : dict, optional
        By column, its standard deviation. Each needs the column's mean too.
    medians : dict, optional
        By column, the value that half of the target lies above.
    shares : dict of dicts, optional
        By column and level, the share of the target, from 0 to 1. Levels that are left out divide
        the rest among them.

    Raises
    ------
    DataError
        If an entry cannot be right. The message names it.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(500, 500).data
    >>> table_1 = ct.Margins(n=400, means={"x1": 0.3, "x2": -0.1}, sds={"x1": 1.0})
    >>> res = ct.transport("y ~ x1 + x2", data[data.g == 1], treat="a", target=table_1, policy=None)
    >>> bool(res.balance()["arm_after"].abs().max() < 1e-8)
    True
    """

    n: float | None = None
    means: Mapping[str, float] = field(default_factory=dict)
    sds: Mapping[str, float] = field(default_factory=dict)
    medians: Mapping[str, float] = field(default_factory=dict)
    shares: Mapping[str, Mapping[Label, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in ("means", "sds", "medians"):
            given = _by_column(kind, getattr(self, kind))
            checked = {name: _number(entry_name(kind, name), each) for name, each in given.items()}
            object.__setattr__(self, kind, checked)
        given = _by_column("shares", self.shares)
        object.__setattr__(self, "shares", {name: _shares(name, given[name]) for name in given})
        if self.n is not None and _number("n", self.n) < 2:
            raise DataError(
                f"n is {self.n!r}, but must count the people in the target, at least 2. Leave it "
                "out if the figures are exact."
            )
        if isinstance(self.n, np.generic):
            object.__setattr__(self, "n", self.n.item())
        for name, sd in self.sds.items():
            if name not in self.means:
                raise DataError(
                    f"{entry_name('sds', name)} has no mean. Add {entry_name('means', name)}, or "
                    "leave the standard deviation out."
                )
            if sd <= 0:
                raise DataError(f"{entry_name('sds', name)} is {sd:g}, but must be above 0.")
        if not self.columns:
            raise DataError(
                "The margins hold no figure. Give means, medians or shares, as in "
                'Margins(means={"age": 61.5}).'
            )

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value)
        return f"Margins({', '.join(given)})"

    def __hash__(self) -> int:
        return hash((self.n, frozenset(self.columns)))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that have a margin."""
        return tuple(dict.fromkeys([*self.means, *self.medians, *self.shares]))


def entry_name(kind: str, *keys: Label) -> str:
    """An entry as the user would index it, such as shares['sex']['M']."""
    return kind + "".join(f"[{key!r}]" for key in keys)


def _by_column(kind: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "items") or not all(isinstance(name, str) for name, _ in given.items()):
        example = '{"sex": {"M": 0.52}}' if kind == "shares" else '{"age": 61.5}'
        raise DataError(f"{kind} must be a dict by column, such as {example}, not {given!r}.")
    return dict(given.items())


def _number(entry: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise DataError(f"{entry} must be a finite number, not {value!r}.")
    return float(value)


def _shares(name: str, given: Any) -> dict[Label, float]:
    entry = entry_name("shares", name)
    if not hasattr(given, "items") or len(given) == 0:
        raise DataError(
            f'{entry} must give the share of each level, such as {{"M": 0.52}} or {{1: 0.3}}, not '
            f"{given!r}."
        )
    shares = {}
    for key, value in given.items():
        level = key.item() if isinstance(key, np.generic) else key
        shares[level] = share = _number(entry_name("shares", name, level), value)
        if not 0 <= share <= 1:
            hint = f" If it is a percentage, write {share / 100:g}." if 1 < share <= 100 else ""
            raise DataError(
                f"{entry_name('shares', name, level)} is {share:g}, but a share runs from 0 to 1."
                + hint
            )
    if len(set(map(level_label, shares))) < len(given):
        raise DataError(f"{entry} names one level twice. Keep one of the two.")
    if (total := sum(shares.values())) > 1 + ROUNDING * len(shares):
        raise DataError(f"The shares in {entry} add up to {total:g}, which is more than 1.")
    return shares
