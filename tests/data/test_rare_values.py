"""Values that an arm, a fold or a block lacks."""

import numpy as np
import pytest

import causaltransfer as ct
from tests.support import fit, quietly, study, three_arms, words

FORMULA = "y ~ x + sex + flag"


def flagged(in_target=4, data=None, arm=0):
    """`flag` is 1 in five rows of one arm, and in some of the target's."""
    data = study() if data is None else data
    rows = [*data.index[data.a == arm][:5], *data.index[data.g == 0][:in_target]]
    return data.assign(flag=data.index.isin(rows) * 1.0)


def least_squares(rows, columns):
    return np.linalg.lstsq(np.c_[np.ones(len(rows)), rows[columns]], rows.y, rcond=None)[0]


def test_a_rare_column_drops_out_of_the_arm_that_lacks_it():
    data = flagged().assign(y=lambda d: d.y + 500)
    with pytest.warns(ct.CausalTransferWarning, match="'flag'.*treated arm.*1% of the population"):
        res = fit(data, "y ~ x + flag", propensity="x")
    level, slope = least_squares(data[data.a == 1], ["x"])
    np.testing.assert_allclose(res.nuisance.mu1, level + slope * data.x)


@pytest.mark.parametrize("label", ["a rare one", "the rare one"])
def test_an_absent_level_gets_the_mean_effect_of_the_others(label):
    data = flagged().assign(male=lambda d: d.sex == "male")
    rare = data.flag == 1
    with pytest.warns(ct.CausalTransferWarning, match="4 rows.*never in the source's treated arm"):
        res = fit(data.assign(sex=data.sex.mask(rare, label)), "y ~ x + sex", propensity="x")
    level, slope, male = least_squares(data[data.a == 1].astype({"male": float}), ["x", "male"])
    expected = level + slope * data.x + male * data.male[~rare].mean()
    np.testing.assert_allclose(res.nuisance.mu1[rare], expected[rare])


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_the_errors_are_those_of_the_models_without_the_column(cov_type):
    data = flagged(12).assign(flag=lambda d: d.flag * (1 - d.g))
    options = {"estimator": "direct", "cov_type": cov_type, "sampling": "x"}
    with_it, without = (quietly(fit, data, f, **options) for f in (FORMULA, "y ~ x + sex"))
    np.testing.assert_allclose(with_it.params, without.params)
    np.testing.assert_allclose(with_it.bse, without.bse)


@pytest.mark.parametrize("term", ["flag", "C(flag)"])
def test_a_large_share_is_still_refused(term):
    with pytest.raises(ct.DataError, match=r"'flag'.*never.*treated arm"):
        fit(flagged(40), f"y ~ x + {term}")


def test_the_share_is_counted_by_weight():
    data = flagged().assign(weight=lambda d: 1 + 20 * d.flag * (1 - d.g))
    for term in ("flag", "C(flag)"):
        with pytest.raises(ct.DataError, match="never"):
            fit(data, f"y ~ x + {term}", weights="weight")


@pytest.mark.parametrize("options", [{"folds": 4}, {"policy": ct.Threshold(), "orders": 1}])
def test_a_value_that_a_fold_or_a_block_lacks_does_not_tie_estimates_to_the_origin(options):
    data = flagged()
    data.loc[data.index[data.a == 1][0], "flag"] = 1
    res, moved = (quietly(fit, data.assign(y=data.y + by), FORMULA, **options) for by in (0, 1000))
    differences = res.params.filter(regex="ate|gain").index
    np.testing.assert_allclose(moved.params[differences], res.params[differences], atol=1e-6)
    plain = quietly(fit, data, "y ~ x + sex", **options)
    assert abs(res.params["ate"] - plain.params["ate"]) < plain.bse["ate"] / 2


def test_a_rare_column_with_three_arms_in_folds():
    data = flagged(2, three_arms(), "drug")
    data.loc[data.index[data.a == "surgery"][0], "flag"] = 1
    options = {"control": "usual care", "folds": 3}
    res, plain = (quietly(fit, data, f, **options) for f in (FORMULA, "y ~ x + sex"))
    assert (np.abs(res.params - plain.params) < plain.bse / 2).all()


@pytest.mark.parametrize("term", ["flag", "C(flag)"])
def test_an_arm_is_balanced_to_the_rest_of_the_population(term):
    data = flagged().assign(y=lambda d: d.y + 500)
    options = {
        "weighting": "balance",
        "estimator": "ipw",
        "propensity": "x",
        "cov_type": "sandwich",
    }
    res = quietly(fit, data, f"y ~ x + {term}", **options)
    rest = fit(data[(data.flag == 0) | (data.g == 1)], "y ~ x", **options)
    for figures in ("params", "bse"):
        found, expected = (getattr(each, figures)["treat_all"] for each in (res, rest))
        assert found == pytest.approx(expected, abs=1e-4)
    assert "balanced to the population less the 1%" in words(res.summary())


def test_a_rare_value_whose_only_seen_outcome_is_held_out():
    data = flagged()
    lost = (data.index % 6 == 0) | (data.flag == 1)
    lost.loc[data.index[data.flag == 1][0]] = False
    data["y"] = data.y.mask(lost)
    res, plain = (quietly(fit, data, "y ~ x", dropout=d, folds=3) for d in ("x + flag", "x"))
    assert abs(res.params["ate"] - plain.params["ate"]) < plain.bse["ate"] / 2
