import dataclasses
from unittest import mock

import numpy as np
import pytest
from hypothesis import given

from causaltransfer import Tree
from causaltransfer._policies.policy import arms_of
from causaltransfer._policies.tree import searcher
from causaltransfer._policies.tree.fitted import splits_of
from causaltransfer._policies.tree.searcher import TreeSearcher
from tests.search.brute_force import SEEDS, examples, random_case, random_case_with_arms


@examples(60)
@given(SEEDS)
def test_a_subset_gets_the_tree_that_its_own_table_would(seed):
    case, rng = random_case_with_arms(seed, 80, 2 + seed % 2), np.random.default_rng(seed)
    problem, rows = case.problem(), rng.integers(0, len(case.gain), len(case.gain) // 2)
    rows[0] = 0  # It has mass.
    limit = [{}, {"budget": 0.3}, {"spend": 1.5}][seed % 3]
    tree = Tree(min_leaf=case.min_leaf, min_arm=case.min_arm, **limit)
    subset, whole = problem.subset(rows), TreeSearcher(tree, problem)
    shared, alone = whole.fit(rows), tree.learn(dataclasses.replace(subset, parent=None))
    assert tree.learn(subset) == shared
    assert np.array_equal(arms_of(shared, subset.table), arms_of(alone, subset.table))
    assert np.array_equal(whole.decide(shared), arms_of(shared, problem.table))


def test_subsets_rank_their_table_once():
    problem = dataclasses.replace(random_case(0, 60), min_leaf=1).problem()
    with mock.patch.object(searcher, "rank_features", wraps=searcher.rank_features) as rank:
        for size in 10, 15, 20:
            Tree().learn(problem.subset(np.arange(size)))
    rank.assert_called_once()


@pytest.mark.parametrize(("price", "splits"), [(0, 2), (0.99, 2), (1.01, 1), (4.1, 0), (1e300, 0)])
def test_a_split_is_kept_only_if_it_pays_its_price(price, splits):
    problem = random_case(0, 9).problem().subset(np.arange(3))
    table = problem.table.assign(u=[1.0, 2, 3])[["u"]]
    rewards = np.array([[0, 4], [0, -9], [0, 1.0]])
    problem = dataclasses.replace(problem, table=table, rewards=rewards, mass=np.ones(3))
    policy = TreeSearcher(Tree(min_leaf=1), problem).fit(split_price=price)
    assert len(list(splits_of(policy.root))) == splits
