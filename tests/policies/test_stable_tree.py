import pickle
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer import Problem
from causaltransfer._estimator.shift import Shift
from causaltransfer._policies.pseudo_outcomes import plain_pseudo_outcomes, study_pseudo_outcomes
from tests.support import few_rows, fit, study


def people(n=1000, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["u", "v", "w"])
    return X.assign(site=rng.choice(list("abcdefg"), n)), 2 * rng.normal(size=n)


def rewards(gain):
    return np.column_stack([np.zeros(len(gain)), gain])


def test_a_constant_benefit_gets_no_split_and_a_step_gets_one():
    constant, step = [], []
    for seed in range(10):
        X, noise = people(seed=seed)
        constant.append(str(ct.StableTree().fit(X, rewards(0.3 + noise))))
        step.append(ct.StableTree().fit(X, rewards(0.6 * np.sign(X.v - 0.3) + noise)))
    assert constant.count("treat everyone") >= 9
    assert sum(tree.depth == 1 and tree.features[0].name == "v" for tree in step) >= 9


def test_it_loses_less_than_the_exact_tree_on_new_rows():
    def effect(X):
        return np.where(X.site.isin(["a", "d", "e"]) & (X.u > -0.5), 0.7, -0.3)

    new, losses = people(5000, 99)[0], np.zeros(2)
    for seed in range(12):
        X, noise = people(seed=seed)
        for i, cls in enumerate([ct.Tree(), ct.StableTree()]):
            chosen = cls.fit(X, rewards(effect(X) + noise)).predict(new)
            losses[i] += effect(new) @ ((effect(new) > 0) - chosen)
    assert losses[1] < 0.75 * losses[0]


def test_a_shape_that_the_model_lacks_is_still_found():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (2000, 4))
    parity = X[:, :3].sum(axis=1) % 2
    tree = ct.StableTree(3).fit(X, rewards(parity - 0.5 + rng.normal(size=2000)))
    np.testing.assert_array_equal(tree.predict(X), parity)


def test_the_gap_is_the_true_shortfall_and_survives_saving(tmp_path):
    X, noise = people()
    gain = np.sign(X.u) / 2 + noise
    stable, exact = (cls().fit(X, rewards(gain)) for cls in (ct.StableTree, ct.Tree))
    assert stable.gap == pytest.approx(np.mean(gain * (exact.predict(X) - stable.predict(X))))
    assert not stable.proven and "proven" not in str(stable) and stable.notes() == ()
    stable.save(tmp_path / "tree.json")
    assert ct.load_policy(tmp_path / "tree.json") == stable == pickle.loads(pickle.dumps(stable))
    assert ct.StableTree().fit(X, rewards(np.sign(X.u))).proven


@pytest.mark.parametrize("seed", range(12))
def test_options_combine_and_neither_order_nor_units_matter(seed):
    rng = np.random.default_rng(seed)
    n, count = rng.choice([40, 400]), rng.choice([2, 4])
    X = people(n, seed)[0].round(rng.choice([0, 9]))
    table = rng.normal(size=(n, count)) + np.outer(np.sign(X.u), np.arange(count))
    X = X.mask(rng.random(X.shape) < rng.choice([0, 0.1]))
    weights, arm, cost = rng.integers(0, 4, n), rng.integers(0, count, n), rng.random(n) / 2
    limit = [{}, {"budget": 0.3}, {"spend": 0.05}][seed % 3]
    cls = ct.StableTree(rng.choice([1, 2]), min_leaf=0.1, min_arm=rng.choice([0, 2]), **limit)
    tree = cls.fit(X, table, weights=weights, arm=arm, cost=cost, n_jobs=1)

    treated, leaves = tree.predict(X) > 0, tree.segments(X).index
    assert np.average(treated, weights=weights) <= limit.get("budget", 1) + 1e-9
    assert np.average(treated * cost, weights=weights) <= limit.get("spend", 1) + 1e-9
    assert np.bincount(leaves, weights).min() >= 0.1 * weights.sum() - 1e-9
    assert pd.crosstab(leaves, arm).min(axis=None) >= cls.min_arm

    order, unit = rng.permutation(n), 10.0 ** rng.choice([-150, 150])
    other = X.assign(u=X.u * 1e3 + 7)
    if "spend" in limit:
        cls = ct.StableTree(cls.depth, min_leaf=0.1, min_arm=cls.min_arm, spend=0.05 * unit)
    given = {"weights": weights[order] / 8, "arm": arm[order], "cost": unit * cost[order]}
    again = cls.fit(other.iloc[order, ::-1], -unit * table[order], maximize=False, **given)
    counted = weights > 0
    np.testing.assert_array_equal(again.predict(other)[counted], tree.predict(X)[counted])


