import pickle

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import ARMS, assert_same, fit, quietly, split, study, three_arms, words
from tests.targets.raking import design, jackknife, rake

FIGURES = {"means": {"age": 54, "x": 0.3}, "shares": {"sex": {"male": 0.4}}}


@pytest.fixture
def source(data):
    return split(data)[0]


def to_margins(source, /, *formula, n=None, figures=FIGURES, **options):
    return fit(source, *formula, target=ct.Margins(n=n, **figures), **options)


def test_the_stroke_trial_agrees_with_raking_in_r(public_data):
    trial = pd.read_csv(public_data("ist.csv")).dropna(subset="alive_independent_6m")
    table_1 = ct.Margins(
        means={"AGE": 73.5},
        sds={"AGE": 11.1},
        medians={"RDELAY": 20.5},
        shares={"SEX": {"M": 0.52}, "RCONSC": {"F": 0.74}},
    )
    formula = "alive_independent_6m ~ AGE + RSBP + RDELAY + SEX + RCONSC"
    options = {"treat": "aspirin", "target": table_1, "propensity": "1", "estimator": "ipw"}
    res = fit(trial[trial.COUNTRY != "UK"], formula, **options)
    assert res.params["ate"] == pytest.approx(0.01910313, abs=1e-8)
    assert res.bse["ate"] == pytest.approx(0.00786, rel=0.001)
    assert res.overlap().ess_by_arm == pytest.approx({"control": 6061.110, "treated": 6031.374})


@pytest.mark.parametrize("many", [False, True])
def test_margins_of_a_targets_rows_give_the_estimate_of_balancing_to_them(many):
    data, options = (three_arms(), {"control": ARMS[0]}) if many else (study(), {})
    data["x"] += 1e-6 * np.arange(len(data))
    source, target = split(data)
    figures = {
        "means": {"age": target.age.mean()},
        "sds": {"age": target.age.std(ddof=0)},
        "medians": {"x": target.x.median()},
        "shares": {"sex": target.sex.value_counts(normalize=True)},
    }
    terms = f"age + I(age**2) + I(x > {target.x.median()}) + sex"
    rows = fit(data, weighting="balance", sampling=terms, estimator="ipw", **options)
    published = to_margins(source, n=len(target), figures=figures, estimator="ipw", **options)
    np.testing.assert_allclose(published.params, rows.params, rtol=1e-8)
    # One takes the target's spread from its rows, and the other from the weighted source.
    np.testing.assert_allclose(published.bse, rows.bse, rtol=0.05)


def test_the_weighted_source_stands_for_the_target(source):
    weights = rake(design(source), np.ones(len(source)), [1, 54 / 50, 0.3, 0.4])
    res = to_margins(source, "y ~ age + bs(x, df=4) + sex", estimator="direct")
    assert res.params["treat_all"] == pytest.approx(weights @ res.nuisance.mu1)
    assert res.effects("age > 60").share.iloc[0] == pytest.approx(weights @ (source.age > 60))
    tree = res.learn(ct.Tree(budget=0.3, min_leaf=0.1))
    assert 0.25 < weights @ tree.policy.predict(source) <= 0.3 + 1e-9
    assert tree.bse["gain_vs_none"] > 0


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "direct", "cost": "age"},
        {"estimator": "ipw", "normalize": True},
        {"cov_type": "sandwich", "outcome": "x"},
    ],
)
def test_the_error_counts_both_tilts_and_the_targets_sample(options):
    source = split(study(binary=True))[0]

    def value(table, n=None, age=54):
        figures = {"means": {"age": age}}
        return to_margins(table, n=n, figures=figures, weights="w", **options).evaluate("x > 0")

    rows, slopes = jackknife(value, source)
    exact = value(source := source.assign(w=1.0))
    np.testing.assert_allclose(exact.influence[rows], slopes, atol=1e-4)
    slope = (value(source, age=54.01).value - value(source, age=53.99).value) / 0.02
    weights = rake(design(source)[:, :2], np.ones(len(source)), [1, 54 / 50])
    added = slope**2 * (weights @ (source.age - 54) ** 2) / 40
    assert value(source, n=40).std_err ** 2 - exact.std_err**2 == pytest.approx(added, rel=1e-4)


