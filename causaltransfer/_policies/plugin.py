"""The plug-in rule: treat where the outcome models predict a benefit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .._errors import DataError
from .._nuisance.models.surface import Surface
from .._types import Ints
from .base import Policy, PolicyClass
from .features import Feature, require_complete
from .problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class PlugInPolicy(Policy):
    """Treats where the predicted benefit is at least the cost."""

    _kind = "plugin"
    features: tuple[Feature, ...]
    _surface: Surface
    _sign: float
    _cost: float | str

    @classmethod
    def of(cls, surface: Surface, sample: Sample) -> PlugInPolicy:
        cost = sample.prices[1]
        if isinstance(cost, str) and sample.frame[cost].isna().any():
            raise DataError(
                f"PlugIn decides for source rows too, so it needs cost={cost!r} in every row of "
                "both samples. Fill it in, or use a Tree."
            )
        table = sample.features(dict.fromkeys(surface.names + [cost] * isinstance(cost, str)))  # type: ignore[list-item]
        return cls(tuple(Feature.of(table[name]) for name in table), surface, sample.sign, cost)

    def __str__(self) -> str:
        benefit = "mu1 - mu0" if self._sign > 0 else "mu0 - mu1"
        cost = self._cost if isinstance(self._cost, str) else f"{self._cost:g}"
        models = " and ".join(dict.fromkeys(fitted.name for fitted in self._surface.fitted))
        return (
            f"treat if {benefit} >= {cost}\n"
            f"where mu0 and mu1 are {models} outcome models in {self._surface.encoder.terms}"
        )

    def decide(self, table: pd.DataFrame) -> Ints:
        require_complete(table)
        if len(table) == 0:
            return np.zeros(0, dtype=np.int64)
        means = self._surface.means(table)
        cost = table[self._cost].to_numpy(float) if isinstance(self._cost, str) else self._cost
        return (self._sign * (means[:, 1] - means[:, 0]) >= cost).astype(np.int64)

    def _to_json(self) -> dict[str, Any]:
        from .._nuisance.models.surface_json import surface_to_json

        models = surface_to_json(self._surface)
        return {"models": models, "maximize": self._sign > 0, "cost": self._cost}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        from .._nuisance.models.surface_json import surface_from_json

        surface, cost = surface_from_json(body["models"]), body["cost"]
        needed = {*surface.names, *[cost] * isinstance(cost, str)}
        if needed != {feature.name for feature in features}:
            raise ValueError("the models do not use the listed columns")
        cost = cost if isinstance(cost, str) else float(cost)
        return cls(features, surface, 1.0 if body["maximize"] else -1.0, cost)


@dataclass(frozen=True)
class PlugIn(PolicyClass):
    """Treat where the outcome models predict a benefit of at least the cost (the paper's Lemma 1).

    It is the best rule of all when those models are right, and has no protection when they are
    wrong. It looks at whatever they do, and works only under `transport`.
    """

    features: None = None

    def __post_init__(self) -> None:
        if self.features is not None:
            raise DataError("PlugIn uses the outcome model's columns. Choose them with outcome=.")

    def learn(self, problem: Problem) -> Policy:
        if problem.plug_in is None:
            raise DataError("PlugIn needs outcome models. Use transport(..., policy=PlugIn()).")
        policy: Policy = problem.plug_in()
        return policy

    def log_size(self, table: pd.DataFrame) -> float:
        return len(table) * math.log(2)

    def title(self) -> str:
        return "plug-in rule"
