"""The input of every policy class, and how `PolicyClass.fit` builds it from its arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arms import MOST_ARMS
from .._exceptions import DataError, listing
from .._types import Floats, Ints, Label
from .features import Feature
from .labels import as_labels, position_of, positions_of
from .pseudo_outcomes import PseudoOutcomes, plain_pseudo_outcomes

if TYPE_CHECKING:
    from .benefit.learner import BenefitSource

Cost: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


@dataclass(frozen=True, eq=False)
class Parent:
    """The table that a problem's rows were taken from, so that its subsets can share work."""

    table: pd.DataFrame
    rows: Ints
    """The subset's positions in `table`."""
    cache: dict[Any, Any]
    """What has been worked out from `table` alone, such as the ranks of its features."""
    part: pd.DataFrame
    """The subset's own table."""


@dataclass(frozen=True)
class Problem:
    """Choose an arm for each row so that the sum of the chosen rewards is largest.

    Attributes
    ----------
    table : DataFrame
        (n, p) features, as floats and categories. A factor may list levels that no row has.
    rewards : array of shape (n, arms)
        Already weighted and net of cost. Larger is better, and the control comes first.
    mass : array of shape (n,)
        Each row's weight in the population being valued, for budgets and shares. It is 0 for a
        row outside it, whose rewards still count.
    arm : array of shape (n,) or None
        The position of the observed arm, and -1 for a target row.
    seed : int
        The source of any random numbers.
    n_jobs : int or None
        The most threads to use; None for every core.
    plug_in : function or None
        Under `transport`, it takes no arguments and gives the outcome models' own policy.
    labels : tuple or None
        With more than two arms, each one's label.
    cost : array of shape (n, arms) or None
        What each arm costs for each row, not times its mass. None if nothing does.
    parent : object or None
        Set by `subset`, for the searches of this package.
    evidence : function or None
        Under `transport`, it gives `StableTree` the unweighted scores behind the rewards.
    fill_missing : bool
        Whether a class that needs every value should fill the gaps in, with an indicator.
    benefit : object or None
        Under `transport`, it gives this package's classes the model of each row's benefit.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> import numpy as np
    >>> import pandas as pd
    >>> problem = ct.Problem(pd.DataFrame({"age": [30.0, 70.0]}), np.eye(2), np.ones(2))
    >>> problem.gain
    array([-1.,  1.])
    """

    table: pd.DataFrame
    rewards: Floats
    mass: Floats
    arm: Ints | None = None
    seed: int = 0
    n_jobs: int | None = None
    plug_in: Callable[[], Any] | None = None
    labels: tuple[Label, ...] | None = None
    cost: Floats | None = None
    parent: Parent | None = field(default=None, repr=False)
    evidence: Callable[[], PseudoOutcomes] | None = field(default=None, repr=False)
    fill_missing: bool = False
    benefit: BenefitSource | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # `dataclasses.replace` may have swapped the table for one that the parent does not hold.
        if self.parent is not None and self.parent.part is not self.table:
            object.__setattr__(self, "parent", None)

    def subset(
        self, rows: Ints, rewards: Floats | None = None, mass: Floats | None = None
    ) -> Problem:
        """The problem on some of the rows. All subsets of one problem rank its features once.

        Parameters
        ----------
        rows : array
            Positions, or a mask.
        rewards, mass : array, optional
            New values for those rows.

        Returns
        -------
        Problem

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import numpy as np
        >>> import pandas as pd
        >>> problem = ct.Problem(pd.DataFrame({"age": [30.0, 70.0]}), np.eye(2), np.ones(2))
        >>> problem.subset(np.array([1])).rewards
        array([[0., 1.]])
        """
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        part = self.table.take(rows).reset_index(drop=True)
        evidence = self.evidence if rewards is None and mass is None else None
        if self.parent is None:
            parent = Parent(self.table, rows, self._cache, part)
        else:
            parent = Parent(self.parent.table, self.parent.rows[rows], self.parent.cache, part)
        return replace(
            self,
            table=part,
            rewards=self.rewards[rows] if rewards is None else rewards,
            mass=self.mass[rows] if mass is None else mass,
            arm=None if self.arm is None else self.arm[rows],
            cost=None if self.cost is None else self.cost[rows],
            parent=parent,
            benefit=None,
            evidence=(lambda: evidence().at(rows)) if evidence is not None else None,
        )

    def _pseudo_outcomes(self) -> PseudoOutcomes:
        if self.evidence is None:
            return plain_pseudo_outcomes(self.rewards, self.mass, self.cost)
        return self.evidence()

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        return {}

    @property
    def gain(self) -> Floats:
        """Each row's reward of treating over that of not treating."""
        return self.rewards[:, 1] - self.rewards[:, 0]

    @property
    def features(self) -> tuple[Feature, ...]:
        """The columns of `table`, as a policy that reads them all must list them."""
        return tuple(Feature.of(column) for _, column in self.table.items())


