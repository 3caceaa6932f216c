"""The generalization bound of the paper's Theorem 3."""

from __future__ import annotations

import math

import numpy as np

from .._errors import check_share
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._parallel import one_thread
from .._rewards.carrying import CarriedScores


@one_thread()
def generalization_bound(evaluator: Evaluator, decision: Decision | None, eta: float) -> float:
    """B(D0, D1, eta, Pi), summed over the source rows. A rule that was given is a class of one."""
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


def _squared_residuals(chunk: CarriedScores) -> float:
    """The sum of the squares of the weighted residuals."""
    weights = sum(map(chunk.arm_weights, range(len(chunk.sample.arms))))
    weighted = weights * chunk.study.residual
    return float(weighted @ weighted)
