"""Inference, written once: any queries in, their estimates and covariance out."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._arguments import Arguments
from .._estimator.rewards import Rewards
from .._estimator.sample import Sample
from .._estimator.shift import Shift
from .._fitting.cross_fitting import Fit, Plan
from .._notes import issue
from .._outcomes.regression import OutcomeRegression
from .._parallel import one_thread
from .._types import Floats
from .covariance.bootstrap import Bootstrap
from .covariance.efficiency import EfficiencyBound, Sandwich
from .covariance.nuisance_influence import derivatives_of
from .covariance.robust import Robust
from .estimate import Estimates
from .query import Query, estimate_with_influence, picks_of, values_of

_KINDS = {"eif": EfficiencyBound, "sandwich": Sandwich, "robust": Robust, "bootstrap": Bootstrap}


@dataclass(frozen=True, eq=False)
class Evaluator:
    """The fitted nuisances, one set for each repeat, and the arguments that inference follows."""

    sample: Sample
    plan: Plan
    fits: tuple[Fit, ...]
    arguments: Arguments

    @property
    def estimator(self) -> str:
        return self.arguments.estimator

    @cached_property
    def rewards(self) -> list[Rewards]:
        return [
            Rewards(self.sample, fit.predictions, self.arguments.normalize) for fit in self.fits
        ]

    @cached_property
    def predictions(self) -> dict[str, Floats]:
        """The nuisances, averaged over the repeats."""
        first, *others = (fit.predictions for fit in self.fits)
        if not others:
            return first
        return {
            name: sum((o[name] for o in others), first[name]) / len(self.fits) for name in first
        }

    @property
    def mean_rewards(self) -> Rewards:
        """The rewards that the averaged nuisances give."""
        if len(self.fits) == 1:
            return self.rewards[0]
        return Rewards(self.sample, self.predictions, self.arguments.normalize)

    @cached_property
    def kinds(self) -> dict[str, EfficiencyBound]:
        """Each kind of covariance, by its name in `cov_type`."""
        parts = self.sample, self.plan, self.fits, self.rewards, self.arguments
        return {name: kind(*parts) for name, kind in _KINDS.items()}

    @property
    def mean_model(self) -> OutcomeRegression:
        """The outcome's regression on what the target records, which a plug-in rule follows."""
        return cast(OutcomeRegression, self.plan.nuisances[self.sample.score.mean_name])

    @property
    def arm_queries(self) -> list[Query]:
        """The value of giving each arm to everyone."""
        arms = len(self.sample.arms)
        return [Query(picks_of(arm, arms), self.estimator) for arm in range(arms)]

    def reward_table(self, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards. The sum of a policy's picks over the sum of the mass is its value."""
        first, *others = (each.table(self.estimator, shift) for each in self.rewards)
        return sum(others, first) / len(self.fits) if others else first

    def cov_type(self, estimator: str | None = None) -> str:
        """The `cov_type` that was asked for, or the next one that applies to the estimator."""
        asked, estimator = self.arguments.cov_type, estimator or self.estimator
        if asked == "bootstrap" or (asked == "eif" and estimator == "se"):
            return asked
        # Only SE is free of its learners' estimation errors to first order.
        if self.plan.has_learner(estimator) and (asked, estimator) != ("robust", "se"):
            return "bootstrap"
        return "sandwich" if asked == "eif" else asked

    @one_thread()
    def values(self, queries: Sequence[Query]) -> Floats:
        """The (k,) estimates alone."""
        return np.mean([values_of(rewards, queries) for rewards in self.rewards], axis=0)

    def estimate(
        self, queries: Sequence[Query], cov_type: str | None = None, *, quiet: bool = False
    ) -> Estimates:
        """The estimates and their covariance, under the analysis's `cov_type` unless one is given.

        Notes
        -----
        Over the r repeats of cross-fitting, the estimate is the mean of the theta_j, and its
        covariance

            sum_j [V_j + F_j + (theta_j - theta)(theta_j - theta)'] / r.

        V_j is the design's covariance of the influence values, for which the bootstrap has its own,
        and F_j is that of any outside figures. An honest value adds the part that `average_orders`
        explains.
        """
        cov_type = cov_type or self.cov_type(queries[0].estimator)
        kind, repeats = self.kinds[cov_type], len(self.fits)
        figures, cov = [], np.zeros((len(queries),) * 2)
        for repeat in range(repeats):
            with one_thread():
                found = kind.linearize(repeat, queries)
            figures.append((found.values, found.df, found.trials))
            cov += self.covariance(found.influence) / repeats
            if repeat == 0:
                influence = found.influence
            else:
                influence += (found.influence - influence) / (repeat + 1)
        cov, notes = kind.covariance(queries, cov)
        for repeat in range(repeats):
            if in_figures := self.figure_derivatives(queries, repeat):
                cov += self.sample.population.figure_covariance(in_figures, len(queries)) / repeats
        issue([] if quiet else notes)
        values, df, trials = np.mean(figures, axis=0)
        spread = np.array(figures)[:, 0] - values
        cov = cov + spread.T @ spread / repeats
        if averaged := [k for k, query in enumerate(queries) if query.order_picks is not None]:
            cov[np.ix_(averaged, averaged)] += self._between_orders([queries[k] for k in averaged])
        return Estimates(values, cov, influence, cov_type, df, notes, trials)

    def has_second_opinion(self, cov_type: str) -> bool:
        """Whether errors of this kind are checked against the robust ones."""
        return cov_type in ("eif", "sandwich")

    def checked(self, queries: Sequence[Query], found: Estimates) -> Estimates:
        """The queries' estimates, with the robust ones beside them where those can differ."""
        if not self.has_second_opinion(found.cov_type):
            return found
        robust = self.estimate(queries, "robust", quiet=True).without_influence()
        return replace(found, robust=robust)

    def report(
        self, queries: Sequence[Query], cov_type: str | None = None, *, quiet: bool = False
    ) -> Estimates:
        """`estimate` for intervals that a user will see, each of which must be `checked`."""
        return self.checked(queries, self.estimate(queries, cov_type, quiet=quiet))

    def figure_derivatives(self, queries: Sequence[Query], repeat: int = 0) -> dict[str, Floats]:
        """The estimates' derivatives in each outside figure that the population rests on."""
        in_predictions = functools.partial(derivatives_of, self.rewards[repeat], queries)
        return self.sample.population.figure_derivatives(
            self.plan, self.fits[repeat], in_predictions
        )

    def _between_orders(self, queries: Sequence[Query]) -> Floats:
        """What averaging over orders adds to the covariance. A value and its gains share it."""
        keys = [(id(query.order_picks), query.shift) for query in queries]
        distinct = dict(zip(keys, queries, strict=True))
        departures = [Query(q.order_picks, "se", q.rows, q.shift) for q in distinct.values()]  # type: ignore[arg-type]
        place = [list(distinct).index(key) for key in keys]
        return self.covariance(estimate_with_influence(self.rewards[0], departures)[1])[
            np.ix_(place, place)
        ]

    @one_thread()
    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values."""
        return self.sample.design.covariance(influence)
