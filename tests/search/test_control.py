"""Threads, the time limit, Ctrl-C, the progress bar and the refusal of hopeless searches."""

import _thread
import itertools
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

from causaltransfer import DataError, Tree
from causaltransfer._search import workers
from tests.search.brute_force import as_rewards
from tests.search.checks import with_bounds


@pytest.fixture(autouse=True)
def _threads_are_used():
    with with_bounds():
        yield


def noise(n, p, values=None):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) if values is None else rng.integers(0, values, (n, p))
    return X, as_rewards(rng.choice([-1.0, 1.0], n))  # Gains of one size tie often.


@pytest.mark.parametrize(
    ("tree", "problem"),
    [
        (Tree(2, min_leaf=1), noise(400, 12)),
        (Tree(2, budget=0.2), noise(150, 3)),
        (Tree(3, min_leaf=1), noise(80, 4)),
        (Tree(3, min_leaf=5), noise(80, 4)),
        (Tree(3), noise(100, 12, values=2)),
    ],
)
def test_the_tree_is_the_same_for_any_number_of_threads(tree, problem):
    with mock.patch.object(workers, "_WORTH_A_THREAD", 1):
        assert len({tree.fit(*problem, n_jobs=n_jobs) for n_jobs in (1, 2, 5, -1)}) == 1


def test_searches_can_run_in_several_threads_at_once():
    problem = noise(300, 3)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(lambda _: Tree().fit(*problem), range(6))) == {Tree().fit(*problem)}


@pytest.mark.parametrize("bounds", [False, True])
@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"depth": 2}, noise(200, 12)),
        ({"depth": 3}, noise(120, 3)),
        ({"depth": 3}, noise(200, 9, values=2)),
        ({"depth": 4}, noise(60, 5, values=3)),
        ({"depth": 2, "budget": 0.2}, noise(60, 3)),
    ],
)
def test_the_gap_covers_the_optimum_wherever_the_clock_stops_the_search(options, problem, bounds):
    X, rewards = problem
    best = Tree(**options).fit(X, rewards)
    assert best.proven
    stopped = 0
    for ticks in (1, 3, 6, 12, 20, 40, 80, 10**6):
        clock = mock.Mock(monotonic=itertools.count().__next__)
        with with_bounds(bounds), mock.patch.object(workers, "time", clock):
            policy = Tree(**options, time_limit=ticks).fit(X, rewards, n_jobs=1)
        shortfall = rewards[:, 1] @ (best.predict(X) - policy.predict(X)) / len(X)
        assert 0 <= shortfall <= policy.gap
        assert policy.depth <= options["depth"]
        assert policy.predict(X).mean() <= options.get("budget", 1)
        if not policy.proven:
            stopped += 1
            assert "time limit" in policy.notes()[0]
            assert "not proven" in str(policy)
    assert stopped
    assert policy == best


def test_ctrl_c_stops_a_search_and_its_threads(request):
    # A test run in the background starts with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    # The signal is sent from the first update of the bar, so the search is surely under way.
    bar = mock.Mock(**{"update.side_effect": lambda _: _thread.interrupt_main()})
    with (
        mock.patch.object(workers, "progress_bar", return_value=bar),
        pytest.raises(KeyboardInterrupt),
    ):
        Tree(4).fit(*noise(1000, 5))
    assert 0 <= bar.n <= 1
    bar.close.assert_called_once()
    assert not [thread for thread in threading.enumerate() if "tree-search" in thread.name]


def test_a_hopeless_search_is_refused_before_any_work():
    X, rewards = noise(5000, 200)
    with mock.patch("causaltransfer._policies.tree.searcher.rank_features") as encode:
        with pytest.raises(DataError, match=r"depth 4 on 5,000 rows.*limit.*depth=.*time_limit="):
            Tree(4).fit(X, rewards)
        encode.assert_not_called()
