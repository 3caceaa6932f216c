import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, study, words

RIGHT = "y ~ x1 + x2 + x3 + I(x1**2)"


@pytest.fixture(scope="module")
def curved():
    return ct.datasets.good_overlap(2000, 2000, curvature=0.5)


@pytest.mark.parametrize(
    ("options", "rejected", "verdict"),
    [
        ({}, [False, False], "No check finds fault"),
        ({"outcome": "x2 + x3"}, [True, False], "not Direct"),
        ({"sampling": "x2 + x3"}, [False, True], "not IPW"),
        ({"propensity": 0.3}, [False, True], "not IPW"),
        ({"outcome": "x1 + x2", "sampling": "x1", "propensity": 0.3}, [True, True], "Believe none"),
    ],
)
def test_each_check_finds_its_own_fault(curved, options, rejected, verdict):
    found = quietly(fit, curved.data, RIGHT, **options).robustness()
    assert list(found.tests.pvalue < 0.01) == rejected and verdict in found.verdict


def test_the_three_estimators_stand_side_by_side(data, clean):
    found = clean.robustness()
    for name in ("direct", "ipw", "se"):
        alone = fit(data, estimator=name)
        np.testing.assert_allclose(found.estimates[name], alone.params)
        np.testing.assert_allclose(found.std_errs[name], alone.bse)


@pytest.mark.parametrize("binary", [False, True])
@few_rows
def test_a_check_with_no_variance_is_not_testable(binary):
    data = study(binary=binary)
    constant = fit(data, propensity="1", sampling="1").robustness("wald").tests
    assert np.isnan(constant.pvalue["outcome"]) and "not testable" in constant.note["outcome"]
    assert list(constant.df) == [0, 2]
    saturated = fit(data, "y ~ sex")
    assert list(saturated.robustness().tests.df) == [0, 0]
    assert "Neither check can be made" in words(saturated)


def test_learners_give_approximate_checks(data):
    found = fit(data, outcome="auto").robustness()
    assert "approximate" in found.tests.note["outcome"] and found.tests.note["weights"] == ""
    assert found.std_errs.direct.isna().all() and found.std_errs.ipw.notna().all()


def test_overlap_and_balance_follow_their_definitions(data, clean):
    source, target = data[data.g == 1], data[data.g == 0]
    s, e = clean.nuisance.sampling[source.index], clean.nuisance.propensity[source.index]
    w, overlap = (1 - s) / s, clean.overlap()
    treated = (w / e)[source.a == 1]
    assert overlap.ess == pytest.approx(w.sum() ** 2 / (w**2).sum())
    assert overlap.ess_treated == pytest.approx(treated.sum() ** 2 / (treated**2).sum())
    assert overlap.max_weight_share == pytest.approx(w.max() / w.sum())
    spread = np.sqrt((source.x.var(ddof=0) + target.x.var(ddof=0)) / 2)
    row = clean.balance().loc["x"]
    assert row.sample_before == pytest.approx((source.x.mean() - target.x.mean()) / spread)
    assert row.sample_after == pytest.approx(
        (np.average(source.x, weights=w) - target.x.mean()) / spread
    )
    assert abs(row.arm_after) < 0.05 < 0.2 < row.arm_before


def test_the_tail_index_of_pareto_weights():
    data = study(20_000, 2000)
    odds = np.random.default_rng(0).random(len(data)) ** -0.6
    res = quietly(fit, data, propensity=0.5, sampling=1 / (1 + odds))
    assert res.overlap().tail_index == pytest.approx(0.6, abs=0.06)
    assert "unreliable" in res.robustness().tests.note["weights"]


def normal_samples(n_source, n_target, shift, seed=0):
    rng, g = np.random.default_rng(seed), np.arange(n_source + n_target) < n_source
    x, z, y = rng.normal(size=(3, len(g)))
    return pd.DataFrame(
        {"x": x + shift * ~g, "z": z, "y": y, "g": g, "a": rng.random(len(g)) < 0.5}
    )


@few_rows
def test_overlap_is_judged_by_the_ratio_and_not_by_the_sizes():
    assert fit(normal_samples(200, 200_000, 0), "y ~ x + z").overlap().concerns == ()
    for seed in range(20):
        assert fit(normal_samples(60, 500, 0, seed), "y ~ x", policy=None).overlap().concerns == ()


@pytest.mark.parametrize("options", [{}, {"sampling": "1"}, {"normalize": True}, {"clip": 0.1}])
def test_a_shift_of_four_standard_deviations_warns(options):
    with pytest.warns(ct.OverlapWarning, match="most in 'x'"):
        fit(normal_samples(500, 500, 4), "y ~ x + z", **options)


