import numpy as np
import pytest
import statsmodels.formula.api as smf

import causaltransfer as ct
from tests.incomplete.trials import trial
from tests.support import assert_same, few_rows, fit, quietly, split


def test_the_estimates_follow_the_definition():
    data = trial()
    res, source = fit(data, "y ~ x + z", adjust="w"), data[data.g == 1]
    mu = smf.ols("y ~ x + z + w", source[source.a == 1]).fit().predict(source)
    m = smf.ols("mu ~ x + z", source.assign(mu=mu)).fit().predict(data)
    e = smf.logit("a ~ x + z + w", source).fit(disp=0).predict(source)
    s = smf.logit("g ~ x + z", data).fit(disp=0).predict(source)
    score, direct = mu + source.a * (source.y - mu) / e, m[data.g == 0].mean()
    expected = direct + ((1 - s) / s * (score - m)).sum() / (data.g == 0).sum()
    assert res.params["treat_all"] == pytest.approx(expected)
    assert res.evaluate(1, "direct").value == pytest.approx(direct)
    assert res.nuisance.mu1[data.g == 0].isna().all()


@few_rows
def test_in_the_source_it_is_one_more_covariate():
    data = trial()
    assert_same(
        fit(data, "y ~ x", adjust="bs(w, df=4) + x:w", population="source"),
        fit(data, "y ~ x + bs(w, df=4) + x:w", population="source"),
    )


def test_the_target_is_never_read():
    data = trial().assign(band=lambda d: np.where(d.w > 0, "high", "low"))
    res, (source, target) = fit(data, "y ~ x", adjust="center(w) + band"), split(data)
    junk = data.assign(w=data.w.fillna(np.inf), band=data.band.where(data.g == 1, "other"))
    assert_same(res.refit(data=junk), res)
    assert_same(res.refit(data=source, target=target[["x"]], source=None), res)
    assert_same(res.refit(data=data[["y", "x", "a", "g", "w", "band"]], formula="y ~ ."), res)


def test_policies_read_only_what_the_target_records(tmp_path):
    data = trial()
    res = fit(data, "y ~ x + z", adjust="w", policy=ct.PlugIn(), orders=1)
    res.policy.save(tmp_path / "rule.json")
    decisions = ct.load_policy(tmp_path / "rule.json").predict(data[["x", "z"]])
    np.testing.assert_array_equal(decisions, res.nuisance.m1 >= res.nuisance.m0)
    full = res.refit(data=data.fillna({"w": 0}), policy=None)
    for question in (lambda: full.evaluate("w > 0"), lambda: full.effects("w")):
        with pytest.raises(ct.DataError, match="only the source records"):
            question()


@pytest.mark.parametrize("options", [{"formula": "y ~ x + w"}, {"propensity": "w"}])
def test_a_column_of_the_source_alone_points_to_adjust(options):
    data, options = trial(), {"formula": "y ~ x"} | options
    source, target = split(data)
    for table in (data, data.assign(w=data.w.astype(object).fillna("NA"))):
        with pytest.raises(ct.DataError, match=r"'w'.*adjust="):
            fit(table, **options)
    with pytest.raises(ct.DataError, match=r"'w'.*adjust="):
        fit(source, target=target.drop(columns="w"), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "x"}, "no column beyond"),
        ({"adjust": ["w"]}, "must be terms"),
        ({"adjust": "w + y"}, "cannot have 'y'"),
        ({"adjust": "a:w"}, "cannot hold the treatment"),
        ({"adjust": "w", "sampling": "w"}, "sampling model cannot use 'w'"),
        ({"adjust": "w", "outcome": "x", "propensity": "x"}, "No model adjusts for 'w'"),
        ({"adjust": "rare"}, "'rare' of adjust= has 'b'"),
    ],
)
def test_clear_errors(options, message):
    data = trial().assign(rare=lambda d: np.where((d.a == 1) & (d.x > 1), "b", "a"))
    with pytest.raises(ct.DataError, match=message):
        quietly(fit, data, "y ~ x", **options)


def test_the_checks_see_the_confounders_between_the_arms():
    data = trial(1000)
    balance = fit(data, "y ~ x", adjust="w").balance().loc["w"]
    assert abs(balance.arm_after) < 0.1 < 0.3 < balance.arm_before
    assert balance[["sample_before", "sample_after"]].isna().all()
    decided = data.assign(a=data.a.mask(data.w > 1, 1).mask(data.w < -1, 0), far=data.w.abs() > 1)
    with pytest.warns(ct.OverlapWarning, match=r"no chance of one of the arms.*'w'"):
        fit(decided, "y ~ x", adjust="w + far:w")


def test_confounding_is_bounded_as_if_the_column_were_shared():
    data = trial()
    adjusted, plain = (
        fit(data, formula, population="source", **options).confounding(benchmark="w")
        for formula, options in (("y ~ x", {"adjust": "w"}), ("y ~ x + w", {}))
    )
    np.testing.assert_allclose(adjusted.benchmarks, plain.benchmarks)
    with pytest.warns(ct.CausalTransferWarning, match="do not cover a difference"):
        fit(data, "y ~ x", adjust="w").confounding()
