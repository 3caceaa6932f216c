import datetime
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import Ridge

import causaltransfer as ct
from causaltransfer._data.formula import engines, matrices
from causaltransfer._data.formula.parsing import parse_terms
from causaltransfer._parallel import one_thread
from tests.support import assert_same, few_rows, fit, quietly, split, study

ENGINES = pytest.mark.parametrize("engine", ["formulaic", "patsy"])
RULE = {"policy": ct.PlugIn(), "honest": False}


@pytest.fixture
def data():
    table = study()
    return table.assign(site=np.array(["a", "b", "c"])[table.age % 3], k=1 + table.index % 4)


@ENGINES
@pytest.mark.parametrize(
    ("side", "message"),
    [
        ("C(site, levels=['a', 'b'])", "has 'c' in 2.. rows, but its levels are 'a', 'b'"),
        ("C(k // 2, levels=[0, 1])", "has '2' in 175 rows"),
        ("C(site.map({'a': 'u', 'b': 'v'}))", "has no level in 2.. rows"),
        ("I(a - np.mean(a)):x", r"depends on the other rows' treatment.*center\(a\)"),
        ("I(a / a.std()) + x", "depends on the other rows' treatment"),
        ("x | site", r"\+ C\(site\)"),
        ("x + (1 | site)", r"\+ C\(site\)"),
        ("I(~k)", "true or false"),
        ("x:offset(age)", "term of its own"),
        ("x + I(2 * offset(age))", "term of its own"),
        ("x + offset(site)", "one number for each row"),
    ],
)
def test_refusals(data, engine, side, message):
    with pytest.raises(ct.DataError, match=message):
        fit(data, f"y ~ {side}", engine=engine)


def test_a_computed_label_that_is_missing_is_not_the_reference(data):
    with pytest.raises(ct.DataError, match="has no level"):
        fit(data, "y ~ site.map({'a': 'u', 'b': 'v'})")


@ENGINES
@pytest.mark.parametrize(
    "side", ["C(k + 0)", "C(k) + k:x", "k.astype(str)", "C(k, levels=[1, 2, 3, 4])"]
)
def test_a_rule_refuses_a_level_that_its_term_never_saw(data, engine, side):
    policy = fit(data, f"y ~ x + {side}", engine=engine, **RULE).policy
    np.testing.assert_array_equal(policy.predict(data.head(1)), policy.predict(data)[:1])
    with pytest.raises(ct.DataError, match="level"):
        policy.predict(data.head(3).assign(k=7))


@pytest.mark.parametrize(
    "side", ["I(x > x.median())", "np.minimum(x, x.quantile(0.8))", "I(center(x) * center(x))"]
)
def test_a_rule_cannot_rest_on_a_statistic_of_the_rows_that_it_is_given(data, side):
    with pytest.raises(ct.DataError, match="depends on the other rows"):
        fit(data.sort_values("x", key=abs), f"y ~ {side}", **RULE)


@ENGINES
def test_a_factor_in_one_model_is_a_number_in_the_others(data, engine):
    data["y"] += 2 * data.a * (data.k - 2.5)
    twin = data.assign(twin=data.k.astype("category"))
    options = {"engine": engine, "policy": ct.Threshold(features=["k"]), "honest": False}
    for formula in ("y ~ x + k", "y ~ x"):
        res = quietly(fit, data, formula, propensity="C(k)", **options)
        assert_same(res, quietly(fit, twin, formula, propensity="twin", **options))
        assert res.policy.features[0].levels is None
    rule = fit(data, "y ~ x", outcome="C(k) + x", engine=engine, **RULE).policy
    expected = fit(twin, "y ~ twin + x", **RULE).policy
    np.testing.assert_array_equal(rule.predict(data), expected.predict(twin))


