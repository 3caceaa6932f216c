import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import Ridge

import causaltransfer as ct
from tests.support import ARMS, fit, quietly, three_arms, words


def test_a_clear_rule_is_stable_and_noise_is_not(data):
    options = {"policy": ct.Tree(), "honest": False}
    clear = fit(data.assign(y=data.y + 3 * data.a * np.sign(data.x)), **options).stability(12)
    noise = quietly(fit, data.assign(y=data.y - data.a * (data.x + 0.2)), **options).stability(12)
    assert noise.agreement < 0.8 and clear.agreement > 0.95
    assert clear.features.index[0] == "x" and clear.features["x"] == 1
    assert set(clear.features.index) == {"x", "age", "sex"}
    assert clear.chance["treated"][data.x > 0.5].mean() > 0.95
    assert f"{clear.agreement:.0%} of the target keeps its decision" in words(clear)
    ax = clear.plot(Figure().subplots())
    assert sorted(bar.get_width() for bar in ax.patches) == sorted(clear.features)


def test_the_figures_are_those_of_the_policies_on_whole_clusters(data):
    seen = []

    class Watching(ct.PolicyClass):
        features = ("x", "site")

        def learn(self, problem):
            seen.append((problem.table.site, ct.Threshold(features=["x"]).learn(problem)))
            return seen[-1][1]

    data = data.assign(site=data.index // 10, w=data.age / 50)
    res = quietly(fit, data, policy=Watching(), honest=False, cluster="site", weights="w")
    found, halves = res.stability(6), seen[1:]
    assert all((sites.value_counts() == 10).all() and len(sites) == 350 for sites, _ in halves)
    assert len({tuple(sites) for sites, _ in halves}) == 6
    treated = np.array([policy.predict(data) for _, policy in halves])
    np.testing.assert_allclose(found.chance["treated"], treated.mean(axis=0))
    kept = np.average(treated == res.policy.predict(data), axis=1, weights=data.w * (1 - data.g))
    assert found.agreement == pytest.approx(np.median(kept))


def test_three_arms_and_any_number_of_jobs():
    options = {"control": ARMS[0], "policy": ct.Threshold(), "honest": False}
    one, two = (fit(three_arms(), n_jobs=n, **options).stability(6) for n in (1, 2))
    pd.testing.assert_frame_equal(one.chance, two.chance, check_exact=True)
    assert set(one.chance.columns) == set(ARMS) and np.allclose(one.chance.sum(axis=1), 1)
    assert str(pickle.loads(pickle.dumps(one))) == str(two)


def test_learners_and_the_plug_in_rule(data):
    found = fit(data, policy=ct.PlugIn(), outcome=Ridge(), honest=False).stability(3)
    assert 0.7 < found.agreement < 1


def test_only_a_learned_policy_has_a_stability(data, clean, learned):
    for res, draws, message in (
        (clean, 10, "needs a policy"),
        (fit(data, policy="x > 0"), 10, "given rule"),
        (learned, 1, "draws"),
    ):
        with pytest.raises(ct.DataError, match=message):
            res.stability(draws)
