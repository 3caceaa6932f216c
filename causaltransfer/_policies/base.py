"""What every policy class, and every fitted policy, offers."""

from __future__ import annotations

import copy
import html
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._data.columns import clean_table
from .._data.frames import as_frame
from .._errors import DataError, check_flag, check_jobs
from .._types import Ints, Label
from .features import Feature, read_features
from .problem import Problem, finite_array


@dataclass(frozen=True)
class Segments:
    """The groups into which a policy sorts rows: a tree's leaves, or treated and untreated."""

    labels: tuple[str, ...]
    actions: tuple[int, ...]
    index: Ints
    """(n,) each row's position in `labels`."""


class Policy(ABC):
    """A fitted rule that says whom to treat."""

    _kind: ClassVar[str]
    """The name of this kind of policy in a saved file."""
    features: tuple[Feature, ...]
    """The columns that the decisions depend on, and no others."""
    arms: tuple[Label, ...] | None = None
    """With more than two arms, each one's label. The control comes first."""
    _learned_on: str | None = None
    """A digest of the outcomes that `transport` learned it from. Its value there is optimistic."""

    def predict(self, X: Any) -> Ints:
        """1 for each row to treat, else 0. Columns are matched by name."""
        return self.decide(self._read(X)).astype(np.int64)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as versioned JSON, which `load_policy` reads."""
        from .storage import save_policy

        save_policy(self, path)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        style = 'class="tex2jax_ignore mathjax_ignore" style="font-family:monospace"'
        return f"<pre {style}>{html.escape(str(self))}</pre>"

    def _read(self, X: Any) -> pd.DataFrame:
        return read_features(as_frame(X, "X"), self.features)

    def segments(self, X: Any) -> Segments:
        return Segments(("not treated", "treated"), (0, 1), self.predict(X))

    def notes(self) -> tuple[str, ...]:
        """Caveats that a reader must see, such as a search that was cut short."""
        return ()

    @abstractmethod
    def __str__(self) -> str: ...

    @abstractmethod
    def decide(self, table: pd.DataFrame) -> Ints:
        """The arm of each row of a table that `_read` gave."""

    @abstractmethod
    def _to_json(self) -> dict[str, Any]:
        """Everything but the kind and the features, as plain JSON values."""

    @classmethod
    @abstractmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        """Undo `_to_json`. KeyError, TypeError and ValueError all mean a damaged file."""


def arms_of(policy: Policy, table: pd.DataFrame) -> Ints:
    """The position of the arm that a policy gives to each row of a table."""
    return policy.decide(policy._read(table))


def origin_of(policy: object) -> str | None:
    """The digest of the outcomes that `transport` learned a policy from, if it did."""
    return policy._learned_on if isinstance(policy, Policy) else None


def with_origin(policy: Policy, digest: str | None) -> Policy:
    """A copy that remembers the outcomes that it was learned from."""
    marked = copy.copy(policy)
    object.__setattr__(marked, "_learned_on", digest)
    return marked


class PolicyClass(ABC):
    """A set of policies to search. Subclasses are frozen dataclasses of options."""

    features: Sequence[str] | None
    """The columns that a policy may look at; None for all."""

    def fit(
        self,
        X: Any,
        rewards: Any,
        *,
        cost: Any = 0.0,
        maximize: bool = True,
        weights: Any = None,
        arm: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> Policy:
        """Return the policy whose chosen rewards have the best mean.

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
        """
        check_flag("maximize", maximize)
        check_jobs(n_jobs)
        frame = as_frame(X, "X")
        n = len(frame)
        if n == 0:
            raise DataError("X has no rows. Pass at least one.")
        table = clean_table(frame, self.columns(frame.columns))
        net = finite_array(rewards, "rewards", (n, 2)) * (1.0 if maximize else -1.0)
        net[:, 1] -= finite_array(cost, "cost", (n,) if np.ndim(cost) else ())
        mass = np.ones(n)
        if weights is not None:
            mass = finite_array(weights, "weights", (n,))
            if (mass < 0).any() or not mass.any():
                raise DataError("weights must be zero or more, and not all zero.")
            mass = mass / mass.mean()
            net *= mass[:, None]
        if arm is not None:
            arm = finite_array(arm, "arm", (n,))
            if not np.isin(arm, (0, 1)).all():
                raise DataError("arm must be 0 or 1 in every row.")
            arm = arm.astype(np.int8)
        return self.learn(Problem(table, net, mass, arm, seed, n_jobs))

    def columns(self, default: Sequence[str]) -> list[str]:
        """The columns that the learner needs, given those it gets by default."""
        if self.features is None:
            return list(default)
        if isinstance(self.features, str):
            return [self.features]
        return list(dict.fromkeys(self.features))

    @abstractmethod
    def learn(self, problem: Problem) -> Policy:
        """The best policy of the class. The same problem and seed give the same policy."""

    @abstractmethod
    def log_size(self, table: pd.DataFrame) -> float:
        """An upper bound on the log of the number of distinct policies on these rows."""

    @abstractmethod
    def title(self) -> str:
        """A few words for a summary, such as "tree of depth 2"."""
