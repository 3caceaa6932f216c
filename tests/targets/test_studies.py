import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats

import causaltransfer as ct
from causaltransfer._analyses.studies.agreement import predict_new_site
from tests.support import (
    ARMS,
    FORMULA,
    assert_same,
    few_rows,
    fit,
    quietly,
    study,
    three_arms,
    words,
)


def in_sites(data, names="ABC"):
    site = pd.Series(np.array(list(names))[np.arange(len(data)) % len(names)], data.index)
    return data.assign(site=site.where(data.g == 1))


@pytest.fixture(scope="module")
def sites():
    return in_sites(study(600, 300))


@pytest.fixture(scope="module")
def report(sites):
    return fit(sites).by_study("site")


def ate(res):
    return pytest.approx([res.params["ate"], res.bse["ate"]], rel=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weighting": "balance", "weights": "w", "cluster": "ward", "cov_type": "robust"},
        {"population": "entire", "estimator": "ipw", "cost": "w", "propensity": 0.5},
        {"folds": 2, "strata": "band"},
    ],
)
@few_rows
def test_each_row_is_that_studys_own_analysis(sites, options):
    data = sites.assign(w=1 + sites.index % 4, ward=sites.index // 2, band=sites.index // 300)
    found = fit(data, **options).by_study("site").frame.loc["B", ["estimate", "std_err"]]
    if options.get("population") == "entire":
        alone = fit(data.assign(g=data.site == "B"), **options)
    else:
        alone = fit(data[(data.site == "B") | (data.g == 0)], **options)
    assert list(found) == ate(alone)


def test_a_study_is_predicted_from_the_others(sites, report):
    source, row = sites[sites.g == 1], report.held_out.loc["A"]
    own = fit(source, source="site == 'A'", population="source").compare(1, 0)
    others = fit(source, source="site != 'A'").compare(1, 0)
    assert [row.own, row.predicted] == pytest.approx([own.value, others.value])
    influence = -others.influence / len(source)
    influence[source.site == "A"] += own.influence / len(own.influence)
    assert row.std_err == pytest.approx(np.sqrt(influence @ influence))


@few_rows
def test_the_covariance_counts_the_shared_target(sites, report):
    parts = [fit(sites[(sites.site == name) | (sites.g == 0)]).compare(1, 0) for name in "AB"]
    one, other = (each.influence[-300:] / len(each.influence) for each in parts)
    assert report.cov.loc["A", "B"] == pytest.approx(one @ other)
    np.testing.assert_allclose(np.diag(report.cov), report.frame.std_err**2)


def test_studies_share_the_error_of_published_margins(sites):
    source = sites[sites.g == 1]
    exact, noisy = (
        fit(source, target=ct.Margins(n=n, means={"x": 0.3})).by_study("site") for n in (None, 20)
    )
    assert exact.cov.loc["A", "B"] == 0
    added = (noisy.cov - exact.cov).to_numpy()  # one margin moves all studies together
    assert added[0, 1] == pytest.approx(np.sqrt(added[0, 0] * added[1, 1]), rel=0.1)


@pytest.mark.parametrize(
    ("change", "rejected"),
    [(lambda d: 0, [False, False]), (lambda d: 1, [True, False]), (lambda d: d.a - 0.5, [0, 1])],
)
def test_each_test_finds_its_own_difference(sites, change, rejected):
    data = sites.assign(y=sites.y + 1.2 * (sites.site == "A") * change(sites))
    tests = fit(data).by_study("site").tests
    assert list(tests.pvalue < 0.01) == rejected and list(tests.df) == [2, 2]


def test_the_tests_are_near_the_classical_ones(sites):
    data = sites.assign(y=sites.y + (sites.site == "A") * (0.2 + 0.3 * sites.a))
    base = "y ~ a * (age + x + sex)"
    fits = [smf.ols(base + more, data.dropna()).fit() for more in ("", " + site", " + a * site")]
    classical = [600 * (1 - fits[k + 1].ssr / fits[k].ssr) for k in (0, 1)]
    assert list(fit(data).by_study("site").tests.statistic) == pytest.approx(classical, rel=0.15)


def test_in_the_stroke_trial_levels_differ_and_effects_do_not(public_data):
    trial = pd.read_csv(public_data("ist.csv")).dropna(subset="alive_independent_6m")
    trial = trial[trial.COUNTRY.isin(["UK", "ITAL", "SWIT", "POLA"])]
    formula = "alive_independent_6m ~ AGE + RSBP + RDELAY + SEX + RCONSC"
    found = fit(trial, formula, treat="aspirin", source="COUNTRY != 'UK'").by_study("COUNTRY")
    # The likelihood ratios of R's glm, which are on the log-odds scale.
    assert list(found.tests.statistic) == pytest.approx([14.49, 0.49], rel=0.05, abs=0.2)
    assert "but the level of the outcome does" in words(found)


def test_a_small_site_is_named_and_left_out_of_one_table(sites):
    data = sites.assign(site=sites.site.mask(sites.index < 7, "tiny"))
    with pytest.warns(ct.CausalTransferWarning, match="'tiny' cannot be fitted alone"):
        found = fit(data).by_study("site")
    assert list(found.frame.index) == list("ABC") and list(found.left_out) == ["tiny"]
    assert list(found.tests.df) == [3, 3] and found.held_out.loc["tiny"].notna().all()
    assert "Left out of this table only: tiny" in words(found)


def test_studies_that_are_all_too_small_are_still_compared(sites):
    found = quietly(fit(sites.assign(site=sites.index // 15)).by_study, "site")
    assert found.frame.empty and np.isfinite(found.prediction_interval).all()
    assert found.tests.df["levels"] == 39 and "all studies" in words(found)
    assert found.plot().get_yticklabels()[-1].get_text() == "a new site"


def test_a_term_or_a_cluster_for_the_site_hides_nothing(sites):
    source = sites[sites.g == 1].assign(y=lambda d: d.y + (d.site == "A"))
    plain = fit(source, population="source").by_study("site")
    options = {"population": "source", "cluster": "site", "sampling": None}
    found = quietly(fit, source, FORMULA + " + site", **options).by_study("site")
    pd.testing.assert_frame_equal(found.tests, plain.tests)
    pd.testing.assert_frame_equal(found.frame, plain.frame)
    assert "its rows are the units" in words(found)


@few_rows
def test_a_dot_and_scores_given_row_by_row_follow_each_study(sites):
    known = pd.Series(0.5 + 0.1 * np.sign(sites.x), sites.index)
    found = fit(sites, "y ~ . - site", propensity=known).by_study("site")
    rows = (sites.site == "C") | (sites.g == 0)
    alone = fit(sites[rows], propensity=known[rows])
    assert list(found.frame.loc["C", ["estimate", "std_err"]]) == ate(alone)


@few_rows
def test_three_arms_show_one_effect_and_test_all():
    data = in_sites(three_arms(600), "AB")
    found = fit(data, control=ARMS[0]).by_study("site", term="ate[surgery]")
    alone = fit(data[data.site != "B"], control=ARMS[0])
    assert found.frame.estimate["A"] == pytest.approx(alone.params["ate[surgery]"])
    assert list(found.tests.df) == [1, 2] and found.prediction_interval == (-np.inf, np.inf)


def test_the_numbers_do_not_depend_on_the_jobs(sites, report):
    with joblib.parallel_backend("threading"):
        found = fit(sites, n_jobs=2).by_study("site")
    pd.testing.assert_frame_equal(found.held_out, report.held_out, check_exact=True)
    pd.testing.assert_frame_equal(found.cov, report.cov, check_exact=True)
    assert found.prediction_interval == report.prediction_interval


def test_the_prediction_interval_is_a_quantile_of_the_mixture():
    y, v = np.array([0.1, 0.9, 0.4, -0.3, 0.6]), np.array([0.04, 0.09, 0.02, 0.1, 0.05])
    (lower, upper), _ = predict_new_site(y, v, 0.0, 0.1)

    def density(tau, below):
        w = 1 / (v + tau**2)
        mean, variance = w @ y / w.sum(), 1 / w.sum()
        likelihood = stats.norm.pdf(y, mean, w**-0.5).prod() * np.sqrt(variance)
        return likelihood * stats.norm.cdf(below, mean, np.sqrt(tau**2 + variance))

    mass = [integrate.quad(density, 0, np.inf, (at,))[0] for at in (lower, upper, np.inf)]
    assert np.divide(mass[:2], mass[2]) == pytest.approx([0.05, 0.95], abs=1e-4)


def test_labels_stay_text_in_the_summary_and_the_plot(sites):
    found = fit(sites.assign(site=sites.site.replace("A", "<b>$5_x$"))).by_study("site")
    assert "<b>" not in found.summary().as_html()
    assert max(map(len, str(found).splitlines())) <= 80
    ax = found.plot()
    ax.figure.canvas.draw()
    assert len(ax.get_yticklabels()) == 5


@pytest.mark.parametrize(
    ("column", "message"),
    [("sight", "'site'"), ("g", "1 distinct values"), ("a", "the treatment"), (3, "the name")],
)
def test_a_column_that_labels_no_studies_is_refused(sites, column, message):
    with pytest.raises(ct.DataError, match=message):
        fit(sites).by_study(column)


def test_one_site_as_the_target_has_its_rows_as_units():
    data = study(600, 100)
    data["site"] = np.where(data.g == 1, (data.index // 15).astype(str), "A")
    res = fit(data, source="site != 'A'", cluster="site")
    assert_same(res, fit(data.assign(site=data.site.where(data.g == 1)), cluster="site"))
    assert "so its rows are the units" in words(res)
