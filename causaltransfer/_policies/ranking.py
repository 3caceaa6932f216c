"""Treating in order of modelled benefit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._exceptions import DataError, listing, share_words, warn
from .._report.blocks import general
from .._types import Floats, Ints, Label, Price, Table
from .base import PolicyClass
from .benefit.evidence import Evidence
from .benefit.learner import fit_built_in
from .benefit.model import BenefitModel
from .constraints import check_limits, spending_room
from .denoised import Denoised
from .effect.function import finite
from .features import Feature
from .labels import position_of
from .policy import Policy
from .prices import cost_columns, costs_in, require_costs
from .problem import Problem

_HALVINGS = 60
_MOSTLY_USED = 0.95


@dataclass(frozen=True, repr=False, eq=False)
class RankingPolicy(Policy):
    """Treats the rows whose `score` is above a cutoff.

    Each row is decided alone, so a limit holds in other rows only as far as they are like the
    population that it was learned for.

    Attributes
    ----------
    cutoff : float
        It is 0 unless a limit binds.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=ct.Ranking())
    >>> res.policy
    treat if the modelled benefit is above 0
    where the model reads x1, x2
    """

    _kind = "ranking"
    features: tuple[Feature, ...]
    _model: BenefitModel
    _prices: tuple[Price, ...]
    _per_cost: bool = False
    cutoff: float = 0.0
    arms: tuple[Label, ...] | None = None
    _caveats: tuple[str, ...] = ()

    def __str__(self) -> str:
        what = "the modelled benefit"
        if any(price != 0 for price in self._prices):
            what += ", net of cost and for each unit of it," if self._per_cost else ", net of cost,"
        rule = f"treat if {what} is above {general(self.cutoff)}"
        if self.arms is not None:
            rule = (
                f"give the best arm if {what} is above {general(self.cutoff)}, else {self.arms[0]}"
            )
        names = [feature.name for feature in self._model.features]
        read = ", ".join(names) if len(names) <= 12 else f"{len(names)} columns"
        return f"{rule}\nwhere the model reads {read or 'no column'}"

    def notes(self) -> tuple[str, ...]:
        return self._caveats

    def score(self, rows: Table | ArrayLike, arm: Label | None = None) -> np.ndarray:
        """Each row's priority: its modelled benefit, net of cost.

        Larger is better, whichever way the outcome goes. Under `spend` it is that benefit for each
        unit of cost, and so infinite where treatment is free.

        Parameters
        ----------
        rows : table or array
            As for `predict`.
        arm : label, optional
            With more than two arms, one to score against the control. The default is each row's
            highest score.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=ct.Ranking())
        >>> res.policy.score({"x1": [-2, 2], "x2": [0, 0]}) > 0
        array([False,  True])
        """
        scores = _ratio(*self._terms(self._read(rows)))
        self._warn_of_caution()
        if arm is None:
            return scores.max(axis=1)
        others = (1,) if self.arms is None else self.arms[1:]
        if (position := position_of(arm, others)) is None:
            raise DataError(f"arm must be one of {listing(others, 20)}, not {arm!r}.")
        return scores[:, position]

    def decide(self, table: pd.DataFrame) -> Ints:
        return _choose(*self._terms(table), self.cutoff)

    def _terms(self, table: pd.DataFrame) -> tuple[Floats, Floats]:
        """(rows, arms - 1) each arm's net benefit, and what it uses of a limit."""
        costs = costs_in(table, self._prices)
        extra = costs[:, 1:] - costs[:, :1]
        if self._per_cost and (extra < 0).any():
            raise DataError(
                "This ranking is by benefit for the cost, so no arm may cost less than the "
                f"control. One does in {(extra < 0).any(axis=1).sum():,} rows. Check the costs."
            )
        return self._model.means(table) - extra, extra if self._per_cost else np.ones_like(extra)

    def _version(self) -> int:
        return 3

    def _to_json(self) -> dict[str, Any]:
        body = {"costs": list(self._prices), "per_cost": self._per_cost, "cutoff": self.cutoff}
        return body | {"notes": list(self._caveats), "model": self._model.to_json()}

    @classmethod
    def _from_json(cls, features: tuple[Feature, ...], body: dict[str, Any]) -> Self:
        model = BenefitModel.from_json(body["model"], features, body["n_arms"])
        prices = tuple(c if isinstance(c, str) else float(finite(c, ())) for c in body["costs"])
        numeric = {feature.name for feature in features if feature.levels is None}
        if len(prices) != body["n_arms"] or not set(cost_columns(prices)) <= numeric:
            raise ValueError("each arm needs one cost, as a number or a listed column")
        cutoff, notes = float(finite(body["cutoff"], ())), tuple(map(str, body["notes"]))
        return cls(features, model, prices, body["per_cost"] is True, cutoff, None, notes)


