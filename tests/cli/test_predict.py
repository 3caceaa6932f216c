import io
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import main


def save_rule(condition, **columns):
    table = pd.DataFrame(columns)
    rewards = np.tile([0.0, 1.0], (len(table), 1))
    ct.Rules([condition]).fit(table, rewards).save("policy.json")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_rule("x > 2", x=[1.0, 3.0])


@pytest.fixture
def predict(command):
    def call(content, *flags):
        Path("new.csv").write_text(content, "utf-8")
        done = command("predict", "policy.json", "new.csv", *flags)
        assert done.status == 0, done.err
        return done.out

    return call


def test_other_cells_are_copied_as_written_and_cannot_run(predict):
    rows = 'id;x;code;note\n007;2,5;1.10;=SUM(A1)\n12;-1;NA;-2+3\n13;3;-1e-05;"a ""b"""\n'
    assert predict(rows, "--decimal", ",").splitlines() == [
        "id,x,code,note,decision",
        '007,"2,5",1.10,\'=SUM(A1),1',
        "12,-1,NA,'-2+3,0",
        '13,3,-1e-05,"a ""b""",1',
    ]


def test_choosing_the_columns(predict, refused):
    content = "id,x,decision\na,1,?\nb,03,?\n"
    assert predict(content, "--keep", "id") == "id,decision\na,0\nb,1\n"
    assert predict(content, "--name", "treat", "--keep") == "treat\n0\n1\n"
    assert "--name" in refused("predict", "policy.json", "new.csv")


@pytest.mark.parametrize("level", ["007", "NA", "None", "1.10", "TRUE", "5"])
def test_levels_that_look_like_something_else(predict, level):
    save_rule(f"site == '{level}'", site=pd.Categorical([level, "120", "north"]))
    assert predict(f"n,site\n1,120\n2,{level}\n", "--keep") == "decision\n0\n1\n"


def test_a_policy_with_no_columns(predict):
    save_rule(1, x=[1.0])
    assert predict("a,b\n1,2\n3,4\n") == "a,b,decision\n1,2,1\n3,4,1\n"


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta"])
def test_many_chunks_give_the_decisions_of_the_whole_table(command, suffix):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 9, (3000, 40))).add_prefix("v")
    table["site"] = pd.Categorical(np.repeat(["north", "south", "west"], 1000))
    table["x"] = np.where(table.index < 2990, table["v0"], np.nan)
    gain = np.where((table["site"] == "south") ^ ~(table["x"] < 4), 1.0, -1.0)
    policy = ct.Tree(2, min_leaf=1).fit(table[["site", "x"]], np.c_[0 * gain, gain])
    policy.save("policy.json")
    {"csv": table.to_csv, "parquet": table.to_parquet, "dta": table.to_stata}[suffix]("new")
    found = pd.read_csv(io.StringIO(command("predict", "policy.json", "new").out))
    assert found["decision"].tolist() == (gain > 0).tolist()
    assert found["v39"].tolist() == table["v39"].tolist()


def test_a_lottery_is_one_draw_for_the_whole_file(predict):
    (lottery := ct.LotteryPolicy((0.7, 0.3), seed=5)).save("policy.json")
    header, line = ",".join(f"v{j}" for j in range(300)), ",".join("3" * 300)
    found = predict(header + f"\n{line}" * 1000, "--keep").split()[1:]
    assert found == list(map(str, lottery.predict({"id": range(1000)}))) and found.count("1") == 300


def test_a_lottery_within_reach_is_one_draw_too(predict):
    lottery = ct.LotteryPolicy((0.99, 0.01))
    (policy := ct.ExcludingPolicy((ct.Feature("v0"),), "v0 > 5", lottery)).save("policy.json")
    table = pd.DataFrame({f"v{j}": np.arange(1000) % 10 for j in range(300)})
    found = predict(table.to_csv(index=False), "--keep").split()[1:]
    assert found == list(map(str, policy.predict(table))) and found.count("1") == 6


