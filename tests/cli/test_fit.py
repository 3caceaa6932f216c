import inspect
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from sklearn.linear_model import RidgeCV

import causaltransfer as ct
from causaltransfer._batch.settings import CLASSES
from tests.support import few_rows

FORMULA = "y ~ x1 + x2 + x3"
MODEL = ("--formula", FORMULA, "--treat", "a")
FIT = ("fit", "stacked.csv", *MODEL, "--source", "g")


def estimates(done):
    assert done.status == 0, done.err
    return pd.DataFrame.from_dict(json.loads(done.out)["estimates"], orient="index")


def test_demo_prints_the_default_summary_and_writes_nothing(tmp_path):
    line = [sys.executable, "-m", "causaltransfer", "demo"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, check=True)
    sim = ct.datasets.good_overlap()
    assert (
        done.stdout == f"{ct.transport(sim.formula, sim.data, treat='a', source='g').summary()}\n"
    )
    assert not list(tmp_path.iterdir())


def test_help_is_quick_because_it_loads_no_library():
    code = "import sys, causaltransfer._cli.main as m; m.main(['fit', '-h']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "--formula" in out
    assert not {"numba", "sklearn", "matplotlib"} & set(out.split())


FLAGS = {
    "": {},
    "--policy none --population entire --estimator ipw --normalize --clip 0.3": {
        "policy": None,
        "population": "entire",
        "estimator": "ipw",
        "normalize": True,
        "clip": 0.3,
    },
    "--depth 1 --features x2 x3 --min-leaf 40 --budget 0.5 --cost 0.2 --minimize": {
        "policy": ct.Tree(1, features=["x2", "x3"], min_leaf=40, budget=0.5),
        "cost": 0.2,
        "maximize": False,
    },
    "--rule 'x1 > 0' --propensity 0.5 --sampling 'x1 + x2' --cov-type sandwich": {
        "policy": "x1 > 0",
        "propensity": 0.5,
        "sampling": "x1 + x2",
        "cov_type": "sandwich",
    },
    "--rule 1 --propensity 1 --treated 0 --cost x2 --restrict 3": {
        "policy": 1,
        "propensity": "1",
        "treated": 0,
        "cost": "x2",
        "restrict": 3,
    },
    "--rules 0 'x2 < 0' --outcome RidgeCV --folds 2 --repeats 2 --seed 4": {
        "policy": ct.Rules([0, "x2 < 0"]),
        "outcome": RidgeCV(),
        "folds": 2,
        "repeats": 2,
        "seed": 4,
    },
    "--policy plugin --no-honest --cov-type bootstrap --draws 10": {
        "policy": ct.PlugIn(),
        "honest": False,
        "cov_type": "bootstrap",
        "draws": 10,
    },
}


@pytest.mark.filterwarnings("ignore:The estimand changed")
@pytest.mark.parametrize("flags", FLAGS)
@few_rows
def test_flags_give_exactly_the_numbers_of_the_library(study, command, flags):
    expected = ct.transport(FORMULA, study, treat="a", source="g", **FLAGS[flags]).summary_frame()
    assert estimates(command(*FIT, "--format", "json", *shlex.split(flags))).equals(expected)


@few_rows
def test_known_scores_and_folds_come_from_columns(study, command):
    study = study.assign(e=0.4 + 0.2 * (study["x1"] > 0), fold=study.index % 3)
    study[study["g"] == 1].to_csv("source.csv", index=False)
    study[study["g"] == 0].drop(columns="e").to_csv("target.csv", index=False)
    flags = "--propensity-column e --folds-column fold --policy none --format json"
    done = command("fit", "source.csv", "--target", "target.csv", *MODEL, *flags.split())
    options = {"propensity": study["e"], "folds": study["fold"], "policy": None}
    expected = ct.transport(FORMULA, study, treat="a", source="g", **options)
    assert estimates(done).equals(expected.summary_frame())


