"""What is built from a fit keeps its cautions and its kind of interval, and says what it holds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit

import causaltransfer as ct
from tests.support import ARMS, few_rows, fit, lines, quietly, study, three_arms, with_effect, words

NOT_ACT = "Do not act on these"


def confounded(seed=0):
    """A square drives both the arm and the outcome, and no model has it. There is no effect."""
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(2, 2500))
    a = rng.random(2500) < expit(0.6 * u + 0.5 * u**2 - 0.5)
    y = 9 + 1.5 * u**2 + v + rng.normal(size=2500)
    v = v + np.random.default_rng(seed).normal(0, 0.05, 2500)
    source = pd.DataFrame({"u": u, "v": v, "a": 1 * a, "y": y, "site": np.arange(2500) % 2})
    target = pd.DataFrame({"u": rng.normal(0.5, 0.6, 1500), "v": rng.normal(size=1500)})
    return quietly(fit, source, "y ~ u + v", target=target)


@pytest.fixture(scope="module")
def failed():
    res = confounded()
    assert not res.answerable and not res.overlap().concerns
    return res


@few_rows
def test_every_report_from_a_fit_that_cannot_answer_says_so(failed):
    reports = [failed.sensitivity(), failed.tipping_point(), failed.confounding()]
    reports += [failed.by_study("site"), table := ct.side_by_side([failed], stars=True)]
    assert all(NOT_ACT in words(report) for report in reports)
    assert "*" not in words(table).partition("Standard errors")[0]
    for frame in (failed.ratios, lambda: failed.effects("v"), lambda: failed.threshold_curve("v")):
        with pytest.warns(ct.CausalTransferWarning, match=NOT_ACT):
            frame()


@few_rows
def test_a_pool_of_such_fits_says_so(failed):
    with pytest.warns(ct.CausalTransferWarning, match=NOT_ACT):
        pooled = ct.pool([failed, confounded(1)])
    assert not pooled.answerable and words(pooled).index(NOT_ACT) < words(pooled).index("Estimand")


def test_the_variant_that_cannot_answer_is_the_one_that_is_marked(failed):
    right = quietly(failed.refit, formula="y ~ u + I(u**2) + v")
    with pytest.warns(ct.CausalTransferWarning) as caught:
        table = ct.specifications(right, {"lines": {"formula": "y ~ u + v"}})
    assert any("Do not act on these variants" in str(each.message) for each in caught)
    assert "(!) lines" in words(table) and "(!) main" not in words(table)
    assert NOT_ACT in table.notes["lines"][0]


@pytest.mark.parametrize(
    ("change", "what"),
    [
        ({"formula": "y ~ age + x"}, "terms"),
        ({"propensity": "1"}, "terms"),
        ({"propensity": 0.5}, "propensity"),
        ({"weighting": "balance"}, "models"),
        ({"weights": "age"}, "weights"),
        ({"cov_type": "robust"}, "cov_type"),
    ],
)
def test_only_one_analysis_can_be_pooled(clean, change, what):
    with pytest.raises(ct.DataError, match=f"differ in their [a-z ]*{what}"):
        ct.pool([clean, quietly(clean.refit, **change)])


def test_margins_must_be_the_same_but_the_order_of_terms_need_not(data):
    source = data[data.g == 1]
    one, other = (ct.Margins(n=300, means={"age": age}) for age in (50, 52))
    first = quietly(fit, source, "y ~ age + x", target=one)
    with pytest.raises(ct.DataError, match="differ in their margins"):
        ct.pool([first, quietly(first.refit, target=other)])
    second = quietly(fit, source.round({"x": 1}), "y ~ x + age", target=one, seed=5)
    mean = (first.params["ate"] + second.params["ate"]) / 2
    assert quietly(ct.pool, [first, second]).params["ate"] == pytest.approx(mean)


@few_rows
def test_pooling_two_populations_of_rows_is_warned_of(data, clean):
    other = quietly(fit, data.assign(age=data.age.where(data.g == 1, data.age // 2 + 40)))
    with pytest.warns(ct.CausalTransferWarning, match="targets differ in 'age'"):
        ct.pool([clean, other])


def rare():
    data = study()
    return data.assign(y=(data.index % 90 == 0) | ((data.index % 7 == 0) & (data.a == 1)))


def test_a_rare_risk_keeps_its_skewed_interval_when_pooled_shifted_or_plotted():
    res = quietly(fit, rare(), "y ~ x", cov_type="robust")
    limits = res.conf_int().loc["treat_none"].to_numpy()
    assert limits[0] > 0 > res.params["treat_none"] - 2 * res.bse["treat_none"]
    np.testing.assert_allclose(
        quietly(ct.pool, [res, res]).conf_int().loc["treat_none"], limits, rtol=0.02
    )
    shifted = quietly(res.sensitivity, scale0=2, shift0=0.1).frame.iloc[0]
    np.testing.assert_allclose(shifted[["lower", "upper"]].astype(float), 2 * limits + 0.1)
    ax = res.plot_estimators("treat_none", ax=Figure().subplots())
    np.testing.assert_allclose(ax.collections[-1].get_segments()[0][:, 0], limits)


def in_practices(seed, practices):
    """`practices` has each trial's number of them. A practice has 20 patients and one arm."""
    rng = np.random.default_rng(seed)
    practice = np.arange(20 * sum(practices)) // 20
    x, a = rng.normal(size=len(practice)), practice % 2
    y = x + 2 * a + rng.normal(size=sum(practices))[practice] + rng.normal(size=len(x))
    trial = np.repeat(np.arange(len(practices)), practices)[practice]
    return pd.DataFrame({"x": x, "a": a, "y": y, "practice": practice, "trial": trial})