@pytest.mark.filterwarnings("default::causaltransfer.CausalTransferWarning")
def test_advice_from_data_that_cannot_answer_warns_when_saved_and_when_used(study, command):
    study.assign(x1=study.x1 + 3 * (1 - study.g)).to_csv("far.csv", index=False)
    flags = ["--formula", "y ~ x1", "--treat", "a", "--source", "g", "--rule", "x1 > 4"]
    saves = [
        "--save-recommended",
        "shown.json",
        "--save-best-bet",
        "bet.json",
        "--save-policy",
        "own.json",
    ]
    assert "this policy is no finding" in command("fit", "far.csv", *flags, *saves).err
    for name in saves[1::2]:
        assert command("predict", name, "far.csv").err.count("this policy is no finding") == 1


def test_the_output_has_the_format_that_its_name_promises(predict, command, refused):
    predict("x,note\n1,a b\n9,c\n")
    assert "not what .xlsx stands for" in refused(
        "predict", "policy.json", "new.csv", "--output", "d.xlsx"
    )
    assert "not what .gz stands for" in refused(
        "predict", "policy.json", "new.csv", "--output", "d.csv.gz"
    )
    assert not list(Path().glob("d.*"))
    command("predict", "policy.json", "new.csv", "--output", "d.tsv")
    assert pd.read_csv("d.tsv", sep="\t").note.tolist() == ["a b", "c"]


def test_a_missing_date_or_duration_is_written_as_an_empty_cell(command):
    times = {"on": pd.to_datetime(["2020-05-06", None]), "for": pd.to_timedelta([None, "30h"])}
    pd.DataFrame({"x": [1, 3], **times}).to_parquet("new")
    rows = command("predict", "policy.json", "new").out.splitlines()
    assert rows[1:] == ["1,2020-05-06 00:00:00,,0", "3,,1 days 06:00:00,1"]


def test_memory_does_not_grow_with_the_file(command):
    peaks = []
    for rows in (2_000, 8_000):
        header, line = ",".join(["x", *(f"v{j}" for j in range(99))]), ",".join("3" * 100)
        Path("new.csv").write_text(header + f"\n{line}" * rows)
        tracemalloc.start()
        assert command("predict", "policy.json", "new.csv", "--output", "out.csv").status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert Path("out.csv").read_text().count(",1\n") == 8_000
    assert peaks[1] < 1.5 * peaks[0]


def test_a_late_error_leaves_the_old_output(refused):
    Path("out.csv").write_text("old")
    Path("new.csv").write_text("x,z\n" + "3,1\n" * 60_000 + ",1\n")
    assert "50,001 to 60,001" in refused("predict", "policy.json", "new.csv", "--output", "out.csv")
    assert Path("out.csv").read_text() == "old"
    assert {path.name for path in Path().iterdir()} == {"out.csv", "new.csv", "policy.json"}


def test_bad_input(refused):
    Path("new.csv").write_text("x,z\n1,1\n<5,2\n")
    assert "'<5' on line 3" in refused("predict", "policy.json", "new.csv")
    assert "not JSON" in refused("predict", "new.csv", "policy.json")
    for name in ("new.csv", "policy.json"):
        assert "overwrite" in refused("predict", "policy.json", "new.csv", "--output", name)
    Path("new.csv").write_text("X,z\n1,1\n")
    assert "Did you mean 'X'" in refused("predict", "policy.json", "new.csv")


def test_predict_reads_marks_beside_a_level_called_none(tmp_path, capsys):
    (data := tmp_path / "t.csv").write_text("id,sev\n1,None\n2,Mild\n3,NA\n4,Severe\n")
    rewards = np.column_stack([np.zeros(4), [-1, -1, 1, 1]])
    ct.Threshold(features=["sev"]).fit(ct.read_table(data), rewards).save(tmp_path / "p.json")
    assert main(["predict", str(tmp_path / "p.json"), str(data), "--keep", "id"]) == 0
    assert capsys.readouterr().out.split()[1:] == ["1,0", "2,0", "3,1", "4,1"]


@pytest.mark.filterwarnings("default:Column 'x' has")
def test_with_no_standard_error_a_warning_stays_out_of_the_results(capsys, monkeypatch):
    Path("doubtful.csv").write_text("x\tz\n1.125\t1\n3.125\t1\n4.125\t1\n")
    monkeypatch.setattr("sys.stderr", None)
    assert main(["predict", "policy.json", "doubtful.csv", "--keep"]) == 0
    assert capsys.readouterr().out == "decision\n0\n1\n1\n"
