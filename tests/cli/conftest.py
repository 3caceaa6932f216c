import types

import pytest

import causaltransfer as ct
from tests.support import main


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A small study, saved stacked and as two files in the working folder."""
    monkeypatch.chdir(tmp_path)
    data = ct.datasets.good_overlap(300, 300).data
    data.to_csv("stacked.csv", index=False)
    source = data["g"] == 1
    data[source].drop(columns="g").to_csv("trial.csv", index=False, sep=";", decimal=",")
    data.loc[~source, ["x1", "x2", "x3"]].to_csv("census.csv", index=False)
    return data


@pytest.fixture
def command(capsys):
    """Run the command line in this process."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return types.SimpleNamespace(status=status, out=out, err=err)

    return call


@pytest.fixture
def refused(command):
    """Run a command that must stop with one line and no results, and give that line."""

    def call(*arguments):
        done = command(*arguments)
        assert (done.status, done.out) == (2, "")
        assert done.err.startswith("error: ")
        assert done.err.count("\n") == 1
        return done.err

    return call
