import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer._data.sampling import StratifiedDesign
from tests.support import fit, quietly, split, study, words

DESIGN = {"strata": "SDMVSTRA", "cluster": "SDMVPSU"}


@pytest.fixture(scope="module")
def nhanes(public_data):
    return pd.read_csv(public_data("nhanes.csv"))


def survey_mean(survey, **options):
    """The survey's mean of HI_CHOL, as the value in a study whose outcome is that very column."""
    trial = pd.DataFrame({"HI_CHOL": [0, 1] * 20, "y": [0, 1] * 20, "a": [0, 0, 1, 1] * 10})
    options |= {"target": survey, "weights": "WTMEC2YR", "family": "gaussian"}
    return quietly(fit, trial, "y ~ HI_CHOL", **options)


@pytest.mark.parametrize("cov_type", ["eif", "sandwich", "robust"])
def test_nhanes_has_the_figures_of_rs_survey_package(nhanes, cov_type):
    res = survey_mean(nhanes, cov_type=cov_type, **DESIGN)
    assert res.params["treat_all"] == pytest.approx(0.1121429563, rel=1e-8)
    assert res.bse["treat_all"] == pytest.approx(0.005445839699, rel=1e-8)
    assert res.df["treat_all"] == 16
    assert "in 31 clusters, from 15 strata" in words(res)


def test_nhanes_without_strata_and_with_a_lonely_cluster(nhanes):
    apart = nhanes.assign(psu=10 * nhanes.SDMVSTRA + nhanes.SDMVPSU, one=1)
    for options in ({"cov_type": "robust"}, {"strata": "one"}):
        error = survey_mean(apart, cluster="psu", **options).bse["treat_all"]
        assert error == pytest.approx(0.005938670547, rel=1e-8)
    lonely = survey_mean(nhanes.query("SDMVSTRA != 75 or SDMVPSU != 2"), **DESIGN)
    assert lonely.bse["treat_all"] == pytest.approx(0.005635444664, rel=1e-8)
    assert "1 of the 15 strata of 'SDMVSTRA' ('75')" in " ".join(lonely.notes)
    assert "strata=" in " ".join(survey_mean(nhanes, cluster="SDMVPSU").notes)


def surveyed():
    data, place = study(240, 360), np.arange(600)
    return data.assign(area=place // 60, psu=place % 3, x=data.x + place // 60 % 3)


def test_a_cluster_that_loses_its_rows_still_counts():
    data = surveyed().assign(w=lambda d: np.where((d.area == 7) & (d.psu == 0), 0.0, 1.0))
    res = quietly(fit, data, strata="area", cluster="psu", weights="w")
    influence = pd.Series(res.evaluate(1).influence, res.scores.index) / res.nobs
    totals = influence.reindex(data.index, fill_value=0).groupby([data.area, data.psu]).sum()
    assert res.bse["treat_all"] == pytest.approx(np.sqrt(3 * totals.groupby("area").var().sum()))


def test_strata_without_clusters_have_rows_as_units():
    source, target = split(surveyed())
    res = fit(source.drop(columns="area"), target=target, strata="area")
    influence = pd.Series(res.evaluate(1).influence / 600)
    variance = 60 * influence[240:].groupby(target.area).var().sum()
    variance += (influence[:240] ** 2).sum() * 240 / 239
    assert res.bse["treat_all"] == pytest.approx(np.sqrt(variance))
    assert 239 < res.df["treat_all"] < 239 + 354


def test_half_samples_have_the_variance_of_the_design():
    strata, arm = np.repeat(np.arange(5), [1, 2, 3, 4, 5]), np.zeros(15, int)
    design = StratifiedDesign(np.ones(15), (), None, arm, [np.arange(15)], strata, tuple("abcde"))
    rng = np.random.default_rng(0)
    counts = np.array([design.multipliers([np.arange(15)], rng) for _ in range(4000)])
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.06)
    expected = design.covariance(15 * np.eye(15))[1:, 1:]
    np.testing.assert_allclose(np.cov(counts[:, 1:].T), expected, atol=0.08)
    assert counts[:, 0].var() == pytest.approx(1, abs=0.01)


def test_the_bootstrap_draws_within_strata(nhanes):
    res = survey_mean(nhanes, cov_type="bootstrap", draws=150, sampling="1", **DESIGN)
    assert res.bse["treat_all"] == pytest.approx(0.005446, rel=0.15) and res.df["treat_all"] == 16


def test_folds_keep_clusters_whole_and_spread_each_stratum():
    data = surveyed()
    res = quietly(fit, data, strata="area", cluster="psu", folds=3)
    folds = pd.Series(res._evaluator.fits[0].folds)
    assert (folds.groupby([data.area, data.psu]).nunique() == 1).all()
    assert (folds.groupby(data.area).nunique() == 3).all()


def test_bad_strata_are_refused_and_gaps_are_counted():
    data = surveyed()
    with pytest.raises(ct.DataError, match="Every stratum of 'area' is a single cluster"):
        fit(data, strata="area", cluster="area")
    with pytest.raises(ct.DataError, match="'area' is empty"):
        fit(data.assign(area=np.nan), strata="area")
    with pytest.raises(ct.DataError, match="aera"):
        fit(data, strata="aera")
    with pytest.warns(ct.CausalTransferWarning, match="Dropped 5 rows.*area"):
        fit(data.assign(area=data.area.mask(data.index < 5)), strata="area")
