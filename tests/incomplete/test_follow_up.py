"""How the time and the event are read, and arms in which all or none have the event."""

import numpy as np
import pytest
from statsmodels.duration.survfunc import SurvfuncRight

import causaltransfer as ct
from tests.incomplete.trials import fit_survival, trial
from tests.support import assert_same, few_rows, quietly, words

pytestmark = few_rows
ALONE = {"formula": "Surv(time, died) ~ 1", "population": "source"}


def kaplan_meier(rows, time):
    curve = SurvfuncRight(rows.time, rows.died)
    return curve.surv_prob[curve.surv_times <= time][-1]


@pytest.fixture
def visits():
    """Its times are whole numbers of visits."""
    data = trial(step=0.1)
    return data.assign(time=np.rint(10 * data.time))


@pytest.mark.parametrize("measure", ["survival", "rmst"])
@pytest.mark.parametrize(
    "in_tenths",
    [
        lambda d: d.time * 0.1,
        lambda d: (d.time / 10).astype(np.float32).astype(np.float64),
        lambda d: d.time.astype(np.float32) * np.float32(0.1),
        lambda d: (2019.4 + d.time / 10) - 2019.4,
        lambda d: (d.time * 0.1).where(d.died == 1, d.time / 10),
    ],
)
def test_round_off_in_the_times_changes_nothing(visits, in_tenths, measure):
    whole = fit_survival(visits, horizon=7, measure=measure)
    tenths = fit_survival(visits.assign(time=in_tenths(visits)), horizon=0.7, measure=measure)
    unit = 10 if measure == "rmst" else 1
    np.testing.assert_allclose(unit * tenths.params, whole.params, rtol=1e-5)
    np.testing.assert_allclose(unit * tenths.bse, whole.bse, rtol=1e-5)


def test_a_curve_is_read_after_the_events_of_the_visit_that_is_asked_for(visits):
    res = fit_survival(visits.assign(time=visits.time * 0.1), horizon=0.7, **ALONE)
    curves = res.survival_curves([0.3, 0.6, 0.1 * 7]).query("arm == 'control'")
    expected = [kaplan_meier(visits[visits.a == 0], visit) for visit in (3, 6, 7)]
    np.testing.assert_allclose(curves.estimate, expected)


def test_close_times_of_a_continuous_outcome_stay_apart():
    data = trial()
    ranks = data.time.rank()
    horizon = float(ranks[data.time <= 1].max()) + 0.5
    spread, close = (
        fit_survival(data.assign(time=start + ranks), horizon=start + horizon) for start in (0, 4e5)
    )
    assert_same(spread, close)


@pytest.mark.parametrize(
    ("codes", "event"),
    [
        ((0, 1, 2), "status == 1"),
        (("alive", "relapse", "died"), "status == 'relapse'"),
        (("alive", "relapse", "died"), "status.isin(['relapse'])"),
        ((1, 3, 2), "status > 2"),
    ],
)
def test_a_second_value_that_counts_as_censoring_gets_a_warning(codes, event):
    data = trial()
    kind = np.where(data.died == 1, 1, 2 * (data.index % 2))
    data["status"] = np.array(codes)[kind]
    with pytest.warns(ct.CausalTransferWarning, match="'status' all count as censoring.*competing"):
        res = fit_survival(data, f"Surv(time, {event}) ~ x + z")
    assert_same(res, fit_survival(data))
    fit_survival(data, f"Surv(time, status != {codes[0]!r}) ~ x + z")


def test_a_column_that_marks_censoring():
    data = trial()
    data["CNSR"] = 1 - data.died
    with pytest.warns(ct.CausalTransferWarning, match="CNSR == 0.*CNSR == 1"):
        fit_survival(data, "Surv(time, CNSR) ~ x", horizon=0.5)
    data["CNSR"] *= 1 + data.index % 2
    with pytest.raises(ct.DataError, match=r"CNSR == \.\.\..*CNSR != \.\.\."):
        fit_survival(data, "Surv(time, CNSR) ~ x")
    assert_same(fit_survival(data, "Surv(time, CNSR == 0) ~ x + z"), fit_survival(data))


@pytest.mark.parametrize("censored", [False, True])
def test_an_arm_that_dies_out_has_a_survival_of_zero(censored):
    data = trial()
    control = data.a == 0
    data.loc[control, "time"] = np.linspace(0.1, 0.8, control.sum())
    data.loc[control, "died"] = 1.0 - censored * (np.arange(control.sum())[::-1] % 7 == 6)
    res = quietly(fit_survival, data, **ALONE)
    expected = [0, kaplan_meier(data[data.a == 1], 1)]
    np.testing.assert_allclose(res.params[:2], expected, atol=1e-9)
    assert "No one in the control arm is left" in words(res.summary())
    mean = quietly(fit_survival, data, measure="rmst", **ALONE).params["treat_none"]
    assert mean == pytest.approx(0.45, abs=0.03 if censored else 1e-9)


def test_a_last_event_after_heavy_censoring_does_not_end_an_arm():
    data = trial()
    control = data.a == 0
    data.loc[control, "time"] = np.linspace(0.1, 0.8, control.sum())
    data.loc[control, "died"] = 1.0 * (np.arange(control.sum())[::-1] % 9 == 0)
    with pytest.raises(ct.DataError, match="beyond the follow-up of the control arm"):
        fit_survival(data)


@pytest.mark.parametrize(("events", "note"), [(0, "has no events before"), (1, "only 1 events")])
def test_an_arm_with_next_to_no_events_leaves_the_others_as_they_are(events, note):
    data = trial(600, arms=3)
    options = {"control": 0, "censoring": "1", "propensity": "1", "population": "source"}
    before, rows = quietly(fit_survival, data, **options), data.index[data.a == 2]
    data.loc[rows, ["time", "died"]] = 2.0, 0.0
    data.loc[rows[:events], ["time", "died"]] = 0.5, 1.0
    res = quietly(fit_survival, data, **options)
    assert res.params["all[2]"] == pytest.approx(1 - events / len(rows))
    assert res.params["ate[1]"] == pytest.approx(before.params["ate[1]"], abs=1e-3)
    assert note in words(res.summary())


@pytest.mark.parametrize("cov_type", ["eif", "robust"])
def test_one_early_censoring_with_a_rare_value_gives_no_huge_weight_in_folds(cov_type):
    data = trial().assign(flag=0.0)
    folds = data.index % 2
    for arm in (0, 1):
        early, late = (data.index[(data.a == arm) & (folds == fold)][0] for fold in (0, 1))
        data.loc[[early, late], ["flag", "time", "died"]] = [[1, 1e-4, 0], [1, 2, 0]]
    rare, plain = (
        quietly(fit_survival, data, censoring=terms, folds=folds, cov_type=cov_type)
        for terms in ("x + flag", "x")
    )
    assert (np.abs(rare.params - plain.params) < plain.bse / 4).all()
    np.testing.assert_allclose(rare.bse, plain.bse, rtol=0.05)


def test_a_cox_model_converges_where_the_first_to_fail_has_a_column_to_itself():
    data = trial().assign(flag=0.0)
    firsts = [data.index[data.a == arm][0] for arm in (0, 1)]
    data.loc[firsts, ["flag", "time", "died"]] = 1, 1e-6, 1
    res = fit_survival(data, "Surv(time, died) ~ x + flag", censoring="1", population="source")
    rest = fit_survival(data.drop(firsts), "Surv(time, died) ~ x", population="source")
    for arm in ("mu0", "mu1"):
        assert res.models[arm].coef["x"] == pytest.approx(rest.models[arm].coef["x"], abs=1e-5)