@ENGINES
@pytest.mark.parametrize("term", ["C(a, Treatment('placebo'))", "C(a, levels=['drug', 'placebo'])"])
def test_the_treatment_may_be_coded_by_its_own_labels(data, engine, term):
    labelled = data.assign(a=data.a.map({0: "placebo", 1: "drug"}))
    res = fit(labelled, f"y ~ {term} * x", treated="drug", engine=engine)
    assert_same(res, fit(data, "y ~ x"))


def test_ten_to_a_power(data):
    assert_same(fit(data, "y ~ exp10(x / 4)"), fit(data, "y ~ I(10 ** (x / 4))"))


def counts(data):
    days = 1 + data.age % 7
    events = np.random.default_rng(0).poisson(days * np.exp(data.a.fillna(0) * data.x / 2))
    return data.assign(days=days, y=events)


@ENGINES
@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Gaussian()])
def test_an_offset_is_statsmodels(data, engine, family):
    data = counts(data)
    res = fit(data, "y ~ x + offset(np.log(days))", family=family, engine=engine)
    rows = data[data.a == 1]
    theirs = smf.glm("y ~ x", rows, family=family, offset=np.log(rows.days)).fit(tol=1e-13)
    np.testing.assert_allclose(res.nuisance.mu1, theirs.predict(data, offset=np.log(data.days)))
    np.testing.assert_allclose(res.models["mu1"].params, theirs.params, rtol=1e-6)
    np.testing.assert_allclose(res.models["mu1"].bse, theirs.bse, rtol=1e-5)
    scores = smf.logit("g ~ x + np.log(days)", data).fit(disp=False).predict(data)
    np.testing.assert_allclose(res.nuisance.sampling, scores)


@pytest.mark.parametrize("cov_type", ["sandwich", "robust"])
def test_a_linear_offset_is_a_change_of_outcome(data, cov_type):
    options = {"cov_type": cov_type, "estimator": "direct", "propensity": "x", "sampling": "x"}
    ours = fit(data, "y ~ x + offset(1e6 * age)", **options)
    plain = fit(data.assign(y=data.y - 1e6 * data.age), "y ~ x", **options)
    assert ours.params["ate"] == pytest.approx(plain.params["ate"])
    assert ours.bse["ate"] == pytest.approx(plain.bse["ate"])


def test_an_offset_carries_a_rate_to_exposures_that_the_study_lacks(data):
    data = counts(data).assign(days=np.where(data.g == 1, 1.0, 3.0))
    options = {"family": "poisson", "estimator": "direct", "propensity": "x", "sampling": "x"}
    res = quietly(fit, data, "y ~ x + offset(np.log(days))", **options)
    np.testing.assert_allclose(res.params, 3 * fit(data, "y ~ x", **options).params)


@pytest.mark.parametrize(
    "options", [{"outcome": Ridge()}, {"outcome": "auto"}, {"sampling": "offset(x)"}]
)
def test_no_model_ignores_an_offset(data, options):
    with pytest.raises(ct.DataError, match="Only a formula for the outcome can have an offset"):
        fit(data, "y ~ x + offset(np.log(age))", **options)


@pytest.mark.parametrize(
    "side",
    [
        "cr(x, df=4, constraints='center')",
        "cc(x, df=4, constraints='center') + poly(age, 2) + C(k, Sum)",
        "bs(x, df=4) + scale(age) + C(age > 50) + I(~(site == 'a'))",
        "x + offset(np.log(age))",
    ],
)
def test_a_saved_rule_predicts_as_it_did(data, side, tmp_path):
    policy = fit(counts(data), f"y ~ {side}", family="poisson", cost=0.5, **RULE).policy
    policy.save(tmp_path / "rule.json")
    rows = data.iloc[::7]
    assert 0 < policy.predict(rows).mean() < 1
    np.testing.assert_array_equal(
        ct.load_policy(tmp_path / "rule.json").predict(rows), policy.predict(rows)
    )


def test_a_constrained_spline_that_the_first_release_saved(data):
    saved = ct.load_policy(Path(__file__).parent / "samples" / "centred_spline_v1.json")
    policy = fit(data, "y ~ cr(x, df=4, constraints='center')", **RULE).policy
    np.testing.assert_array_equal(saved.predict(data), policy.predict(data))