def test_a_region_with_one_arm_warns():
    data = normal_samples(600, 600, 0).assign(old=lambda d: d.z > 1)
    with pytest.warns(ct.OverlapWarning, match=r"no chance of one of the arms.*'old'"):
        fit(data.assign(a=data.a | data.old), "y ~ a + x + old")


def test_the_papers_simulation_warns():
    for seed in range(10):
        sim = ct.datasets.paper_simulation(seed=seed)
        with pytest.warns(ct.OverlapWarning):
            fit(sim.data, sim.formula)


def test_restricting_to_overlap_changes_the_estimand_and_says_so():
    data = normal_samples(1000, 1000, 1.5).assign(
        k=lambda d: np.where(d.index > 1990, "new", "old")
    )
    with pytest.warns(ct.CausalTransferWarning, match="estimand changed"):
        res = fit(data, "y ~ x + z + k", restrict=4)
    kept = data.loc[res.scores.index]
    assert_same(res, fit(kept, "y ~ x + z"))
    odds = (1 / res.nuisance.sampling - 1) * kept.g.sum() / (~kept.g).sum()
    assert 3 < odds.max() < 5.5 and res.overlap().concerns == ()
    assert "target's region of overlap" in words(res)
    assert f"{(~kept.g).sum()} of 1,000 target rows" in words(res)


def test_subgroup_effects_match_the_truth_and_add_up(curved):
    res = fit(curved.data, RIGHT)
    table, target = res.effects("x1"), curved.data.g == 0
    assert table.share @ table.estimate == pytest.approx(res.params["ate"])
    np.testing.assert_allclose(table.share, 0.25, atol=0.002)
    effect = (curved.truth.mu1 - curved.truth.mu0)[target]
    for label, row in table.iterrows():
        assert abs(row.estimate - effect[curved.data[target].eval(label)].mean()) < 3 * row.std_err


def test_a_subgroup_is_its_own_analysis_when_models_are_separate(data):
    table = fit(data, "y ~ sex * x").effects("sex")
    alone = fit(data[data.sex == "male"], "y ~ x")
    found = table.loc["sex = male", ["estimate", "std_err"]]
    assert list(found) == pytest.approx([alone.params["ate"], alone.bse["ate"]])


def test_a_subgroup_without_source_rows_has_no_number(data):
    data.loc[400, "age"] = 81
    row = fit(data).effects(["age > 80"]).iloc[0]
    assert np.isnan(row.estimate) and "not estimable" in row.note


def test_generalization_bound(data, clean):
    rules = ["x > 0", "x > 1", "age > 50"]
    rows, nuisance = data[data.g == 1], clean.nuisance[data.g == 1]
    mu = np.where(rows.a, nuisance.mu1, nuisance.mu0)
    e, s = np.where(rows.a, nuisance.propensity, 1 - nuisance.propensity), nuisance.sampling
    total = (((rows.y - mu) * (1 - s) / ((1 - data.g.mean()) * e * s)) ** 2).sum()
    expected = np.sqrt(np.log(2 * 3 / 0.1) / (2 * 700**2) * total)
    assert clean.learn(ct.Rules(rules)).generalization_bound(0.1) == pytest.approx(expected)


def test_curves(clean, learned):
    row = clean.threshold_curve("age").iloc[10]
    assert row.estimate == pytest.approx(clean.compare(f"age > {row.threshold}", 0).value)
    learned = learned.refit(orders=2)  # By default a dearer search takes fewer orders.
    curve = learned.budget_curve([0.2, 1.0])
    assert curve.share[0] <= 0.2 and curve.estimate[1] == learned.params["gain_vs_none"]


def test_gaps_that_the_scores_cannot_see_warn():
    data = normal_samples(600, 600, 0)
    hollow = data.assign(x=np.where(data.g, data.x + 2 * np.sign(data.x), data.x / 3))
    for table, options in ((data.assign(a=data.x > 0), {"propensity": "1"}), (hollow, {})):
        with pytest.warns(ct.OverlapWarning, match="a range of 'x' with no control rows"):
            fit(table, "y ~ x + z", **options)


def test_a_covariate_that_both_sides_lack_shows_in_the_balance(curved):
    res = fit(curved.data, RIGHT, outcome="x1 + x3 + I(x1**2)", sampling="x1 + x3")
    left = abs(res.balance().sample_after["x2"])
    assert left > 0.25 and f"{left:.2f} sd in x2, between the samples" in words(res)