def test_every_kind_of_file_gives_the_same_estimates(study, command):
    flags = (*MODEL, "--policy", "none", "--format", "json")
    expected = estimates(command("fit", "stacked.csv", "--source", "g", *flags))
    study.to_parquet("s.parquet")
    study.to_stata("s.dta", write_index=False)
    study.to_excel("s.xlsx", index=False, startrow=2)
    for name in ("s.parquet", "s.dta", "s.xlsx"):
        found = estimates(command("fit", name, "--source", "g", *flags))
        pd.testing.assert_frame_equal(found, expected, rtol=1e-10)
    Path("census.csv").write_text(Path("census.csv").read_text() + "Source: a survey\n")
    two = ("fit", "trial.csv", "--target", "census.csv", *flags)
    assert "--target-skip-lines" in command(*two).err
    assert estimates(command(*two, "--target-skip-lines", 302)).equals(expected)


@pytest.mark.parametrize("form", ["text", "csv", "html", "latex"])
def test_formats_and_the_saved_policy(study, command, form):
    res = ct.transport(FORMULA, study, treat="a", source="g", policy=ct.Threshold())
    done = command(*FIT, "--policy", "threshold", "--format", form, "--save-policy", "p.json")
    assert done.out.strip() == getattr(res.summary(), f"as_{form}")().strip()
    assert str(ct.load_policy("p.json")) == str(res.policy)


@pytest.mark.filterwarnings("default:Dropped 1 row")
def test_warnings_go_to_standard_error_and_into_the_json(study, command):
    study.assign(x1=study["x1"].mask(study.index == 3)).to_csv("stacked.csv", index=False)
    done = command(*FIT, "--policy", "none", "--format", "json")
    assert done.err.startswith("warning: Dropped 1 row")
    assert json.loads(done.out)["notes"][0].startswith("Dropped 1 row")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--clipp 0.1", "Did you mean '--clip'"),
        ("--clip 0.7", "between 0 and 0.5"),
        ("--folds many", "invalid int"),
        ("--formula 'y ~ x9'", "'x9' is not in"),
        ("--policy tre", "Did you mean 'tree'"),
        ("--policy logistic --depth 2", "no option 'depth'"),
        ("--rule 'x1 > 0' --depth 2", "no option 'depth'"),
        ("--rule 7", "0 to 1"),
        ("--jobs 0", "n_jobs"),
        ("--target missing.csv", "no file 'missing.csv'"),
        ("--target-sep ;", "need --target"),
        ("--policy none --save-policy p.json", "needs a policy"),
        ("--save-policy nowhere/p.json", "folder that exists"),
        ("--header-line 0", "first line is 1"),
    ],
)
def test_bad_input_gets_one_line(study, refused, flags, message):
    assert message in refused(*FIT, *shlex.split(flags))


def test_a_message_names_the_flag_for_its_remedy(study, refused):
    study.assign(a=study["a"].map({0: "placebo", 1: "drug"})).to_csv("stacked.csv", index=False)
    assert "--treated" in refused(*FIT)
    assert "COMMAND" in refused()


def test_the_input_is_never_overwritten(study, refused):
    before = Path("stacked.csv").read_bytes()
    os.symlink("stacked.csv", "link.json")
    for name in ("stacked.csv", "./stacked.csv", "link.json"):
        assert "overwrite the input" in refused(*FIT, "--save-policy", name)
    assert Path("stacked.csv").read_bytes() == before


def test_every_argument_and_every_option_of_a_policy_has_a_flag(command):
    shown = command("fit", "--help").out
    spelt = {"maximize": "minimize", "honest": "no-honest", "n_jobs": "jobs"}
    names = set(inspect.signature(ct.transport).parameters) - {"data"}
    for name in ct.__all__:
        each = getattr(ct, name)
        if (
            inspect.isclass(each)
            and issubclass(each, ct.PolicyClass)
            and each is not ct.PolicyClass
        ):
            assert each in CLASSES.values()
            names |= set(inspect.signature(each).parameters)
    flags = {"--" + spelt.get(name, name.replace("_", "-")) for name in names}
    assert flags - set(shown.split()) == set()
