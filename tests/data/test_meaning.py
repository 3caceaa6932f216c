"""Columns and labels that could be read in two ways."""

import re

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, split, study, three_arms, words


@pytest.fixture
def trial():
    return study(400, 0).drop(columns="g")


def fit_alone(data, formula="y ~ x", **options):
    return fit(data, formula, source=None, population="source", **options)


def refusal(*arguments, **options):
    with pytest.raises(ct.DataError) as caught:
        fit_alone(*arguments, **options)
    return str(caught.value)


def test_both_hints_for_the_treated_arm_work_and_have_opposite_signs(trial):
    named = trial.assign(a=trial.a.map({1: "active", 0: "sham"}))
    hints = re.findall(r"treated='(\w+)'", refusal(named))
    effects = {hint: fit_alone(named, treated=hint).params["ate"] for hint in hints}
    truth = fit_alone(trial).params["ate"]
    assert effects == pytest.approx({"active": truth, "sham": -truth})


@pytest.mark.parametrize("levels", [("cured", "ill"), ("+", "-"), ("rash", "none")])
def test_the_hint_for_a_labelled_outcome_gives_both_levels(trial, levels):
    message = refusal(trial.assign(y=np.where(trial.y > 1, *levels)))
    assert set(re.findall(r"I\(y == '(.+?)'\)", message)) == set(levels)


def test_the_hint_for_the_source_picks_no_label():
    data = study()
    with pytest.raises(ct.DataError, match=r"g == 'cohort'.* or .*g == 'trial'"):
        fit(data.assign(g=data.g.map({1: "trial", 0: "cohort"})))
    with pytest.raises(ct.DataError, match=r'source="g == \.\.\."'):
        fit(data.assign(g=np.resize(["A", "B", "C"], len(data))))


def test_the_hint_for_a_column_that_the_target_lacks_asks_when_it_was_measured():
    source, target = split(study())
    source["visit"] = source.a + source.x
    with pytest.raises(ct.DataError, match=r"before treatment.*adjust=.*after treatment"):
        fit(source, "y ~ x + visit", target=target)
    with pytest.raises(ct.DataError, match=r"after treatment.*pool\(\)"):
        fit(source, target=target, dropout="visit")


@few_rows
def test_an_adjusted_column_that_follows_a_randomized_treatment_is_doubted():
    rng, (source, target) = np.random.default_rng(1), split(study())
    source["a"] = rng.integers(0, 2, len(source))
    source["before"] = rng.normal(size=len(source))
    source["after"] = source.before + source.a
    fit(source, target=target, adjust="before", propensity=0.5)
    with pytest.warns(ct.CausalTransferWarning, match="differ in 'after'.*after treatment"):
        fit(source, target=target, adjust="after", propensity=0.5)
    summary = quietly(fit, source, target=target, adjust="after").summary()
    assert "differ in 'after' of adjust=" in words(summary)


@pytest.mark.parametrize("in_controls", [0, np.nan])
def test_a_cost_that_only_the_treated_have_is_refused(trial, in_controls):
    billed = trial.assign(bill=(2 + trial.age / 50).where(trial.a == 1, in_controls))
    assert "throughout the source's control arm" in refusal(billed, cost="bill")


def test_a_price_is_charged_and_so_is_spending_that_is_counted_in_the_outcome(trial):
    gross = fit_alone(trial).params["ate"]
    priced = trial.assign(price=2.0 * (trial.age > 50), bill=2 * trial.a)
    net = fit_alone(priced, cost="price").params["ate"]
    assert net == pytest.approx(gross - priced.price.mean())
    assert fit_alone(priced, "I(y - bill) ~ x").params["ate"] == pytest.approx(gross - 2)


def test_spending_is_caught_with_more_arms_in_a_target_and_where_controls_spend_too(trial):
    arms = three_arms(450, 0)
    arms["bill"] = 3.0 * (arms.a == "surgery")
    assert "'bill' is zero" in refusal(arms, control="usual care", cost={"surgery": "bill"})
    data = study()
    with pytest.warns(ct.CausalTransferWarning, match="'bill' is zero.*of the target too"):
        fit(data.assign(bill=data.a.fillna(0)), cost="bill")
    fit(data.assign(bill=data.a.fillna(1)), cost="bill")
    with pytest.warns(ct.CausalTransferWarning, match="'bill' all but tells"):
        fit_alone(trial.assign(bill=trial.age / 100 + trial.a), cost="bill")


@pytest.mark.parametrize(
    ("treated", "control", "options"),
    [
        ("+", "-", {"treated": "+"}),
        ("drug", "-", {"treated": "drug"}),
        ("drug", "null", {"control": "null"}),
        ("NA", "saline", {"treated": "NA"}),
    ],
)
def test_an_arm_may_have_a_label_that_looks_missing(trial, treated, control, options):
    labelled = trial.assign(a=np.where(trial.a == 1, treated, control))
    assert_same(fit_alone(labelled, **options), fit_alone(trial))


