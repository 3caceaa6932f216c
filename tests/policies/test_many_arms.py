import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import causaltransfer as ct
from causaltransfer import FunctionPolicy, PolicyClass
from causaltransfer._policies.custom import as_policy_class
from causaltransfer._policies.policy import arms_in
from causaltransfer._policies.written import arm_chances, constant_policy
from tests.policies.test_storage import load, resigned

SAMPLES = Path(__file__).parent / "samples"
LABELS = ("No e-mail", "x", "call")
SMOOTH = pytest.mark.parametrize("cls", [ct.Logistic, ct.MLP])


def offers(n=600, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "area": rng.choice(["east", "west"], n)})
    rewards = np.column_stack([np.zeros(n), X.x - 0.5, (X.area == "west") - X.x - 1])
    return X, pd.DataFrame(rewards, columns=LABELS)


class Spy(PolicyClass):
    def learn(self, problem):
        self.problem = problem
        return constant_policy(0, problem.labels)


def posed(**options):
    spy = Spy()
    spy.fit({"x": [1, 2]}, pd.DataFrame(np.zeros((2, 3)), columns=LABELS), **options)
    return spy.problem


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (2, [[0, 2, 2], [0, 2, 2]]),
        ([1, 2], [[0, 1, 1], [0, 2, 2]]),
        ([0, 1, 2], [[0, 1, 2], [0, 1, 2]]),
        ({"call": [3, 4], "No e-mail": 1}, [[1, 0, 3], [1, 0, 4]]),
        (pd.Series({"call": 3, "x": 1, "No e-mail": 0}), [[0, 1, 3], [0, 1, 3]]),
        (pd.DataFrame({"call": [3, 4], "x": [1, 2]}), [[0, 1, 3], [0, 2, 4]]),
    ],
)
def test_costs_fall_on_the_arms_that_they_name(cost, expected):
    problem = posed(cost=cost, weights=[1, 3], maximize=False)
    assert problem.cost.tolist() == expected
    np.testing.assert_array_equal(problem.rewards, -np.array(expected) * [[0.5], [1.5]])


def test_observed_arms_are_labels():
    assert posed(arm=["call", "No e-mail"]).arm.tolist() == [2, 0]
    for options in {"arm": [0, 1]}, {"cost": {"Call": 1}}:
        with pytest.raises(ct.DataError, match="but the arms are 'No e-mail', 'x', 'call'"):
            posed(**options)


@pytest.mark.parametrize("columns", [["a", "b", "a"], [1, "1", 2], [(0, 1), (0, 2), (1, 1)]])
def test_columns_that_cannot_be_labels_are_refused(columns):
    with pytest.raises(ct.DataError, match="label"):
        Spy().fit([1], pd.DataFrame([[0, 1, 2]], columns=columns))


@pytest.mark.parametrize("cls", [ct.Logistic(), ct.MLP(), as_policy_class(LinearRegression())])
def test_the_best_arm_is_found_on_new_rows(cls):
    (X, rewards), (new, truth) = offers(), offers(seed=1)
    if not isinstance(cls, ct.Logistic | ct.MLP):
        X, new = (table.assign(area=table.area == "west") for table in (X, new))
    policy = cls.fit(X, rewards)
    assert policy.arms == LABELS and np.mean(policy.predict(new) == truth.idxmax(axis=1)) > 0.97
    positions = cls.fit(X, rewards.to_numpy()).predict(new)
    np.testing.assert_array_equal(np.array(LABELS)[positions], policy.predict(new))


@SMOOTH
def test_order_and_units_change_no_decision(cls):
    X, rewards = offers(200)
    rewards += np.random.default_rng(1).normal(size=rewards.shape)
    other = X.assign(x=X.x * 1e6)
    second = cls().fit(other.iloc[::-1, ::-1], rewards[::-1] * 1e-6)
    np.testing.assert_array_equal(cls().fit(X, rewards).predict(X), second.predict(other))


def test_the_printed_sums_decide_as_predict_does():
    X, rewards = offers()
    policy = ct.Logistic().fit(X, rewards)
    sums = {}
    for line in str(policy).splitlines()[1:]:
        if line.endswith(":"):
            label = line[:-1]
            sums[label] = np.zeros(len(X))
        else:
            sums[label] += eval(line.strip(), dict(X))
    np.testing.assert_array_equal(pd.DataFrame(sums).idxmax(axis=1), policy.predict(X))
    assert list(policy.params) == list(LABELS) and not policy.params["No e-mail"].any()


