import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._cli.main import main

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


def test_replicate_spares_its_input(tmp_path, capsys):
    (data := tmp_path / "crime.csv").write_text("mine")
    assert (
        main(["replicate", "crime", "--data", str(data), "--output", str(tmp_path), "--force"]) == 2
    )
    assert data.read_text() == "mine" and "overwrite the input" in capsys.readouterr().err


def test_predict_reads_marks_beside_a_level_called_none(tmp_path, capsys):
    (data := tmp_path / "t.csv").write_text("id,sev\n1,None\n2,Mild\n3,NA\n4,Severe\n")
    rewards = np.column_stack([np.zeros(4), [-1, -1, 1, 1]])
    ct.Threshold(features=["sev"]).fit(ct.read_table(data), rewards).save(tmp_path / "p.json")
    assert main(["predict", str(tmp_path / "p.json"), str(data), "--keep", "id"]) == 0
    assert capsys.readouterr().out.split()[1:] == ["1,0", "2,0", "3,1", "4,1"]