def test_the_robust_error_restores_the_residuals_of_the_tilt(source):
    options = {"estimator": "ipw", "propensity": 0.5, "cov_type": "robust"}
    X, y = design(source[source.a == 1]), source.y[source.a == 1]
    weights = rake(X, np.ones(len(y)), [1, 54 / 50, 0.3, 0.4])
    left = np.eye(len(y)) - X @ np.linalg.solve(X.T * weights @ X, X.T * weights)
    variance = ((weights * (left @ y)) ** 2 / (left**2).sum(axis=1)).sum() * 300 / 299
    assert to_margins(source, **options).bse["treat_all"] ** 2 == pytest.approx(variance, rel=1e-3)


def test_a_subgroups_error_matches_the_bootstrap(source):
    options = {"n": 30, "cov_type": "sandwich"}
    plain = to_margins(source, **options).effects("age > 50")
    drawn = to_margins(source, **options | {"cov_type": "bootstrap", "draws": 150})
    np.testing.assert_allclose(drawn.effects("age > 50").std_err, plain.std_err, rtol=0.15)


def test_the_honest_value_counts_the_targets_sample(source):
    exact, small = (to_margins(source, n=n, policy=ct.Threshold()) for n in (None, 10))
    np.testing.assert_array_equal(exact.params, small.params)
    assert small.bse["policy"] > 2 * exact.bse["policy"]


def test_sensitivity_acts_on_the_weighted_source(source):
    res = to_margins(source, n=100, policy="x > 0")
    shifted = res.sensitivity(shift1=[0, 1], scale0=1, scale1=1).frame.query("term == 'ate'")
    assert np.diff(shifted.estimate)[0] == pytest.approx(1)
    assert list(shifted.std_err) == pytest.approx([res.bse["ate"]] * 2)
    worst, treated = res.worst_case(0.5).frame.iloc[0], res.effects("x > 0").share.iloc[0]
    assert worst.estimate == pytest.approx(res.params["gain_vs_none"] - 0.5 * treated)
    assert res.confounding(benchmark="x").benchmarks.cf_y["x"] > 0.1


def test_refit_and_specifications_keep_or_change_the_margins(source):
    res, older = to_margins(source), ct.Margins(means={"age": 60})
    assert_same(res.refit(data=source[::-1]), pickle.loads(pickle.dumps(res)))
    assert_same(res.refit(target=older), fit(source, target=older))
    table = quietly(ct.specifications, res, grid={"target": [older], "estimator": ["ipw"]}).frame
    expected = fit(source, target=older, estimator="ipw").params["ate"]
    assert table.query("term == 'ate'").estimate.iloc[-1] == pytest.approx(expected)
    assert_same(res.refit(population="source"), fit(source, source=None, population="source"))


def test_the_summary_names_what_was_not_published(source):
    text = words(to_margins(source, n=250, figures={"means": {"age": 54}}, policy="x > 0"))
    assert "published margins, of 250 people: means of age" in text
    assert "not published" in text and "No margin was given for 'x', 'sex'." in text
    assert "The policy reads 'x', for which the target has no margin" in text


@pytest.mark.parametrize(
    "none", [{"shares": {"sex": {"male": 0}}}, {"shares": {"sex": {"female": 1}}}, {}]
)
def test_a_share_of_zero_leaves_those_rows_out(source, none):
    source = source.assign(man=source.sex == "male")
    figures = {"means": {"age": 54} | ({} if none else {"man": 0})} | none
    res = to_margins(source, "y ~ age + x", figures=figures)
    alone = to_margins(source[~source.man], "y ~ age + x", figures={"means": {"age": 54}})
    assert_same(res, alone)
    assert f"{source.man.sum()} source rows were left out" in words(res)


