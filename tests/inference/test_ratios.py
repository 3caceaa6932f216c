import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2

import causaltransfer as ct
from tests.support import few_rows, fit, quietly, study, three_arms, words


def test_with_no_covariates_they_are_those_of_a_two_by_two_table():
    data = study(400, 0, binary=True)
    table = Table2x2(pd.crosstab(data.a, data.y).to_numpy()[::-1, ::-1])
    ratios = fit(data, "y ~ 1", population="source").ratios(0.1)
    expected = [
        [table.riskratio, *table.riskratio_confint(0.1), table.riskratio_pvalue()],
        [table.oddsratio, *table.oddsratio_confint(0.1), table.oddsratio_pvalue()],
    ]
    np.testing.assert_allclose(ratios, expected, rtol=1e-7)
    assert list(ratios.index) == ["risk_ratio", "odds_ratio"]
    assert list(ratios) == ["estimate", "lower", "upper", "pvalue"]


@pytest.mark.parametrize("cov_type", ["sandwich", "bootstrap"])
def test_each_arm_has_the_delta_method_before_any_cost(cov_type):
    data = three_arms().assign(y=lambda d: np.exp(d.y / 3))
    res = fit(data, control="usual care", cov_type=cov_type, draws=12)
    pair = ["all[surgery]", "all[usual care]"]
    means, ratios = res.params[pair], res.ratios()
    slope = np.array([1, -1]) / means
    margin = 1.959963984540054 * np.sqrt(slope @ res.cov_params().loc[pair, pair] @ slope)
    expected = means.iloc[0] / means.iloc[1] * np.exp([0, -margin, margin])
    assert list(ratios.index) == ["mean_ratio[drug]", "mean_ratio[surgery]"]
    np.testing.assert_allclose(ratios.iloc[1, :3], expected)
    np.testing.assert_allclose(res.refit(cost={"drug": 3, "surgery": "age"}).ratios(), ratios)


def test_a_ratio_with_no_meaning_is_not_given():
    with pytest.raises(ct.DataError, match="negative values"):
        fit(study()).ratios()
    data = study(binary=True)
    res = quietly(fit, data.assign(y=data.y * data.a))
    with pytest.warns(ct.CausalTransferWarning, match="no 'risk_ratio'.*no events"):
        assert res.ratios().isna().all(axis=None)
    assert "not defined" in words(ct.side_by_side([res]))


def test_survival_has_the_ratio_of_its_chances():
    data, rng = study(), np.random.default_rng(0)
    data = data.assign(time=rng.exponential(1 + data.a.fillna(0)), event=rng.random(700) < 0.8)
    res = fit(data, "Surv(time, event) ~ x", horizon=1)
    expected = res.params["treat_all"] / res.params["treat_none"]
    assert res.ratios().estimate["risk_ratio"] == pytest.approx(expected)
    assert "chance of surviving past 1, and are no hazard ratios" in words(ct.side_by_side([res]))
    assert list(res.refit(measure="rmst").ratios().index) == ["mean_ratio"]


@few_rows
def test_side_by_side_shows_them_for_risks_and_else_on_request():
    risks, means = fit(study(binary=True)), fit(study().assign(y=lambda d: d.y.abs()))
    estimate, lower, upper, _ = risks.ratios().loc["odds_ratio"]
    table = words(ct.side_by_side([risks, means]))
    assert f"odds_ratio {estimate:.3f} [{lower:.3f}, {upper:.3f}]" in table
    assert "mean_ratio" not in table
    asked = words(ct.side_by_side([risks, means], terms={"mean_ratio": "Ratio"}, digits=2))
    assert f"Ratio {means.ratios().estimate.iloc[0]:.2f} [" in asked


def test_maketables_reads_our_hooks_and_leaves_statsmodels_its_own(clean, data):
    import maketables
    import statsmodels.api as sm

    table = maketables.ETable([clean]).make(type="tex")
    assert "R^2" not in table and "eif" in table
    assert "R^2" in maketables.ETable([sm.OLS.from_formula("y ~ a", data).fit()]).make(type="tex")
