import numpy as np
import pandas as pd
import pytest
from scipy import stats

import causaltransfer as ct
from tests.support import fit, quietly, study


def shifted(seed, rows, shift):
    rng, g = np.random.default_rng(seed), np.arange(2 * rows) < rows
    x, z, noise = rng.normal(size=(3, 2 * rows))
    x += shift * ~g
    return pd.DataFrame(
        {"x": x, "z": z, "y": 3 + x + noise, "a": rng.random(2 * rows) < 0.5, "g": g}
    )


def test_it_finds_a_covariate_that_the_outcome_model_lacks_too():
    data = shifted(0, 1000, 0.3)
    res = quietly(fit, data, "y ~ x + z", outcome="z", sampling="z")
    assert res.robustness("wald").tests.pvalue["weights"] > 0.05
    found = res.robustness()
    assert found.tests.pvalue["weights"] < 1e-4 and 'weighting="balance"' in found.verdict


def test_with_equal_weights_it_is_the_uncentred_test_of_the_means():
    data = shifted(0, 1000, 0.3)
    data["y"] -= data.x
    row = (
        quietly(fit, data, "y ~ x", propensity=0.5, sampling=0.5).robustness().tests.loc["weights"]
    )
    excess = [np.where(data.g, 2 * (data.a == arm), -1) for arm in (0, 1)]
    moments = np.column_stack([each * term for each in excess for term in (1, data.x)])
    statistic = np.linalg.lstsq(moments, np.ones(2000), rcond=None)[0] @ moments.sum(axis=0)
    assert (row.statistic, row.df) == (pytest.approx(statistic), 4)
    assert row.pvalue == pytest.approx(2 * stats.chi2(4).sf(statistic))


def test_heavy_tails_fail_the_plain_test_alone():
    fits = [quietly(fit, shifted(seed, 300, 1.5), "y ~ x + z") for seed in range(20)]
    plain, robust = (
        sum(res.robustness(method).tests.pvalue["weights"] < 0.05 for res in fits)
        for method in ("wald", "robust")
    )
    assert plain >= 4 and robust <= 1


def test_what_holds_by_construction_is_not_testable():
    constant = fit(study(), propensity="1", sampling="1").robustness().tests
    assert "not testable" in constant.note["outcome"] and constant.df["weights"] > 0
    assert "not testable" in fit(study(), weighting="balance").robustness().tests.note["weights"]
    with pytest.raises(ct.DataError, match="method"):
        fit(study()).robustness("score")
