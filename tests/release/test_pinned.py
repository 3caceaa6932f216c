"""A program written against a release keeps working, and its stored files keep opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer._batch.store import Store
from tests.release import calls_0_1, calls_0_2, surface
from tests.support import main

SAMPLES = Path(__file__).parent / "samples"
CALLS = {"0.1.0": calls_0_1, "0.2.0": calls_0_2}
RELEASES = {v: json.loads((SAMPLES / f"release_{v}.json").read_bytes()) for v in CALLS}
DECISIONS = json.loads((SAMPLES / "decisions_0.2.0.json").read_bytes())
ITERATIVE = ("learners", "auto", "balance with learners")
CORRECTED = {("0.2.0", "gaps", "balance"): slice(4, 20)}
"""The entries that were wrong as released. The upgrading guide lists them."""


@pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")
@pytest.mark.parametrize("version", RELEASES)
def test_every_name_and_parameter_is_still_there(version):
    now, interface = surface.interface(), RELEASES[version]["interface"]
    assert interface.keys() - now.keys() == set()
    for name, released in interface.items():
        by_position = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        if released and released[-1][1] == "VAR_KEYWORD" and released[-1] not in now[name]:
            released = released[:-1]  # its keywords may since have been spelled out
        assert [each for each in released if each not in now[name]] == [], name
        added = [each for each in now[name] if each not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@pytest.mark.parametrize("command", surface.COMMANDS)
@pytest.mark.parametrize("version", RELEASES)
def test_every_flag_is_still_there(version, command):
    assert set(RELEASES[version]["flags"][command]) <= set(surface.flags(command))


@pytest.mark.parametrize(
    ("version", "name"), [(v, name) for v in RELEASES for name in RELEASES[v]["figures"]]
)
def test_numbers_are_as_released(version, name):
    figures, tolerance = CALLS[version].figures(name), 1e-5 if name in ITERATIVE else 1e-8
    for key, released in RELEASES[version]["figures"][name].items():
        now = surface.plain(figures[key])
        if isinstance(released, str):
            assert now == released, key
        else:
            if (wrong := CORRECTED.get((version, name, key))) is not None:
                now, released = np.delete(now, wrong), np.delete(released, wrong)
            np.testing.assert_allclose(now, released, rtol=tolerance, atol=1e-11, err_msg=key)


@pytest.mark.parametrize("name", DECISIONS)
def test_a_released_policy_decides_as_it_did_and_is_saved_whole(name, tmp_path):
    path = SAMPLES / "policies_0.2.0" / f"{name}.json"
    policy = ct.load_policy(path)
    assert "".join(map(str, policy.predict(calls_0_2.table().head(200)))) == DECISIONS[name]
    policy.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_bytes()) == json.loads(path.read_bytes())


def assert_holds(now, released):
    """Everything in a released JSON value is still there, with the same numbers."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(now[key], value)
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-8)
    else:
        assert now == released


RUNS = {
    "run_v1": lambda: ct.datasets.good_overlap(300, 300).data,
    "run_0.2.0": lambda: calls_0_2.table(arms=3).query("g == 1"),
}


@pytest.fixture(params=RUNS)
def folder(request, tmp_path, monkeypatch):
    """A released run: its analysis file, its outputs, its manifest and its resume records."""
    shutil.copytree(SAMPLES / request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    RUNS[request.param]().to_csv("study.csv", index=False)
    return tmp_path / "out"


@pytest.mark.parametrize("folder", ["run_0.2.0"], indirect=True)
@pytest.mark.filterwarnings("default:The saved policy is not the recommended")
@pytest.mark.filterwarnings("default:The data do not show that the recommended")
def test_a_released_analysis_file_gives_the_same_tables(folder):
    assert main(["run", "analysis.toml", "--output", "again"]) == 0
    again = folder.with_name("again")
    for name in ("estimates", "ratios", "survival_curves", "by_study", "specifications"):
        now, released = (pd.read_csv(each / f"{name}.csv") for each in (again, folder))
        pd.testing.assert_frame_equal(now[released.columns], released, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize("folder", ["run_v1"], indirect=True)
def test_the_json_of_fit_keeps_its_keys_and_numbers(folder, capsys):
    flags = ["--formula", "y ~ x1 + x2", "--treat", "a", "--source", "g", "--rule", "x1 > 0"]
    assert main(["fit", "study.csv", *flags, "--format", "json"]) == 0
    now, released = (
        json.loads(capsys.readouterr().out),
        json.loads((folder / "results.json").read_bytes()),
    )
    checks = released.pop("checks")
    assert_holds(now, released)
    assert {name: set(row) for name, row in now["checks"].items()} == {
        name: set(row) for name, row in checks.items()
    }


def test_released_resume_records_are_read_whole(folder):
    records = sorted((folder / ".resume").glob("*.json"))
    assert len(records) == (10 if (folder / "ratios.csv").exists() else 4)
    store = Store(folder, [], [])
    for path in records:
        assert store.recall(path.stem) == json.loads(path.read_bytes())["noted"]
    assert store.files == json.loads((folder / "manifest.json").read_bytes())["outputs"]


@pytest.mark.parametrize("kept", ["manifest.json", ".resume"])
@pytest.mark.filterwarnings("default:These variants have notes")
@pytest.mark.filterwarnings("default:The saved policy is not the recommended")
@pytest.mark.filterwarnings("default:The data do not show that the recommended")
def test_a_run_takes_over_the_folder_of_a_released_one(folder, kept):
    released = json.loads((folder / "manifest.json").read_bytes())
    if kept == ".resume":
        (folder / "manifest.json").unlink()
    else:
        shutil.rmtree(folder / ".resume")
    assert main(["run", "analysis.toml"]) == 0
    now = json.loads((folder / "manifest.json").read_bytes())
    assert now.keys() >= released.keys() and now["outputs"].keys() >= released["outputs"].keys()
