"""A default interval that is likely too narrow has the robust one beside it, wherever it is."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import causaltransfer as ct
from tests.support import few_rows, fit, quietly, study, words

LIMITS = ["lower", "upper"]


def in_wards(wards=10, seed=0):
    """Each ward of the source is given one arm. The effect is 0.5 for everyone."""
    rng, ward = np.random.default_rng(seed), np.arange(20 * wards) // 20
    x = rng.normal(size=len(ward))
    y = 6 + x + 0.5 * (ward % 2) + rng.normal(0, 0.6, wards)[ward] + rng.normal(size=len(ward))
    source = pd.DataFrame({"x": x, "a": ward % 2, "y": y, "ward": ward, "g": 1})
    target = pd.DataFrame({"x": rng.normal(0.3, 1, 150), "ward": 100 + np.arange(150), "g": 0})
    return pd.concat([source, target], ignore_index=True)


@pytest.fixture(scope="module")
def pair():
    """One analysis of few clusters, with the default errors and with the robust ones."""
    res = quietly(fit, in_wards(), "y ~ x", cluster="ward", policy="x > -0.5")
    return res, quietly(res.refit, cov_type="robust")


def robust_rows(summary):
    """The figures of each row that gives a robust interval."""
    rows = (row for row in csv.reader(summary.as_csv().splitlines()) if row[0].strip() == "robust")
    return [[float(cell) for cell in row[1:] if cell] for row in rows]


def ticks(ax, axis):
    marks = [each for each in ax.collections if type(each).__name__ == "PathCollection"]
    return np.concatenate([np.ma.compressed(each.get_offsets()[:, axis]) for each in marks])


def holds(values, wanted):
    return all(np.isclose(values, each).any() for each in np.ravel(wanted))


def test_the_summary_gives_the_robust_interval_below_each_that_is_too_narrow(pair):
    res, robust = pair
    np.testing.assert_allclose(robust_rows(res.summary(0.1))[:3], robust.conf_int(0.1)[:3])
    assert robust_rows(robust.summary()) == []
    for form in ("as_text", "as_html", "as_latex"):
        assert "likely too narrow" in words(getattr(res.summary(), form)())


def test_poor_overlap_does_not_hide_the_flag():
    data = study().assign(x=lambda d: d.x + np.random.default_rng(0).normal(3 * (1 - d.g)))
    with pytest.warns(ct.OverlapWarning):
        res = fit(data)
    lower, upper = quietly(res.refit, cov_type="robust").conf_int().loc["ate"]
    assert f"robust 95% [{lower:.2f}, {upper:.2f}]" in words(ct.side_by_side([res], digits=2))
    assert any("likely too narrow" in note for note in res.notes)


def test_a_large_ordinary_study_is_flagged_nowhere():
    res = fit(study(3000, 1000), policy="x > 0")
    for report in (res, res.sensitivity(), res.tipping_point(), ct.side_by_side([res])):
        assert "too narrow" not in words(report) and "too small" not in words(report)
    assert list(res.effects("sex").note) == ["", ""]
    assert list(res.threshold_curve("x"))[-2:] == LIMITS


def test_a_study_too_large_for_the_call_to_check_is_checked_when_its_intervals_are_read():
    rng = np.random.default_rng(0)
    x, a = rng.normal(size=6000), rng.integers(0, 2, 6000)
    source = pd.DataFrame({"x": x, "a": a, "y": x + a + rng.normal(size=6000)})
    target = pd.DataFrame({"x": rng.normal(0.8, 1, 6000)})
    res = quietly(fit, source, "y ~ x", target=target, sampling="1")
    lower, upper = quietly(res.refit, cov_type="robust").conf_int().loc["ate"]
    with pytest.warns(ct.CausalTransferWarning, match=f"{lower:.3f} to {upper:.3f}"):
        res.conf_int()


def test_one_estimate_prints_and_warns_of_its_robust_interval(pair):
    gain, robust = (each.compare(1, 0) for each in pair)
    lower, upper = robust.conf_int()
    assert f"too narrow; robust [{lower:.6g}, {upper:.6g}]" in repr(
        pickle.loads(pickle.dumps(gain))
    )
    with pytest.warns(ct.CausalTransferWarning, match=f"{lower:.2f} to {upper:.2f}"):
        assert gain.conf_int()[1] == pytest.approx(gain.value + 1.959964 * gain.std_err)


def test_subgroups_have_it_in_their_note(pair):
    default, robust = (each.effects("x > 0") for each in pair)
    for note, (lower, upper) in zip(default.note, robust[LIMITS].to_numpy(), strict=True):
        assert note.startswith(f"likely too narrow; robust {lower:.2f} to {upper:.2f}")


@pytest.mark.parametrize(
    "frame",
    [
        lambda res: res.ratios(),
        lambda res: res.threshold_curve("x"),
        lambda res: res.sensitivity(shift1=[0, -0.2]).frame,
        lambda res: res.worst_case(0.1).frame,
        lambda res: res.confounding().frame,
    ],
)
def test_a_frame_keeps_its_shape_and_a_warning_gives_a_robust_interval(pair, frame):
    with pytest.warns(ct.CausalTransferWarning, match="likely too narrow") as caught:
        default = frame(pair[0])
    robust = frame(pair[1])
    assert list(default) == list(robust) and default.shape == robust.shape
    stated = str(caught[0].message).partition("It is ")[2].partition(". ")[0].split(" to ")
    assert np.isclose(robust[LIMITS], np.array(stated, float), atol=0.006).all(axis=1).any()


@pytest.mark.parametrize(
    "report",
    [
        lambda res: res.sensitivity(scale1=[0.9, 1]),
        lambda res: res.worst_case([0.1, 0.3]),
        lambda res: res.confounding(cf_y=[0.02, 0.1]),
    ],
)
def test_sensitivity_summaries_give_the_robust_limits(pair, report):
    rows, robust = robust_rows(report(pair[0]).summary()), report(pair[1]).frame
    assert len(rows) == 2 and holds(robust[LIMITS], rows)


def test_a_tipping_point_is_stated_by_the_robust_interval(pair):
    strong = [quietly(res.refit, data=in_wards().eval("y = y + 3 * a")) for res in pair]
    default, robust = (res.tipping_point(term="ate") for res in strong)
    at = robust.frame.interval_zero[0]
    assert default.frame.interval_zero[0] < at < 0
    assert f"At {-at:.4g} lower" in words(default)


def test_plots_mark_the_robust_limits(pair):
    res, robust = pair
    limits = robust.conf_int().loc["ate"]
    assert holds(ticks(res.plot_estimators(ax=Figure().subplots()), 0), limits)
    assert holds(ticks(res.sensitivity().plot(Figure().subplots(), "ate"), 1), limits)
    curve = robust.threshold_curve("x")
    assert holds(ticks(res.plot_threshold("x", ax=Figure().subplots()), 1), curve[LIMITS].iloc[5])


@few_rows
def test_survival_with_few_events_at_a_time_is_flagged_there():
    data = study(400).eval("time = 2 ** y").assign(died=1)
    res = quietly(fit, data, "Surv(time, died) ~ x", horizon=2)
    early = data.time.quantile(0.015)
    with pytest.warns(ct.CausalTransferWarning, match="The robust interval for") as caught:
        res.survival_curves([early])
    robust = quietly(res.refit, cov_type="robust").survival_curves([early])
    assert f"{robust.lower[0]:.3f}"[:-1] in str(caught[0].message)


def test_tables_of_several_results_give_it_too(pair):
    res, robust = pair
    lower, upper = robust.conf_int().loc["ate"]
    table = ct.side_by_side([res, robust], terms=["ate"], digits=3)
    assert words(table).count(f"robust 95% [{lower:.3f}, {upper:.3f}]") == 1
    variants = quietly(ct.specifications, robust, {"default": {"cov_type": "eif"}})
    assert robust_rows(variants.summary())[0] == pytest.approx([lower, upper])


def test_pooling_checks_against_the_pooled_robust_interval(pair):
    data = in_wards()
    tables = [data.assign(x=data.x.round(digits)) for digits in (0, 1)]
    default, robust = ([quietly(res.refit, data=table) for table in tables] for res in pair)
    with pytest.warns(ct.CausalTransferWarning, match="likely too narrow"):
        pooled = ct.pool(default)
    np.testing.assert_allclose(robust_rows(pooled.summary())[:3], ct.pool(robust).conf_int()[:3])


def test_stars_say_what_the_answer_says(pair):
    res, robust = pair
    for z, stars in ((2.1, 1), (2.8, 2)):
        extra = z * robust.bse["ate"] - res.params["ate"]
        moved = quietly(res.refit, data=in_wards().eval(f"y = y + {extra} * a"), policy=None)
        assert moved.pvalues["ate"] < 0.05 and moved.best_bet.shown == (stars == 2)
        row = ct.side_by_side([moved], terms=["ate"], stars=True).as_text().splitlines()[3]
        assert row.count("*") == stars