@SMOOTH
def test_an_arm_that_is_always_best_gives_a_constant(cls):
    X, rewards = offers(50)
    policy = cls().fit(X, rewards.assign(call=99))
    assert str(policy) == "Give call to everyone." and set(policy.predict(X)) == {"call"}


def test_rules_takes_labels_functions_and_fitted_policies():
    X, rewards = offers()

    def by_sign(table):
        return np.where(table.x > 0, "x", "call")

    assert str(ct.Rules(list(LABELS)).fit(X[["area"]], rewards + np.eye(3)[1])) == (
        "give x to everyone"
    )
    assert ct.Rules([*LABELS, by_sign]).fit(X, rewards).function is by_sign
    fitted = ct.Logistic().fit(X, rewards.iloc[:, ::-1])
    assert ct.Rules([by_sign, fitted]).fit(X, rewards) is fitted


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("x > 0", "does not say which arm"),
        ("everyone", "does not say which arm"),
        (3, "not one of the arms"),
        (lambda t: t.x > 0, r"Name them, as in np.where"),
        (lambda t: t.x * np.nan, "gives nan"),
        (constant_policy(1, None), "chooses among control and treatment"),
        (constant_policy(1, (0, 1, 5)), "chooses among 0, 1, 5"),
    ],
)
def test_a_rule_that_does_not_name_these_arms_is_refused(rule, message):
    X, rewards = offers(20)
    with pytest.raises(ct.DataError, match=message):
        ct.Rules([rule]).fit(X, rewards.to_numpy())


def test_a_policy_is_matched_to_a_study_by_label():
    policy, X = constant_policy(0, (3, 1, 2)), {"x": [0]}
    assert arms_in(policy, X, ("0", "1", "2", "3")).tolist() == [3]
    with pytest.raises(ct.DataError, match="arms here are control and treatment"):
        arms_in(policy, X, None)


def test_a_frame_of_chances_is_matched_by_row_and_by_label():
    frame = pd.DataFrame({"call": [0.25, 1], "x": [0.75, 0]})
    policy = FunctionPolicy(lambda table: frame[::-1], arms=LABELS)
    assert policy.arm_chances(frame).tolist() == [[0, 0.75, 0.25], [0, 0, 1]]
    with pytest.raises(ct.DataError, match="add up to 1"):
        arm_chances(frame / 2, 2, LABELS)


@pytest.mark.parametrize("kind", ["arm", "logistic", "mlp", "plugin"])
def test_version_2_files_load_and_save_unchanged(kind, tmp_path):
    sample = SAMPLES / f"{kind}_v2.json"
    policy = ct.load_policy(sample)
    expected = ["call"] * 3 if kind == "arm" else ["call", "No e-mail", "x"]
    assert policy.predict({"x": [-2, -0.2, 2], "area": ["east"] * 3}).tolist() == expected
    policy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == sample.read_text()


@pytest.mark.parametrize("kind", ["arm", "logistic", "mlp"])
@pytest.mark.parametrize("change", [{"version": 1}, {"arms": ["a", "b"]}, {"arms": [1, 2, 2]}])
def test_arms_that_do_not_fit_the_body_are_refused(kind, change, tmp_path):
    content = json.loads((SAMPLES / f"{kind}_v2.json").read_text()) | change
    with pytest.raises(ct.DataError, match="is damaged"):
        load(tmp_path, resigned(json.dumps(content).replace(".0]", "]")))


def trial():
    X, rewards = offers(900)
    rng = np.random.default_rng(2)
    arm = rng.integers(0, 3, 900)
    y = rewards.to_numpy()[np.arange(900), arm] + 0.1 * rng.normal(size=900)
    return X.assign(offer=np.array(LABELS)[arm], y=y, fee=rng.random(900)), rewards


def plug_in(data, **options):
    given = {"treat": "offer", "control": LABELS[0], "population": "source", "honest": False}
    return ct.transport("y ~ x + area", data, policy=ct.PlugIn(), **given | options).policy


@pytest.mark.parametrize("sign", [1, -1])
def test_the_plug_in_rule_gives_the_best_arm_net_of_its_cost(sign, tmp_path):
    data, rewards = trial()
    cost = {"No e-mail": 0.3, "call": "fee"}
    plug_in(data.assign(y=sign * data.y), cost=cost, maximize=sign > 0).save(tmp_path / "p.json")
    best = (rewards - np.column_stack([np.full(900, 0.3), np.zeros(900), data.fee])).idxmax(axis=1)
    assert np.mean(ct.load_policy(tmp_path / "p.json").predict(data) == best) > 0.98
