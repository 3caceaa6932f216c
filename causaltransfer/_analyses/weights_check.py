"""A test of whether each arm, once weighted, has the population's means of the covariates.

If the weights are right, then sum((weight - mass) * h(X) * z) has mean zero for every term z and
every function h. Choosing h to cap the weights leaves sums of bounded values, whose variance can be
estimated however heavy the weights' tail. That variance treats the weights as known. Fitting them
can only improve the balance, so the test errs on the side of passing, and needs no model's form.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._chunks import chunks
from .._data.sampling import kish_size
from .._estimator.rewards import Rewards
from .._fitting.cross_fitting import Plan
from .._inference.covariance.nuisance_influence import score_terms
from .._inference.estimate import wald_statistic
from .._models.glm import pseudo_inverse
from .._types import Floats, Ints

CAPPED = 0.2
"""The share of each arm's rows whose weights are capped."""
_EXACT = 1e-7


def imbalance_statistic(plan: Plan, rewards: Rewards) -> tuple[float, int]:
    """A chi-squared statistic and its degrees of freedom, which are 0 for exact balance."""
    terms, sides, exact = SharedTerms.of(plan, rewards), [], True
    for arm, weights in enumerate(rewards.arm_weights()):
        level, excess = _standard(rewards.whole.mean("se", arm)), weights - rewards.mass
        exact = exact and _is_balanced(terms, level, excess / rewards.mass.sum())
        excess *= damping(guess_log_weights(terms, weights), weights)
        sides.append((level, excess))
    if exact:
        return np.nan, 0
    gap, cov = np.zeros(1), np.zeros(1)
    for totals in _unit_totals(rewards, terms, sides):
        gap, cov = gap + totals.sum(axis=1), cov + totals @ totals.T
    return wald_statistic(gap, cov, 1e-10)


def second_order_share(plan: Plan, rewards: Rewards) -> float:
    """A bound on the variance that fitting adds to an imbalance, over that with known weights.

    It is of the order of a score's coefficients for each effective unit of an arm.
    """
    units = min(map(kish_size, rewards.sample.design.totals(rewards.arm_weights())))
    return min(2 * (score_terms(plan) + 1) / units, 1.0)


@dataclass(frozen=True, eq=False)
class SharedTerms:
    """A constant, and the terms of every model that predicts for both samples: q in all."""

    matrices: list[Floats]

    @classmethod
    def of(cls, plan: Plan, rewards: Rewards) -> SharedTerms:
        designs = {
            id(each.model.design): each.model.design
            for name, each in plan.nuisances.items()
            if each.model is not None and np.isfinite(rewards.predictions[name]).all()
        }
        matrices = [matrix for design in designs.values() for matrix in design.basis.matrices]
        return cls([np.broadcast_to(1.0, (rewards.sample.n, 1)), *matrices])

    def at(self, rows: Ints) -> Floats:
        """(rows, q)"""
        constant, *others = self.matrices
        return np.hstack([constant[: len(rows)], *(each.take(rows, axis=0) for each in others)])

    def times(self, coef: Floats) -> Floats:
        """(n,) the terms times (q,) coefficients."""
        ends = np.cumsum([matrix.shape[1] for matrix in self.matrices])
        total = np.full(len(self.matrices[0]), coef[0])
        for matrix, own in zip(self.matrices[1:], np.split(coef, ends)[1:], strict=False):
            total += matrix @ own
        return total


def _is_balanced(terms: SharedTerms, level: Floats, excess: Floats) -> bool:
    return all((np.abs(excess @ each) < _EXACT).all() for each in [level, *terms.matrices])


def _standard(values: Floats) -> Floats:
    """With mean 0 and variance 1, or all 0 where they differ by rounding alone."""
    spread = values.std()
    return (values - values.mean()) / (spread if spread > 1e-10 * np.abs(values).max() else np.inf)


def guess_log_weights(terms: SharedTerms, weights: Floats) -> Floats:
    """(n,) the log of the weight that each row would have if it had one.

    It is a log-linear fit, which serves target rows and any kind of weights.
    """
    rows, gram, moments = np.flatnonzero(weights > 0), np.zeros(1), np.zeros(1)
    for chunk in chunks(len(rows)):
        inputs = terms.at(rows[chunk])
        gram, moments = gram + inputs.T @ inputs, moments + np.log(weights[rows[chunk]]) @ inputs
    return terms.times(pseudo_inverse(gram) @ moments)


def damping(guess: Floats, weights: Floats) -> Floats:
    """(n,) h: a cap over the weight that is guessed for a row, and at most 1."""
    logs = np.minimum(np.quantile(guess[weights > 0], 1 - CAPPED) - guess, 0.0)
    return np.exp(logs, out=logs)


def _unit_totals(
    rewards: Rewards, terms: SharedTerms, sides: list[tuple[Floats, Floats]]
) -> Iterator[Floats]:
    """Each unit's part of every arm's imbalances, as (imbalances, units) in blocks of units.

    They are not centred, not even in strata, which keeps the statistic sound with few units.
    """
    design, columns = rewards.sample.design, [c for matrix in terms.matrices for c in matrix.T]
    if design.cluster is not None:
        products = (term * excess for level, excess in sides for term in (*columns, level))
        yield np.array([np.bincount(design.cluster, each) for each in products])
        return
    for rows in chunks(rewards.sample.n):
        shared = np.vstack([matrix[rows].T for matrix in terms.matrices])
        totals = np.empty((len(sides), len(shared) + 1, shared.shape[1]))
        for of_arm, (level, excess) in zip(totals, sides, strict=True):
            np.multiply(shared, excess[rows], out=of_arm[:-1])
            np.multiply(level[rows], excess[rows], out=of_arm[-1])
        yield totals.reshape(-1, shared.shape[1])
