"""Constraints, held-out scores and derived estimates take users that the package does not have."""

from dataclasses import dataclass

import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._inference.derived import delta_method
from causaltransfer._inference.honest.held_out import PartLearner
from causaltransfer._policies.constraints import Budget, SpendingLimit, untargeted
from tests.support import assert_same, fit, quietly, words


def test_any_class_with_a_constraint_is_judged_within_it(data):
    class Own(ct.PolicyClass):
        _constraints = (Budget(0.2),)

        def learn(self, problem):
            return ct.Threshold(budget=0.2).learn(problem)

    own, built_in = (
        quietly(fit, data, policy=p, orders=2) for p in (Own(), ct.Threshold(budget=0.2))
    )
    assert_same(own, built_in)
    assert "gain_vs_lottery" in own.params and "a budget of 20%" in words(own)
    assert own.recommendation.policy.predict(data[data.g == 0]).mean() <= 0.2


def test_the_rivals_are_the_corners_of_what_is_allowed():
    costs, mass = np.array([[0, 0.1, 0.5]]), np.ones(1)
    corners = [[1, 0, 0], [0, 1, 0], [0.4, 0, 0.6], [0, 0.5, 0.5]]
    np.testing.assert_allclose(untargeted([SpendingLimit(0.3)], costs, mass), corners)
    both = np.array(untargeted([SpendingLimit(0.3), Budget(0.8)], costs, mass))
    assert (both @ costs[0] <= 0.3 + 1e-9).all() and (both[:, 0] >= 0.2 - 1e-9).all()
    assert np.isclose(both, [0.2, 0.25, 0.55]).all(axis=1).any()  # where the two limits meet


def test_held_out_scores_can_be_numbers_and_come_from_earlier_blocks_alone(data, clean):
    @dataclass(frozen=True, eq=False)
    class MeanOutcome(PartLearner):
        unscored = np.float64("nan")

        def on_part(self, rows, predictions, n_jobs):
            return data.y[rows].mean()

        def score(self, model, rows):
            return np.full(rows.sum(), model)

    blocks = clean._fitted.trainer.blocks
    scores, block = blocks.hold_out(MeanOutcome(clean._evaluator)).by_order[0], blocks.of_order(0)
    np.testing.assert_allclose(scores, [data.y[block < k].mean() for k in block])


@pytest.mark.parametrize("cov_type", ["eif", "robust"])
def test_a_derived_estimate_has_the_variance_of_its_linear_part(data, cov_type):
    res = quietly(fit, data, cov_type=cov_type)
    product = delta_method(
        res._evaluator, res._evaluator.arm_queries, lambda m: (m[:1] * m[1:], m[None, ::-1])
    )
    means, cov = res.params.to_numpy()[:2], res.cov_params().to_numpy()[:2, :2]
    assert product.values[0] == pytest.approx(means.prod())
    assert product.cov[0, 0] == pytest.approx(means[::-1] @ cov @ means[::-1])
