"""Numba in unfriendly surroundings."""

import gc
import importlib.util
import os
import subprocess
import sys
from unittest import mock

import numba
import pytest
from numba.core import caching

from causaltransfer._search import kernel
from tests.conftest import ROOT

SCRIPT = """
import sys
import numpy as np
import causaltransfer as ct
from tests.search.checks import with_bounds

rng = np.random.default_rng(0)
X = {"u": rng.normal(size=60), "v": rng.integers(0, 3, 60), "site": rng.choice(list("abc"), 60)}
for arms, tree in [(2, ct.Tree(3, min_leaf=5)), (3, ct.Tree(min_leaf=4, budget=0.4))]:
    print(tree.fit(X, rng.normal(size=(60, arms))))
for bounds in False, True:
    with with_bounds(bounds):
        print(ct.Tree().fit(rng.normal(size=(200, 2)), rng.normal(size=(200, 2))))
        print(ct.Tree(3, min_leaf=4).fit(rng.normal(size=(50, 2)), rng.normal(size=(50, 3))))
print(ct.Threshold().fit(rng.normal(size=5000), rng.normal(size=(5000, 2))))
"""


@pytest.fixture
def load(tmp_path):
    """Gives a kernel as a new process would find it, with its cache in `tmp_path`."""
    (tmp_path / "twice.py").write_text("def double(x):\n    return 2 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location("twice", tmp_path / "twice.py")
        sys.modules["twice"] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        with mock.patch.object(numba.config, "CACHE_DIR", ""):
            return kernel.kernel(module.double)

    yield load
    sys.modules.pop("twice", None)


def test_kernels_compile_where_no_folder_can_hold_a_cache():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # It has no file, so nowhere to be cached.
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(namespace["double"])
    assert kernel.kernel(namespace["double"])(4) == 8


def test_a_kernel_is_known_to_be_compiled_here_and_in_a_later_process(load):
    first = load()
    assert not kernel.is_compiled(first)
    first(4)
    assert kernel.is_compiled(first)
    assert kernel.is_compiled(load())


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_cache_that_is_cut_short_is_written_again(load, tmp_path, suffix, kept):
    assert load()(4) == 8
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert load()(5) == 10
    assert file.stat().st_size > kept


@pytest.mark.parametrize("action", ["save", "load"])
def test_a_full_or_unreadable_disk_does_not_stop_a_kernel(load, action):
    failure = OSError(28, "No space left on device")
    with mock.patch.object(caching.IndexDataCacheFile, action, side_effect=failure) as disk:
        assert load()(4) == 8
    disk.assert_called()


def test_options_that_numba_does_not_know_are_left_out():
    assert kernel._supported(nogil=True, no_such_option=True) == {"nogil": True}
    with mock.patch.dict(sys.modules, {"numba.core.cpu": None}):
        assert kernel._supported(nogil=True) == {}


def test_compiling_is_announced_once_and_only_for_our_kernels(capsys):
    def compile_in(module):
        namespace = {"__name__": module}
        exec("def double(x): return 2 * x", namespace)
        with mock.patch.dict(sys.modules, {module: sys}):
            kernel.kernel(namespace["double"])(4)
        return capsys.readouterr().err

    watcher = kernel._compile_watcher()
    with numba.core.event.install_listener("numba:compile", watcher):
        assert compile_in("theirs") == ""
        assert "compiling, first use only" in compile_in("causaltransfer._search.new")
        assert compile_in("causaltransfer._search.new") == ""
    assert gc.isenabled()


def test_trees_are_the_same_without_the_compiler(capsys):
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT]
    plain = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    exec(SCRIPT, {})
    assert plain.stdout == capsys.readouterr().out, plain.stderr
