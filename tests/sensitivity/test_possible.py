"""No bound leaves the outcome's range without a word."""

import warnings

import pytest

import causaltransfer as ct
from tests.support import few_rows, fit, quietly, study, words

TOO_FAR = {
    "shift": lambda res: res.sensitivity(shift1=0.6),
    "scale": lambda res: res.sensitivity(scale0=[1, 3]),
    "worst case": lambda res: res.worst_case(1.6),
    "omitted variable": lambda res: res.confounding(0.6, 0.6, term="treat_none"),
}


@pytest.fixture(scope="module")
def risk():
    return quietly(fit, study(binary=True), policy="x > 0")


@pytest.mark.parametrize("name", TOO_FAR)
def test_an_impossible_figure_gets_a_word(risk, name):
    with pytest.warns(ct.CausalTransferWarning, match="beyond what is possible"):
        found = TOO_FAR[name](risk)
    assert "runs from 0 to 1" in words(found)


@pytest.mark.parametrize("name", TOO_FAR)
def test_an_unbounded_outcome_gets_none(data, name):
    assert "possible" not in words(TOO_FAR[name](fit(data, policy="x > 0")))


@few_rows
def test_mild_assumptions_and_costs_get_none(risk):
    priced = risk.refit(cost=5.0)
    with warnings.catch_warnings(action="error"):
        for res in (risk, priced):
            found = res.sensitivity(scale1=0.9), res.worst_case(0.05), res.confounding()
            assert not any("possible" in words(each) for each in found)


@few_rows
def test_a_tipping_point_that_no_risk_can_reach(risk):
    with pytest.warns(ct.CausalTransferWarning, match="cannot be reached"):
        assert risk.refit(cost=5.0).tipping_point().frame.estimate_zero[0] > 4
