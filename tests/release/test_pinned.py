"""A program written against a release keeps working, and its stored files keep opening."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._batch.store import Store
from causaltransfer._cli.main import main
from tests.release import surface

SAMPLES = Path(__file__).parent / "samples"
RELEASE = json.loads((SAMPLES / "release_0.1.0.json").read_bytes())


@pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")
def test_every_name_and_parameter_is_still_there():
    now = surface.interface()
    assert RELEASE["interface"].keys() - now.keys() == set()
    for name, released in RELEASE["interface"].items():
        by_position = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert now[name][: len(by_position)] == by_position, name
        if released and released[-1][1] == "VAR_KEYWORD" and released[-1] not in now[name]:
            released = released[:-1]  # its keywords may since have been spelled out
        assert [each for each in released if each not in now[name]] == [], name
        added = [each for each in now[name] if each not in released]
        assert all(default is not None or "VAR" in kind for _, kind, default in added), name


@pytest.mark.parametrize("command", surface.COMMANDS)
def test_every_flag_is_still_there(command):
    assert set(RELEASE["flags"][command]) <= set(surface.flags(command))


@pytest.mark.parametrize("name", RELEASE["figures"])
def test_numbers_are_as_released(name):
    now = surface.figures(name)
    tolerance = 1e-5 if name in ("learners", "auto") else 1e-8  # those two have iterative solvers
    for key, released in RELEASE["figures"][name].items():
        np.testing.assert_allclose(now[key], released, rtol=tolerance, atol=1e-11, err_msg=key)


def assert_holds(now, released):
    """Everything in a released JSON value is still there, with the same numbers."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(now[key], value)
    elif isinstance(released, float):
        assert now == pytest.approx(released, rel=1e-8)
    else:
        assert now == released


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A released run: its analysis file, its outputs, its manifest and its resume records."""
    shutil.copytree(SAMPLES / "run_v1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    ct.datasets.good_overlap(300, 300).data.to_csv("study.csv", index=False)
    return tmp_path / "out"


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
    assert len(records) == 4
    store = Store(folder, [], [])
    for path in records:
        assert store.recall(path.stem) == json.loads(path.read_bytes())["noted"]
    assert store.files == json.loads((folder / "manifest.json").read_bytes())["outputs"]


@pytest.mark.parametrize("kept", ["manifest.json", ".resume"])
def test_a_run_takes_over_the_folder_of_a_released_one(folder, kept):
    released = json.loads((folder / "manifest.json").read_bytes())
    if kept == ".resume":
        (folder / "manifest.json").unlink()
    else:
        shutil.rmtree(folder / ".resume")
    assert main(["run", "analysis.toml"]) == 0
    now = json.loads((folder / "manifest.json").read_bytes())
    assert now.keys() >= released.keys() and now["outputs"].keys() >= released["outputs"].keys()
