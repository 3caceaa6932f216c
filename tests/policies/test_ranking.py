import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.optimize import linprog

import causaltransfer as ct
from tests.policies.test_storage import resigned
from tests.search.brute_force import SEEDS, examples
from tests.support import ARMS, fit, quietly, study, three_arms

SAMPLES = Path(__file__).parent / "samples"


def test_it_treats_where_the_benefit_is_positive(data):
    res = fit(data, policy=ct.Ranking(), cost=0.3)
    target, benefit = data[data.g == 0], res.benefit().estimate
    np.testing.assert_allclose(res.policy.score(target), benefit)
    np.testing.assert_array_equal(res.policy.predict(target), benefit > 0)
    assert res.conf_int().loc["gain_vs_all", 0] > 0
    mirrored = fit(data.assign(y=-data.y), policy=ct.Ranking(), cost=0.3, maximize=False)
    np.testing.assert_allclose(mirrored.policy.score(target), benefit, atol=1e-9)


@examples(25)
@given(seed=SEEDS)
def test_a_limit_is_used_as_the_linear_programme_would(seed):
    rng, n, arms = np.random.default_rng(seed), 300, 2 + seed % 2
    X = pd.DataFrame({"u": rng.normal(size=n), "v": rng.normal(size=n), "c": rng.uniform(0, 1, n)})
    rewards = np.column_stack([0 * X.u, 1 + X.u + X.v, 1 - X.u + X.c][:arms])
    weights, limit, spends = rng.uniform(0.5, 1.5, n), rng.uniform(0.02, 0.3), seed % 3 == 0
    costs = np.column_stack([0 * X.c, X.c, np.full(n, 0.5)][:arms])
    ranking = ct.Ranking(spend=limit) if spends else ct.Ranking(budget=limit)
    noisy = rewards + rng.normal(size=rewards.shape)
    policy = quietly(ranking.fit, X, noisy, cost=costs, weights=weights)

    usage = (costs if spends else np.ones((n, arms)) * (np.arange(arms) > 0))[:, 1:]
    scores = np.column_stack([policy.score(X, arm) for arm in range(1, arms)])
    gains, used = (each * (weights / weights.sum())[:, None] for each in (scores * usage, usage))
    each_once = np.kron(np.eye(n), np.ones(arms - 1))
    best = linprog(-gains.ravel(), np.vstack([used.ravel(), each_once]), [limit, *np.ones(n)])
    picked = policy.predict(X)[:, None] == np.arange(1, arms)
    assert used[picked].sum() <= limit
    # Only those who stand at the cutoff are left out, where the programme takes a part of them.
    left = limit - used[picked].sum()
    assert gains[picked].sum() + policy.cutoff * left == pytest.approx(-best.fun, rel=1e-6)
    assert left < 0.05


def test_a_budget_has_its_lottery_and_its_curve(data):
    res = fit(data, policy=ct.Ranking(budget=0.2))
    assert 0.19 <= res.policy.predict(data[data.g == 0]).mean() <= 0.2
    assert res.conf_int().loc["gain_vs_lottery", 0] > 0
    assert res.budget_curve([0.2]).estimate[0] == pytest.approx(res.params["gain_vs_none"])
    assert res.stability(4).agreement > 0.7
    assert res.compare_classes([ct.Threshold(), ct.Ranking()]).vs_first_std_err.iloc[1] > 0


def test_ties_that_leave_a_budget_unused_are_said():
    X, gain = {"female": np.arange(200) % 2}, 1.0 + np.arange(200) % 2
    with pytest.warns(ct.CausalTransferWarning, match="only 0% of the budget"):
        ct.Ranking(budget=0.3).fit(X, np.column_stack([0 * gain, gain + np.cos(np.arange(200))]))


@pytest.mark.parametrize("benefit", [None, "auto", "bs(x, df=4) + sex"])
@pytest.mark.parametrize("arms", [2, 3])
def test_it_saves_and_loads(benefit, arms, tmp_path):
    data = study(900) if arms == 2 else three_arms(900)
    treated = data.a.isin([1, "drug"])
    data = data.assign(y=data.y + 9 * treated * (data.x > 0) * np.sin(data.age * data.x / 30))
    data = data.assign(age=data.age.mask(data.index % 9 == 0), c=1 + (data.sex == "male"))
    options = {"benefit": benefit, "missing": "indicator", "honest": False, "cost": "c"}
    options |= {"control": ARMS[0]} if arms == 3 else {}
    policy = quietly(fit, data, policy=ct.Ranking(spend=0.3), **options).policy
    policy.save(path := tmp_path / "ranking.json")
    assert ('"boosted"' in path.read_text()) == (benefit == "auto")
    loaded = ct.load_policy(path)
    np.testing.assert_allclose(loaded.score(data), policy.score(data), atol=1e-9)
    np.testing.assert_array_equal(loaded.predict(data), policy.predict(data))
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == path.read_text() and str(loaded) == str(policy)


def test_the_samples_of_version_three_still_load():
    rows = pd.DataFrame({"x": [-1.5, 1.5, 1.5], "sex": "male", "age": [40, 40, 150]})
    for name in "ranking", "ranking_auto":
        assert ct.load_policy(SAMPLES / f"{name}_v3.json").predict(rows).tolist() == [0, 1, 1]
    with pytest.warns(ct.CausalTransferWarning, match="Poor overlap"):
        assert ct.load_policy(SAMPLES / "excluding_v3.json").predict(rows).tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda body: body.update(cutoff="high"),
        lambda body: body.update(costs=[0, "price"]),
        lambda body: body["model"].update(level=[0, 0]),
        lambda body: body["model"].update(reads=["sex"]),
        lambda body: body["model"]["components"][0]["binned"]["axes"][0].update(bins=[0, 99, 0]),
        lambda body: body["model"]["components"][0]["binned"]["terms"][0]["part"]["levels"].pop(),
    ],
)
def test_a_wrong_structure_is_refused(damage, tmp_path):
    content = json.loads((SAMPLES / "ranking_v3.json").read_text())
    damage(content["body"])
    (path := tmp_path / "ranking.json").write_text(
        resigned(json.dumps(content, indent=1).replace(".0\n", "\n"))
    )
    with pytest.raises(ct.DataError, match="is damaged"):
        ct.load_policy(path)


def test_what_it_cannot_do_is_refused(data):
    X, rewards = data[["x"]], np.zeros((len(data), 2))
    gaps = data.assign(c=np.where(data.g, np.nan, 0.1))
    for call, message in (
        (lambda: ct.Ranking(budget=2), "from 0 to 1"),
        (lambda: ct.Ranking(budget=0.2, spend=1), "one limit"),
        (lambda: fit(data, policy=ct.Ranking(spend=1)), "nothing has a cost"),
        (lambda: fit(gaps, policy=ct.Ranking(), cost="c"), "in every row"),
        (lambda: ct.Ranking().fit(X, rewards, cost=data.age), "among the columns"),
        (lambda: ct.Ranking().fit(X, rewards).score(X, "drug"), "arm must be"),
    ):
        with pytest.raises(ct.DataError, match=message):
            call()
