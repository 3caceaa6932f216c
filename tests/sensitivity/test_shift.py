import numpy as np
import pytest
from scipy.special import expit, logit

import causaltransfer as ct
from tests.support import few_rows, fit, quietly, study, words

COLUMNS = ["estimate", "std_err", "lower", "upper"]


def at(res, **point):
    return res.sensitivity(**point).frame.set_index("term")


@few_rows
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "robust"},
        {"population": "entire", "cov_type": "sandwich", "cost": 0.1},
        {"estimator": "ipw", "normalize": True},
        {"cov_type": "bootstrap", "draws": 20},
        {"folds": 2, "repeats": 2},
    ],
)
def test_the_neutral_point_is_the_main_table(options):
    res = quietly(fit, study(binary=True), policy=ct.Tree(), **options)
    for extra in [{}, {"relearn": True}] + [{"link": "logit"}] * ("estimator" not in options):
        np.testing.assert_allclose(
            at(res, **extra)[COLUMNS], res.summary_frame()[COLUMNS], atol=1e-12
        )


@pytest.mark.parametrize("cov_type", ["eif", "sandwich"])
def test_a_linear_shift_is_the_same_change_to_the_outcome(data, cov_type):
    options = {"policy": "x > 0", "cov_type": cov_type}
    moved = fit(data.assign(y=np.where(data.a == 1, 0.5 * data.y - 1, 2 * data.y + 3)), **options)
    frame = fit(data, **options).sensitivity([1, 2], [0.5, 3], 3, [0, -1]).frame
    assert list(frame.columns) == ["scale0", "scale1", "shift0", "shift1", "term", *COLUMNS]
    point = frame.query("scale0 == 2 and scale1 == 0.5 and shift1 == -1")
    np.testing.assert_allclose(point[COLUMNS], moved.summary_frame()[COLUMNS])


def test_in_the_entire_population_only_the_targets_part_moves(data, clean):
    res, share = fit(data, population="entire"), (data.g == 0).mean()
    change = at(res, scale1=0.5, shift1=2).estimate["treat_all"] - res.params["treat_all"]
    assert change == pytest.approx(share * (2 - 0.5 * clean.params["treat_all"]))


@few_rows
def test_a_log_odds_shift_and_the_same_as_the_users_psi():
    data = study(binary=True)
    res = fit(data)
    rows, nuisance = data.fillna(0), res.nuisance
    psi = expit(logit(nuisance.mu1) - 1)
    slope = psi * (1 - psi) / (nuisance.mu1 * (1 - nuisance.mu1))
    weight = rows.a * (1 / nuisance.sampling - 1) / nuisance.propensity
    expected = ((1 - rows.g) * psi + weight * slope * (rows.y - nuisance.mu1)).sum() / 400
    found = at(res, shift1=-1, link="logit")
    assert found.estimate["treat_all"] == pytest.approx(expected)
    own = at(res, psi=(lambda mu: mu, lambda mu: expit(logit(mu) - 1)))
    np.testing.assert_allclose(own[COLUMNS], found[COLUMNS], rtol=1e-6)


def test_relearning_reports_who_changes(data, learned):
    found = learned.sensitivity(shift1=[0, -1, -50], relearn=True)
    target = data[data.g == 0]
    changed = found.frame.groupby("shift1", sort=False).changed.first()
    assert list(changed.iloc[[0, 2]]) == pytest.approx([0, learned.policy.predict(target).mean()])
    assert str(found.policies[1]) == str(quietly(learned.refit, cost=1).policy)


@pytest.mark.parametrize("link", ["identity", "logit"])
@pytest.mark.parametrize("parameter", ["shift1", "shift0", "scale1"])
@pytest.mark.filterwarnings("ignore:Some of these tipping points")
def test_the_gain_and_its_limit_are_zero_at_the_tipping_points(parameter, link):
    res = fit(study(1500, 1000, binary=True), policy="x > 0")
    row = res.tipping_point(parameter, link=link).frame.iloc[0]
    for place, column in ((row.estimate_zero, "estimate"), (row.interval_zero, "lower")):
        found = at(res, link=link, **{parameter: place})
        assert found[column]["gain_vs_none"] == pytest.approx(0, abs=1e-9)


