"""More than two arms, from the call to the tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

import causaltransfer as ct
from tests.support import ARMS, assert_same, few_rows, fit, quietly, three_arms, words

NAMES = ["usual care", "drug", "surgery"]


def by_x(table):
    return np.where(table.x > 0, "drug", "surgery")


def fit3(data=None, **options):
    return fit(three_arms() if data is None else data, **{"control": ARMS[0]} | options)


@pytest.fixture(scope="module")
def res():
    return fit3(policy=by_x)


def test_terms_are_in_the_users_labels(res):
    expected = [*(f"all[{a}]" for a in NAMES), "ate[drug]", "ate[surgery]", "policy"]
    assert list(res.params.index) == [*expected, *(f"gain_vs[{a}]" for a in NAMES)]
    assert list(res.scores) == NAMES
    assert list(res.nuisance)[:4] == [*(f"mu[{a}]" for a in NAMES), "propensity[usual care]"]
    assert set(res.models) == set(res.nuisance) == set(res.performance().index)
    assert "the control is 'usual care'" in words(res)


def test_the_stroke_trials_four_arms_match_doubleml(public_data):
    trial = pd.read_csv(public_data("ist.csv")).dropna(subset="alive_independent_6m")
    trial["arm"] = trial.aspirin + 2 * (trial.RXHEP != "N")
    formula = "alive_independent_6m ~ AGE + RSBP + RDELAY + SEX + RCONSC"
    options = {"population": "source", "family": "gaussian", "propensity": "1", "policy": None}
    folds = np.arange(len(trial)) % 5
    found = ct.transport(formula, trial, treat="arm", control=0, folds=folds, **options)
    means = [0.3611304246, 0.3813742591, 0.3681451833, 0.3744342080]
    np.testing.assert_allclose(found.params[:4], means, rtol=0, atol=1e-8)
    effect = found.params["ate[1]"], found.bse["ate[1]"]
    assert effect == pytest.approx((0.0202438345, 0.0090397562), abs=1e-8)


def stacked(data, population, estimator, normalize, binary):
    """The value of `by_x` and its error by delicatessen, written from the definitions."""
    from delicatessen import MEstimator

    X = np.column_stack([np.ones(len(data)), data.age / 50, data.x, data.sex == "male"])
    g, y = data.g.to_numpy(), data.y.fillna(0).to_numpy()
    A = np.column_stack([data.a == arm for arm in ARMS]) * 1.0
    rule = np.column_stack([by_x(data) == arm for arm in ARMS])
    M = 1 - g if population == "target" else np.ones(len(g))

    def equations(theta):
        value, scale, coef = theta[0], theta[1:4], np.reshape(theta[4:], (6, 4))
        mu = expit(X @ coef[:3].T) if binary else X @ coef[:3].T
        e, s = softmax(np.column_stack([0 * y, X @ coef[3:5].T]), axis=1), expit(X @ coef[5])
        W = ((1 - s) / s if population == "target" else 1 / s)[:, None] * A / e
        used = mu * (estimator != "ipw")
        correction = (scale if normalize else 1) * W * (y[:, None] - used)
        reward = M[:, None] * used + (estimator != "direct") * correction
        scores = [*(A * (y[:, None] - mu)).T, *(g * (A - e)[:, 1:].T), g - s]
        top = [(rule * reward).sum(axis=1) - M * value, *(scale * W - M[:, None]).T]
        return np.vstack([*top, *(X.T * score for score in scores)])

    solver = MEstimator(equations, init=[0, 1, 1, 1] + [0] * 24)
    solver.estimate(solver="lm", dx=1e-6, tolerance=1e-12)
    return solver.theta[0], np.sqrt(solver.variance[0, 0])


@pytest.mark.parametrize(
    ("population", "estimator", "normalize", "binary"),
    [
        ("target", "se", False, False),
        ("entire", "se", True, True),
        ("target", "ipw", True, False),
        ("entire", "ipw", False, True),
        ("target", "direct", False, True),
    ],
)
def test_the_sandwich_against_delicatessen(population, estimator, normalize, binary):
    data = three_arms(binary=binary)
    options = {"population": population, "normalize": normalize, "cov_type": "sandwich"}
    ours = fit3(data, **options).evaluate(by_x, estimator)
    theirs = stacked(data, population, estimator, normalize, binary)
    assert (ours.value, ours.std_err) == pytest.approx(theirs, rel=1e-6)


def test_the_control_changes_no_arms_value(res):
    other = fit3(control="surgery", policy=by_x)
    shared = [name for name in res.params.index if not name.startswith("ate")]
    np.testing.assert_allclose(other.params[shared], res.params[shared])
    np.testing.assert_allclose(other.bse[shared], res.bse[shared])
    assert other.params["ate[usual care]"] == pytest.approx(-res.params["ate[surgery]"])


@pytest.mark.parametrize("labels", [(10, 2, 3), (0.5, 1.5, 2.5), ("none", "1", "x")])
def test_labels_of_any_kind(res, labels):
    data = three_arms()
    found = fit3(data.assign(a=data.a.map(dict(zip(ARMS, labels, strict=True)))), control=labels[0])
    assert list(found.scores) == list(labels)
    np.testing.assert_allclose(found.params, res.params[:5])
    assert found.evaluate(labels[2]).value == pytest.approx(res.params["all[surgery]"])


def test_a_pooled_model_takes_the_treatment_as_a_factor(res):
    data = three_arms()
    numbered = data.assign(a=data.a.map({arm: k for k, arm in enumerate(ARMS)}))
    pooled = fit3(numbered, formula="y ~ a * (age + x + sex)", control=0)
    np.testing.assert_allclose(pooled.params, res.params[:5])


def test_two_arms_may_name_their_control(data, clean):
    named = data.assign(a=data.a.map({0: "placebo", 1: "drug"}))
    assert_same(fit(named, control="placebo"), clean)
    assert fit(data, control=1).params["ate"] == pytest.approx(-clean.params["ate"])
    with pytest.raises(ct.DataError, match="both name"):
        fit(named, control="drug", treated="drug")


def test_costs_differ_by_arm(res):
    data = three_arms().assign(price=lambda d: d.age / 100)
    priced = fit3(data, cost={"drug": 0.2, "surgery": "price"})
    costs = [0, 0.2, data.price[data.g == 0].mean()]
    np.testing.assert_allclose(res.params[:3] - priced.params[:3], costs, atol=1e-12)
    np.testing.assert_allclose(
        res.params[:3] - fit3(cost=0.1).params[:3], [0, 0.1, 0.1], atol=1e-12
    )
    assert "drug: 0.2, surgery: price" in words(priced)


def test_every_form_of_a_rule(res):
    data = three_arms()
    chances = pd.get_dummies(pd.Series(by_x(data))) * 1.0
    for rule in (by_x(data), pd.Series(by_x(data)).iloc[::-1], chances, res.policy):
        assert res.evaluate(rule).value == pytest.approx(res.params["policy"])
    assert res.compare("drug", "usual care").value == pytest.approx(res.params["ate[drug]"])
    for rule in ("x > 0", 1, 0.5, data.x > 0):
        with pytest.raises(ct.DataError, match="'usual care', 'drug', 'surgery'"):
            res.evaluate(rule)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda a: a, {"control": None}, "control="),
        (lambda a: a, {"control": "placebo"}, "not a level"),
        (lambda a: a, {"treated": "drug"}, "treated= is for two arms"),
        (lambda a: a.mask(a.index == 0, "Drug"), {}, "differ only by case or spaces"),
        (lambda a: a.mask(a.index == 0, "usualcare "), {}, "differ only by case or spaces"),
        (lambda a: a.mask(a.index == 0, "diet"), {}, "arm 'diet' has 1 usable"),
    ],
)
def test_bad_arms_are_listed_with_their_counts(change, options, message):
    data = three_arms()
    data["a"] = change(data.a)
    with pytest.raises(ct.DataError, match=message) as error:
        fit3(data, **options)
    assert f"'surgery' ({(data.a == 'surgery').sum()})" in str(error.value)


@few_rows
def test_twenty_arms_and_no_more():
    data = three_arms(2000).assign(a=lambda d: d.index % 20, site=lambda d: d.index // 7)
    found = fit3(data, formula="y ~ x", control=7, folds=3, cluster="site")
    assert list(found.scores) == [7, *range(7), *range(8, 20)]
    assert found.overlap().ess_treated == min(list(found.overlap().ess_by_arm.values())[1:])
    with pytest.raises(ct.DataError, match="limit is 20 arms"):
        fit3(data.assign(a=data.index % 21), control=0)
    with pytest.raises(ct.DataError, match=r"below 0\.05"):
        fit3(data, control=0, clip=0.1)


def test_effects_in_groups_average_to_the_whole(res):
    table = res.effects("sex")
    for arm in NAMES[1:]:
        rows = table.xs(arm, level="arm")
        assert rows.share @ rows.estimate == pytest.approx(res.params[f"ate[{arm}]"])
    leaves = res.leaf_effects()
    assert (
        leaves.loc[("drug", "drug"), "lower"] > 0
        and leaves.loc[("drug", "drug"), "treat"] == "drug"
    )


def test_each_arm_has_its_own_scale_and_shift(res):
    frame = res.sensitivity(shift1=0.1, scale={"drug": 0.5}, shift={"drug": -0.3}).frame
    before, after = res.params, frame.set_index("term").estimate
    expected = [before.iloc[0], 0.5 * before.iloc[1] - 0.3, before.iloc[2] + 0.1]
    np.testing.assert_allclose(after[:3], expected)
    tipping = res.tipping_point("shift[drug]", "ate[drug]")
    assert tipping.frame.estimate_zero[0] == pytest.approx(-before["ate[drug]"])
    assert "people given 'drug'" in words(tipping)
    with pytest.raises(ct.DataError, match="would act on no arm"):
        res.sensitivity(shift0=1, shift={"usual care": 2})


@few_rows
def test_the_worst_case_and_omitted_variables(res):
    worst = res.worst_case(0.1).frame.iloc[0]
    assert worst.estimate == pytest.approx(res.params["gain_vs[usual care]"] - 0.1)
    data = three_arms()
    share = (data.x[data.g == 0] <= 0).mean()
    assert res.worst_case(0.1, "drug").frame.differs[0] == pytest.approx(share)
    bounds = quietly(fit3, propensity=1 / 3).confounding(term="ate[surgery]")
    assert (
        bounds.frame.term[0] == "ate[surgery]"
        and bounds.frame.bound_upper[0] > bounds.frame.estimate[0]
    )
