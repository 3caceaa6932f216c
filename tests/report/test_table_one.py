import csv
import io

import numpy as np
import pytest
from statsmodels.stats.weightstats import DescrStatsW

import causaltransfer as ct
from tests.support import ARMS, fit, three_arms


def test_the_figures_are_those_of_pandas(data, clean):
    frame = clean.table_one().frame
    for name, rows in {
        "control": data.a == 0,
        "treated": data.a == 1,
        "target": data.g == 0,
    }.items():
        part = data[rows]
        assert frame.loc["age", (name, "mean")] == pytest.approx(part.age.mean())
        assert frame.loc["age", (name, "sd")] == pytest.approx(part.age.std())
        assert frame.loc["sex = male", (name, "count")] == (part.sex == "male").sum()
    source, target = data.x[data.g == 1], data.x[data.g == 0]
    pooled = np.sqrt((source.var(ddof=0) + target.var(ddof=0)) / 2)
    expected = (source.mean() - target.mean()) / pooled
    assert frame.loc["x", ("std diff", "before")] == pytest.approx(expected)


def test_the_weighted_source_and_survey_weights(data):
    data["w"] = 1 + data.age % 3
    res, source = fit(data, weights="w"), data[data.g == 1]
    chance, frame = res.nuisance.sampling[source.index], res.table_one().frame
    weighted = DescrStatsW(source.x, source.w * (1 - chance) / chance)
    assert frame.loc["x", ("weighted source", "mean")] == pytest.approx(weighted.mean)
    target = data[data.g == 0]
    assert frame.loc["x", ("target", "mean")] == pytest.approx(
        np.average(target.x, weights=target.w)
    )


def test_many_arms_and_no_target():
    table = fit(three_arms(), control=ARMS[0], population="source").table_one()
    assert table.as_markdown().splitlines()[0] == "|  | usual care | drug | surgery | SMD arms |"


def test_users_text_stays_text(data):
    table = fit(
        data.assign(sex=data.sex.replace({"male": "<b>&"})).rename(columns={"x": "=x"}), "y ~ ."
    )
    table = table.table_one()
    assert "&lt;b&gt;&amp;" in table.as_html() and r"$<$b$>$\&" in table.as_latex()
    rows = {row[0]: row for row in csv.reader(io.StringIO(table.as_csv()))}
    assert float(rows["'=x"][1]) == table.frame.loc["=x", ("control", "mean")]


def with_gaps(data, *names):
    rng = np.random.default_rng(5)
    return data.assign(**{name: data[name].mask(rng.random(len(data)) < 0.25) for name in names})


def difference(values, one, other, weights):
    """The standardized difference among the rows with a value."""
    a, b = (
        DescrStatsW(values[r], weights[r]) for r in (one & values.notna(), other & values.notna())
    )
    return (a.mean - b.mean) / np.sqrt((a.var + b.var) / 2)


def test_balance_and_the_table_compare_the_recorded_values_alone(data):
    data = with_gaps(data.assign(w=1 + data.age % 3), "x", "sex", "age")
    res = fit(data, "y ~ x + sex", adjust="age", weights="w", missing="indicator")
    balance, table = res.balance(), res.table_one().frame["std diff"]
    male = (1.0 * (data.sex == "male")).mask(data.sex.isna())
    for name, values in {"x": data.x, "sex = male": male, "age": data.age}.items():
        arms = difference(values, data.a == 1, data.a == 0, data.w)
        samples = np.nan if name == "age" else difference(values, data.g == 1, data.g == 0, data.w)
        found = balance.loc[name, ["arm_before", "sample_before"]].tolist()
        assert found == pytest.approx([arms, samples], nan_ok=True)
    same = balance.rename(lambda name: name.replace("(missing)", "is missing")).loc[table.index]
    np.testing.assert_allclose(table, same[["arm_before", "sample_before", "sample_after"]])


def test_the_entire_population_has_no_figure_for_what_the_source_alone_records(data):
    row = fit(data, "y ~ x", adjust="age", population="entire").table_one().frame.loc["age"]
    assert row["entire population"].isna().all() and row["control"].notna().any()


def test_published_shares_are_of_those_with_a_value_and_imply_the_rest(data):
    source = with_gaps(data[data.g == 1], "sex").assign(
        old=lambda d: d.age > 50,
        stage=lambda d: d.age % 3,
        site=lambda d: np.resize(list("abc"), len(d)),
    )
    shares = {
        "sex": {"male": 0.7},
        "old": {True: 0.4},
        "stage": {0: 0.2, 1: 0.5},
        "site": {"a": 0.3},
    }
    options = {"target": ct.Margins(n=200, shares=shares), "missing": "indicator"}
    frame = fit(source, "y ~ x + sex + old + stage + site", **options).table_one().frame
    known = {"sex = female": 0.3, "sex = male": 0.7, "old": 0.4, "stage": 1.1, "site = a": 0.3}
    assert frame["target", "mean"].dropna().to_dict() == pytest.approx(known)
    assert frame["weighted source", "mean"][list(known)].to_dict() == pytest.approx(known)
    assert frame["std diff", "after"].dropna().to_dict() == pytest.approx(
        dict.fromkeys(known, 0), abs=1e-8
    )
    assert frame.loc["sex = female", ("target", "count")] == pytest.approx(60)
