"""What every policy class, and every fitted policy, offers."""

from __future__ import annotations

import copy
import html
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.columns import clean_table
from .._data.frames import as_frame
from .._errors import DataError, check_flag, check_jobs, listing
from .._types import Ints, Label
from .envelope import Envelope, write_envelope
from .features import Feature, Table, read_features
from .problem import Problem, pose


@dataclass(frozen=True)
class Segments:
    """The groups into which a policy sorts rows: a tree's leaves, or else one for each arm.

    Attributes
    ----------
    labels : tuple of str
        Each group in words.
    actions : tuple of int
        The position of the arm that each group gets.
    index : array of shape (n,)
        Each row's position in `labels`.
    """

    labels: tuple[str, ...]
    actions: tuple[int, ...]
    index: Ints


class Policy(ABC):
    """A fitted rule that says whom to treat.

    For one of your own, set `features` and write `decide`.

    Attributes
    ----------
    features : tuple of Feature
        The columns that the decisions depend on, and no others.
    arms : tuple or None
        With more than two arms, each one's label. The control comes first.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Rules([0, "age > 50"]).fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> policy.predict({"age": [45, 55]})
    array([0, 1])
    """

    features: tuple[Feature, ...]
    arms: tuple[Label, ...] | None = None
    _kind: ClassVar[str] = ""
    """The name of this kind of policy in a saved file."""
    _learned_on: str | None = None
    """A digest of the outcomes that `transport` learned it from. Its value there is optimistic."""

    @abstractmethod
    def decide(self, table: pd.DataFrame) -> Ints:
        """The position of each row's arm, where 0 is the control. Call `predict` on raw rows.

        Parameters
        ----------
        table : DataFrame
            The `features` alone, as floats and categories. Values may be missing.

        Returns
        -------
        array of shape (n,)
        """

    def predict(self, X: Table) -> Ints:
        """Decide for new rows.

        Parameters
        ----------
        X : table or array
            Columns are matched by name, and only the `features` are needed.

        Returns
        -------
        array of shape (n,)
            1 for each row to treat, else 0.
        """
        return arms_of(self, X)

    def segments(self, X: Table) -> Segments:
        """Sort rows into the groups that the policy tells apart.

        Parameters
        ----------
        X : table or array
            As for `predict`.

        Returns
        -------
        Segments
        """
        return Segments(("not treated", "treated"), (0, 1), arms_of(self, X))

    def notes(self) -> tuple[str, ...]:
        """Caveats that a reader must see, such as a search that was cut short."""
        return ()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as versioned JSON, which `load_policy` reads.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        """
        write_envelope(Envelope(self._kind, self.features, self._to_json(), self._learned_on), path)

    @classmethod
    def from_envelope(cls, envelope: Envelope) -> Policy:
        """Rebuild a policy from what `save` wrote. To read a file, call `load_policy`."""
        return with_origin(cls._from_json(envelope.features, envelope.body), envelope.learned_on)

    def __str__(self) -> str:
        names = listing((feature.name for feature in self.features), 12)
        return f"decide as {type(self).__name__} does, from {names or 'no column'}"

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        style = 'class="tex2jax_ignore mathjax_ignore" style="font-family:monospace"'
        return f"<pre {style}>{html.escape(str(self))}</pre>"

    def _read(self, X: Table) -> pd.DataFrame:
        """The table that `decide` takes."""
        return read_features(as_frame(X, "X"), self.features)

    def _to_json(self) -> dict[str, Any]:
        """Everything but the kind and the features, as plain JSON values."""
        raise DataError(f"A {type(self).__name__} cannot be saved as JSON. Pickle it instead.")

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        """Undo `_to_json`. KeyError, TypeError and ValueError all mean a damaged file."""
        raise ValueError(f"a {cls.__name__} is never saved")


def arms_of(policy: Policy, X: Table) -> Ints:
    """The position of the arm that a policy gives to each row of a table."""
    table = policy._read(X)
    chosen, count = np.asarray(policy.decide(table)), 2 if policy.arms is None else len(policy.arms)
    if chosen.shape != (len(table),) or not np.isin(chosen, range(count)).all():
        raise DataError(
            f"{type(policy).__name__}.decide must give each of the {len(table):,} rows the "
            f"position of its arm, from 0 to {count - 1}. It gave {listing(chosen.ravel())}."
        )
    return chosen.astype(np.int64, copy=False)


def origin_of(policy: object) -> str | None:
    """The digest of the outcomes that `transport` learned a policy from, if it did."""
    return policy._learned_on if isinstance(policy, Policy) else None


def with_origin(policy: Policy, digest: str | None) -> Policy:
    """A copy that remembers the outcomes that it was learned from."""
    marked = copy.copy(policy)
    object.__setattr__(marked, "_learned_on", digest)
    return marked


class PolicyClass(ABC):
    """A set of policies to search. For one of your own, write `learn`; the rest has defaults.

    Attributes
    ----------
    features : list of str or None
        The columns that a policy may look at; None for all.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> class AboveMedian(ct.PolicyClass):
    ...     def learn(self, problem):
    ...         rules = [f"{name} > {x.median()}" for name, x in problem.table.items()]
    ...         return ct.Rules(rules).learn(problem)
    >>> AboveMedian().fit({"age": [30, 70], "bmi": [28, 22]}, [[1, 0], [0, 1]])
    treat if age > 50.0
    """

    features: Sequence[str] | None = None

    @abstractmethod
    def learn(self, problem: Problem) -> Policy:
        """The best policy of the class. The same problem must give the same policy.

        It is called many times, on parts of the rows and perhaps from several threads, so it
        must keep nothing from one call to the next and leave the problem as it is.

        Parameters
        ----------
        problem : Problem
            The features, and rewards that are weighted and net of cost.

        Returns
        -------
        Policy
        """

    def fit(
        self,
        X: Table,
        rewards: ArrayLike,
        *,
        cost: ArrayLike = 0.0,
        maximize: bool = True,
        weights: ArrayLike | None = None,
        arm: ArrayLike | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> Policy:
        """Learn a policy from a table of rewards, with no study or target.

        Parameters
        ----------
        X : table or array
            The features. An array's columns are named x0, x1, ...
        rewards : array of shape (n, 2)
            Each row's reward under control and under treatment, in the order of `X`.
        cost : number, or one for each row
            The cost of treating, in the units of the rewards.
        maximize : bool
            False where smaller rewards are better.
        weights : one number for each row, optional
            Weights for the rewards, the budget and a `min_leaf` that is a share.
        arm : one 0 or 1 for each row, optional
            The observed treatment, which only a limit on each arm's rows needs.
        seed : int
            For a class that draws random numbers.
        n_jobs : int, optional
            Threads. The policy is the same for any number.

        Returns
        -------
        Policy
            Its mean reward on these rows is an optimistic estimate of its value.
        """
        check_flag("maximize", maximize)
        check_jobs(n_jobs)
        frame = as_frame(X, "X")
        if len(frame) == 0:
            raise DataError("X has no rows. Pass at least one.")
        table = clean_table(frame, self.columns(list(frame.columns)))
        policy = self.learn(pose(table, rewards, cost, maximize, weights, arm, seed, n_jobs))
        self._report(policy)
        return policy

    def columns(self, default: Sequence[str]) -> list[str]:
        """The columns that `learn` needs, given those that it gets by default."""
        if self.features is None:
            return list(default)
        if isinstance(self.features, str):
            return [self.features]
        return list(dict.fromkeys(self.features))

    def title(self) -> str:
        """A few words for a summary, such as "tree of depth 2"."""
        return type(self).__name__

    def log_size(self, table: pd.DataFrame) -> float:
        """An upper bound on the log of the number of distinct two-arm policies on these rows."""
        return len(table) * math.log(2)

    def effort(self, n_rows: int, n_features: int) -> float:
        """The rough cost of one `learn`, in searches of `Tree(2)` on a table of the same size."""
        return 20.0

    def _report(self, policy: Policy) -> None:  # noqa: B027
        """Warn of what went wrong in `fit`, where no summary will show the policy's notes."""
