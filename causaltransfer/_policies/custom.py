"""A user's own learner, any object with `fit(X, rewards)`, as a policy class."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing
from .._models.learners.protocol import random_state
from .._types import FitsPolicies, Ints, Label, Predicts
from .base import PolicyClass
from .features import Feature, read_features
from .labels import count_arms
from .policy import Policy
from .problem import Problem


def as_policy_class(candidate: object) -> PolicyClass | None:
    """The policy class that an object stands for, or None if it is a rule or anything else."""
    if isinstance(candidate, PolicyClass):
        return candidate
    if not callable(getattr(candidate, "fit", None)):
        return None
    if isinstance(candidate, type):
        name = candidate.__name__
        raise DataError(f"Pass an instance as the policy: {name}(), not {name}.")
    # Whatever can be called is a rule's function, even if it has a `fit` as well.
    return None if callable(candidate) else CustomClass(candidate)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class CustomPolicy(Policy):
    """A policy that a learner of your own fitted.

    Attributes
    ----------
    model : object
        What the learner's `fit` gave.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> from sklearn.linear_model import Ridge
    >>> data = ct.datasets.good_overlap(200, 200).data
    >>> ct.transport("y ~ x1", data, treat="a", source="g", policy=Ridge()).policy.model
    Ridge(random_state=0)
    """

    model: Predicts
    features: tuple[Feature, ...]
    arms: tuple[Label, ...] | None = None

    def __str__(self) -> str:
        if type(self.model).__str__ is not object.__str__:
            return str(self.model)
        return f"decide as the fitted {type(self.model).__name__} does"

    def decide(self, table: pd.DataFrame) -> Ints:
        if len(table) == 0:
            return np.zeros(0, np.int64)
        n, count = len(table), count_arms(self.arms)
        result = self.model.predict(table.copy())
        if isinstance(result, pd.Series | pd.DataFrame) and set(result.index) == set(table.index):
            result = result.loc[table.index]
        given = np.asarray(result)
        if given.shape == (n, count) and given.dtype.kind in "biuf" and not np.isnan(given).any():
            return given.argmax(axis=1)
        if given.shape not in ((n,), (n, 1)):
            found = f"an array of shape {given.shape}, or missing scores"
        elif (wrong := ~pd.Series(given.ravel()).isin([*range(count), False, True])).any():
            found = listing(pd.unique(given.ravel()[wrong]))
        else:
            return given.ravel().astype(np.int64)
        raise DataError(
            f"{type(self.model).__name__}.predict gave {found}. For each of the {n:,} rows it must "
            f"give the position of a column of the rewards, from 0 to {count - 1}, or {count} "
            "scores, of which the largest wins."
        )


@dataclass(frozen=True, eq=False)
class CustomClass(PolicyClass[Policy]):
    """Fits a fresh copy of the user's learner each time, so no fit remembers another's rows."""

    learner: FitsPolicies

    def learn(self, problem: Problem) -> Policy:
        learner = _fresh(self.learner, problem.seed)
        features = problem.features
        # The learner sees its columns just as `predict` will pass them.
        table = read_features(problem.table, features).copy()
        try:
            fitted = learner.fit(table, problem.rewards.copy())
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(
                f"{self.title()}.fit(X, rewards) failed ({error}). X is a DataFrame with the "
                f"columns {listing(table.columns, 12)}, as floats and categories, and rewards is "
                f"an array of shape {problem.rewards.shape}, with a column for each arm."
            ) from error
        model = learner if fitted is None else fitted
        if isinstance(model, Policy) and model.arms is None and problem.labels is None:
            return model
        if not callable(getattr(model, "predict", None)):
            raise DataError(
                f"{self.title()}.fit must return an object with predict(X), such as self. It "
                f"returned {type(fitted).__name__}."
            )
        return CustomPolicy(model, features, problem.labels)  # type: ignore[arg-type]

    def title(self) -> str:
        return type(self.learner).__name__

    @property
    def _limit_holder(self) -> object:
        return self.learner


def _fresh(learner: Any, seed: int) -> Any:
    """An unfitted copy. Where it leaves its `random_state` open, the analysis's seed sets it."""
    clone = getattr(learner, "__sklearn_clone__", None)
    try:
        fresh = copy.deepcopy(learner) if clone is None else clone()
    except TypeError as error:
        raise DataError(
            f"{type(learner).__name__} cannot be copied ({error}), and each fit needs a copy of "
            "its own. Open files and connections inside fit(), not before it."
        ) from error
    if callable(getattr(fresh, "get_params", None)) and hasattr(fresh, "set_params"):
        names = [name for name, value in fresh.get_params().items() if value is None]
        fresh.set_params(
            **{name: random_state(seed) for name in names if name.endswith("random_state")}
        )
    return fresh
