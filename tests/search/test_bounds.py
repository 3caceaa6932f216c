"""The bounds of depth 2 only save time. They are tested on more rows than brute force can take."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from causaltransfer import Tree
from causaltransfer._search import exact
from causaltransfer._search.depth_two import bounded, grid, search, solve
from tests.search.brute_force import SEEDS, as_rewards, examples, random_case_with_arms
from tests.search.checks import with_bounds


def both_ways(learn):
    with with_bounds(False):
        plain = learn()
    with with_bounds():
        return plain, learn()


@examples(120)
@given(SEEDS)
def test_the_tree_is_that_of_the_plain_search(seed):
    case = random_case_with_arms(seed, 900, 2 + seed % 3, most_columns=4)
    if seed // 3 % 2:  # With a step in one feature, nearly every root cut ties with the best.
        first = case.table["u"].astype("category").cat.codes
        case.gain += np.sign(first - first.median()).to_numpy()[:, None]
    with mock.patch.object(bounded, "_MOST_BOUNDS", [1, 2000, 2**22][seed // 6 % 3]):
        plain, fast = both_ways(lambda: case.learn(Tree, budget=[None, None, 0.3][seed // 18 % 3]))
    assert plain == fast


@examples(40)
@given(SEEDS)
def test_subtrees_in_one_kernel_give_the_tree_of_the_plain_search(seed):
    rng = np.random.default_rng(seed)
    n, arms = int(rng.integers(20, 250)), 2 + seed % 3
    X = rng.normal(size=(n, 2)).round(int(rng.choice([1, 1, 5])))
    X[rng.random(n) < rng.choice([0, 0.1]), 0] = np.nan
    rewards = rng.normal(size=arms) + (X[:, 1:] > 0) * rng.normal(size=arms)
    rewards = (rewards + rng.choice([0, 1, 3]) * rng.normal(size=(n, arms))).round()
    tree = Tree(3, min_leaf=[1, 7, 0.05][seed // 3 % 3], min_arm=seed // 9 % 2)
    options = {"weights": rng.integers(0, 3, n), "arm": rng.integers(0, arms, n), "n_jobs": 1}
    with mock.patch.object(exact, "triples_are_faster", lambda _: False):
        plain, fast = both_ways(lambda: tree.fit(X, rewards, **options))
    assert plain == fast


@examples(40)
@given(SEEDS)
def test_ties_between_flawless_deep_trees_fall_as_in_the_plain_search(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 5, (80, 3))
    high = rng.integers(0, 4, 3) < X
    gain = rng.choice([-1.0, 1.0], 8)[high @ [1, 2, 4]]
    with mock.patch.object(exact, "triples_are_faster", lambda _: False):
        plain, fast = both_ways(lambda: Tree(3, min_leaf=1).fit(X, as_rewards(gain), n_jobs=1))
    assert plain == fast
    assert (fast.predict(X) == (gain > 0)).all()


@pytest.mark.parametrize("min_leaf", [1, 0.1])
def test_windows_too_wide_for_the_cache(min_leaf):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40_000, 3))
    rewards = as_rewards(0.5 + X[:, 0] + 3 * rng.normal(size=len(X)))
    plain, fast = both_ways(lambda: Tree(min_leaf=min_leaf).fit(X, rewards))
    assert plain == fast


@pytest.mark.parametrize("kind", [float, "category"])
@examples(60)
@given(SEEDS)
def test_gains_that_the_bounds_round_away_still_decide(kind, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(0, 4, (40, 3)), columns=list("uvw")).astype(kind)
    twice = pd.concat([X, X], ignore_index=True)
    gain = np.repeat([1.0, -1.0], 40) + 1e-7 * rng.normal(size=80)
    plain, fast = both_ways(lambda: Tree(min_leaf=1).fit(twice, as_rewards(gain)))
    assert plain == fast


@examples(200)
@given(SEEDS)
def test_every_cut_is_in_a_bin_that_is_not_barred(seed):
    rng = np.random.default_rng(seed)
    runs = rng.choice([1, 1, 2, 5, 30], rng.integers(1, 40))
    is_cut, resolution = np.zeros(runs.sum() + 1, bool), int(rng.integers(1, 20))
    is_cut[[0, *runs.cumsum()]] = True
    edges, barred = np.zeros(99, np.int64), np.zeros(99, np.int32)
    count = grid.place_edges.py_func(is_cut, resolution, edges, barred)
    assert count <= 2 * min(resolution, len(runs)) + 1
    assert is_cut[edges[: count + 1]].all()
    assert edges[count] == runs.sum()
    covered = {c for k in range(count) if not barred[k] for c in range(edges[k], edges[k + 1] + 1)}
    assert set(runs.cumsum()[:-1]) <= covered


def test_small_first_jobs_skip_the_bounds_until_they_add_up():
    rng = np.random.default_rng(0)

    def searches_with_bounds(sizes, compiled=False, depth=2):
        with (
            mock.patch.object(search, "is_compiled", lambda _: compiled),
            mock.patch.object(search, "_ALLOWANCE", search._Allowance(20_000)),
            mock.patch.object(search, "BoundedSearch", wraps=search.BoundedSearch) as used,
            mock.patch.object(exact, "SubtreeSearch", wraps=exact.SubtreeSearch) as fused,
        ):
            for n in sizes:
                Tree(depth).fit(rng.normal(size=(n, 2)), rng.normal(size=(n, 2)))
        return used.call_count + fused.call_count

    assert searches_with_bounds([300, 300]) == 0
    assert searches_with_bounds([300] * 5) == 3
    assert searches_with_bounds([3000, 300]) == 2
    assert searches_with_bounds([300], compiled=True) == 1
    assert searches_with_bounds([300], depth=3) > 0


@examples(150)
@given(SEEDS)
def test_a_gain_in_a_corner_too_small_for_a_leaf(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(int(rng.integers(100, 1500)), 2))
    corner = (rng.uniform(-1.5, 0, 2) > X).all(axis=1)
    rewards = as_rewards(rng.uniform(0, 3) * corner - 0.3 + rng.normal(size=len(X)))
    tree = Tree(min_leaf=float(rng.uniform(0.02, 0.2)))
    plain, fast = both_ways(lambda: tree.fit(X, rewards))
    assert plain == fast


@pytest.mark.parametrize(("safe_start", "binds"), [(3, False), (4, True)])
def test_a_size_binds_where_one_blocks_window_is_unsafe_in_another(safe_start, binds):
    own = np.array([[4, 6, safe_start, 9], [3, 6, 2, 9]])
    edges = np.arange(0, 101, 10)
    box = solve.next_box.py_func(own, np.zeros(2, int), np.array([0, 50, 100]), edges, 0)
    assert box == (0, 2, 3, 6, binds)
