import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import fit, quietly, study, words


def test_weights_that_make_balance_worse_warn_and_are_not_leaned_on():
    data = study(2000, 2000)
    wrong = np.where(data.age > 50, 0.2, 0.8)  # the arms were alike in age
    with pytest.warns(ct.CausalTransferWarning) as caught:
        res = fit(data.assign(y=data.y + 3 * data.x**2), propensity=wrong)
    (alert,) = (str(each.message) for each in caught if each.category is ct.OverlapWarning)
    left = abs(res.balance().arm_after["age"])
    assert left > 0.8 and f"worse, and leave {left:.2g} sd between the arms in 'age'" in alert
    assert "rests on the weights" not in words(res)


def test_balancing_mends_what_fitted_weights_do_to_the_job_training_study():
    causaldata = pytest.importorskip("causaldata")
    nsw, cps = (
        each.load_pandas().data for each in (causaldata.nsw_mixtape, causaldata.cps_mixtape)
    )
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    res = quietly(fit, nsw, formula, treat="treat", target=cps, restrict=True)
    (concern,) = res.overlap().concerns
    assert "make balance worse" in concern and 'Try weighting="balance"' in words(res)
    assert quietly(res.refit, weighting="balance").overlap().concerns == ()


def test_an_imbalance_that_was_there_before_is_named_but_is_no_overlap_concern():
    data = study(2000, 2000)
    overlap = fit(data.assign(age=data.age + 9 * (data.g == 0) * (data.age < 71)), sampling="x")
    assert overlap.overlap().concerns == ()
    assert "between the samples in 'age'" in overlap.overlap().imbalance


def test_a_wrong_outcome_model_does_not_fall_back_on_weights_that_leave_an_imbalance():
    data = study(2000, 2000)
    data["age"] += 9 * (data.g == 0) * (data.age < 71)
    res = fit(data.assign(y=data.y + 3 * data.x), outcome="sex", sampling="x + sex")
    plain = res.robustness("wald")  # the outcome model has no age, so this test cannot see it
    assert list(plain.tests.pvalue < 0.05) == [True, False] and "Believe none" in plain.verdict
    assert "rests on the weights" not in words(res) and 'weighting="balance"' in words(res)


def test_chance_imbalance_in_small_clean_studies_is_no_finding():
    for seed in range(25):
        assert quietly(fit, study(50, 200, seed)).overlap().imbalance == ""


def test_the_covariate_to_blame_is_found_under_survey_weights():
    rng, g = np.random.default_rng(0), np.arange(4000) < 2000
    u, v, y = rng.normal(size=(3, len(g)))
    # The survey's rows are far out in u, and its weights bring them back and move them in v.
    far = ~g & (rng.random(len(g)) < 0.9)
    data = pd.DataFrame({"u": u + 3 * far, "v": v + 4 * (~g & ~far), "y": y, "g": g})
    data = data.assign(a=rng.random(len(g)) < 0.5, w=np.where(far, 0.001, 1.0))
    with pytest.warns(ct.OverlapWarning, match="samples differ most in 'v'"):
        fit(data, "y ~ u + v", weights="w")


def test_balance_survives_a_large_offset_and_a_constant(data, clean):
    moved = fit(data.assign(x=data.x + 1e9, k=0.1), "y ~ age + x + sex + k").balance()
    assert not moved.loc["k"].any()
    np.testing.assert_allclose(moved.iloc[:, ::2][:-1], clean.balance().iloc[:, ::2], atol=1e-9)
