"""The names of types that every stage shares, and those that stand in public signatures."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Numbers = NDArray[np.floating[Any] | np.integer[Any] | np.bool_]
"""Any of those, for values that take one byte each where they are 0 or 1."""
Index = Ints | slice
_Fitted = TypeVar("_Fitted", covariant=True)

PopulationName = Literal["target", "entire", "source"]
Estimator = Literal["se", "direct", "ipw"]
WeightingName = Literal["scores", "balance"]
CovType = Literal["eif", "sandwich", "robust", "bootstrap"]
Missing = Literal["drop", "raise", "indicator"]
Measure = Literal["survival", "rmst"]
Engine = Literal["formulaic", "patsy"]
Link = Literal["identity", "logit"]
FamilyName = Literal["auto", "gaussian", "binomial", "poisson", "gamma"]


class ConvertsToPandas(Protocol):
    """A table of another library, such as polars or Arrow."""

    def to_pandas(self) -> Any: ...


class Learner(Protocol):
    """A scikit-learn regressor or classifier."""

    def fit(self, X: Any, y: Any, /) -> Any: ...

    def predict(self, X: Any, /) -> Any: ...


class Predicts(Protocol):
    """A fitted policy."""

    def predict(self, X: Any, /) -> Any: ...


class FitsPolicies(Protocol[_Fitted]):
    """A policy class, or any learner of the user's own."""

    def fit(self, X: Any, rewards: Any, /) -> _Fitted: ...


class StatsmodelsFamily(Protocol):
    link: Any
    variance: Any


Label: TypeAlias = str | int | float
"""An arm, in the user's own words."""
Table: TypeAlias = (
    pd.DataFrame | ConvertsToPandas | Mapping[str, Any] | Sequence[Mapping[str, Any]] | NDArray[Any]
)
Rule: TypeAlias = Label | Predicts | Callable[[pd.DataFrame], ArrayLike] | ArrayLike
"""An arm, a condition, a fitted policy, a function of the table, or a value for each row."""
ModelChoice: TypeAlias = str | Learner | None
"""A right-hand side, "auto" or a learner. None is the formula's own terms."""
ScoreChoice: TypeAlias = ModelChoice | ArrayLike | Mapping[Any, ArrayLike]
"""The same, or known chances."""
Price: TypeAlias = float | str
"""A number, or the name of a column."""
Grid: TypeAlias = float | Sequence[float] | NDArray[Any]
"""One value of a parameter, or several."""
