import csv
import io

import numpy as np
import pytest
from statsmodels.stats.weightstats import DescrStatsW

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