def test_tipping_when_nothing_is_left_to_tip(data):
    found = fit(data, policy=1, cost=0.55).tipping_point()
    assert list(found.frame.interval_zero) == [0, 0, 0]
    assert words(found).endswith("it cannot be told from chance.")


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("population", ["target", "entire"])
@few_rows
def test_the_worst_case_is_reached_by_the_attack_and_beaten_by_no_shift(data, population, maximize):
    sign, gamma = 1 if maximize else -1, 0.3
    res = fit(data, policy="x > 0", population=population, maximize=maximize)
    worst = res.worst_case(gamma, baseline="age > 50").frame.estimate[0]
    departure = ((data.x > 0) * 1.0 - (data.age > 50)) * (data.g == 0)
    size = (data.g == 0).sum() if population == "target" else len(data)
    gain = res.compare("x > 0", "age > 50").value
    assert worst == pytest.approx(gain + departure @ (-sign * gamma * departure) / size)
    shifts = np.random.default_rng(0).choice([-gamma, gamma], (100, len(data)))
    assert (sign * (gain + shifts @ departure / size - worst) > 0).all()


def test_the_robust_policy_against_no_treatment_pays_gamma_as_a_cost(learned):
    found, priced = learned.worst_case([0.5]), quietly(learned.refit, cost=0.5)
    assert str(found.policy) == str(priced.policy)
    assert found.frame.set_index("policy").estimate["robust"] == pytest.approx(
        priced.params["gain_vs_none"]
    )
    assert learned.worst_case(found.breakdown).frame.estimate[0] == pytest.approx(0, abs=1e-12)


def test_the_omitted_variable_bound_holds_for_a_variable_that_is_truly_omitted():
    sim = ct.datasets.good_overlap(20_000, 20_000)
    full, short = fit(sim.data, sim.formula), fit(sim.data, "y ~ x1 + x3")
    mark = full.confounding(benchmark=["x2"]).benchmarks.loc["x2"]
    assert mark.change == pytest.approx(short.params["ate"] - full.params["ate"])
    bounds = short.confounding(mark.cf_y / (1 + mark.cf_y), mark.cf_d / (1 + mark.cf_d)).frame.iloc[
        0
    ]
    assert abs(mark.change) > 4 * full.bse["ate"]
    assert bounds.bound_lower < full.params["ate"] < bounds.bound_upper
    found = full.confounding()
    value = found.robustness_value
    assert full.confounding(value, value).frame.bound_lower[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.sensitivity(*[np.arange(100)] * 4), "100,000,000 points"),
        (lambda r: r.sensitivity(scale1=[1, np.nan]), "scale1 must be a finite"),
        (lambda r: r.sensitivity(link="logit"), "0/1 outcome"),
        (lambda r: r.sensitivity(psi=np.log), "finite number for each"),
        (lambda r: r.sensitivity(relearn=True), "class that searches"),
        (lambda r: r.refit(population="source").sensitivity(), "nothing is transported"),
        (lambda r: r.tipping_point("gamma"), "parameter="),
        (lambda r: r.worst_case(0.1), "needs a policy"),
        (lambda r: r.confounding(cf_d=1), "below 1"),
        (lambda r: r.confounding(benchmark="agee"), "Did you mean 'age'"),
    ],
)
def test_refusals(clean, call, message):
    with pytest.raises(ct.DataError, match=message):
        call(clean)


def test_the_bias_bound_does_not_grow_on_held_out_rows():
    data = study(4000, 4000)
    given, held_out = (fit(data, policy=policy) for policy in ("x > 0", ct.Rules(["x > 0"])))
    widths = [
        res.confounding(term="gain_vs_none").frame.eval("bound_upper - estimate")[0]
        for res in (given, held_out)
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.03)


def test_a_gain_that_a_smaller_shift_undoes_is_named_too():
    data = study(1500).assign(y=lambda d: d.y + 10 * (d.x > 0))
    res = fit(data, "y ~ age + sex + x + I(x > 0)", policy="x > 0")
    tipping = res.tipping_point("scale1")
    zero = tipping.frame.set_index("term").estimate_zero
    assert abs(zero["gain_vs_none"] - 1) < abs(zero["gain_vs_all"] - 1)
    assert "gain over treating everyone would vanish" in words(tipping)
    assert f"treating no one would vanish sooner, at {zero['gain_vs_none']:.4g}" in words(tipping)
    grid = res.sensitivity(shift1=[0, -0.2, -2])
    assert "Its gain over treating no one is clear in only 2." in words(grid)
