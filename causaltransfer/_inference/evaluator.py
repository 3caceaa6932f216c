"""Inference, written once: any queries in, their estimates and covariance out."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.sample import Sample
from .._errors import warn
from .._nuisance.fit import NUISANCES, Fit
from .._nuisance.plan import ROLES, Plan
from .._parallel import one_thread
from .._rewards.carrying import ROLES_USED, Rewards
from .._rewards.shift import Shift
from .._types import Floats
from .errors.bootstrap import Bootstrap
from .errors.sandwich import model_influence
from .estimate import Estimates
from .query import Query, solve

COV_TYPES = ("eif", "sandwich", "bootstrap")


@dataclass(frozen=True, eq=False)
class Evaluator:
    """The fitted nuisances, one set for each repeat, and the choices that inference needs."""

    sample: Sample
    plan: Plan
    fits: tuple[Fit, ...]
    estimator: str
    cov_type: str
    normalize: bool
    draws: int
    seed: int
    n_jobs: int | None

    @cached_property
    def rewards(self) -> list[Rewards]:
        return [Rewards(self.sample, fit.predictions, self.normalize) for fit in self.fits]

    @cached_property
    def predictions(self) -> dict[str, Floats]:
        """The nuisances, averaged over the repeats."""
        if len(self.fits) == 1:
            return self.fits[0].predictions
        return {name: np.mean([f.predictions[name] for f in self.fits], 0) for name in NUISANCES}

    @cached_property
    def bootstrap(self) -> Bootstrap:
        labels = self.fits[0].labels
        return Bootstrap(self.sample, self.plan, labels, self.normalize, self.draws, self.seed)

    def scores(self, shift: Shift | None = None) -> Floats:
        """(n, arms) rewards whose picks have a policy's value as their mean."""
        tables = [np.column_stack(each.table(self.estimator, shift)) for each in self.rewards]
        return sum(tables[1:], tables[0]) / (len(tables) * self.sample.mass.mean())

    def error_type(self, estimator: str) -> str:
        """The kind of error that was asked for, or the next one that applies to the estimator."""
        if self.cov_type == "bootstrap" or (self.cov_type == "eif" and estimator == "se"):
            return self.cov_type
        return "bootstrap" if self.plan.is_learner(*ROLES_USED[estimator]) else "sandwich"

    def estimate(
        self, queries: Sequence[Query], cov_type: str | None = None, *, quiet: bool = False
    ) -> Estimates:
        """The mean over the repeats. The spread between them is added to the covariance."""
        cov_type = cov_type or self.error_type(queries[0].estimator)
        values, cov, cautions = [], np.zeros((len(queries),) * 2), list[str]()
        for repeat in range(len(self.fits)):
            estimates, part = self.linearize(repeat, queries, ROLES * (cov_type == "sandwich"))
            values.append(estimates)
            cov += self.covariance(part) / len(self.fits)
            if repeat == 0:
                influence = part
            else:
                influence += (part - influence) / (repeat + 1)
        if cov_type == "bootstrap":
            cov, cautions = self.bootstrap.covariance(queries, self.n_jobs)
        for caution in [] if quiet else cautions:
            warn(caution)
        spread = values - np.mean(values, axis=0)
        cov = cov + spread.T @ spread / len(values)
        return Estimates(np.mean(values, axis=0), cov, influence, cov_type, cautions)

    @one_thread()
    def linearize(
        self, repeat: int, queries: Sequence[Query], roles: Collection[str]
    ) -> tuple[Floats, Floats]:
        """One repeat's estimates, and influence values that count the formula models in `roles`."""
        rewards = self.rewards[repeat]
        values, influence = solve(rewards, queries)
        if roles:
            influence += model_influence(rewards, self.plan, self.fits[repeat], queries, roles)
        return values, influence

    @one_thread()
    def covariance(self, influence: Floats) -> Floats:
        """The (k, k) covariance of the means of (k, n) influence values."""
        cluster, correction = self.sample.cluster, 1.0
        if cluster is not None:
            influence = np.array([np.bincount(cluster, row) for row in influence])
            correction = influence.shape[1] / (influence.shape[1] - 1)
        return influence @ influence.T * (correction / self.sample.n**2)