def test_a_study_of_few_clusters_gets_the_interval_of_its_own_robust_analysis():
    data, options = in_practices(0, [6, 6, 40]), {"cluster": "practice"}
    target = pd.DataFrame({"x": np.linspace(-1, 1.5, 60), "practice": 100 + np.arange(60)})
    frame = quietly(fit(data, "y ~ x", target=target, **options).by_study, "trial").frame
    for trial, cov_type in enumerate(["robust", "robust", "eif"]):
        rows = data[data.trial == trial]
        alone = quietly(fit, rows, "y ~ x", target=target, cov_type=cov_type, **options)
        np.testing.assert_allclose(
            frame.loc[trial, ["lower", "upper"]].astype(float), alone.conf_int().loc["ate"]
        )
    assert ["so robust" in note for note in frame.note] == [True, True, False]


def test_a_study_too_small_to_fit_has_the_noise_of_its_clusters():
    data = in_practices(1, [2, 100, 100])
    res = ct.transport(
        "y ~ x", data, treat="a", policy=None, population="source", cluster="practice"
    )
    row = quietly(res.by_study, "trial").held_out.loc[0]
    assert row.note == "by the pooled models"
    assert row.std_err == pytest.approx(np.sqrt(2 * (1 + 1 / 20)), rel=0.15)


def test_what_one_study_warns_of_is_in_its_row_and_in_a_warning():
    data = study(900, binary=True).assign(site=lambda d: np.where(d.index % 3, "large", "quiet"))
    data.loc[(data.site == "quiet") & (data.g == 1) & (data.index > 40), "y"] = 0
    res = quietly(fit, data, "y ~ x")
    with pytest.warns(ct.CausalTransferWarning, match="In 'quiet' alone: Few events"):
        report = res.by_study("site")
    assert ["few events" in note for note in report.frame.note] == [False, True]
    assert "In 'quiet' alone: Few events" in words(report)


def test_a_label_in_two_spellings_is_warned_of_in_studies_and_subgroups():
    data = study(600).assign(town=lambda d: np.array(["Oslo", "OSLO", "Rome"])[d.index % 3])
    res = fit(data)
    for job in (res.by_study, res.effects, lambda name: res.effects([name, "sex"])):
        with pytest.warns(ct.CausalTransferWarning) as caught:
            job("town")
        assert any("'OSLO', 'Oslo'" in str(each.message) for each in caught)


def test_a_list_gives_each_column_the_groups_that_it_has_alone(data):
    res = fit(data.assign(old=1 * (data.age > 50)), "y ~ x + sex + old")
    apart = [res.effects("old"), res.effects("sex"), res.effects("x > 1").iloc[:1]]
    pd.testing.assert_frame_equal(res.effects(["old", "sex", "x > 1"]), pd.concat(apart))


@pytest.mark.parametrize(
    ("effect", "term", "rival"),
    [
        (lambda d: 2 * d.x + 1, "gain_vs_all", "treating everyone"),
        (lambda d: 2 * d.x - 2, "gain_vs_none", "treating no one"),
        (1.0, "ate", "the average effect"),
    ],
)
def test_the_tipping_point_in_words_is_of_what_the_answer_rests_on(effect, term, rival):
    res = fit(with_effect(effect, n_source=1500), policy="x > -0.5" if "all" in term else "x > 1")
    assert term == "ate" or f"against {rival}" in lines(res)["Worth"]
    report = res.tipping_point()
    own = res.tipping_point(term=term)
    assert words(report).rpartition("If the")[2] == words(own).rpartition("If the")[2]
    assert rival in report.plot(Figure().subplots()).get_title("left").replace("\n", " ")
    assert rival in words(res.sensitivity()).rpartition("scenarios")[2]


def test_with_three_arms_it_is_of_the_best_arm():
    data = three_arms(900)
    res = fit(data.assign(y=data.y + 2 * (data.a == ARMS[2])), control=ARMS[0])
    assert f"effect of {ARMS[2]!r}" in words(res.tipping_point())


def test_a_ratio_of_surviving_is_labelled_so(data):
    data = data.assign(time=2**data.y, died=1)
    res = quietly(fit, data, "Surv(time, died) ~ x", horizon=2)
    ratios = quietly(res.ratios)
    assert ratios.estimate["risk_ratio"] == pytest.approx(res.params.iloc[1] / res.params.iloc[0])
    assert "ratio of surviving" in str(ratios)
    for shown in (res, ct.side_by_side([res])):
        assert "risk_ratio of surviving" in words(shown)
    mixed = ct.side_by_side({"A": res, "B": quietly(fit, data, "I(y > 1) ~ x")})
    assert "In A: The ratios are of the chance of surviving past 2" in words(mixed)


@pytest.mark.parametrize("kind", [ct.Threshold, ct.Ranking])
def test_a_spending_limit_has_no_budget_curve_and_the_remedy_works(data, kind):
    res = quietly(fit, data, cost=0.2, policy=kind(spend=0.05), honest=False)
    with pytest.raises(ct.DataError, match=rf"spend=0.05.*learn\({kind.__name__}"):
        res.budget_curve([0.3])
    curve = quietly(quietly(res.learn, kind()).budget_curve, [0.3])
    assert 0.2 < curve.share[0] <= 0.3 + 1e-9
