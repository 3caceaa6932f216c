import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import causaltransfer as ct
from causaltransfer._cli import replicate as command
from causaltransfer._replicate import experiments
from causaltransfer._replicate.experiments import Method, experiment
from causaltransfer._replicate.figures import draw
from causaltransfer._replicate.runs import FLAGS, MEASURES, learn_policy, run_experiment, summarize
from causaltransfer._replicate.tables import as_markdown
from tests.support import few_rows, main

pytestmark = pytest.mark.filterwarnings("ignore::causaltransfer.OverlapWarning")


def replicate(folder, *arguments):
    return main(["replicate", "--runs", "1", "--jobs", "1", "--output", str(folder), *arguments])


@pytest.fixture(scope="module")
def table1():
    return run_experiment(experiment("table1"), 2, 7, 1)


@pytest.fixture(scope="module")
def rare():
    design = experiment("treatment")
    design = dataclasses.replace(design, settings=(0.0, 0.7, 9.0), methods=design.methods[:3])
    runs = run_experiment(design, 3, 1000, 1)
    return design, runs, summarize(runs)


def test_a_run_is_what_a_user_gets_from_transport(table1):
    sim = ct.datasets.paper_simulation(seed=8)
    res = ct.transport(sim.formula, sim.data, treat="a", source="g", policy=ct.Logistic(), seed=8)
    target = sim.truth[sim.data.g == 0]
    treated = res.policy.predict(sim.data[sim.data.g == 0]) == 1
    reward = np.where(treated, target.y1, target.y0).mean()
    row = table1.set_index(["seed", "method"]).loc[8, "SE"]
    assert row.reward == pytest.approx(reward)
    assert row.regret == pytest.approx(np.maximum(target.y0, target.y1).mean() - reward)
    assert row.policy_error == pytest.approx(np.mean(treated != (target.mu1 > target.mu0)))
    assert row.welfare_change == pytest.approx((target.y1 - target.y0)[treated].sum())
    assert row.overlap_warning


def test_flexible_outcome_models_beat_linear_ones(table1):
    regret = summarize(table1).set_index("method")["regret"]
    assert regret["Oracle"] == 0
    assert regret["SE, auto, MLP"] < 0.3 < regret["SE, auto, tree"] < regret["Treat everyone"]


@few_rows
def test_the_short_cut_for_direct_gives_the_policy_that_transport_does():
    sim = ct.datasets.good_overlap(80, 200, curvature=1, seed=3)
    options = {"estimator": "direct", "outcome": "auto", "policy": ct.MLP()}
    res = ct.transport(
        sim.formula, sim.data, treat="a", source="g", honest=False, draws=10, **options
    )
    short = learn_policy(sim, Method("Direct", **options), seed=0)
    np.testing.assert_array_equal(short.predict(sim.data), res.policy.predict(sim.data))


def test_the_number_of_jobs_changes_no_number(table1):
    parallel = run_experiment(experiment("table1"), 2, 7, 2)
    pd.testing.assert_frame_equal(parallel, table1, check_exact=True)


def test_runs_that_cannot_be_fitted_are_counted_and_explained(rare):
    design, runs, summary = rare
    se = summary[summary.method == "SE"].set_index("setting")
    assert (se.fitted + se.failed == 3).all()
    assert (se.failed[0.0], se.failed[9.0]) == (0, 3)
    assert np.isnan(se.regret[9.0])
    assert runs.reason.notna().equals(runs.failed)
    text = as_markdown(design, runs, summary)
    assert f"{runs.failed.sum()} fits failed" in text
    assert "nan" not in text


def test_training_that_is_cut_short_is_counted():
    methods = (Method("Direct", "direct", ct.Logistic(max_iter=1)),)
    runs = run_experiment(dataclasses.replace(experiment("table1"), methods=methods), 1, 0, 1)
    assert runs.not_converged.tolist() == [False, False, True]


