"""The user's settings stay as they were, and a file has the format that its name promises."""

import csv
import os
import random
import sys
import threading
import warnings

import matplotlib as mpl
import numpy as np
import pytest
import threadpoolctl
from matplotlib import pyplot

import causaltransfer as ct
from tests.support import fit, main

ANALYSIS = """version = 1
data.file = "study.csv"
model = { formula = "y ~ x", treat = "a", source = "g" }
policy.rule = "x > 0"
outputs = { folder = "out", figures = ["balance"], figure_format = "svg" }
"""


def settings():
    return {
        "matplotlib": (
            list(dict.items(mpl.rcParams)),
            pyplot.get_fignums(),
            pyplot.isinteractive(),
        ),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "seeds": (np.random.get_state()[1].tolist(), random.getstate()),  # noqa: NPY002
        "numpy": (np.geterr(), np.get_printoptions()),
        "process": (dict(os.environ), os.getcwd(), sys.getrecursionlimit(), csv.field_size_limit()),
        "threads": (threadpoolctl.threadpool_info(), threading.active_count()),
    }


def test_a_report_and_a_run_change_no_setting(data, tmp_path, monkeypatch):
    data.to_csv(tmp_path / "study.csv", index=False)
    (tmp_path / "analysis.toml").write_text(ANALYSIS)
    fit(data).summary()  # A library may add a filter when it is first imported.
    for name in ("figure", "switch_backend", "ioff"):  # These start or end a notebook's display.
        monkeypatch.setattr(pyplot, name, None)
    monkeypatch.setitem(mpl.rcParams, "font.size", 31)
    monkeypatch.setattr(mpl, "use", None)
    before = settings()
    fit(ct.read_table(tmp_path / "study.csv")).report(tmp_path / "page.html")
    assert main(["run", str(tmp_path / "analysis.toml")]) == 0
    assert settings() == before
    assert "image/png" in (tmp_path / "page.html").read_text("utf-8")
    assert "<svg" in (tmp_path / "out" / "balance.svg").read_text("utf-8")


def test_a_name_that_promises_another_format_is_refused_or_warned_of(clean, tmp_path):
    lottery = ct.LotteryPolicy((0.5, 0.5))
    with pytest.raises(ct.DataError, match="which is not what"):
        clean.report(tmp_path / "a.pdf")
    lottery.save(tmp_path / "a.v2")
    assert [path.name for path in tmp_path.iterdir()] == ["a.v2"]
    for name in ("a.pkl", "a.json.gz"):
        with pytest.warns(ct.CausalTransferWarning, match="which is not what"):
            lottery.save(tmp_path / name)
        assert ct.load_policy(tmp_path / name).shares == lottery.shares
