"""What `fit` and `run` write beyond the summary."""

import json
import shlex
from pathlib import Path

import pytest

import causaltransfer as ct

ANALYSIS = """version = 1
data.file = "stacked.csv"
model = { formula = "y ~ x1 + x2", treat = "a", source = "g" }
policy.rule = "x1 > 0"
outputs = { folder = "out", figure_format = "none", formats = ["text", "latex"] }
"""
FIT = shlex.split("fit stacked.csv --formula 'y ~ x1 + x2' --treat a --source g --rule 'x1 > 0'")


@pytest.fixture
def res(study):
    return ct.transport("y ~ x1 + x2", study, treat="a", source="g", policy="x1 > 0")


@pytest.fixture
def run(command):
    def call(sections, analysis=ANALYSIS):
        Path("a.toml").write_text(analysis + sections)
        done = command("run", "a.toml")
        assert done.status == 0, done.err
        return done

    return call


def text(name):
    return Path(name).read_text("utf-8").strip()


@pytest.mark.parametrize(("rule", "helps"), [("x1 > 0", True), ("x2 > 0", False)])
@pytest.mark.filterwarnings("default:The saved policy is not the recommended")
def test_the_recommendation_is_carried_and_saved(study, run, command, rule, helps):
    ct.datasets.good_overlap().data.to_csv("stacked.csv", index=False)
    res = ct.transport(
        "y ~ x1 + x2", ct.read_table("stacked.csv"), treat="a", source="g", policy=rule
    )
    advice = res.recommendation
    assert advice.targeted is helps
    saves = ["--save-policy", "own.json", "--save-recommended", "best.json", "--format", "json"]
    fitted, ran = command(*FIT[:-1], rule, *saves), run("", ANALYSIS.replace("x1 > 0", rule))
    assert fitted.out.strip() == text("out/results.json")
    found = json.loads(fitted.out)
    assert found["recommendation"]["targeted"] is helps
    assert found["recommendation"]["reason"] == advice.reason
    for done in (fitted, ran):
        assert (f"not the recommended one. {found['verdict']}" in done.err) is not helps
    for name in ("best.json", "out/recommended_policy.json"):
        assert ct.load_policy(name).predict(study).tolist() == advice.policy.predict(study).tolist()
    assert str(ct.load_policy("own.json")) == str(res.policy)


def test_table_one(res, run, command):
    table = res.table_one()
    run("[table_one]")
    assert text("out/table_one.csv") == table.as_csv().strip()
    assert text("out/table_one.tex") == table.as_latex().strip()
    assert command(*FIT, "--table-one", "t.md").status == 0
    assert text("t.md") == table.as_markdown().strip()


def test_the_report(res, run, command):
    res.report("library.html")
    run("[report]")
    assert command(*FIT, "--report", "fit.html").status == 0
    assert text("out/report.html") == text("fit.html") == text("library.html")


def test_by_study(study, run):
    table = study.assign(site=["=A", "B", "C"] * 200)
    table.to_csv("stacked.csv", index=False)
    res = ct.transport("y ~ x1 + x2", table, treat="a", source="g", policy="x1 > 0")
    found = res.by_study("site", alpha=0.1)
    run('[by_study]\ncolumn = "site"\nalpha = 0.1')
    assert text("out/by_study.txt") == str(found.summary()).strip()
    for name, frame, column in [
        ("by_study", found.frame, "lower"),
        ("by_study_tests", found.tests, "pvalue"),
        ("by_study_held_out", found.held_out, "difference"),
    ]:
        assert ct.read_table(f"out/{name}.csv")[column].tolist() == frame[column].tolist()
    assert ct.read_table("out/by_study.csv").iloc[:, 0].tolist() == ["'=A", "B", "C"]


@pytest.mark.filterwarnings("default:Dropped 1 row")
@pytest.mark.filterwarnings("default:The saved policy is not the recommended")
@pytest.mark.filterwarnings("default:The data do not show that the recommended")
def test_stability(study, run):
    study.assign(x1=study["x1"].mask(study.index == 1)).to_csv("stacked.csv", index=False)
    options = {"treat": "a", "source": "g", "policy": ct.Tree(1), "honest": False}
    with pytest.warns(ct.CausalTransferWarning, match="Dropped 1 row"):
        found = ct.transport("y ~ x1 + x2", ct.read_table("stacked.csv"), **options).stability(9)
    analysis = ANALYSIS.replace('rule = "x1 > 0"', "depth = 1").replace(
        '"g"', '"g", honest = false'
    )
    run("[stability]\ndraws = 9", analysis)
    assert text("out/stability.txt") == str(found.summary()).strip()
    assert dict(ct.read_table("out/stability.csv").to_numpy()) == found.features.to_dict()
    chance = ct.read_table("out/stability_chance.csv").set_index("row")
    assert chance["treated"].to_dict() == found.chance["treated"].rename(lambda i: i + 1).to_dict()


@pytest.mark.filterwarnings("default:The saved policy is not the recommended")
@pytest.mark.filterwarnings("default:The data do not show that the recommended")
def test_ratios_and_degrees_of_freedom(study, run):
    table = study.assign(y=(study["y"] > 1) * 1)
    table.to_csv("stacked.csv", index=False)
    options = {"treat": "a", "source": "g", "policy": "x1 > 0", "cov_type": "robust"}
    res = ct.transport("y ~ x1 + x2", table, **options)
    run("[ratios]\nalpha = 0.1", ANALYSIS.replace('"g"', '"g", cov_type = "robust"'))
    found = ct.read_table("out/ratios.csv")
    assert found.set_index(found.columns[0]).to_dict() == res.ratios(0.1).to_dict()
    assert json.loads(text("out/results.json"))["df"] == res.df.to_dict()


def test_names_for_the_outputs_are_checked_first(study, refused):
    assert "must end in" in refused(*FIT, "--table-one", "t.docx")
    assert "must end in" in refused(*FIT, "--report", "census.csv")
    assert "overwrite the input" in refused(*FIT, "--table-one", "stacked.csv")
    assert "same file" in refused(*FIT, "--table-one", "t.txt", "--save-policy", "./t.txt")
