"""A test of whether each arm, once weighted, has the population's means of the covariates.

If the weights are right, then sum((weight - mass) * h(X) * z) has mean zero for every term z and
every function h. Choosing h to cap the weights leaves sums of bounded values, whose variance can be
estimated however heavy the weights' tail. That variance treats the weights as known. Fitting them
can only improve the balance, so the test errs on the side of passing, and needs no model's form.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._data.sampling import kish_size
from .._inference.errors.fitting import score_terms
from .._nuisance.models.glm import pseudo_inverse, weighted_gram
from .._nuisance.plan import Plan
from .._rewards.carrying import Rewards
from .._types import Floats

CAPPED = 0.2
"""The share of each arm's rows whose weights are capped."""
_EXACT = 1e-7
_BLOCK = 8192


def imbalance_statistic(plan: Plan, rewards: Rewards) -> tuple[float, int]:
    """A chi-squared statistic and its degrees of freedom, which are 0 for exact balance."""
    shared, sides, exact = _terms(plan, rewards), [], True
    for arm in range(len(rewards.sample.arms)):
        weights, level = rewards.arm_weights(arm), _standard(rewards.study.level("se", arm))
        excess = weights - rewards.mass
        gaps = np.append(excess @ shared, excess @ level) / rewards.mass.sum()
        exact = exact and bool(np.abs(gaps).max() < _EXACT)
        sides.append((level, excess * _damping(shared, weights)))
    if exact:
        return np.nan, 0
    gap, cov = 0.0, 0.0
    for totals in _unit_totals(rewards, shared, sides):
        gap, cov = gap + totals.sum(axis=1), cov + totals @ totals.T
    values, vectors = np.linalg.eigh(cov)
    live = values > 1e-10 * values.max()
    return float(((gap @ vectors[:, live]) ** 2 / values[live]).sum()), int(live.sum())


def second_order_share(plan: Plan, rewards: Rewards) -> float:
    """A bound on the variance that fitting adds to an imbalance, over that with known weights.

    It is of the order of a score's coefficients for each effective unit of an arm.
    """
    design, arms = rewards.sample.design, range(len(rewards.sample.arms))
    units = min(kish_size(design.totals(rewards.arm_weights(arm)[None])[0]) for arm in arms)
    return min(2 * (score_terms(plan) + 1) / units, 1.0)


def _terms(plan: Plan, rewards: Rewards) -> Floats:
    """(n, q) a constant, and the terms of every model that predicts for both samples."""
    designs = {
        id(each.model.design): each.model.design
        for name, each in plan.nuisances.items()
        if each.model is not None and np.isfinite(rewards.predictions[name]).all()
    }
    matrices = [matrix for design in designs.values() for matrix in design.basis.matrices]
    return np.hstack([np.ones((rewards.sample.n, 1)), *matrices])


def _standard(values: Floats) -> Floats:
    """With mean 0 and variance 1, or all 0 where they differ by rounding alone."""
    spread = values.std()
    return (values - values.mean()) / (spread if spread > 1e-10 * np.abs(values).max() else np.inf)


def _damping(terms: Floats, weights: Floats) -> Floats:
    """(n,) h: a cap over the weight that a row would have in this arm, and at most 1.

    That weight is guessed by a log-linear fit, which serves target rows and any kind of weights.
    """
    rows = np.flatnonzero(weights > 0)
    inputs = terms[rows]
    inverse = pseudo_inverse(weighted_gram(inputs, np.ones(len(rows))))
    guess = terms @ (inverse @ (np.log(weights[rows]) @ inputs))
    return np.exp(np.minimum(np.quantile(guess[rows], 1 - CAPPED) - guess, 0.0))


def _unit_totals(
    rewards: Rewards, shared: Floats, sides: list[tuple[Floats, Floats]]
) -> Iterator[Floats]:
    """Each unit's part of every arm's imbalances, as (imbalances, units) in blocks of units.

    They are not centred, not even in strata, which keeps the statistic sound with few units.
    """
    design = rewards.sample.design
    if design.cluster is not None:
        products = (term * excess for level, excess in sides for term in (*shared.T, level))
        yield np.array([np.bincount(design.cluster, each) for each in products])
        return
    for first in range(0, len(shared), _BLOCK):
        rows = slice(first, first + _BLOCK)
        yield np.vstack(
            [np.vstack([shared[rows].T, level[rows]]) * excess[rows] for level, excess in sides]
        )
