"""Clusters, survey weights, repeats and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, split, study


@pytest.mark.parametrize("options", [{}, {"cov_type": "sandwich"}, {"folds": 4}])
def test_copies_clustered_by_their_original(data, options):
    copies = data.loc[data.index.repeat(5)].rename_axis("id").reset_index()
    once = quietly(fit, data, policy=ct.Threshold(), **options)
    five = quietly(fit, copies, cluster="id", policy=ct.Threshold(), **options)
    np.testing.assert_allclose(five.params, once.params)
    np.testing.assert_allclose(five.bse, once.bse * np.sqrt(700 / 699))
    np.testing.assert_allclose(*(r.robustness().tests.pvalue for r in (five, once)), rtol=0.02)


@few_rows
def test_too_few_clusters(data):
    with pytest.raises(ct.DataError, match=r"single cluster.*finer unit"):
        fit(data.assign(site="one"), cluster="site")
    with pytest.warns(ct.CausalTransferWarning, match="only 8 clusters"):
        fit(data.assign(site=data.index % 8), cluster="site")
    with pytest.raises(ct.DataError, match="split some clusters"):
        fit(data.assign(site=data.index // 2), cluster="site", folds=data.index % 2)


def test_clusters_in_one_table_only(data, clean):
    source, target = split(data)
    res = fit(source.assign(site=source.index), target=target, cluster="site")
    np.testing.assert_allclose(res.bse, clean.bse * np.sqrt(700 / 699))


@pytest.mark.parametrize("population", ["entire", "source"])
def test_whole_weights_are_repeated_rows(data, population):
    data["w"] = 1 + data.age % 3
    repeated = data.loc[data.index.repeat(data.w)].rename_axis("id").reset_index()
    options = {"population": population, "policy": "x > 0", "cov_type": "sandwich"}
    weighted, copied = fit(data, weights="w", **options), fit(repeated, cluster="id", **options)
    assert_same(weighted, copied, rtol=2e-3)
    np.testing.assert_allclose(weighted.params, copied.params)
    pd.testing.assert_frame_equal(weighted.balance(), copied.balance())


def test_the_scale_of_the_weights_does_not_matter(data):
    data["w"] = 1.0 + data.age % 3
    base = quietly(fit, data, weights="w", policy=ct.Tree())
    for factor in (1000, np.where(data.g, 1, 1000)):
        assert_same(
            quietly(fit, data.assign(w=data.w * factor), weights="w", policy=ct.Tree()), base
        )


def test_weights_in_the_target_alone(data):
    source, target = split(data)
    res = fit(source, target=target.assign(w=500 * target.age), weights="w", estimator="direct")
    mu1 = res.nuisance.mu1.to_numpy()[len(source) :]
    assert res.params["treat_all"] == pytest.approx(np.average(mu1, weights=target.age))
    assert "source has no survey weights" in res.notes[0]


def test_zero_and_bad_weights(data):
    data["w"] = (data.index % 7 > 0) * 1.0
    spoiled = data.assign(x=data.x.where(data.w > 0, np.inf))
    assert_same(fit(spoiled, weights="w"), fit(data[data.w > 0]))
    for bad in (-1, np.nan):
        with pytest.raises(ct.DataError, match="'w' are negative or missing in 1 rows"):
            fit(data.assign(w=data.w.mask(data.index == 3, bad)), weights="w")
    with pytest.raises(ct.DataError, match="no sample_weight"):
        fit(data, weights="w", outcome=KNeighborsRegressor())


@few_rows
def test_repeats_add_the_spread_between_splits(data):
    labels = np.random.default_rng(0).integers(0, 3, (len(data), 4))
    singles = [fit(data, folds=column) for column in labels.T]
    values, errors = np.array([(r.params["ate"], r.bse["ate"]) for r in singles]).T
    res = fit(data, folds=labels)
    assert res.params["ate"] == pytest.approx(values.mean())
    assert res.bse["ate"] ** 2 == pytest.approx((errors**2).mean() + values.var())
    assert len(fit(data, folds=3, repeats=2).models["mu0"]) == 6
    with pytest.raises(ct.DataError, match="needs cross-fitting"):
        fit(data, repeats=2)


@pytest.mark.parametrize(
    "options",
    [{}, {"estimator": "ipw", "propensity": 0.5}, {"cluster": "site", "estimator": "direct"}],
)
def test_bootstrap_agrees_with_the_sandwich(data, options):
    data = data.assign(site=data.index % 97, y=data.y + 5 + data.index % 97 % 3)
    drawn = fit(data, cov_type="bootstrap", draws=400, **options)
    assert_same(drawn, fit(data, cov_type="sandwich", **options), rtol=0.13)
    assert drawn.compare(1, 0).std_err == pytest.approx(drawn.bse["ate"])


def test_the_seed_and_not_the_jobs_fixes_the_numbers(data):
    options = {"outcome": RandomForestRegressor(3), "folds": 2, "draws": 10, "estimator": "direct"}
    serial = fit(data, **options)
    assert serial.cov_type == "bootstrap"
    assert serial.summary_frame().equals(fit(data, n_jobs=2, **options).summary_frame())
    assert not serial.params.equals(fit(data, seed=1, **options).params)


def test_failed_draws_are_counted():
    data = study(24, 100)
    data.loc[:23, "a"] = 1.0 * ((data.x[:24] > 0) ^ (np.arange(24) < 2))
    with pytest.warns(ct.CausalTransferWarning) as caught:
        res = fit(data, "y ~ x", cov_type="bootstrap", draws=100)
    assert any("of 100 bootstrap draws failed" in str(each.message) for each in caught)
    assert any("separates the two arms" in note for note in res.notes)


@few_rows
def test_few_independent_units_are_flagged_wherever_they_are(data):
    sites = data.assign(site=np.where(data.a == 1, -(data.index % 3) - 1, data.index))
    with pytest.warns(ct.CausalTransferWarning, match="treated arm has only 3 clusters"):
        res = fit(sites, cluster="site")
    assert "10 source clusters" in res.effects("sex").note.iloc[0]
    with pytest.warns(ct.CausalTransferWarning, match="target has an effective size of only 1"):
        fit(
            data.assign(w=np.where(data.index == 400, 1e5, 1)), "y ~ sex", weights="w", sampling="1"
        )
    copies = data.loc[data.index[::5].repeat(5)].rename_axis("id").reset_index()
    assert any(
        "cluster-level coefficients" in note for note in quietly(fit, copies, cluster="id").notes
    )
