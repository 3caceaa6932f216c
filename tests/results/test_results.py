import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, split, study


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("population", ["target", "entire", "source"])
def test_scores_and_bound_follow_their_definitions(data, population, normalize):
    res = fit(data, population=population, normalize=normalize, policy="x > 0")
    rows, nuisance = data.loc[res.scores.index].fillna(0), res.nuisance
    s, e = nuisance.sampling, nuisance.propensity
    M, w = {
        "target": (1 - rows.g, (1 - s) / s),
        "entire": (1 + 0 * s, 1 / s),
        "source": (rows.g, 1),
    }[population]
    for arm, chance, name in ((0, 1 - e, "control"), (1, e, "treated")):
        mu, W = nuisance[f"mu{arm}"], rows.g * w * (rows.a == arm) / chance
        W = W * M.sum() / W.sum() if normalize else W
        np.testing.assert_allclose(res.scores[name], (M * mu + W * (rows.y - mu)) / M.mean())
    picks = np.where(rows.x > 0, res.scores.treated, res.scores.control)
    phi = picks - M * picks.mean() / M.mean()
    assert res.params["policy"] == pytest.approx(picks.mean())
    assert res.bse["policy"] == pytest.approx(np.sqrt((phi**2).mean() / len(phi)))
    np.testing.assert_allclose(res.evaluate("x > 0").influence, phi, atol=1e-10)


def test_statsmodels_conventions(learned):
    terms = ["treat_none", "treat_all", "ate", "policy", "gain_vs_none", "gain_vs_all"]
    assert list(learned.params.index) == terms and learned.nobs == 700
    np.testing.assert_allclose(np.diag(learned.cov_params()), learned.bse**2)
    np.testing.assert_allclose(
        learned.pvalues, 2 * stats.norm.sf(abs(learned.params / learned.bse))
    )
    expected = np.transpose(stats.norm.interval(0.9, learned.params, learned.bse))
    np.testing.assert_allclose(learned.conf_int(0.1), expected)
    with pytest.raises(ct.DataError, match="alpha"):
        learned.conf_int(95)


def test_every_form_of_a_rule_agrees(data, clean):
    picked = (data.age > 50) & (data.sex == "male")
    text = "age > 50 and sex == 'male'"
    forms = [
        "age > 50 & sex in {male}",
        lambda t: (t.age > 50) & (t.sex == "male"),
        picked,
        picked.sample(frac=1, random_state=0),
        picked.to_list(),
        clean.learn(text).policy,
    ]
    for rule in forms:
        assert clean.compare(rule, text).value == 0
    assert clean.evaluate(0.25).value == pytest.approx(clean.params.iloc[:2] @ [0.75, 0.25])
    assert clean.compare(1, 0).std_err == pytest.approx(clean.bse["ate"])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("y > 0", "cannot use 'y'"),
        (lambda t: t.a == 1, "never the outcome"),
        ("sex == 'Male'", "Did you mean 'male'"),
        ("agee > 3", "Did you mean 'age'"),
        ("age", "not true or false"),
        (2, "from 0 to 1"),
        (np.ones(5), "has 5 values"),
        (ct.Tree(), "not a class"),
    ],
)
def test_bad_rules(clean, rule, message):
    with pytest.raises(ct.DataError, match=message):
        clean.evaluate(rule)


def test_a_rule_on_a_column_outside_the_models_warns(data):
    with pytest.warns(ct.CausalTransferWarning, match="No model adjusts for 'sex'"):
        fit(data, "y ~ x + age", policy="sex == 'male'")


def test_a_rule_compared_with_itself_is_no_evidence(data):
    row = fit(data, policy=1).summary_frame().loc["gain_vs_all"]
    assert (row.estimate, row.std_err, row.z, row.pvalue) == (0, 0, 0, 1)