def test_one_figure_may_be_written_in_several_ways(source):
    source = source.assign(man=source.sex == "male", k=1 + (source.sex == "male"))
    expected = to_margins(source, figures={"shares": {"sex": {"male": 0.4}}})
    for figures in (
        {"means": {"man": 0.4}},
        {"shares": {"man": {True: 0.4}}},
        {"shares": {"k": {"1": 0.6}}},
        {"shares": {"sex": {"male ": 0.404, "female": 0.606 - 1e-12}}},
    ):
        assert_same(to_margins(source, figures=figures), expected)


def test_a_median_among_many_ties_gets_a_caution(source):
    with pytest.warns(ct.CausalTransferWarning, match="medians.*has that very value"):
        to_margins(source.assign(k=source.age // 20), figures={"medians": {"k": 2}})


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"means": {"agee": 50}}, r"means\['agee'\] names no column.*'age'"),
        ({"shares": {"sex": {"M": 0.5}}}, r"shares\['sex'\]\['M'\] names a level.*'male'"),
        ({"shares": {"sex": {"male": 52}}}, r"shares\['sex'\]\['male'\] is 52.*write 0.52"),
        ({"shares": {"sex": {"male": 0.7, "female": 0.6}}}, r"shares\['sex'\] add up to 1.3"),
        ({"shares": {"sex": {"male": 0.3, "female": 0.6}}}, r"shares\['sex'\] add up to 0.9"),
        ({"shares": {"sex": 0.5}}, r"shares\['sex'\] must give the share of each level"),
        ({"sds": {"age": 10}}, r"sds\['age'\] has no mean"),
        ({"means": {"age": 50}, "sds": {"age": -1}}, r"sds\['age'\] is -1"),
        ({"means": {"age": 50}, "sds": {"age": 120}}, r"sds\['age'\] = 120 is out of reach"),
        ({"means": {"age": 50.5}, "sds": {"age": 0.1}}, r"reach sds\['age'\] = 0.1:"),
        ({"means": {"age": 95}}, r"means\['age'\] = 95 is out of reach.*20 to 80"),
        ({"means": {"age": 80}}, r"means\['age'\] = 80 is out of reach"),
        ({"means": {"age": np.nan}}, r"means\['age'\] must be a finite number"),
        ({"means": {"sex": 0.5}}, r"means\['sex'\] needs numbers"),
        ({"medians": {"x": -3}}, r"medians\['x'\] = -3 is out of reach"),
        ({"means": {"x": 0, "age": 75}, "medians": {"age": 30}}, r"75 and medians\['age'\] = 30 t"),
        ({"means": {"y": 1}}, "not the outcome or the treatment"),
        ({"means": [50]}, "means must be a dict"),
        ({}, "no figure"),
    ],
)
def test_a_bad_entry_is_named(source, figures, message):
    with pytest.raises(ct.DataError, match=message):
        to_margins(source, figures=figures)


def test_a_margin_that_one_arm_cannot_reach_names_the_arm(source):
    young = source[(source.a == 0) | (source.age < 50)]
    with pytest.raises(ct.DataError, match=r"treated arm can reach means\['age'\] = 54:"):
        to_margins(young, propensity="1")


@pytest.mark.parametrize(
    "options", [{"population": "entire"}, {"restrict": True}, {"sampling": "x"}, {"source": "a"}]
)
def test_what_needs_the_targets_rows_is_refused(source, options):
    with pytest.raises(ct.DataError, match="With margins as the target"):
        to_margins(source, **options)


def test_a_far_target_warns(source):
    with pytest.warns(ct.OverlapWarning, match="differ most in 'age'"):
        to_margins(source, figures={"means": {"age": 78.5}})
