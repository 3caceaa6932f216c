"""Policy classes that are trained by gradient steps, as in the paper's Algorithm 1."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from ..._exceptions import DataError, check_count, check_share, warn
from ..base import Learned, PolicyClass
from ..features import Feature
from ..policy import Policy
from ..problem import Problem
from .fitted import LogisticPolicy, MLPPolicy, SmoothPolicy, readable
from .inputs import training_set, width
from .network import choices, log_labellings, log_odds
from .training import Settings, train

Network = TypeVar("Network", bound=SmoothPolicy)


class _Smooth(PolicyClass[Learned]):
    """What `Logistic` and `MLP` share: they differ in their hidden layers alone."""

    penalty: float
    starts: int
    batch_size: int
    max_iter: int
    tol: float

    def __post_init__(self) -> None:
        for name in ("starts", "batch_size", "max_iter"):
            check_count(name, getattr(self, name), 1)
        check_share("tol", self.tol)
        if not isinstance(self.penalty, numbers.Real) or not 0 <= float(self.penalty) < math.inf:
            raise DataError(f"penalty must be a number, zero or more, not {self.penalty!r}.")
        if isinstance(self.features, Iterable) and not isinstance(self.features, str):
            object.__setattr__(self, "features", tuple(self.features))
        elif not isinstance(self.features, str | None):
            raise DataError(f"features must be a list of column names, not {self.features!r}.")

    def _report(self, policy: Policy) -> None:
        for note in policy.notes():
            warn(note)

    def _hidden(self) -> tuple[int, ...]:
        return ()

    def _train(self, problem: Problem, kind: type[Network]) -> Network:
        """The trained network, or a constant policy where that does as well."""
        check_count("seed", problem.seed, 0)
        data = training_set(problem)
        rewards, labels = data.rewards, problem.labels
        totals = np.array([column.sum() for column in rewards.T])
        best = int(totals.argmax())
        bias = np.array([1.0 if best else -1.0]) if labels is None else np.eye(len(labels))[best]
        constant = ((np.zeros((0, len(bias))), bias),)
        if (rewards[:, best] == rewards.max(axis=1)).all():
            return kind((), constant, 0, True, labels)
        settings = Settings(
            self._hidden(), self.penalty, self.starts, self.batch_size, self.max_iter, self.tol
        )
        trained = train(data, settings, problem.seed)
        chosen = choices(log_odds(trained.layers, data.inputs))
        if sum(rewards[chosen == arm, arm].sum() for arm in range(len(totals))) <= totals[best]:
            return kind((), constant, trained.passes, trained.converged, labels)
        layers = tuple(data.in_original_units(trained.layers))
        return kind(data.features, layers, trained.passes, trained.converged, labels)

    def log_size(self, table: pd.DataFrame) -> float:
        inputs = sum(width(Feature.of(column)) + column.hasnans for _, column in table.items())
        rows = len(table.drop_duplicates()) if inputs else 1
        return log_labellings(rows, (inputs, *self._hidden(), 1))

    def effort(self, n_rows: int, n_features: int) -> float:
        # A pass has at least 50 steps however few the rows, so small tables cost relatively more.
        return self.starts * (1 + len(self._hidden())) * (2 + 10_000 / max(n_rows, 500))


@dataclass(frozen=True)
class Logistic(_Smooth[LogisticPolicy]):
    """Rules that treat where a weighted sum of the features is zero or more.

    Training maximizes the reward of the soft policy `expit(b + w'x)` by mini-batch gradient
    steps, and the fitted rule cuts it at one half. The reward is not concave, so unlike a
    `Tree` the result is a local optimum. It depends on the seed, but not on units or row order.
    The fitted policy has `params` in the original units, and `converged`.

    With more than two arms each has a sum of its own. Training takes their softmax, and the
    rule gives the arm whose sum is largest.

    Parameters
    ----------
    features : list of column names, optional
        The columns that the rule may read. Factors are allowed. Missing values are allowed only
        under `transport(..., missing="indicator")`.
    penalty : float
        Weight decay on the standardized coefficients. It fades as the rows grow in number.
    starts : int
        How many times to train. The first start is a weighted classifier, the others are
        random, and the best result is kept.
    batch_size : int
        Rows in each gradient step.
    max_iter : int
        The most passes over the rows, for each start. A pass has at least 50 steps.
    tol : float
        A pass that raises the reward by less than this share of the summed absolute gains
        halves the step size. Training has converged at the fourth such pass.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.Logistic().fit({"age": [30, 70]}, [[1, 0], [0, 1]])
    >>> policy.predict({"age": [20, 80]})
    array([0, 1])
    """

    features: Sequence[str] | None = None
    _: KW_ONLY
    penalty: float = 0.0
    starts: int = 4
    batch_size: int = 256
    max_iter: int = 200
    tol: float = 1e-4

    def learn(self, problem: Problem) -> LogisticPolicy:
        policy = self._train(problem, LogisticPolicy)
        read = problem.table[[feature.name for feature in policy.features]]
        return readable(policy, read if problem.fill_missing else read.dropna())

    def title(self) -> str:
        return "logistic rule"


@dataclass(frozen=True)
class MLP(_Smooth[MLPPolicy]):
    """Multilayer perceptrons of rectified units, trained as `Logistic` is.

    The class can follow a curved boundary, and also noise: judge it by its held-out value, never
    by the rewards that it was trained on. The fitted policy has `converged`.

    Parameters
    ----------
    hidden : tuple of int
        The number of units in each hidden layer.
    features, penalty, starts, batch_size, max_iter, tol
        As for `Logistic`. Raise `penalty` where the rewards are noisy and the rows are few.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> policy = ct.MLP().fit({"age": [30, 50, 70]}, [[1, 0], [0, 1], [1, 0]])
    >>> policy.predict({"age": [30, 50, 70]})
    array([0, 1, 0])
    """

    hidden: Sequence[int] = (32,)
    features: Sequence[str] | None = None
    _: KW_ONLY
    penalty: float = 0.2
    starts: int = 1
    batch_size: int = 256
    max_iter: int = 200
    tol: float = 1e-4

    def __post_init__(self) -> None:
        super().__post_init__()
        hidden = tuple(self.hidden) if isinstance(self.hidden, Iterable) else (self.hidden,)
        if not hidden:
            raise DataError("hidden needs at least one layer, such as (32,). Or use Logistic().")
        for units in hidden:
            check_count("Each entry of hidden", units, 1)
        object.__setattr__(self, "hidden", tuple(int(units) for units in hidden))

    def _hidden(self) -> tuple[int, ...]:
        return tuple(self.hidden)

    def learn(self, problem: Problem) -> MLPPolicy:
        return self._train(problem, MLPPolicy)

    def title(self) -> str:
        return f"perceptron with {' + '.join(map(str, self.hidden))} hidden units"