def test_methods_are_compared_on_the_runs_that_both_fitted():
    values = {"Direct": [np.nan, 2, 4, 6, 8], "SE": [50, 3, 4.5, 8, np.nan]}
    runs = pd.DataFrame(
        {"setting": 0, "seed": seed, "method": method, "treated_rows": 9}
        | dict.fromkeys(MEASURES, value)
        | dict.fromkeys(FLAGS, bool(np.isnan(value)))
        for method, own in values.items()
        for seed, value in enumerate(own)
    )
    se = summarize(runs).iloc[1]
    assert (se.reward, se.fitted, se.failed) == (65.5 / 4, 4, 1)
    assert se.reward_std_err == pytest.approx(stats.sem([50, 3, 4.5, 8]))
    assert se.reward_improvement == -se.regret_improvement == pytest.approx(3.5 / 12)
    assert se.reward_pvalue == pytest.approx(stats.ttest_rel([3, 4.5, 8], [2, 4, 6]).pvalue)


def test_the_curves_show_the_summary_and_the_runs_fitted(rare):
    summary = rare[2]
    se = summary[summary.method == "SE"]
    panels = {ax.get_ylabel(): ax for ax in draw(*rare).axes}
    (line,) = (line for line in panels["Regret"].lines if line.get_label() == "SE")
    np.testing.assert_array_equal(line.get_xydata(), se[["setting", "regret"]])
    np.testing.assert_array_equal(panels["Runs fitted"].lines[-1].get_ydata(), se.fitted)


def test_se_beats_direct_where_the_outcome_model_is_wrong():
    design = dataclasses.replace(experiment("misspecified"), settings=(0.0, 1.0))
    summary = summarize(run_experiment(design, 3, 500, 1)).set_index(["setting", "method"])
    assert summary.regret[1.0, "SE"] < summary.regret[1.0, "Direct"] / 2
    assert summary.regret[0.0, "Direct"] < summary.regret[0.0, "SE"]
    assert not summary.overlap_warning.any()


def test_the_command_lists_every_experiment():
    assert set(command._EXPERIMENTS) == {*experiments._SIMULATED, "crime"}


def test_the_command_writes_its_files_and_replaces_none_unasked(tmp_path, capsys):
    assert replicate(tmp_path, "table1") == 0
    assert capsys.readouterr().out.strip() == (tmp_path / "table1.md").read_text().strip()
    assert (tmp_path / "table1.png").read_bytes().startswith(b"\x89PNG")
    before = (tmp_path / "table1_runs.csv").read_text()
    assert replicate(tmp_path, "table1", "--seed", "1") == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "table1_runs.csv").read_text() == before
    assert replicate(tmp_path, "table1", "--seed", "1", "--force") == 0
    assert pd.read_csv(tmp_path / "table1_runs.csv").seed.eq(1).all()


@pytest.mark.filterwarnings("default:.* was not written")
def test_without_matplotlib_the_tables_are_still_written(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert replicate(tmp_path, "misspecified") == 0
    assert "misspecified.png' was not written" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "misspecified.csv")) == 25


def test_crime_says_that_its_numbers_are_not_comparable(tmp_path, capsys, public_data):
    assert replicate(tmp_path, "crime", "--data", str(public_data("communities_crime.csv"))) == 0
    assert "not comparable with the paper's" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table2"], "table1"),
        (["table1", "--runs", "0"], "--runs"),
        (["table1", "--seed", "-1"], "--seed"),
        (["table1", "--seed", str(2**32)], "--seed"),
        (["table1", "--jobs", "0"], "--jobs"),
        (["table1", "--data", "file.csv"], "--data"),
        (["table1", "--output", __file__], "Cannot write"),
        (["all", "--data", "absent.csv"], "Cannot read 'absent.csv'"),
    ],
)
def test_bad_arguments_stop_the_command_before_any_work(arguments, message, tmp_path, capsys):
    assert replicate(tmp_path / "new", *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_declaring_the_command_does_not_load_the_experiments():
    code = "import sys, causaltransfer._cli.replicate; print('_replicate' in ' '.join(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
