"""The generalization bound of the paper's Theorem 3."""

from __future__ import annotations

import math

import numpy as np

from .._estimator.rewards import ChunkRewards
from .._exceptions import check_share
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._parallel import one_thread


@one_thread()
def generalization_bound(evaluator: Evaluator, decision: Decision | None, eta: float) -> float:
    """The paper's B(D0, D1, eta, Pi). A rule that was given is a class of one.

    Notes
    -----
    B**2 = log(2 |Pi| / eta) / 2 * sum_i (v_i r_i / sum_j M_j)**2 over the source rows, where r is a
    row's residual, v its full weight in its own arm, and M the mass.

    References
    ----------
    Liu, Yang, Tian, Guo and Wu (2025), Optimal policy adaptation under covariate shift, Theorem 3.
    """
    check_share("eta", eta)
    sample, log_size = evaluator.sample, 0.0
    if decision is not None and (searched := decision.policy_class) is not None:
        searched = searched.for_arms(sample.arms.policy_labels)
        log_size = searched.log_size(sample.features(searched.columns(sample.covariates)))
    squares = [
        sum(map(_squared_residuals, rewards.chunks())) / rewards.mass.sum() ** 2
        for rewards in evaluator.rewards
    ]
    return math.sqrt((log_size + math.log(2 / eta)) / 2 * np.mean(squares))


def _squared_residuals(chunk: ChunkRewards) -> float:
    """The sum of the squares of the weighted residuals."""
    weights = sum(map(chunk.arm_weights, range(len(chunk.sample.arms))))
    weighted = weights * chunk.residual
    return float(weighted @ weighted)