@pytest.mark.parametrize(
    ("x", "gain", "expected"),
    [
        ([1], [1], [1]),
        ([1, 2, 3], [0, 0, 0], [0, 0, 0]),
        ([1, 2, 3], [2, 2, 2], [1, 1, 1]),
        ([5, 5, 5], [3, -1, -1], [1, 1, 1]),
        ([np.nan] * 3, [-3, 1, 1], [0, 0, 0]),
        ([np.nan, 1] * 20, [1, -1] * 20, [1, 0] * 20),
    ],
)
def test_degenerate_tables(x, gain, expected):
    assert ct.StableTree().fit(x, rewards(gain)).predict(x).tolist() == expected


def test_the_best_of_many_arms_is_found():
    X, _ = people(2000)
    best = np.where(X.u > 0, 2, X.v > 0)
    table = np.eye(3)[best] + 1.5 * np.random.default_rng(1).normal(size=(2000, 3))
    tree = ct.StableTree().fit(X, pd.DataFrame(table, columns=list("abc")))
    assert np.mean(tree.predict(X) == np.array(list("abc"))[best]) > 0.95


def test_a_known_cost_is_followed_without_any_evidence():
    X, noise = people()
    tree = ct.StableTree().fit(X, rewards(0.5 + noise), cost=1.0 * (X.w > 1))
    assert np.mean(tree.predict(X) == (X.w <= 1)) > 0.99


@few_rows
def test_copies_within_clusters_are_no_evidence():
    splits = {"g": 0, None: 0}
    for seed in range(4):
        data = study(200, 200, seed).assign(y=lambda d: d.y - d.a * (d.x - 0.3))
        data = data.loc[data.index.repeat(8)].rename_axis("unit").reset_index()
        for name, cluster in ("g", "unit"), (None, None):
            res = fit(data, policy=ct.StableTree(), cluster=cluster, honest=False)
            splits[name] += res.policy.depth > 0
    assert splits["g"] <= 1 < splits[None]


@pytest.mark.parametrize("formula", ["y ~ x + sex", "y ~ x"])
def test_a_modifier_that_the_tree_may_not_read_still_counts(formula):
    """The source is mostly men, who gain. The target is mostly women, who lose."""
    rng = np.random.default_rng(0)
    g = np.arange(2000) % 2
    sex, a = rng.random(2000) < np.where(g, 0.8, 0.3), rng.integers(0, 2, 2000)
    y = a * (sex - 0.5) + rng.normal(size=2000)
    data = pd.DataFrame({"x": rng.normal(size=2000), "sex": sex, "a": a, "y": y, "g": g})
    options = {"sampling": "sex", "honest": False, "policy": ct.StableTree(features=["x"])}
    assert str(fit(data, formula, **options).policy) == "treat no one"


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "direct"},
        {"estimator": "ipw"},
        {"population": "entire", "folds": 2, "repeats": 2},
    ],
)
def test_a_threshold_is_found_under_transport(options):
    data = study(1500).assign(y=lambda d: -d.y)
    res = fit(data, policy=ct.StableTree(), cost=0.7, maximize=False, honest=False, **options)
    assert np.mean(res.policy.predict(data) == (data.x > 0.5)) > 0.88


def test_a_target_known_by_its_margins():
    source = study(1500).query("g == 1")
    target = ct.Margins(n=500, means={"age": 55, "x": 0.3})
    res = fit(source, target=target, policy=ct.StableTree(), honest=False)
    assert np.mean(res.policy.predict(source) == (source.x > -0.2)) > 0.88


@pytest.mark.parametrize("estimator", ["se", "ipw"])
def test_the_scores_carry_to_the_rewards_under_concept_shift(estimator):
    """A mean of the scores under the transport weights estimates what the rewards do."""
    evaluator = fit(study(6000, 6000), population="entire", maximize=False)._evaluator
    evidence = study_pseudo_outcomes(evaluator.rewards, estimator, Shift((0.5, 2.0), (1.0, -3.0)))
    np.testing.assert_allclose(
        np.average(evidence.scores, axis=0, weights=evidence.carry),
        evidence.estimated.sum(axis=0) / evidence.population.sum(),
        atol=0.04,
    )


def test_a_subset_keeps_the_evidence_only_with_the_rewards():
    X, noise = people(10)
    evidence = plain_pseudo_outcomes(rewards(noise), np.ones(10), None)
    top, rows = Problem(X, rewards(noise), np.ones(10), evidence=lambda: evidence), np.array([7, 2])
    part = top.subset(rows).evidence()
    assert part.scores[:, 1].tolist() == noise[rows].tolist()
    assert all(len(getattr(part, field.name)) == 2 for field in fields(part)[:6])
    assert top.subset(rows, rewards=np.zeros((2, 2))).evidence is None
