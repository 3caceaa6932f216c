import json
import shlex
from pathlib import Path

import pytest

import causaltransfer as ct

pytestmark = pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")

FIGURES = (
    "n = 400\nmeans = { x1 = 0.3 }\nsds.x1 = 1.0\nmedians.x2 = -0.2\nshares.old = { 1 = 0.6 }\n"
)
MARGINS = ct.Margins(
    n=400, means={"x1": 0.3}, sds={"x1": 1}, medians={"x2": -0.2}, shares={"old": {1: 0.6}}
)
ANALYSIS = f"""version = 1
data.file = "own.csv"
model = {{ formula = "y ~ x1 + x2 + old", treat = "a" }}
policy.rule = "x1 > 0"
outputs = {{ folder = "out", figure_format = "none" }}
[margins]
{FIGURES}"""
FIT = shlex.split(
    "fit own.csv --formula 'y ~ x1 + x2 + old' --treat a --rule 'x1 > 0' --format json"
)


@pytest.fixture
def expected(study):
    trial = study[study["g"] == 1].assign(old=lambda table: (table["x3"] > 0) * 1)
    trial.to_csv("own.csv", index=False)

    def estimates(margins=MARGINS):
        res = ct.transport("y ~ x1 + x2 + old", trial, treat="a", target=margins, policy="x1 > 0")
        return res.summary_frame()

    return estimates


@pytest.mark.parametrize("content", [FIGURES, ANALYSIS])
def test_fit_takes_margins_from_a_file(expected, command, content):
    Path("m.toml").write_text(content)
    done = command(*FIT, "--margins", "m.toml")
    assert json.loads(done.out)["estimates"] == expected().to_dict("index")


def test_a_section_a_variant_and_a_grid(expected, command):
    other = "{ means = { x1 = 0.1, x2 = 0, old = 0.5 } }"
    Path("a.toml").write_text(
        f"{ANALYSIS}[variants.v]\nmargins = {other}\n[grid]\nmargins = [{other}]"
    )
    assert (done := command("run", "a.toml")).status == 0, done.err
    varied = expected(ct.Margins(means={"x1": 0.1, "x2": 0, "old": 0.5}))["estimate"].tolist()
    found = ct.read_table("out/specifications.csv")["estimate"].tolist()
    assert found == expected()["estimate"].tolist() + varied * 2


def test_new_figures_are_not_given_old_results(expected, command):
    results = []
    for text in (ANALYSIS, ANALYSIS.replace("0.3", "0.2")):
        Path("a.toml").write_text(text)
        assert command("run", "a.toml").status == 0
        results.append(Path("out/estimates.csv").read_text())
    assert results[0] != results[1]


def test_bad_margins_are_refused(expected, refused):
    Path("m.toml").write_text("mean.x1 = 0.3")
    assert "Did you mean 'means'" in refused(*FIT, "--margins", "m.toml")
    assert "Leave one out" in refused(*FIT, "--margins", "m.toml", "--target", "census.csv")
    Path("m.toml").write_text(FIGURES)
    assert "overwrite" in refused(*FIT, "--margins", "m.toml", "--save-policy", "m.toml")
    Path("a.toml").write_text(ANALYSIS + '[target]\nfile = "census.csv"')
    assert "Leave one out" in refused("run", "a.toml", "--check")
    Path("a.toml").write_text(ANALYSIS.replace("0.6", "60"))
    assert "[margins]" in refused("run", "a.toml", "--check")
