"""Seeded random combinations of all the options: each is right or refused, and none is ignored."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression, Ridge

import causaltransfer as ct
from tests.support import quietly

N, HORIZON = 1600, 1.0
COMBINATIONS = 24 * int(os.environ.get("CAUSALTRANSFER_TEST_EFFORT", 1))
FORMULAS = {"plain": "y", "binary": "b", "survival": "Surv(t, d)", "rmst": "Surv(t, d)"}
OPTIONS = {
    "population": ["entire", "source"],
    "estimator": ["direct", "ipw"],
    "cov_type": ["sandwich", "robust", "bootstrap"],
    "propensity": [LogisticRegression(C=100), "x + z"],
    "weighting": ["balance"],
    "folds": [3],
    "normalize": [True],
    "cluster": ["village"],
    "strata": ["region"],
    "weights": ["w"],
    "cost": [0.05],
    "dropout": ["x + sex"],
    "missing": ["indicator"],
    "adjust": ["z"],
}
POLICIES = [None, None, ct.Tree(1), ct.Tree(1, budget=0.4), ct.StableTree(1), ct.PlugIn()]
BETS = [ct.Threshold(), ct.Tree(1, budget=0.4), ct.Ranking(), ct.Ranking(budget=0.4), ct.Logistic()]
BENEFITS = [None, None, "auto", "x + sex", Ridge()]


def simulate(rng, arms, kind, options):
    """A stacked table in which every model is right, and each row's true mean under each arm."""
    g = (np.arange(N) < 0.6 * N) * 1
    x, z, male = rng.normal(0.3 * (1 - g)), rng.normal(size=N), rng.random(N) < 0.4 + 0.1 * g
    z = z * ("adjust" in options)
    chances = softmax(np.outer(0.3 * x + 0.4 * z, np.linspace(0, 1, arms)), axis=1)
    arm = (rng.random((N, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    index = (0.4 * x + 0.3 * male + 0.4 * z)[:, None] + np.outer(0.3 + 0.3 * x, np.arange(arms))
    own, rate = index[np.arange(N), arm], np.exp(-0.3 - index)
    event, end = rng.exponential(np.exp(0.3 + own)), rng.exponential(3 * np.exp(0.2 * x))
    outcomes = {
        "y": own + rng.normal(size=N),
        "b": rng.random(N) < expit(own),
        "t": np.minimum(event, end),
        "d": event <= end,
    }
    seen = (g == 1) & (rng.random(N) < (expit(1.8 + 0.5 * x) if "dropout" in options else 1))
    data = pd.DataFrame({name: np.where(seen, v, np.nan) for name, v in outcomes.items()}).assign(
        g=g,
        x=x,
        z=np.where(g, z, np.nan),
        sex=np.where(male, "m", "f"),
        noise=np.where(("missing" in options) & (rng.random(N) < 0.15), np.nan, rng.normal(size=N)),
        a=np.where(g, arm, np.nan),
        village=np.arange(N) // 8,
        region=np.arange(N) // 160,
        w=rng.uniform(0.5, 1.5, N),
    )
    means = {
        "plain": index,
        "binary": expit(index),
        "survival": np.exp(-rate * HORIZON),
        "rmst": -np.expm1(-rate * HORIZON) / rate,
    }
    return data, means[kind]


def draw(seed):
    """The arguments of one call, the options among them that must matter, and the true means."""
    rng = np.random.default_rng(seed)
    arms, kind = rng.choice([2, 3]), rng.choice(list(FORMULAS))
    chosen = [name for name in OPTIONS if rng.random() < 0.28]
    options = {name: OPTIONS[name][rng.integers(len(OPTIONS[name]))] for name in chosen}
    if isinstance(options.get("propensity"), str):
        options["adjust"] = "z"
    data, means = simulate(rng, arms, kind, options)
    call = {
        "formula": f"{FORMULAS[kind]} ~ x + sex + noise",
        "treat": "a",
        "control": 0,
        "draws": 25,
    }
    call |= {"policy": POLICIES[rng.integers(len(POLICIES))], "orders": 2}
    if kind in ("survival", "rmst"):
        call |= {"horizon": HORIZON, "measure": kind}
    rows = {"target": data.g == 0, "source": data.g == 1, "entire": data.g >= 0}
    means[:, 1:] -= options.get("cost", 0)
    truth = pd.DataFrame(means)[rows[options.get("population", "target")]]
    if rng.random() < 0.2:
        target = data[data.g == 0]
        shares = {"sex": {"m": (target.sex == "m").mean()}}
        call |= {
            "data": data[data.g == 1],
            "target": ct.Margins(n=len(target), means={"x": target.x.mean()}, shares=shares),
        }
    else:
        call |= {"data": data, "source": "g"}
    return call, options, truth


def may_change_nothing(name, arguments):
    """Where an option has no part in the estimates, by the mathematics."""
    estimator, published = arguments.get("estimator", "se"), "target" in arguments
    balanced = published or "weighting" in arguments
    idle = {
        "propensity": estimator == "direct",
        "normalize": estimator == "direct" or (balanced and "dropout" not in arguments),
        "weighting": estimator == "direct" or published,
        "dropout": estimator == "direct" and arguments.get("population", "target") == "target",
        "cov_type": estimator != "se",
    }
    return idle.get(name, False)


@pytest.mark.parametrize("seed", range(COMBINATIONS))
def test_a_random_combination(seed, tmp_path):
    call, options, truth = draw(seed)
    try:
        res = quietly(ct.transport, **call, **options)
    except ct.DataError as error:
        assert any(name in str(error) for name in options), error
        return
    truth = truth.mean().to_numpy()
    levels = slice(len(truth))
    assert (np.abs(res.params[levels] - truth) < 4.5 * res.bse[levels]).all()
    assert np.isfinite(res.summary_frame()).all(axis=None)
    summary = quietly(res.summary).as_text()
    assert "nan" not in summary and "nan" not in res.table_one().as_text()
    assert quietly(pickle.loads(pickle.dumps(res)).summary).as_text() == summary

    advised, source = res.recommendation.policy, call["data"].query("g == 1")
    quietly(advised.save, tmp_path / "policy.json")
    loaded = ct.load_policy(tmp_path / "policy.json")
    np.testing.assert_array_equal(*(quietly(each.predict, source) for each in (loaded, advised)))

    ours = np.append(res.params[levels], res.bse[levels])
    for name in options:
        others = {key: value for key, value in options.items() if key != name}
        if may_change_nothing(name, call | options):
            continue
        try:
            other = quietly(ct.transport, **call | {"policy": None}, **others)
        except ct.DataError:
            continue
        theirs = np.append(other.params[levels], other.bse[levels])
        assert not np.allclose(ours, theirs, rtol=1e-9, atol=0), f"{name} is ignored"


@pytest.mark.parametrize("seed", range(COMBINATIONS))
def test_the_bet_and_the_benefit_in_a_random_combination(seed, tmp_path):
    call, options, truth = draw(1000 + seed)
    policy, benefit = BETS[seed % len(BETS)], BENEFITS[seed // 2 % len(BENEFITS)]
    try:
        res = quietly(ct.transport, **call | {"policy": policy}, benefit=benefit, **options)
    except ct.DataError as error:
        assert any(name in str(error) for name in options), error
        return
    data = call["data"]
    # Published margins come without rows, so the source's stand in for them.
    rows = data.loc[truth.index] if "source" in call else data
    last, bet = truth.columns[-1], quietly(getattr, res, "best_bet")
    frame = quietly(res.benefit, rows, arm=last)
    assert np.isfinite(frame).all(axis=None) and frame.index.equals(rows.index)
    assert (frame.lower <= frame.estimate).all() and (frame.estimate <= frame.upper).all()
    assert "nan" not in quietly(res.summary).as_text()
    chosen = quietly(bet.policy.predict, rows)
    if "source" in call:
        effect = truth[last] - truth[0]
        assert effect.between(frame.lower, frame.upper).mean() > 0.6
        assert abs(np.mean(frame.estimate - effect)) < np.mean(frame.upper - frame.lower) / 2
        gain = truth.to_numpy()[np.arange(len(rows)), chosen].mean() - truth[0].mean()
        most = getattr(policy, "budget", None) or 1
        assert gain > 0.7 * most * effect.mean()
        assert (
            np.average(chosen > 0, weights=rows.w if "weights" in options else None) < most + 0.04
        )
    if isinstance(benefit, Ridge) and isinstance(bet.policy, ct.RankingPolicy):
        with pytest.raises(ct.DataError, match="benefit="):
            bet.policy.save(tmp_path / "bet.json")
    else:
        quietly(bet.policy.save, tmp_path / "bet.json")
        loaded = ct.load_policy(tmp_path / "bet.json")
        np.testing.assert_array_equal(quietly(loaded.predict, rows), chosen)
    if benefit is not None and benefit != "auto":
        other = quietly(quietly(res.refit, benefit=None, policy=None).benefit, rows, arm=last)
        assert not np.allclose(other.estimate, frame.estimate), "benefit is ignored"
