"""Inference, written once: any queries in, their estimates and covariance out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arguments import Arguments
from .._data.sample import Sample
from .._errors import warn
from .._nuisance.fit import Fit
from .._nuisance.plan import Plan
from .._parallel import one_thread
from .._rewards.rewards import Rewards
from .._rewards.shift import Shift
from .._types import Floats
from .errors.bootstrap import Bootstrap
from .errors.efficiency import EfficiencyBound
from .errors.published import margins_covariance
from .errors.robust import Robust
from .errors.sandwich import Sandwich
from .estimate import Estimates
from .query import Query, solve, values_of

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
        """Each kind of error, by its name in `cov_type`."""
        parts = self.sample, self.plan, self.fits, self.rewards, self.arguments
        return {name: kind(*parts) for name, kind in _KINDS.items()}

    def reward_table(self, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards. The sum of a policy's picks over the sum of the mass is its value."""
        first, *others = (each.table(self.estimator, shift) for each in self.rewards)
        return sum(others, first) / len(self.fits) if others else first

    def error_type(self, estimator: str | None = None) -> str:
        """The kind of error that was asked for, or the next one that applies to the estimator."""
        asked, estimator = self.arguments.cov_type, estimator or self.estimator
        if asked == "bootstrap" or (asked == "eif" and estimator == "se"):
            return asked
        # Only SE is free of its learners' errors to first order.
        if self.plan.has_learner(estimator) and (asked, estimator) != ("robust", "se"):
            return "bootstrap"
        return "robust" if asked == "robust" else "sandwich"

    @one_thread()
    def values(self, queries: Sequence[Query]) -> Floats:
        """The (k,) estimates alone."""
        return np.mean([values_of(rewards, queries) for rewards in self.rewards], axis=0)

    def estimate(
        self, queries: Sequence[Query], cov_type: str | None = None, *, quiet: bool = False
    ) -> Estimates:
        """The mean over the repeats. The spread between them is added to the covariance."""
        cov_type = cov_type or self.error_type(queries[0].estimator)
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
        cov, cautions = kind.covariance(queries, cov)
        for rewards, fit in zip(self.rewards, self.fits, strict=True):
            cov += margins_covariance(self.plan, rewards, fit, queries) / repeats
        for caution in [] if quiet else cautions:
            warn(caution)
        values, df, trials = np.mean(figures, axis=0)
        spread = np.array(figures)[:, 0] - values
        cov = cov + spread.T @ spread / repeats
        if jittery := [k for k, query in enumerate(queries) if query.jitter is not None]:
            cov[np.ix_(jittery, jittery)] += self._between_orders([queries[k] for k in jittery])
        return Estimates(values, cov, influence, cov_type, df, cautions, trials)

    def _between_orders(self, queries: Sequence[Query]) -> Floats:
        """What averaging over orders adds to the covariance. A value and its gains share it."""
        keys = [(id(query.jitter), query.shift) for query in queries]
        distinct = dict(zip(keys, queries, strict=True))
        departures = [Query(q.jitter, "se", q.rows, q.shift) for q in distinct.values()]  # type: ignore[arg-type]
        place = [list(distinct).index(key) for key in keys]
        return self.covariance(solve(self.rewards[0], departures)[1])[np.ix_(place, place)]

    @one_thread()
    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values."""
        return self.sample.design.covariance(influence)
