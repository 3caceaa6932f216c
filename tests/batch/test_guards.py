import os
from pathlib import Path

import pytest

import causaltransfer as ct
from tests.support import main

ANALYSIS = """version = 1
data.file = "s.csv"
model = { formula = "y ~ x1", treat = "a", source = "g" }
policy.rule = "x1 > 0"
outputs = { folder = "o", figure_format = "none" }
"""


@pytest.fixture
def analysis(tmp_path):
    ct.datasets.good_overlap(200, 200).data.to_csv(tmp_path / "s.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    return tmp_path / "a.toml"


def test_a_later_run_spares_a_file_that_no_run_wrote(analysis, capsys):
    assert main(["run", str(analysis)]) == 0
    mine = analysis.parent / "o" / "sensitivity.csv"
    mine.write_text("mine")
    analysis.write_text(ANALYSIS + "sensitivity.scale1 = [0.5, 1]")
    assert main(["run", str(analysis)]) == 2
    assert mine.read_text() == "mine" and "no earlier run wrote" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        'tipping_point.parameter = "scal1"',
        "sensitivity.alpha = 5",
        "worst_case.gamma = nan",
        "confounding.benchmark = [1]",
    ],
)
def test_bad_values_are_refused_before_any_work(analysis, line):
    analysis.write_text(ANALYSIS + line)
    assert main(["run", str(analysis)]) == 2 and not (analysis.parent / "o").exists()


def test_a_resumed_run_removes_its_own_scratch_files_and_no_others(analysis, monkeypatch):
    folder, replace = analysis.parent / "o", os.replace

    def killed(scratch, final):
        if final.name != "estimates.csv":
            return replace(scratch, final)
        monkeypatch.setattr(
            Path, "unlink", lambda *_, **__: None
        )  # A killed process tidies nothing.
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", killed)
    assert main(["run", str(analysis)]) == 130
    monkeypatch.undo()
    assert len(list(folder.glob(".*.estimates.csv"))) == 1
    mine = {folder / ".0123abcd.estimates.csv", folder / ".resume" / "notes.json"}
    for path in mine:
        path.write_text("{}")
    assert main(["run", str(analysis)]) == 0
    assert {*folder.glob(".*.*"), *folder.glob(".resume/[!0-9a-f]*")} == mine
