import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import causaltransfer as ct
from tests.support import fit, quietly, study

SAMPLES = Path(__file__).parent / "samples"


def test_rules_picks_the_best_of_its_list(clean):
    rules = [0, 1, "x > -0.2", "age > 50", lambda t: t.x > 1]
    best = max(rules, key=lambda rule: clean.evaluate(rule).value)
    assert str(clean.learn(ct.Rules(rules)).policy) == f"treat if {best}"


def test_rules_alone_and_ties(data):
    rewards = np.column_stack([np.zeros(len(data)), data.x])
    policy = ct.Rules([lambda t: t.x > 0, "x > 0", 1]).fit(data[["x"]], rewards)
    np.testing.assert_array_equal(policy.predict(data), data.x > 0)
    with pytest.raises(ct.DataError, match="function cannot be saved"):
        policy.save("unused.json")


@pytest.mark.parametrize("rules", [[], "x > 0", [np.ones(3)], [0.5], ["x >"]])
def test_bad_lists(rules):
    with pytest.raises(ct.DataError):
        ct.Rules(rules)


@pytest.mark.parametrize("maximize", [True, False])
def test_the_plug_in_rule_is_the_sign_of_the_predicted_benefit(data, maximize):
    data["price"] = data.age / 200
    res = fit(data, policy=ct.PlugIn(), cost="price", maximize=maximize)
    benefit = (res.nuisance.mu1 - res.nuisance.mu0) * (1 if maximize else -1)
    np.testing.assert_array_equal(res.policy.predict(data), benefit >= data.price)


def test_the_plug_in_rule_needs_transport(data):
    with pytest.raises(ct.DataError, match="needs outcome models"):
        ct.PlugIn().fit(data[["x"]], np.zeros((len(data), 2)))


@pytest.mark.parametrize(
    "options",
    [
        {"policy": "x > 0 and sex != 'male'"},
        {"formula": "y ~ bs(age, df=4) + center(x) + C(site) + sex"},
        {"formula": "y ~ a * (poly(x, 2) + C(age > 40)) + cr(age, df=3) + scale(site)"},
        {"formula": "I(y > 1) ~ x + C(sex, contr.sum)", "family": "poisson", "cost": 0.05},
    ],
)
def test_saved_policies_decide_alike_on_any_subset(tmp_path, options):
    data = study(600).assign(site=lambda d: d.index % 3)
    policy = quietly(fit, data, **{"policy": ct.PlugIn()} | options).policy
    policy.save(tmp_path / "policy.json")
    loaded, expected = ct.load_policy(tmp_path / "policy.json"), policy.predict(data)
    assert str(loaded) == str(policy) and 0.1 < expected.mean() < 0.9
    for rows in (data.age > 0, (data.age > 60) & (data.site == 2) & (data.sex == "male")):
        np.testing.assert_array_equal(loaded.predict(data[rows]), expected[rows])


@pytest.mark.parametrize(
    "options", [{"outcome": Ridge()}, {"engine": "patsy"}, {"formula": "y ~ np.cbrt(x)"}]
)
def test_a_plug_in_rule_that_cannot_be_saved_says_so(tmp_path, data, options):
    with pytest.raises(ct.DataError, match=r"saved only|not allowed"):
        fit(data, policy=ct.PlugIn(), **options).policy.save(tmp_path / "policy.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", ["rule", "plugin"])
def test_version_1_files_open(data, kind):
    path = SAMPLES / f"{kind}_v1.json"
    fresh = fit(data, "y ~ center(x) + bs(age, df=3) + sex", policy=ct.PlugIn()).policy.predict(
        data
    )
    expected = fresh if kind == "plugin" else (data.x > 0) & (data.sex == "male")
    assert json.loads(path.read_text())["version"] == 1
    np.testing.assert_array_equal(ct.load_policy(path).predict(data), expected)


def test_a_plug_in_rule_may_not_depend_on_the_other_rows(data):
    with pytest.raises(ct.DataError, match=r"Use center\(x\)"):
        fit(data, "y ~ I(x - x.mean())", policy=ct.PlugIn())


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    ("shape", "chosen"),
    [
        (lambda d: 2 * d.x1, "linear"),
        (lambda d: 2 * d.x1 * d.x2, "quadratic"),
        (lambda d: 3 * np.sin(2.5 * d.x1), "splines"),
        (lambda d: 8.0 * ((d.x1 > 0.5) & (d.x2 < 0)) - 4, "boosted"),
    ],
)
def test_a_plug_in_rule_from_auto_saves(tmp_path, shape, chosen, binary):
    data = ct.datasets.good_overlap(1200, 200).data
    y = data.a * shape(data) + np.random.default_rng(0).logistic(size=len(data))
    options = {"outcome": "auto", "policy": ct.PlugIn(), "honest": False, "folds": 2}
    policy = fit(data.assign(y=y > 0 if binary else y), "y ~ x1 + x2", **options).policy
    policy.save(tmp_path / "one.json")
    loaded = ct.load_policy(tmp_path / "one.json")
    loaded.save(tmp_path / "two.json")
    assert chosen in str(loaded)
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()
    wider = data[["x1", "x2"]] * 1.5
    np.testing.assert_allclose(*(p._predictor.means(wider) for p in (loaded, policy)), rtol=1e-10)


def test_a_version_1_file_from_auto_opens():
    """Its control arm is a quadratic in x1, and its treated arm boosted trees for a corner."""
    rows = {"x1": [1.5, 1.5, -1.5, 0.0], "x2": [-1.0, 1.0, -1.0, 1.0]}
    policy = ct.load_policy(SAMPLES / "plugin_auto_v1.json")
    assert "quadratic and boosted" in str(policy) and list(policy.predict(rows)) == [1, 0, 0, 1]
