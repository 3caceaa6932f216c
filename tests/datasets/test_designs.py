import numpy as np
import pytest

import causaltransfer as ct
from tests.support import fit


def test_the_papers_oracle_and_treat_everyone():
    sim = ct.datasets.paper_simulation(100, 200_000)
    assert sim.value(sim.truth.oracle) == pytest.approx(495.7, abs=2)
    assert sim.value(sim.truth.oracle) - sim.value(1) == pytest.approx(6.4, abs=0.2)
    target = sim.data[sim.data.g == 0]
    np.testing.assert_allclose(target[["x1", "x2", "x3"]].cov().iloc[0], [2, 1, 0.5], atol=0.03)
    assert target[["a", "y"]].isna().all(axis=None)


@pytest.mark.parametrize("design", [ct.datasets.good_overlap, ct.datasets.paper_simulation])
def test_the_true_scores_are_calibrated(design):
    sim = design(30_000, 50_000)
    for score, seen in ((sim.truth.sampling, sim.data.g), (sim.truth.propensity, sim.data.a)):
        gaps = (seen - score).groupby(np.round(score * 4)).agg(["mean", "count"])
        assert (gaps["mean"].abs() < 2 / np.sqrt(gaps["count"])).all()


def test_the_bias_formula_predicts_the_error_of_wrong_models():
    sim = ct.datasets.good_overlap(100_000, 100_000)
    wrong = fit(sim.data, "y ~ x2", policy=1)
    error = wrong.params["policy"] - sim.value(1)
    assert abs(error) > 0.5
    assert sim.bias(1, wrong.nuisance) == pytest.approx(error, abs=3 * wrong.bse["policy"])
    one_side = wrong.nuisance.assign(propensity=sim.truth.propensity, sampling=sim.truth.sampling)
    assert sim.bias(sim.truth.oracle, one_side) == pytest.approx(0, abs=1e-12)
