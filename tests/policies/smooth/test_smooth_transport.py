import numpy as np
import pytest

import causaltransfer as ct


def fit(data, **options):
    return ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)


@pytest.mark.parametrize("population", ["target", "entire"])
@pytest.mark.parametrize("estimator", ["se", "direct", "ipw"])
@pytest.mark.parametrize("cls", [ct.Logistic, ct.MLP])
def test_every_estimator_and_population_learns_a_policy_near_the_oracle(cls, estimator, population):
    sim = ct.datasets.good_overlap(3000, 2000, effect=3)
    res = fit(sim.data, policy=cls(), estimator=estimator, population=population, honest=False)
    best, learned = (sim.value(rule, population) for rule in (sim.truth["oracle"], res.policy))
    constant = max(sim.value(0, population), sim.value(1, population))
    assert learned - constant > 0.75 * (best - constant)


@pytest.mark.parametrize("cls", [ct.Logistic, ct.MLP])
@pytest.mark.filterwarnings("ignore:No model adjusts for")
def test_the_honest_value_is_near_the_truth_with_a_rare_level(cls):
    sim = ct.datasets.good_overlap(effect=2)
    data = sim.data.assign(site=np.where(sim.data.index == 5, "rare", "usual"))
    res = fit(data, policy=cls(features=["x1", "x2", "site"]))
    assert abs(res.params["policy"] - sim.value(res.policy.predict(data))) < 3 * res.bse["policy"]


def test_non_convergence_warns_once_and_reaches_the_summary():
    with pytest.warns(ct.CausalTransferWarning, match="did not converge") as caught:
        res = fit(ct.datasets.good_overlap(300, 300).data, policy=ct.Logistic(max_iter=1))
    assert len(caught) == 1
    assert "did not converge" in " ".join(str(res.summary()).split())
