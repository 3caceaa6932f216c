import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from sklearn.linear_model import RidgeCV

import causaltransfer as ct
from causaltransfer._batch import runner
from tests.support import few_rows

SAMPLES = Path(__file__).parent / "samples"
SMALL = """version = 1
[data]
file = "stacked.csv"
[model]
formula = "y ~ x1 + x2"
treat = "a"
source = "g"
[policy]
rule = "x1 > 0"
[outputs]
folder = "out"
figure_format = "none"
"""
GRID = "[grid]\nclip = [0.1, 0.2, 0.3]\n"

pytestmark = pytest.mark.usefixtures("study")


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.fixture
def run(command):
    def call(text=SMALL, *flags):
        Path("a.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return command("run", "a.toml", *flags)

    return call


@pytest.fixture
def fits(monkeypatch):
    """The clip of each fit. A fit whose clip is in `stop` is interrupted."""

    class Log(list):
        stop = ()

    log, real = Log(), runner.fit_tables

    def fit(*tables, **arguments):
        if arguments.get("clip") in log.stop:
            raise KeyboardInterrupt
        log.append(arguments.get("clip"))
        return real(*tables, **arguments)

    monkeypatch.setattr(runner, "fit_tables", fit)
    return log


@pytest.mark.filterwarnings("ignore:These variants")
@few_rows
def test_the_sample_of_version_1(study, command, tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "analysis_v1.toml", "analysis.toml")
    monkeypatch.chdir(tmp_path.parent)
    done = command("run", tmp_path / "analysis.toml")
    assert done.status == 0, done.err
    written = files(tmp_path / "results")

    tree = ct.Tree(1, features=["x1", "x2"])
    options = {"propensity": "x1 + x3", "cost": 0.1, "seed": 7, "policy": tree}
    res = ct.transport("y ~ x1 + x2 + x3", study, treat="a", source="g", **options)
    assert json.loads(written["results.json"])["estimates"] == res.summary_frame().to_dict("index")
    assert str(ct.load_policy(tmp_path / "results/policy.json")) == str(res.policy)
    robust = ct.load_policy(tmp_path / "results/worst_case_policy.json")
    assert str(robust) == str(res.worst_case(0.4).policy)
    grid = res.sensitivity(scale1=[0.5, 0.6, 0.7, 0.8, 0.9, 1]).frame
    assert ct.read_table(tmp_path / "results/sensitivity.csv")["lower"].equals(grid["lower"])
    table = ct.read_table(tmp_path / "results/specifications.csv", text="clip")
    table = table.set_index(["variant", "term"])
    for name, changes in {
        "ridge": {"outcome": RidgeCV([0.1, 10]), "folds": 2, "policy": "x1 > 0"},
        "clip=0.2, estimator=ipw": {"clip": 0.2, "estimator": "ipw"},
    }.items():
        assert table.loc[name, "estimate"].tolist() == res.refit(**changes).params.tolist()

    manifest = json.loads(written.pop("manifest.json"))
    assert manifest.keys() == json.loads((SAMPLES / "manifest_v1.json").read_bytes()).keys()
    assert manifest["outputs"] == {n: hashlib.sha256(c).hexdigest() for n, c in written.items()}
    digest = hashlib.sha256((tmp_path / "trial.csv").read_bytes()).hexdigest()
    assert manifest["inputs"]["trial.csv"] == digest
    assert manifest["seeds"]["ridge"] == 7
    assert manifest["versions"]["pandas"] == pd.__version__
    assert {"threshold.svg", "sensitivity_2.svg", "worst_case.tex", "summary.html"} < set(written)


@pytest.mark.parametrize("form", ["png", "pdf", "svg"])
def test_reruns_are_byte_identical(run, form):
    text = SMALL.replace('"none"', f'"{form}"\nfigures = ["estimators"]')
    assert run(text).status == run(text, "--output", "again").status == 0
    assert f"estimators.{form}" in files("out")
    assert files("out") == files("again")


@pytest.mark.filterwarnings("default:These variants have notes")
def test_an_interrupted_run_resumes_to_the_same_bytes(run, fits):
    run(SMALL + GRID, "--output", "whole")
    fits.stop = [0.3]
    assert run(SMALL + GRID).status == 130
    assert "manifest.json" not in files("out")
    fits.stop, fits[:] = [], []
    assert run(SMALL + GRID).status == 0
    assert fits == [0.3]
    assert files("out") == files("whole")
    run(SMALL + GRID)
    assert fits == [0.3]
    run(SMALL + GRID, "--fresh")
    assert fits == [0.3, None, 0.1, 0.2, 0.3]


@pytest.mark.filterwarnings("default:These variants have notes")
def test_whatever_changed_is_done_again(study, run, fits):
    run(SMALL + GRID)
    first, fits[:] = files("out"), []
    run(SMALL + GRID.replace("0.2", "0.25"))
    assert fits == [0.25]

    study.assign(y=study["y"] + 1).to_csv("stacked.csv", index=False)
    run(SMALL + GRID)
    assert fits == [0.25, None, 0.1, 0.2, 0.3]
    assert files("out")["specifications.csv"] != first["specifications.csv"]

    study.to_csv("stacked.csv", index=False)
    run(SMALL + GRID)
    Path("out/estimates.csv").write_text("edited")
    for path in Path("out/.resume").iterdir():
        path.write_text(path.read_text().replace('"nobs": 600', '"nobs": 601'))
    run(SMALL + GRID)
    assert files("out") == first


def test_new_code_is_not_given_old_results(run, fits, monkeypatch):
    run()
    monkeypatch.setattr(runner, "_source_hash", lambda: "other")
    run()
    assert fits == [None, None]


def test_outputs_that_are_no_longer_asked_for_go_unless_edited(run):
    run(SMALL + "[tipping_point]\n")
    Path("out/tipping_point.txt").write_text("my notes")
    run(SMALL)
    assert "tipping_point.csv" not in files("out")
    assert files("out")["tipping_point.txt"] == b"my notes"


@pytest.mark.filterwarnings("default:.* variants failed")
@pytest.mark.filterwarnings("default:These variants have notes")
def test_failures_are_reported_and_the_rest_is_kept(run):
    text = SMALL + GRID + '[variants.typo]\nformula = "y ~ x9"\n[confounding]\nbenchmark = "eta"\n'
    for _ in range(2):
        done = run(text)
        assert done.status == 1
        assert "failed: variant typo: Column 'x9'" in done.err
        failures = json.loads(files("out")["manifest.json"])["failures"]
        assert list(failures) == ["confounding", "variant typo"]
        assert pd.read_csv("out/specifications.csv")["variant"].nunique() == 4
        assert "typo: Column 'x9'" in Path("out/specifications.txt").read_text()


@pytest.mark.filterwarnings("default:Dropped 1 row")
def test_warnings_are_repeated_when_a_step_is_kept(study, run):
    study.assign(x1=study["x1"].mask(study.index == 3)).to_csv("stacked.csv", index=False)
    for _ in range(2):
        assert run().err.count("warning: Dropped 1 row") == 1


def test_no_input_or_stranger_is_overwritten(run):
    shutil.copy("stacked.csv", "estimates.csv")
    before = files(".")
    done = run(SMALL.replace("stacked.csv", "estimates.csv"), "--output", ".")
    assert (done.status, "overwrite the input" in done.err) == (2, True)
    done = run(SMALL, "--output", ".")
    assert (done.status, "no earlier run wrote" in done.err) == (2, True)
    assert before.items() < files(".").items()


def test_a_saved_policy_is_an_input(run):
    run()
    text = SMALL.replace('rule = "x1 > 0"', 'file = "out/policy.json"')
    assert "overwrite the input" in run(text).err
    assert run(text, "--output", "next").status == 0
    assert files("next")["estimates.csv"] == files("out")["estimates.csv"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_as_windows_saves_it(run, encoding):
    assert run(SMALL.replace("\n", "\r\n").encode(encoding), "--check").status == 0
    assert not Path("out").exists()


def test_names_match_the_table_however_their_accents_are_stored(study, run):
    study.rename(columns={"x2": "âge"}).to_csv("stacked.csv", index=False)
    assert run(SMALL.replace(" + x2", "\xa0+ a\u0302ge").encode()).status == 0


MANY = "{ from = 0, to = 0.5, steps = 10000 }"
RUNS_CODE = "y ~ I(open('touched', 'w').write('x') + x1)"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2\nnovel = 1", "Upgrade"),
        ("[model]", "[modle]", "Did you mean 'model'"),
        ("treat =", "traet =", "[model]: The key 'traet' is not known here. Did you mean 'treat'"),
        ("file =", "seed = 1\nfile =", "It belongs in [model]"),
        ('treat = "a"', "", "'treat' is required"),
        ('treat = "a"', 'treat = "a"\nnormalize = "no"', "true or false"),
        ('treat = "a"', "treat = a", "line 6"),
        ('"a"', "\u201ca\u201d", "curly"),
        ("stacked.csv", "stakced.csv", "Did you mean 'stacked.csv'"),
        ("stacked.csv", "file:///stacked.csv", "only local files"),
        ('rule = "x1 > 0"', "dept = 3", "Did you mean 'depth'"),
        ("x1 > 0", "open('touched', 'w')", "[policy]"),
        ("y ~ x1 + x2", RUNS_CODE, "not allowed"),
        ("", f'[variants.v]\noutcome = "{RUNS_CODE[4:]}"', "not allowed"),
        ("", f'[grid]\nformula = ["y ~ x1", "{RUNS_CODE}"]', "not allowed"),
        ("", "[variants.v]\nclipp = 0.1", "Did you mean 'clip'"),
        ("", "[variants.main]\nclip = 0.1", "'main' is taken"),
        ("", '[variants.v]\noutcome = {learner = "os.system"}', "no learner"),
        ("", '[variants.v]\noutcome = {learner = "RidgeCV", alpha = 1}', "Did you mean 'alphas'"),
        ("", "[grid]\nclip = 0.1", "must be a list"),
        ("", "[grid]\nclip = [0.1, 0.9]", "between 0 and 0.5"),
        ("", f"[grid]\nseed = {list(range(200))}\nrepeats = {list(range(1, 99))}", "limit"),
        ("", "[sensitivity]\nscale_1 = [1]", "Did you mean 'scale1'"),
        ("", "[sensitivity]\nscale1 = {from = 0, to = 1, step = 3}", "Did you mean 'steps'"),
        ("", f"[sensitivity]\nscale0 = {MANY}\nscale1 = {MANY}\nshift1 = {MANY}", "limit"),
        ("", f"[sensitivity]\nshift = {{ a = {MANY}, b = {MANY} }}", "limit"),
        ("", f"[sensitivity]\nscale1 = {MANY}\nrelearn = true", "limit of 1,000."),
        ("", f"[confounding]\ncf_y = {MANY}\ncf_d = {MANY}", "limit"),
        ("", f"[worst_case]\ngamma = {MANY}", "limit"),
        ("", "[variants.v]\ncost = { drug = [1] }", "drug must be"),
        ("", "[worst_case]", "'gamma' is required"),
        ("", 'figures = ["overlpa"]', "Did you mean 'overlap'"),
        ("", 'figures = [{plot = "threshold", featur = "x1"}]', "Did you mean 'feature'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_is_refused_before_any_work(refused, fits, old, new, message):
    Path("a.toml").write_text(SMALL.replace(old, new) if old else SMALL + new, "utf-8")
    assert message in refused("run", "a.toml")
    assert not fits
    assert not Path("out").exists()
    assert not Path("touched").exists()