def test_a_dash_among_three_arms_is_an_arm_and_a_stray_one_is_missing(trial):
    arms = three_arms(450, 0)
    expected = fit_alone(arms, control="drug").params["ate[usual care]"]
    signs = arms.assign(a=arms.a.map({"usual care": "-", "drug": "1+", "surgery": "2+"}))
    assert fit_alone(signs, control="1+").params["ate[-]"] == pytest.approx(expected)
    with pytest.warns(ct.CausalTransferWarning, match="'-' has rows enough to be an arm"):
        res = fit_alone(arms.replace({"a": {"usual care": "-"}}), control="drug")
    assert res.params["ate[-]"] == pytest.approx(expected)
    stray = trial.assign(a=trial.a.map({1: "drug", 0: "sham"}).mask(trial.index < 9, "-"))
    res = quietly(fit_alone, stray, control="sham")
    assert_same(res, fit_alone(trial[9:]))
    assert "'-' is read as missing" in words(res.summary())


def test_a_dash_among_the_grades_of_an_outcome_is_a_grade(trial):
    graded = trial.assign(grade=pd.cut(trial.y, [-99, 1, 2, 99], labels=["-", "+", "++"]))
    assert_same(fit_alone(graded, "I(grade == '++') ~ x"), fit_alone(trial, "I(y > 2) ~ x"))


@pytest.mark.parametrize("options", [{"cluster": "site"}, {"strata": "site"}, {"source": "on"}])
def test_two_spellings_of_a_label_get_a_warning_in_any_role(options):
    data = study()
    data["site"] = [f"Ward {i % 90}" for i in range(len(data))]
    data["place"] = np.where(data.g == 1, "St Ann", "Elsewhere")
    data.loc[0, ["site", "place"]] = "ward 0", "St  Ann"
    options = {"source": "place == 'St Ann'"} if "source" in options else options
    assert "only by case or spacing" in words(quietly(fit, data, **options).summary())


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_categories_that_look_like_numbers_stay_a_factor(trial, library):
    module = pytest.importorskip(library)
    table = trial[["y", "a"]].assign(ward=pd.Categorical((trial.age % 3).astype(str)))
    if library == "polars":
        other = module.from_pandas(table)
    else:
        other = module.Table.from_pandas(table).to_pandas(types_mapper=pd.ArrowDtype)
    assert_same(fit_alone(other, "y ~ ward"), fit_alone(table, "y ~ ward"))


@pytest.mark.parametrize("name", ["weights", "cluster", "strata", "treat", "control", "censoring"])
def test_values_in_place_of_a_name_are_refused(trial, name):
    assert refusal(trial, **{name: trial.age}).startswith(f"{name}=")


def test_values_in_place_of_a_feature_are_refused(trial):
    with pytest.raises(ct.DataError, match="name of a column"):
        fit_alone(trial).threshold_curve(trial.x)


@pytest.mark.parametrize("options", [{}, {"control": "sham"}, {"treated": "drug"}])
@pytest.mark.parametrize("cell", [np.nan, "n/a"])
def test_an_empty_treatment_is_called_empty(trial, options, cell):
    assert "'a' is empty" in refusal(trial.assign(a=cell), **options)


def test_tables_with_a_row_for_each_of_the_users_keep_labels_that_overlap():
    source, target = split(study())
    source.index, target.index = ([f"p{i}" for i in range(len(t))] for t in (source, target))
    source.loc["p3", "x"] = np.nan
    res = quietly(fit, source, target=target, policy=ct.Threshold(), honest=False)
    labels = [*source.index.drop("p3"), *target.index]
    for table in (res.nuisance, res.scores, res.stability(draws=10).chance):
        assert list(table.index) == labels
    model = res.models["mu1"].fittedvalues
    np.testing.assert_allclose(res.nuisance.mu1[: len(source) - 1][model.index], model)
    assert_same(quietly(res.refit, propensity=res.nuisance.propensity), res)


def test_two_numbered_tables_are_numbered_on():
    source, target = (each.reset_index(drop=True) for each in split(study()))
    assert fit(source, target=target).nuisance.index.equals(pd.RangeIndex(700))


def test_a_share_of_zero_for_a_level_that_no_one_has_changes_nothing(trial):
    def fit_to(shares):
        return fit(trial, target=ct.Margins(n=200, shares={"sex": shares}))

    assert_same(fit_to({"male": 0.3, "other": 0}), fit_to({"male": 0.3}))
    assert fit_to({"other": 0}).params["ate"] == pytest.approx(
        fit(trial, target=ct.Margins(means={"x": trial.x.mean()})).params["ate"], abs=0.02
    )
    with pytest.raises(ct.DataError, match="'Male', 'male' differ only by case"):
        fit_to({"Male": 0})
