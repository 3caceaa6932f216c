from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, study, words


@dataclass(frozen=True)
class Recording(ct.Rules):
    """Keeps the rewards of every problem that it is asked to solve."""

    seen: list = None

    def learn(self, problem):
        self.seen.append(problem.rewards)
        return super().learn(problem)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"folds": 3, "normalize": True},
        {"outcome": RandomForestRegressor(3)},
        {"outcome": "auto"},
    ],
)
@few_rows
def test_no_outcome_of_a_scored_block_reaches_its_policy(options):
    data = study().assign(x=lambda d: d.x + np.linspace(0, 1e-3, len(d)))
    before, after = Recording([0, 1], []), Recording([0, 1], [])
    options = options | {"orders": 1}
    blocks = fit(data, policy=before, **options)._fitted.trainer.blocks.of_order(0)
    fit(data.assign(y=data.y + 50 * (blocks == 3) * data.a), policy=after, **options)
    unchanged = [np.array_equal(*pair) for pair in zip(before.seen, after.seen, strict=True)]
    assert unchanged == [False, True, True, True, False]  # all rows, then for blocks 1 to 4


def test_honest_value_is_the_mean_of_the_held_out_picks(data):
    learned = fit(data, policy=ct.Tree(), orders=1)
    blocks, picks = learned._fitted.trainer.blocks.of_order(0), []
    for block, policy in enumerate(learned._decision.held_out.policies, start=1):
        rows = blocks == block
        picks += list(learned.scores.to_numpy()[rows, policy.predict(data[rows])])
    share = (data.g == 0).mean() / (data.g[blocks > 0] == 0).mean()
    assert learned.params["policy"] == pytest.approx(np.mean(picks) * share)


def test_noise_gives_an_in_sample_gain_and_no_honest_one():
    honest, naive = [], []
    for seed in range(25):
        sim = ct.datasets.good_overlap(400, 400, effect=0, seed=seed)
        res = quietly(fit, sim.data, sim.formula, policy=ct.Tree(), orders=5)
        honest.append(res.tvalues["gain_vs_none"])
        gain = res.compare(res.policy, 0)
        naive.append(gain.value / gain.std_err)
    assert abs(np.mean(honest)) < 0.6 and np.mean(naive) > 2


def test_in_sample_values_are_labelled(learned):
    assert "optimistic" in repr(learned.evaluate(learned.policy))
    assert not learned.evaluate("x > 0").optimistic
    assert set(learned.leaf_effects().basis) == {"in-sample, optimistic"}
    assert f"in-sample value, {learned.evaluate(learned.policy).value:.3f}, is optim" in words(
        learned
    )


def test_learn_equals_a_fresh_call(data, clean, learned):
    again = clean.learn(ct.Tree())
    assert_same(again, learned)
    assert str(again.refit().policy) == str(learned.policy)


def test_without_the_honest_value_there_are_no_policy_terms(data, learned):
    res = fit(data, policy=ct.Tree(), honest=False)
    assert list(res.params.index) == ["treat_none", "treat_all", "ate"]
    assert str(res.policy) == str(learned.policy) and "not computed" in words(res)


def test_classes_are_compared_on_the_same_blocks(clean, learned):
    table = clean.compare_classes([ct.Tree(), ct.Threshold(), ct.PlugIn()])
    assert table.estimate.iloc[0] == learned.params["policy"]
    assert table.estimate.iloc[2] == clean.learn(ct.PlugIn()).params["policy"]
    np.testing.assert_allclose(table.vs_first, table.estimate - table.estimate.iloc[0], atol=1e-12)
    assert 0 < table.vs_first_std_err.iloc[1] < table.std_err.iloc[1]


def test_minimizing_is_maximizing_the_negative(data):
    options = {"policy": ct.Tree(), "cost": 0.2}
    low = quietly(fit, data, maximize=False, **options)
    high = quietly(fit, data.assign(y=-data.y), **options)
    assert str(low.policy) == str(high.policy)
    np.testing.assert_allclose(low.params, -high.params)
    assert "beats treating everyone" in words(low) and low.params["gain_vs_all"] < 0


def test_cost_and_budget(data, clean):
    priced = fit(data.assign(price=np.where(data.g, np.nan, data.age / 100)), cost="price")
    assert priced.params["ate"] == pytest.approx(
        clean.params["ate"] - data.age[data.g == 0].mean() / 100
    )
    assert not fit(data, cost=50, policy=ct.Tree()).policy.predict(data).any()
    heavy = data.assign(w=np.exp(data.x))
    policy, target = (
        quietly(fit, heavy, weights="w", policy=ct.Tree(budget=0.3)).policy,
        heavy[data.g == 0],
    )
    assert 0.2 < np.average(policy.predict(target), weights=target.w) <= 0.3


def test_a_learned_policy_given_back_as_a_rule_stays_optimistic(data, learned):
    with pytest.warns(ct.CausalTransferWarning, match="in-sample and optimistic"):
        res = fit(data, policy=learned.policy)
    assert "no evidence" in words(res) and "beats" not in words(res)
    assert "optimistic" in words(ct.side_by_side([res]))
    with pytest.raises(ct.DataError, match="learned on these outcomes"):
        learned.learn(ct.Rules([0, learned.policy]))
    assert fit(study(seed=1), policy=learned.policy).notes == ()


def test_a_constant_best_policy_is_called_that(data):
    assert "best tree treats no one" in words(fit(data, cost=50, policy=ct.Tree()))


def test_a_saved_policy_remembers_its_outcomes(data, learned, tmp_path):
    learned.policy.save(tmp_path / "policy.json")
    assert fit(data).evaluate(ct.load_policy(tmp_path / "policy.json")).optimistic
