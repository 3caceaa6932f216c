"""Figures on public data that other programs gave."""

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import few_rows, words

STROKE = "alive_independent_6m ~ AGE + RSBP + RDELAY + SEX + RCONSC"


@pytest.fixture(scope="module")
def trial(public_data):
    return pd.read_csv(public_data("ist.csv")).dropna(subset="alive_independent_6m")


@pytest.fixture(scope="module")
def stroke(trial):
    options = {"treat": "aspirin", "source": "COUNTRY != 'UK'", "policy": "AGE <= 70"}
    return ct.transport(STROKE, trial, **options)


def test_stroke_trial(stroke):
    expected = [
        [0.39715166, 0.00616876, 0.00618043],
        [0.41368209, 0.00619894, 0.00623014],
        [0.01653042, 0.00791303, 0.00791401],
        [0.40051972, 0.00617814, 0.00622172],
    ]
    found = np.column_stack([stroke.params, stroke.bse, stroke.refit(cov_type="sandwich").bse])
    np.testing.assert_allclose(found[:4], expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "estimate", "error"),
    [
        ({"population": "entire"}, 0.01727920, 0.00782036),
        ({"population": "entire", "cov_type": "sandwich"}, 0.01727920, 0.00781952),
        ({"estimator": "direct"}, 0.01677797, 0.00791635),
        ({"estimator": "ipw"}, 0.01669290, 0.00797213),
    ],
)
def test_stroke_trial_variants(stroke, changes, estimate, error):
    res = stroke.refit(**changes)
    assert (res.params["ate"], res.bse["ate"]) == pytest.approx((estimate, error), abs=1e-8)


def test_default_call_on_the_stroke_trial_admits_that_its_tree_is_unproven(stroke):
    res = stroke.refit(policy=ct.Tree(), orders=1)
    assert "not shown to beat treating everyone or no one" in words(res)


def test_halving_both_arms_matches_the_uk(stroke, trial):
    own = trial[trial.COUNTRY == "UK"].groupby("aspirin").alive_independent_6m.mean()
    rows = stroke.sensitivity(scale0=0.52, scale1=0.50).frame.set_index("term")
    assert rows.lower["treat_none"] < own[0] < rows.upper["treat_none"]
    assert rows.lower["treat_all"] < own[1] < rows.upper["treat_all"]
    assert rows.lower["ate"] < 0 < rows.upper["ate"] and stroke.pvalues["ate"] < 0.05


@pytest.mark.parametrize(
    ("options", "target", "entire"),
    [
        ({"estimator": "direct"}, 0.058573, 0.064038),
        ({"estimator": "ipw", "normalize": True}, 0.034896, 0.046809),
        ({}, 0.0176241432, 0.0297231613),
    ],
)
@few_rows
def test_zepid(public_data, options, target, entire):
    data = pd.read_csv(public_data("zepid_generalize_rct.csv")).assign(W2=lambda d: d.W**2)
    formula = "Y ~ A + L + L:A + W2 + W2:A + W2:A:L"
    models = {"sampling": "L + W2", "propensity": "1", "policy": None}
    res = ct.transport(formula, data, treat="A", source="S", **models, **options)
    assert res.params["ate"] == pytest.approx(target, abs=1e-6)
    assert res.refit(population="entire").params["ate"] == pytest.approx(entire, abs=1e-6)


def test_nsw_cannot_speak_for_the_cps():
    causaldata = pytest.importorskip("causaldata")
    nsw, cps = (m.load_pandas().data for m in (causaldata.nsw_mixtape, causaldata.cps_mixtape))
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    with pytest.warns(ct.OverlapWarning, match="445 source rows count as only 1.66"):
        res = ct.transport(formula, nsw, treat="treat", target=cps, policy=None)
    assert (res.params["ate"], res.bse["ate"]) == pytest.approx((16790.74, 14806.66), rel=1e-6)
    for report in (res.summary(), res.tipping_point().summary()):
        assert report.as_text().splitlines()[2].startswith("WARNING: poor overlap")
    assert "Believe SE" not in words(res)
    with pytest.warns(ct.OverlapWarning, match="before clipping"):
        res.refit(clip=0.2)
