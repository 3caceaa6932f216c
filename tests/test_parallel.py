import io
import os
import subprocess
import sys

import joblib
import pytest
import sklearn
import threadpoolctl
from sklearn.linear_model import LinearRegression

from causaltransfer._parallel import one_thread, parallel_map, progress_bar
from tests.support import fit


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_a_bar_is_drawn_only_where_someone_watches(monkeypatch, stream, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress_bar("Working", 3, delay=0) as bar:
        bar.update()
    assert ("Working" in sys.stderr.getvalue()) is shown


def test_work_goes_on_with_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert list(parallel_map(abs, [-1, -2], 1, "Working")) == [1, 2]


def test_processes_start_with_no_standard_error():
    code = "import sys, causaltransfer._parallel as p; sys.stderr = None; "
    code += "print(*p.parallel_map(abs, [-1, -2], 2))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stdout.split() == [
        b"1",
        b"2",
    ]


def test_the_multiprocessing_back_end(data):
    options = {"cov_type": "bootstrap", "draws": 20, "outcome": LinearRegression(), "folds": 2}
    with joblib.parallel_config("multiprocessing"):
        found = list(parallel_map(lambda x: (x, os.getpid()), range(20), 2))
        spread = fit(data, n_jobs=2, **options)
    assert [x for x, _ in found] == list(range(20)) and os.getpid() not in dict(found).values()
    assert spread.summary_frame().equals(fit(data, **options).summary_frame())


def test_a_worker_gets_the_settings_of_scikit_learn():
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        found = parallel_map(lambda _: sklearn.get_config()["transform_output"], [0, 1], 2)
        assert list(found) == ["pandas", "pandas"]


def test_a_library_that_is_loaded_later_is_held_to_one_thread():
    code = """
import sys, numpy, threadpoolctl
from causaltransfer._parallel import one_thread
sys.modules["sklearn"] = None
with one_thread():
    del sys.modules["sklearn"]
import sklearn.ensemble
with one_thread():
    print(*[(p["user_api"], p["num_threads"]) for p in threadpoolctl.threadpool_info()], sep="\\n")
"""
    env = os.environ | {"OMP_NUM_THREADS": "3"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=env)
    assert set(done.stdout.splitlines()) == {"('blas', 1)", "('openmp', 1)"}, done.stderr


def test_blocks_that_overlap_keep_the_limit_until_the_last_ends():
    def counts():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}