def finite_array(values: object, argument: str, shape: tuple[int, ...]) -> Floats:
    """A user's numbers as a float64 array of the given shape."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{argument} must hold numbers: {error}.") from error
    if array.shape != shape:
        columns = ", with the columns (control, treated)" if shape[1:] == (2,) else ""
        raise DataError(
            f"{argument} must have shape {shape}, one row for each row of X{columns}. "
            f"It has shape {array.shape}."
        )
    if (count := (~np.isfinite(array)).sum()) > 0:
        raise DataError(f"{argument} has {count} missing or infinite values. Remove those rows.")
    return array


def read_problem(
    table: pd.DataFrame,
    rewards: ArrayLike,
    cost: Cost,
    maximize: bool,
    weights: ArrayLike | None,
    arm: ArrayLike | None,
    seed: int,
    n_jobs: int | None,
) -> Problem:
    """The problem that the arguments describe."""
    n, names = len(table), _arm_names(rewards)
    labels = as_labels(names) if len(names) > 2 else None
    net = finite_array(rewards, "rewards", (n, len(names))) * (1.0 if maximize else -1.0)
    costs = _costs(cost, n, names)
    net -= costs
    mass = np.ones(n)
    if weights is not None:
        mass = finite_array(weights, "weights", (n,))
        if (mass < 0).any() or not mass.any():
            raise DataError("weights must be zero or more, and not all zero.")
        mass = mass / mass.mean()
        net *= mass[:, None]
    observed = None if arm is None else _observed(arm, n, labels).astype(np.int8)
    return Problem(
        table, net, mass, observed, seed, n_jobs, labels=labels, cost=costs if costs.any() else None
    )


def _arm_names(rewards: Any) -> Sequence[Label]:
    """The names of the rewards' columns, or their positions."""
    try:
        shape = np.shape(rewards)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] < 2:
        return (0, 1)  # `finite_array` will say what is wrong.
    if shape[1] > MOST_ARMS:
        raise DataError(
            f"rewards has shape {shape}, and so more than {MOST_ARMS} arms. It needs one row for "
            "each row of X, and one column for each arm."
        )
    return list(getattr(rewards, "columns", range(shape[1])))


def _costs(cost: Any, n: int, names: Sequence[Label]) -> Floats:
    """(n, arms). A cost that names no arm falls on every arm but the control."""
    count = len(names)
    costs = np.zeros((n, count))
    if isinstance(cost, pd.Series) and len(cost) != n and len(cost) <= count:
        cost = cost.to_dict()
    if isinstance(cost, Mapping | pd.DataFrame):
        for name, value in cost.items():
            if (position := position_of(name, names)) is None:
                raise DataError(
                    f"cost names {name!r}, but the arms are {listing(names, MOST_ARMS)}."
                )
            costs[:, position] = finite_array(value, "cost", (n,) if np.ndim(value) else ())
    elif np.ndim(cost) == 2:
        costs[:] = finite_array(cost, "cost", (n, count))
    elif np.shape(cost) == (count,) and 2 < count != n:
        costs[:] = finite_array(cost, "cost", (count,))
    else:
        costs[:, 1:] = finite_array(cost, "cost", (n,) if np.ndim(cost) else ())[..., None]
    return costs


def _observed(arm: ArrayLike, n: int, labels: Sequence[Label] | None) -> Ints:
    if labels is not None:
        return positions_of(arm, n, labels, "arm")
    observed = finite_array(arm, "arm", (n,))
    if not np.isin(observed, (0, 1)).all():
        raise DataError("arm must be 0 or 1 in every row.")
    return observed.astype(np.int8)
