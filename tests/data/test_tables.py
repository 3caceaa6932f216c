"""Tables as people bring them."""

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, split, study, words


def coded(column, no, yes):
    return column.map({0: no, 1: yes})


def with_cell(data, name, row, value):
    return data.assign(**{name: data[name].astype(object).mask(data.index == row, value)})


RESPELLINGS = {
    "placeholders": lambda d: d.assign(y=d.y.fillna(np.inf), a=d.a.fillna(-9)),
    "text placeholders": lambda d: d.astype({"y": object, "a": object}).fillna("not asked"),
    "repeated index": lambda d: pd.concat([d[d.g == g].reset_index(drop=True) for g in (1, 0)]),
    "MultiIndex": lambda d: d.set_index([d.index // 10, d.index % 10]),
    "columns reversed": lambda d: d.iloc[:, ::-1],
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "bool arm": lambda d: d.assign(a=d.a == 1),
    "text digits": lambda d: d.assign(a=coded(d.a, "0", "1.0")),
    "yes and no": lambda d: d.assign(a=coded(d.a, " No", "YES ")),
    "mixed spellings": lambda d: d.assign(
        a=coded(d.a, "n", "Y").where(d.age > 50, coded(d.a, "NO", "yes"))
    ),
    "treated and control": lambda d: d.assign(
        a=coded(d.a, "Control", "treated").astype("category")
    ),
    "source in words": lambda d: d.assign(g=coded(d.g, "Target", "source")),
    "bool source": lambda d: d.assign(g=d.g == 1),
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "small": lambda d: d.astype({"age": "int8", "x": "float32", "g": "uint8"}),
    "objects": lambda d: d.astype(object),
    "numbers as text": lambda d: d.assign(age=d.age.map(" {} ".format), x=d.x.map(repr)),
    "categories": lambda d: d.astype(
        {"sex": "category", "a": "category", "g": "category", "x": "category"}
    ),
    "unused category": lambda d: d.assign(sex=pd.Categorical(d.sex, ["other", "male", "female"])),
    "stray spaces": lambda d: d.assign(sex=d.sex.where(d.g == 1, d.sex + " ")),
    "unused columns": lambda d: d.assign(when=pd.Timestamp(0), notes=[[1]] * len(d)),
    "polars": lambda d: pytest.importorskip("polars").from_pandas(d),
    "lazy polars": lambda d: pytest.importorskip("polars").from_pandas(d).lazy(),
    "Arrow table": lambda d: pytest.importorskip("pyarrow").Table.from_pandas(d),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("name", RESPELLINGS)
def test_respellings_give_the_same_answer(data, learned, name):
    table = RESPELLINGS[name](data)
    kept = table.copy() if isinstance(table, pd.DataFrame) else None
    res = fit(table, policy=ct.Tree())
    assert_same(res, learned)
    assert set(str(res.policy).splitlines()) == set(str(learned.policy).splitlines())
    assert res.policy.predict(table).sum() == learned.policy.predict(data).sum()
    if kept is not None:
        pd.testing.assert_frame_equal(table, kept)


def test_two_tables_with_different_types(data, clean):
    source, target = split(data)
    target = target.astype({"age": "float32", "sex": "category", "x": str}).iloc[:, ::-1]
    assert_same(fit(source.convert_dtypes(), target=target), clean)
    with pytest.raises(ct.DataError, match="'x' is not in the target"):
        fit(source, target=target.drop(columns="x"))
    with pytest.raises(ct.DataError, match="not both"):
        fit(source, target=target, source="g")


def test_source_as_a_condition_and_the_dot(data, clean):
    table = data.assign(country=coded(data.g, "UK", "FR")).drop(columns="g")
    assert_same(fit(table, "y ~ .", source="country != 'UK'"), clean)
    assert_same(fit(data.assign(w=1.0, z=data.index), "y ~ . - z", weights="w"), clean)
    extra = data.assign(**{"z.1": data.index, "é": data.index, "my z": data.index})
    for engine in ("formulaic", "patsy"):
        assert_same(fit(extra, "y ~ . - z.1 - `é` - Q('my z')", engine=engine), clean)


@pytest.mark.parametrize("levels", [(1, 2), ("placebo", "drug"), ("none", "aspirin")])
def test_a_coding_that_does_not_say_who_was_treated(data, clean, levels):
    table = data.assign(a=coded(data.a, *levels))
    with pytest.raises(ct.DataError, match="treated=") as caught:
        fit(table)
    assert all(str(level) in str(caught.value) for level in levels)
    assert_same(fit(table, treated=levels[1]), clean)
    assert fit(data, treated=0).params["ate"] == pytest.approx(-clean.params["ate"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda d: with_cell(d, "a", 0, 2),
            r"3 levels in the source.* 0 \(118\), 1 \(181\), 2 \(1\)",
        ),
        (lambda d: d.assign(a=1), "only one arm"),
        (lambda d: d.assign(g=0), "no source rows"),
        (lambda d: d[d.g == 1], "no target rows"),
        (lambda d: d.head(0), "no source rows"),
        (lambda d: d.assign(g=d.g + 1), "'g' has the values 1, 2"),
        (lambda d: d.assign(y=1.0), "'y' is 1 in every source row"),
        (lambda d: d.assign(y=np.where(d.y > 1, "dead", "alive")), r"I\(y == 'dead'\)"),
        (lambda d: with_cell(d, "age", 3, "<5"), "'age' should hold numbers, but has '<5'"),
        (
            lambda d: d.assign(x=d.x.map(lambda v: f"{v:.3f}".replace(".", ","))),
            "should hold numbers",
        ),
        (lambda d: d.assign(x=d.x.mask(d.index == 400, -np.inf)), "'x' is infinite"),
        (lambda d: with_cell(d, "y", 3, "inf"), "'y' is infinite"),
        (lambda d: with_cell(d, "sex", 400, "other"), "'other'.*never in the source"),
        (lambda d: d.assign(sex=d.sex.mask((d.age > 70) & (d.a != 1), "z")), "'z'.*treated arm"),
        (
            lambda d: d.assign(sex=d.sex.where(d.g == 1, d.sex.str.title())),
            "'Female', 'female' differ",
        ),
        (lambda d: d.assign(x=pd.Timestamp(0)), "'x' holds dates"),
        (lambda d: pd.concat([d, d.x], axis=1), "'x' appears twice"),
        (lambda d: d.assign(x=d.x + 10 * d.g), "separates the source from the target.*'x'"),
        (lambda d: d.assign(x=d.x + 10 * d.a.fillna(0.5)), "separates the two arms.*'x'"),
        (lambda d: d.assign(x=d.x * (1 - d.g)), "'x' varies in the population"),
    ],
)
def test_refusals_name_the_cause(data, change, message):
    with pytest.raises(ct.DataError, match=message):
        fit(change(data))


@pytest.mark.parametrize("levels", [(False, True), ("no", "Yes"), ("0", "1")])
@few_rows
def test_binary_outcomes(levels):
    data = study(binary=True)
    res = fit(data.assign(y=coded(data.y, *levels)))
    assert_same(res, fit(data))
    assert "Outcome model logistic" in words(res)


@pytest.mark.parametrize("term", ["x", "center(x)", "bs(x, df=4)", "I(x > 1)"])
@pytest.mark.parametrize("mark", [np.nan, None, "n/a", " "])
@few_rows
def test_one_missing_covariate_drops_that_row_alone(data, term, mark):
    data = data.assign(site=data.index // 4, w=1 + data.age % 2)
    by_row = {"folds": data.site.to_numpy() % 3, "propensity": 0.4 + data.age.to_numpy() / 500}
    options = {"formula": f"y ~ {term} + age", "cluster": "site", "weights": "w"}
    with pytest.warns(ct.CausalTransferWarning, match=r"1 row with missing values: x \(1 source"):
        res = fit(with_cell(data, "x", 5, mark), **by_row, **options)
    shorter = {name: np.delete(values, 5) for name, values in by_row.items()}
    assert_same(res, fit(data.drop(index=5), **shorter, **options))
    assert 5 not in res.scores.index


def test_missing_values_are_counted_by_column_and_sample(data):
    data.loc[[0, 1], "y"], data.loc[2, "a"], data.loc[[3, 400, 401], "sex"] = np.nan, np.nan, None
    expected = r"6 rows.*sex \(1 source, 2 target\); y \(2 source\); a \(1 source\)"
    with pytest.warns(ct.CausalTransferWarning, match=expected):
        res = fit(data)
    assert_same(res, fit(data.drop(index=[0, 1, 2, 3, 400, 401])))
    assert "Dropped 6 rows" in words(res)
    with pytest.raises(ct.DataError, match=expected):
        fit(data, missing="raise")


@few_rows
def test_known_scores_are_aligned(data):
    chance = 0.4 + data.age / 500
    expected = fit(data, propensity=chance.to_numpy())
    source, target = split(data)
    assert_same(fit(data.iloc[::-1], propensity=chance), expected)
    assert_same(fit(data, propensity=chance[data.g == 1]), expected)
    assert_same(fit(source, target=target, propensity=chance[data.g == 1].iloc[::-1]), expected)
    with pytest.raises(ct.DataError, match="index of propensity does not match"):
        fit(data, propensity=chance.set_axis(data.index + 1))


def test_constant_and_repeated_covariates_are_named(data, clean):
    res = fit(data.assign(one=7.0, twin=2 * data.x, k="k"), "y ~ age + x + sex + one + twin + k")
    assert_same(res, clean)
    assert all(f"'{name}'" in res.notes[0] for name in ("one", "twin", "k"))
    assert list(res.models["mu0"].params.index) == list(clean.models["mu0"].params.index)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_awkward_names(data, clean, learned, engine):
    table = data.rename(columns={"age": "âge (ans)", "x": "C", "y": "my y", "a": "got it?"})
    formula = "`my y` ~ I(`âge (ans)`) + C + C(sex)"
    res = fit(table, formula, treat="got it?", engine=engine, policy=ct.Tree())
    assert_same(res.learn(None), clean)
    assert str(res.policy) == str(learned.policy).replace("age", "`âge (ans)`").replace(
        " x ", " C "
    )


@pytest.mark.parametrize(("scale", "origin"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_extreme_outcomes(data, learned, scale, origin):
    res = fit(data.assign(y=data.y * scale + origin), policy=ct.Tree())
    np.testing.assert_allclose(res.bse / scale, learned.bse, rtol=1e-5)
    assert res.params["ate"] / scale == pytest.approx(learned.params["ate"], rel=1e-5)
    assert str(res.policy) == str(learned.policy)
    assert max(map(len, str(res.summary()).splitlines())) <= 80


def test_large_covariates_beside_their_squares():
    data, formula = study(binary=True), "y ~ age + I(age**2) + x"
    base = fit(data, formula, cov_type="sandwich")
    for age in (data.age * 2500.0 + 1e5, data.age.astype("int8"), data.age * 1e-9, data.age + 1950):
        assert_same(fit(data.assign(age=age), formula, cov_type="sandwich"), base, rtol=1e-7)


def test_three_treated_rows(data):
    table = data[(data.a != 1) | ((data.a == 1).cumsum() <= 3)]
    with pytest.raises(ct.DataError, match="5 folds: the treated arm has only 3 rows"):
        fit(table, "y ~ x", folds=5)
    with pytest.raises(ct.DataError, match="honest=False"):
        quietly(fit, table, "y ~ x", policy=ct.Tree())
    with pytest.raises(ct.DataError, match="treated arm has 3 rows to fit"):
        fit(table, "y ~ x + age")


def test_a_rare_level_missing_from_folds_and_blocks(data):
    rare = [data.index[data.a == 0][0], data.index[data.a == 1][0], 400]
    data.loc[rare, "sex"] = "other"
    res = quietly(fit, data, policy=ct.Tree(), cov_type="sandwich")
    assert (res.bse < 0.3).all()
    folded = quietly(fit, data, folds=5)
    assert abs(folded.params["ate"] - res.params["ate"]) < res.bse["ate"] / 2


def test_predict_matches_columns_by_name(data, clean):
    for policy in (clean.learn(rule).policy for rule in (ct.PlugIn(), "x > 0 and sex == 'male'")):
        moved = data.iloc[:, ::-1].assign(extra=1)
        np.testing.assert_array_equal(policy.predict(moved), policy.predict(data))
        broken = {
            "'x' is not in": data.drop(columns="x"),
            "never saw: 'new'": data.assign(sex="new"),
            "missing": data.assign(x=np.nan),
        }
        for message, table in broken.items():
            with pytest.raises(ct.DataError, match=message):
                policy.predict(table)


def test_values_by_row_follow_the_rows_of_shuffled_and_split_tables(data):
    mixed = data.sample(frac=1, random_state=0)
    assert fit(mixed).compare((mixed[["x"]] > 0).to_numpy(), "x > 0").value == 0
    source, target = split(mixed.set_axis(mixed.index * 10))
    res = fit(source, target=target)
    assert res.compare((data.x > 0).set_axis(data.index * 10), "x > 0").value == 0
    assert_same(res.refit(propensity=res.nuisance.propensity), res)
    with pytest.raises(ct.DataError, match="in one clear way"):
        fit(split(mixed)[0], target=split(mixed)[1]).evaluate(data.x > 0)


@few_rows
def test_marks_and_case_in_an_outcome_of_labels():
    data = study(binary=True)
    labelled, formula = data.assign(y=coded(data.y, "dead", "alive")), "I(y == 'alive') ~ x"
    res = quietly(fit, with_cell(labelled, "y", 0, "n/a"), formula)
    assert_same(res, fit(data.drop(index=0), "y ~ x"))
    with pytest.raises(ct.DataError, match="'Alive', 'alive', which differ only by case"):
        fit(with_cell(labelled, "y", 0, "Alive"), formula)


def test_the_treatments_own_labels_are_refused_inside_a_term(data):
    table = data.assign(a=coded(data.a, "placebo", "drug"))
    with pytest.raises(ct.DataError, match="Write plain a"):
        fit(table, "y ~ a + I(a == 'drug'):x", treated="drug")
    with pytest.raises(ct.DataError, match="same under both arms"):
        fit(data, "y ~ x + I(a == 2)")
    with pytest.raises(ct.DataError, match="3 levels"):
        fit(data.assign(a=coded(data.a, "control", "treated").mask(data.index < 9, "untreated")))


@few_rows
def test_known_scores_that_the_data_contradict(data):
    with pytest.warns(ct.CausalTransferWarning, match="known sampling score does not fit"):
        fit(data, sampling=0.58)
    res = fit(data, sampling=3 / 7, propensity=0.5 * data.g)
    assert res.overlap().concerns == ()
    assert [note for note in res.notes if not note.startswith("The robust interval")] == []


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_short_decimals_in_float32_are_those_decimals(data, dtype):
    data["x"] = data.x.round(1)
    narrow = data.astype({"x": dtype})
    assert_same(
        fit(narrow, policy="x <= 0.1 or x == 0.3"), fit(data, policy="x <= 0.1 or x == 0.3"), 1e-13
    )
    assert str(fit(narrow, policy=ct.Tree()).policy) == str(fit(data, policy=ct.Tree()).policy)
