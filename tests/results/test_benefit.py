import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import causaltransfer as ct
from tests.support import ARMS, fit, quietly, split, study, three_arms, with_effect


def error(res, truth):
    return np.sqrt(np.mean((res.benefit().estimate - truth).dropna() ** 2))


@pytest.mark.parametrize("benefit", [None, "auto", "x", LinearRegression()])
def test_the_benefit_is_near_the_truth_and_its_intervals_hold_it(benefit):
    held = []
    for seed in range(4):
        data = study(1500, seed=seed)
        res, truth = fit(data, benefit=benefit), data.x[data.g == 0] + 0.2
        frame = res.benefit()
        assert list(frame) == ["estimate", "lower", "upper", "chance"] and error(res, truth) < 0.25
        assert ((frame.chance > 0.975) == (frame.lower > 0)).all()
        assert (frame.upper - frame.lower).mean() < 1
        held.append(truth.between(frame.lower, frame.upper).mean())
    assert np.mean(held) > 0.88


def test_boosted_trees_add_what_simple_shapes_miss():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (3000, 4)), columns=list("pqrs"))
    truth = 6 * np.sin(2 * data.p + data.q * data.r + data.s) * (data.q + data.r + data.s > 0)
    a = rng.integers(0, 2, len(data))
    data = data.assign(a=a, y=a * truth + 0.5 * rng.normal(size=len(data)))
    options = {"treat": "a", "population": "source", "policy": None}
    plain, auto = (ct.transport("y ~ .", data, benefit=b, **options) for b in (None, "auto"))
    assert error(auto, truth) < 0.8 * error(plain, truth)


def test_a_formula_is_least_squares_on_the_scores():
    data = study(4000).query("g == 1")
    options = {"treat": "a", "population": "source", "policy": None, "propensity": 0.5}
    res = ct.transport("y ~ age + x + sex", data, benefit="x + sex", **options)
    scores = data.assign(gain=res.scores.treated - res.scores.control)
    theirs = smf.ols("gain ~ x + sex", scores).fit(cov_type="HC1").get_prediction(data)
    ours = res.benefit()
    assert (np.abs(ours.estimate - theirs.predicted_mean) < 0.2 * theirs.se_mean).all()
    ratio = (ours.upper - ours.lower) / (2 * 1.96 * theirs.se_mean)
    assert 0.85 < ratio.median() < 1.3


def test_a_model_that_misses_the_effect_gets_wide_intervals():
    data = study(1500)
    frame = fit(data, benefit=DummyRegressor()).benefit()
    assert frame.estimate.nunique() == 1
    assert (data.x[data.g == 0] + 0.2).between(frame.lower, frame.upper).mean() > 0.9


def test_a_formula_that_misses_a_shifted_column_keeps_near_the_target_s_level():
    data = study(3000, 1000)
    x = np.random.default_rng(0).normal(0.8 * (1 - data.g))
    res = fit(data.assign(x=x, y=data.y + data.a * (x - data.x - 0.55)), benefit="sex")
    assert 0 < res.benefit().estimate.mean() < res.params["ate"]


def test_costs_and_direction(data, clean):
    frame = clean.benefit()
    priced = fit(data.assign(c=data.age / 100), cost="c")
    np.testing.assert_allclose(
        priced.benefit().estimate, frame.estimate - data.age[frame.index] / 100
    )
    mirrored = fit(data.assign(y=-data.y), maximize=False, cost=0.1).benefit()
    np.testing.assert_allclose(mirrored.estimate, 0.1 - frame.estimate, atol=1e-9)
    np.testing.assert_allclose(mirrored.lower, 0.1 - frame.upper, atol=1e-9)
    assert ((mirrored.chance > 0.5) == (mirrored.estimate < 0)).all()
    with pytest.raises(ct.DataError, match="'c'"):
        priced.benefit(data)


def test_rows_keep_their_own_index(data, clean):
    source, target = (each.reset_index(drop=True) for each in split(data))
    target.index = target.index[::-1]
    frame = fit(source, target=target).benefit()
    assert frame.index.equals(target.index)
    np.testing.assert_allclose(frame, clean.benefit(), atol=1e-9)
    pd.testing.assert_frame_equal(clean.benefit(data[data.g == 0]), clean.benefit())
    assert clean.benefit(target[:0]).shape == (0, 4)
    narrow = clean.benefit(alpha=0.5)
    assert (narrow.lower > clean.benefit().lower).all()


def test_a_risk_difference_stays_possible():
    data = study(binary=True)
    res = quietly(fit, data, benefit="x")
    frame = res.benefit(data.assign(x=30 * data.x))
    assert frame.lower.min() == -1 and frame.upper.max() == 1


def test_several_arms_need_one_named():
    data = three_arms(1500)
    res = fit(data, control=ARMS[0])
    x = data.x[data.g == 0]
    for arm, truth in ("drug", x), ("surgery", -x):
        assert np.sqrt(np.mean((res.benefit(arm=arm).estimate - truth) ** 2)) < 0.3
    for arm in None, "usual care", "pill":
        with pytest.raises(ct.DataError, match="one of 'drug', 'surgery'"):
            res.benefit(arm=arm)


def test_copies_in_clusters_are_no_more_evidence():
    data = with_effect(0.3).assign(c=lambda d: d.index)
    copies = pd.concat([data] * 5, ignore_index=True)
    once, often = (fit(each, cluster="c").benefit() for each in (data, copies))
    assert (often.upper - often.lower).mean() > 0.7 * (once.upper - once.lower).mean()


def test_with_no_covariates_it_is_the_average_effect(data):
    res = fit(data, "y ~ 1")
    frame, (lower, upper) = res.benefit(), res.conf_int().loc["ate"]
    np.testing.assert_allclose(frame.iloc[0, :3], [res.params["ate"], lower, upper], atol=0.005)


def test_bad_rows_and_models_are_refused(data, clean):
    for rows, message in (
        (data.drop(columns="x"), "'x'"),
        (data.assign(sex="other"), "never saw"),
        (data.assign(x=np.nan), "missing in 700 rows"),
    ):
        with pytest.raises(ct.DataError, match=message):
            clean.benefit(rows)
    for benefit, message in (
        (0.5, "benefit must be"),
        ("a + x", "'a'"),
        (LogisticRegression(), "regr"),
    ):
        with pytest.raises(ct.DataError, match=message):
            fit(data, benefit=benefit)


def test_it_warns_where_the_data_cannot_answer(data):
    res = quietly(fit, data.assign(x=data.x + 3.5 * (1 - data.g)))
    with pytest.warns(ct.CausalTransferWarning, match="cannot answer"):
        res.benefit()


def test_the_plot_shows_the_benefits_in_order(clean):
    from matplotlib import pyplot

    share, shown = clean.plot_benefit().lines[0].get_data()
    np.testing.assert_allclose(shown, np.sort(clean.benefit().estimate)[::-1])
    assert 0 < min(share) < max(share) < 1
    ticks = clean.plot_benefit("sex").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["female", "male"]
    pyplot.close("all")