@pytest.mark.parametrize("lost", [{"transforms": {"pairs": []}}, {"levels": {}}])
def test_a_state_that_formulaic_does_not_find_is_never_learned_anew(data, lost):
    products = parse_terms("center(x) + C(k // 2)", "formulaic").products
    saved = engines.export_state(engines.learn(products, data, "formulaic")[2])
    state = engines.import_state(products, saved | lost)
    for _ in range(2):
        with pytest.raises(ct.DataError, match="stored knots, means or levels"):
            engines.apply(products, state, data, "formulaic")


def test_a_state_that_does_not_survive_json_is_not_saved(data, tmp_path, monkeypatch):
    policy = fit(data, "y ~ cr(x, df=4)", **RULE).policy
    monkeypatch.setattr(engines.with_formulaic, "to_plain", lambda _: {"pairs": []})
    with pytest.raises(ct.DataError, match="cannot be saved faithfully"):
        policy.save(tmp_path / "rule.json")


@ENGINES
def test_a_warning_from_inside_a_term_is_heard(data, engine):
    with pytest.warns(RuntimeWarning, match="Mean of empty slice"):
        fit(data, "y ~ np.fmax(x, np.nanmean(np.array([np.nan])))", engine=engine)


@pytest.mark.parametrize("options", [RULE, {"outcome": Ridge(), "folds": 2}])
@few_rows
def test_threads_leave_the_warning_filters_alone(data, options):
    def work(_):
        return fit(data, "y ~ a * bs(x, df=4) + C(site)", **options).params

    expected, before = work(0), list(warnings.filters)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            np.testing.assert_array_equal(list(pool.map(work, range(8))), [expected] * 8)
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_a_filter_that_overlapping_threads_wrote_to_the_original_list_is_removed():
    def write():
        with one_thread():
            warnings.simplefilter("error", BytesWarning)

    before = list(warnings.filters)
    with one_thread(), ThreadPoolExecutor(1) as pool:
        pool.submit(write).result()
    assert warnings.filters == before


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda k: datetime.date(2020, 1, k), "dates or durations"),
        (lambda k: datetime.time(k), "dates or durations"),
        (lambda k: pd.Period("2020-01", "M") + k, "dates or durations"),
        (lambda k: ("k", k), "type 'tuple', which are neither"),
    ],
)
def test_objects_are_labels_only_if_the_user_says_so(data, make, message):
    objects = data.assign(k=data.k.map(make))
    with pytest.raises(ct.DataError, match=message):
        fit(objects, "y ~ x + k")
    assert_same(fit(objects.astype({"k": "category"}), "y ~ x + k"), fit(data, "y ~ x + C(k)"))


@pytest.mark.parametrize("kind", [str, "category"])
@pytest.mark.parametrize("banded", ["source", "target"])
def test_numbers_in_one_sample_and_bands_in_the_other(data, banded, kind):
    tables = dict(zip(("source", "target"), split(data), strict=True))
    bands = pd.cut(tables[banded].age, [0, 40, 99], labels=["20-40", "41+"]).astype(kind)
    tables[banded] = tables[banded].assign(age=bands)
    with pytest.raises(ct.DataError, match=f"'age' holds numbers in .* but text in the {banded}"):
        fit(tables["source"], target=tables["target"])


def test_a_design_is_held_to_the_memory_that_is_left(monkeypatch):
    data = study(10_000, 10_000).assign(ward=lambda d: d.index // 7 % 200)
    monkeypatch.setattr(matrices, "room", lambda: 60e6)
    with pytest.raises(ct.DataError, match=r"need about 0.1 GB of memory.*'C\(ward\)'"):
        fit(data, "y ~ C(ward)")


def test_running_out_of_memory_is_said_plainly(data):
    with pytest.raises(ct.DataError, match="do not fit in memory"):
        fit(data, "y ~ I(x + np.zeros(2**55))")
