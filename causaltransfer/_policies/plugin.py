"""The plug-in rule: treat where the outcome models predict a benefit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimator.sample import Sample
from .._exceptions import DataError
from .._models.predictor import OutcomePredictor
from .._types import Ints, Label, Price
from .base import PolicyClass
from .features import Feature, require_complete
from .policy import Policy
from .prices import cost_columns, costs_in, require_costs
from .problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class PlugInPolicy(Policy):
    """Gives the arm whose predicted outcome is best, net of its cost.

    With two arms, it treats where the predicted benefit is at least the cost.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(200, 200).data
    >>> res = ct.transport("y ~ x1", data, treat="a", source="g", policy=ct.PlugIn(), honest=False)
    >>> [feature.name for feature in res.policy.features]
    ['x1']
    """

    _kind = "plugin"
    features: tuple[Feature, ...]
    _predictor: OutcomePredictor
    _sign: float
    _prices: tuple[Price, ...]
    arms: tuple[Label, ...] | None = None

    def __str__(self) -> str:
        costs = [price if isinstance(price, str) else f"{price:g}" for price in self._prices]
        models = " and ".join(dict.fromkeys(fitted.name for fitted in self._predictor.fitted))
        models = f"{models} outcome models in {self._predictor.encoder.terms}"
        if self.arms is None:
            benefit = "mu1 - mu0" if self._sign > 0 else "mu0 - mu1"
            cost = costs[1] if self._prices[0] == 0 else f"{costs[1]} - {costs[0]}"
            return f"treat if {benefit} >= {cost}\nwhere mu0 and mu1 are {models}"
        best, net = ("largest", "less") if self._sign > 0 else ("smallest", "plus")
        rule = f"give the arm with the {best} prediction"
        if any(price != 0 for price in self._prices):
            listed = ", ".join(f"{arm}: {cost}" for arm, cost in zip(self.arms, costs, strict=True))
            rule += f" {net} its cost ({listed})"
        return f"{rule}\nfrom {models}"

    def decide(self, table: pd.DataFrame) -> Ints:
        filled = set(self._predictor.filling.values) - set(self._prices)
        require_complete(table, [name for name in table.columns if name not in filled])
        if len(table) == 0:
            return np.zeros(0, dtype=np.int64)
        means = self._predictor.means(table)
        net = self._sign * (means - means[:, :1])
        net -= costs_in(table, self._prices)
        if (count := np.isnan(net).any(axis=1).sum()) > 0:
            raise DataError(
                f"The outcome models give no prediction in {count} rows, whose values lie far "
                "outside those that they were fitted on. Check their units, or remove the rows."
            )
        if self.arms is None:
            return (net[:, 1] >= net[:, 0]).astype(np.int64)
        return net.argmax(axis=1)

    def _version(self) -> int:
        return self._predictor.format_version if self.arms is None and self._prices[0] == 0 else 2

    def _to_json(self) -> dict[str, Any]:
        from .._models.saved import predictor_to_json

        body = {"models": predictor_to_json(self._predictor), "maximize": self._sign > 0}
        if self.arms is None and self._prices[0] == 0:
            return body | {"cost": self._prices[1]}
        return body | {"costs": list(self._prices)}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        from .._models.saved import predictor_from_json

        predictor = predictor_from_json(body["models"])
        costs = body["costs"] if "costs" in body else [0.0, body["cost"]]
        prices = tuple(cost if isinstance(cost, str) else float(cost) for cost in costs)
        if {*predictor.names, *cost_columns(prices)} != {feature.name for feature in features}:
            raise ValueError("the models do not use the listed columns")
        if not len(prices) == len(predictor.fitted) == body["n_arms"]:
            raise ValueError("each arm needs one model and one cost")
        return cls(features, predictor, 1.0 if body["maximize"] else -1.0, prices)


def plug_in_policy(predictor: OutcomePredictor, sample: Sample) -> PlugInPolicy:
    """The rule for a sample's outcome models, direction and costs."""
    require_costs(sample, "PlugIn")
    table = sample.features(dict.fromkeys(predictor.names + cost_columns(sample.prices)))
    features = tuple(Feature.of(table[name]) for name in table)
    return PlugInPolicy(features, predictor, sample.sign, sample.prices, predictor.labels)


@dataclass(frozen=True)
class PlugIn(PolicyClass[PlugInPolicy]):
    """Treat where the outcome models predict a benefit of at least the cost (the paper's Lemma 1).

    It is the best rule of all when those models are right, and has no protection when they are
    wrong. It looks at whatever they do, and works only under `transport`. With more than two
    arms it gives the one whose prediction is best, net of its cost.

    Parameters
    ----------
    features : None
        It cannot be set. Choose the columns with `transport`'s formula or `outcome`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(200, 200).data
    >>> ct.transport("y ~ x1", data, treat="a", source="g", policy=ct.PlugIn(), honest=False).policy
    treat if mu1 - mu0 >= 0
    where mu0 and mu1 are linear outcome models in x1
    """

    features: None = None

    def __post_init__(self) -> None:
        if self.features is not None:
            raise DataError("PlugIn uses the outcome model's columns. Choose them with outcome=.")

    def learn(self, problem: Problem) -> PlugInPolicy:
        if problem.plug_in is None:
            raise DataError("PlugIn needs outcome models. Use transport(..., policy=PlugIn()).")
        policy: PlugInPolicy = problem.plug_in()
        return policy

    def title(self) -> str:
        return "plug-in rule"

    def effort(self, n_rows: int, n_features: int) -> float:
        return 2.0

    _reads_rewards = False
