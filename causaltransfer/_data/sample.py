"""The validated, frozen sample that every later stage reads."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Floats, Ints
from .columns import clean_table, is_factor, level_label
from .frames import require_columns
from .rows import Rows

POPULATIONS = ("target", "entire", "source")
ARMS = ("control", "treated")


@dataclass(frozen=True)
class Names:
    """The user's words for the parts of the problem."""

    outcome: str
    outcome_columns: tuple[str, ...]
    treat: str
    treated: str
    covariates: tuple[str, ...]
    """The raw columns in the formula's covariate terms."""
    cost: float | str


@dataclass(frozen=True, eq=False)
class Sample:
    """n complete rows. Every array has one value a row."""

    frame: pd.DataFrame
    """The user's columns as they came, on the user's index."""
    table: pd.DataFrame
    """The cleaned columns that any model uses."""
    arm: Ints
    """0 or 1 in the source, and -1 in the target."""
    outcome: Floats
    """0 in the target."""
    weights: Floats
    """Survey weights with mean one."""
    cluster: Ints | None
    cost: Floats
    sign: float
    """1 where a larger outcome is better, else -1."""
    population: str
    names: Names
    rows: Rows
    weighted: bool

    @property
    def n(self) -> int:
        return len(self.arm)

    @cached_property
    def source(self) -> Bools:
        return self.arm >= 0

    @cached_property
    def valued(self) -> Bools:
        """The rows of the population being valued."""
        return valued_rows(self.source, self.population)

    @cached_property
    def mass(self) -> Floats:
        """Each row's weight in the population being valued."""
        return self.weights * self.valued

    @cached_property
    def binary(self) -> bool:
        return bool(((self.outcome == 0) | (self.outcome == 1)).all())

    @cached_property
    def order(self) -> Ints:
        """The rows in an order that their contents fix, whatever order they came in.

        Random splits start from it. The outcome only breaks ties between otherwise equal rows,
        which a uniformly random permutation then treats alike.
        """
        keys = [self.table[name] for name in sorted(self.table.columns)]
        keys += [self.arm, self.weights, self.cost, self.sign * self.outcome]
        rank = np.zeros(self.n, dtype=np.int64)
        for key in keys:
            values = _ranks(key)
            rank = _ranks(rank * self.n + values) if rank.any() else values
            if rank.max() == self.n - 1:
                order = np.empty(self.n, dtype=np.int64)
                order[rank] = np.arange(self.n)
                return order
        return np.argsort(rank, kind="stable")

    @property
    def visible(self) -> pd.DataFrame:
        """The columns that a rule may read: those that both samples record, less the hidden."""
        frame = self.frame.drop(columns=list(self._hidden))
        present = frame.notna().to_numpy()
        samples = [rows for rows in (self.source, ~self.source) if rows.any()]
        return frame.loc[:, np.logical_and.reduce([present[rows].any(axis=0) for rows in samples])]

    def share(self, rows: Bools) -> float:
        """The part of the population that the rows hold."""
        return float(self.mass[rows].sum() / self.mass.sum())

    def units(self, rows: Bools) -> int:
        """How many independent units the rows hold: clusters, or else rows."""
        return int(rows.sum()) if self.cluster is None else len(np.unique(self.cluster[rows]))

    def features(self, names: Iterable[str]) -> pd.DataFrame:
        """Cleaned columns for a policy or a subgroup. They must be known in both samples."""
        names = list(names)
        require_columns(self.frame, names)
        if used := [name for name in names if name in self._hidden]:
            raise DataError(
                f"A rule or a subgroup cannot use {listing(used)}: the outcome and the treatment "
                "are not known when the decision is made. Use covariates."
            )
        others = clean_table(self.frame, [name for name in names if name not in self.table])
        for name in others.columns:
            for rows, where in ((self.source, "source"), (~self.source, "target")):
                if rows.any() and others[name][rows].isna().all():
                    raise DataError(
                        f"Column {name!r} has no values in the {where}. A rule or a subgroup can "
                        "use only what both samples record."
                    )
        columns = {name: (others if name in others else self.table)[name] for name in names}
        return pd.DataFrame(columns, index=self.table.index, copy=False)

    @property
    def _hidden(self) -> set[str]:
        return {self.names.treat, *self.names.outcome_columns} - set(self.table.columns)


def valued_rows(source: Bools, population: str) -> Bools:
    return {"target": ~source, "source": source, "entire": np.ones_like(source)}[population]


def _ranks(key: pd.Series | np.ndarray) -> Ints:
    """Dense ranks. A factor is ranked by its labels, so its declared order does not matter."""
    if isinstance(key, pd.Series) and is_factor(key):
        labels = np.array([level_label(level) for level in key.cat.categories])
        return _ranks(labels)[key.cat.codes.to_numpy()]
    return np.unique(np.asarray(key), return_inverse=True)[1].astype(np.int64)