@dataclass(frozen=True)
class Ranking(PolicyClass[RankingPolicy]):
    """Treat in order of modelled benefit, while it is positive and the means last.

    The model is the one that `transport`'s `benefit=` names. A ranking cannot be read like a tree,
    but it gains more where many columns bear on the effect. With more than two arms, a row gets
    the arm with the largest benefit once the limit has been priced in.

    Parameters
    ----------
    budget : float, optional
        The largest share of the population to treat.
    spend : float, optional
        The largest mean cost for each member of the population, in place of `budget`. The order is
        then by benefit for each unit of cost.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> ranking = ct.Ranking(budget=0.25)
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=ranking)
    >>> float(res.policy.predict(data[data.g == 0]).mean())
    0.25
    """

    budget: float | None = None
    spend: float | None = None
    features: None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        check_limits(self.budget, self.spend, "ranking")

    def learn(self, problem: Problem) -> RankingPolicy:
        if (source := problem.benefit) is None:
            table, prices = problem.table, _prices_in(problem)
            model = fit_built_in(Evidence(problem._pseudo_outcomes(), table)).model
        else:
            require_costs(source.learner.sample, "Ranking")
            model, prices = source.learner.model(source), source.learner.sample.prices
            names = [*(feature.name for feature in model.features), *cost_columns(prices)]
            table = source.table(list(dict.fromkeys(names)))
        features = tuple(Feature.of(column) for _, column in table.items())
        policy = RankingPolicy(features, model, prices, self.spend is not None, 0.0, problem.labels)
        if self.spend is not None:
            room = spending_room(problem.cost, problem.mass, self.spend)[0]
        elif self.budget is not None:
            room = self.budget * problem.mass.sum()
        else:
            return policy
        members = problem.mass > 0
        cutoff, used = _cutoff(*policy._terms(table[members]), problem.mass[members], room)
        caveats = []
        if cutoff > 0 and used < _MOSTLY_USED * room:
            caveats.append(
                f"The ranking uses only {share_words(used / room)} of the "
                f"{self._constraints[0].name}, since the next in line have the same score and "
                "cannot all be treated. Share the rest among them by lottery."
            )
        return replace(policy, cutoff=cutoff, _caveats=tuple(caveats))

    def title(self) -> str:
        return "ranking by benefit"

    _noun = "ranking"
    _is_maximizer = False
    _reads_rewards = False
    _reads_benefit = True

    def _learn_denoised(self, problem: Problem, denoised: Denoised) -> tuple[Policy, float]:
        return self.learn(problem), 0.0

    def _report(self, policy: Policy) -> None:
        for note in policy.notes():
            warn(note)


def _prices_in(problem: Problem) -> tuple[Price, ...]:
    """Each arm's cost as a number or a column, so that new rows have one too."""
    prices: list[Price] = []
    for cost in (problem.rewards * 0 if problem.cost is None else problem.cost).T:
        same = (str(name) for name, column in problem.table.items() if np.array_equal(column, cost))
        if (price := next(same, None) if np.ptp(cost) else float(cost[0])) is None:
            raise DataError(
                "A ranking needs the cost of each new row, so a cost that differs by row must be "
                "among the columns of X. Add it there."
            )
        prices.append(price)
    return tuple(prices)


def _ratio(benefit: Floats, usage: Floats) -> Floats:
    return np.divide(benefit, usage, out=np.where(benefit > 0, np.inf, -np.inf), where=usage > 0)


def _choose(benefit: Floats, usage: Floats, cutoff: float) -> Ints:
    """Each row's best arm, when a unit of the limit has this price."""
    surplus = benefit - cutoff * usage
    return (surplus.argmax(axis=1) + 1) * (surplus.max(axis=1) > 0)


def _cutoff(benefit: Floats, usage: Floats, mass: Floats, room: float) -> tuple[float, float]:
    """The least price at which the choices fit in the room, and how much they then use."""
    by_arm, rows = np.pad(usage, ((0, 0), (1, 0))) * mass[:, None], np.arange(len(mass))

    def used(price: float) -> float:
        return float(by_arm[rows, _choose(benefit, usage, price)].sum())

    if used(0.0) <= (room := room * (1 + 1e-12)):
        return 0.0, used(0.0)
    low, high = 0.0, float(_ratio(benefit, usage)[usage > 0].max())
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if used(middle) <= room else (middle, high)
    high *= 1 + 1e-10  # Rounding must not bring in those who stand exactly at the cutoff.
    return high, used(high)
