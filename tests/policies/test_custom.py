from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

import causaltransfer as ct
from causaltransfer import PolicyClass, Problem
from causaltransfer._policies.custom import as_policy_class
from tests.support import assert_same, fit, study

X = pd.DataFrame({"x": np.linspace(-1, 1, 40)})
REWARDS = np.column_stack([np.zeros(40), X.x - 0.3])


class BestCut:
    """The best of three cuts of x, in the plainest code that a user might write."""

    def fit(self, X, rewards):
        gain = rewards[:, 1] - rewards[:, 0]
        self.cut = max([-1, 0, 1], key=lambda cut: gain[X.x > cut].sum())
        return self

    def predict(self, X):
        return X.x > self.cut


class Gives:
    def __init__(self, function):
        self.function = function

    def fit(self, X, rewards):
        pass

    def predict(self, X):
        return self.function(X)


def test_a_plain_learner_gets_the_honest_value_of_the_same_search_written_as_rules():
    data = study().assign(w=lambda d: 1 + d.age / 20)
    learner = BestCut()
    options = {"weights": "w", "cost": 0.4, "orders": 2}
    mine = fit(data, policy=learner, **options)
    assert_same(mine, fit(data, policy=ct.Rules(["x > -1", "x > 0", "x > 1"]), **options))
    assert mine.policy.model.cut == 0 and not hasattr(learner, "cut")


def test_rules_are_not_classes():
    for rule in None, 1, "x > 0", len, [0, 1], X.x, ct.Tree().fit(X, REWARDS):
        assert as_policy_class(rule) is None
    with pytest.raises(ct.DataError, match=r"BestCut\(\), not BestCut"):
        as_policy_class(BestCut)


def test_a_regression_of_the_rewards_decides_by_its_largest_score():
    policy = as_policy_class(LinearRegression()).fit(X, REWARDS)
    assert policy.predict(X).tolist() == (X.x > 0.3).tolist()


def test_the_seed_reaches_a_learner_that_sets_none():
    forest = as_policy_class(RandomForestRegressor(2))
    assert forest.fit(X, REWARDS, seed=7).model.random_state == 7
    assert forest.learner.random_state is None


def test_a_result_in_another_order_is_put_right():
    policy = as_policy_class(Gives(lambda X: (X.x > 0)[::-1])).fit(X, REWARDS)
    assert policy.predict(X).tolist() == (X.x > 0).tolist()


@pytest.mark.parametrize(
    "function",
    [lambda X: X.x, lambda X: [1], lambda X: ["1"] * len(X), lambda X: np.full((40, 2), np.nan)],
)
def test_anything_but_arms_is_refused(function):
    with pytest.raises(ct.DataError, match="position of a column"):
        as_policy_class(Gives(function)).fit(X, REWARDS).predict(X)


class Above(ct.Policy):
    def __init__(self, features, cut):
        self.features, self.cut = features, cut

    def decide(self, table):
        return table.x > self.cut


class Cuts(PolicyClass):
    def learn(self, problem):
        return Above(problem.features, BestCut().fit(problem.table, problem.rewards).cut)


def test_a_subclass_needs_only_learn_and_decide(tmp_path):
    res = fit(study(), policy=Cuts(), orders=2)
    assert_same(res, fit(study(), policy=ct.Rules(["x > -1", "x > 0", "x > 1"]), orders=2))
    assert "Cuts" in str(res.summary()) and "Above" in str(res.summary())
    with pytest.raises(ct.DataError, match="cannot be saved"):
        res.policy.save(tmp_path / "policy.json")


def test_decisions_that_are_not_arms_are_refused():
    class Chances(Above):
        def decide(self, table):
            return np.full(len(table), 0.5)

    with pytest.raises(ct.DataError, match=r"Chances\.decide must give"):
        Chances((), 0).predict(X)


def test_subsets_share_a_parent_only_while_the_table_is_theirs():
    top = Problem(X, REWARDS, np.ones(40))
    part = top.subset(np.arange(40) >= 10).subset(np.array([5, 0]))
    assert part.parent.rows.tolist() == [15, 10] and part.table.x.tolist() == X.x[[15, 10]].tolist()
    assert part.parent.cache is top.subset(np.array([1])).parent.cache
    assert replace(part, table=-part.table).parent is None