def test_results_are_read_only_and_keep_their_own_data(data, clean):
    res = fit(data)
    with pytest.raises(AttributeError):
        res.params = 0
    for name in ("params", "scores", "nuisance"):
        taken = getattr(res, name)
        taken.iloc[0] = 99
    data.loc[:, "x"] = 0.0
    assert_same(res.refit(), clean)
    pd.testing.assert_frame_equal(res.nuisance, clean.nuisance)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_results_pickle(data, engine):
    res = fit(data, "y ~ bs(age, df=4) + x + C(sex)", engine=engine, policy=ct.PlugIn())
    assert res.models
    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary())
    np.testing.assert_array_equal(loaded.policy.predict(data), res.policy.predict(data))


def test_refit(data, clean):
    source, target = split(data)
    two = fit(source, target=target)
    assert_same(two.refit(formula="y ~ x", clip=0.1), fit(data, "y ~ x", clip=0.1))
    assert_same(two.refit(target=target.head(200)), fit(data.head(500)))
    assert_same(clean.refit(data=study(seed=1)), fit(study(seed=1)))
    with pytest.raises(ct.DataError, match="Did you mean 'clip'"):
        clean.refit(clips=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"population": "all"},
        {"estimator": "aipw"},
        {"cov_type": "HC1"},
        {"clip": 0.5},
        {"folds": 1},
        {"seed": -1},
        {"cost": np.nan},
        {"maximize": "no"},
        {"restrict": 0.5},
        {"family": "normal"},
        {"propensity": 1.0},
        {"n_jobs": 0},
    ],
)
def test_bad_arguments_are_named(data, options):
    with pytest.raises(ct.DataError, match=next(iter(options))):
        fit(data, **options)


def test_warnings_point_at_the_caller(data):
    with pytest.warns(ct.CausalTransferWarning) as caught:
        ct.transport("y ~ x", data.assign(x=data.x.mask(data.index == 0)), treat="a", source="g")
    assert {each.filename for each in caught} == {__file__}


def test_other_table_makers_take_the_results(data, clean):
    from statsmodels.iolib.summary2 import summary_col

    ols = sm.OLS.from_formula("y ~ a", data).fit()
    table = summary_col([clean, ols], info_dict={"N": lambda res: f"{res.nobs:.0f}"}).as_text()
    assert f"{clean.params['ate']:.4f}" in table and f"({clean.bse['ate']:.4f})" in table
    made = pytest.importorskip("maketables").ETable([clean, clean]).make(type="tex")
    assert f"{clean.params['ate']:.3f}" in made and "700" in made


def test_functions_get_the_guards_of_conditions(data):
    source, target = (table.reset_index(drop=True) for table in split(data))
    res = fit(source.assign(only=1.0), target=target)
    with pytest.raises(ct.DataError, match="both samples record"):
        res.evaluate(lambda t: t.only > 0)
    with pytest.raises(ct.DataError, match="whole table at once"):
        res.evaluate(lambda t: 1 if t.x > 0 else 0)
    repeated = fit(data.set_axis(data.index % 300).assign(z=np.where(data.age > 70, np.nan, 1)))
    assert repeated.compare(lambda t: t.sort_values("x").x > 0, "x > 0").value == 0
    with pytest.warns(ct.CausalTransferWarning) as caught:
        repeated.evaluate(lambda t: t.z > 0)
    assert [str(each.message)[:22] for each in caught] == [
        "No model adjusts for '",
        "The rule's function re",
    ]


@pytest.mark.parametrize(
    "options", [{}, {"folds": 2}, {"weighting": "balance"}, {"cov_type": "robust"}]
)
@few_rows
def test_dropped_results_free_their_memory_without_the_garbage_collector(data, options):
    res = fit(data, policy=ct.Tree(), orders=1, **options)
    res.summary()
    held = [weakref.ref(each) for each in (res, res._sample, res._evaluator.plan)]
    gc.disable()
    try:
        del res
        assert [each() for each in held] == [None] * 3
    finally:
        gc.enable()
