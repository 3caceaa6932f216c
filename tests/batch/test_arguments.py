"""Each argument gives the library's numbers as a flag, as a key, in a variant and in a grid."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import causaltransfer as ct

pytestmark = pytest.mark.filterwarnings("ignore::causaltransfer.CausalTransferWarning")

ARMS = ["usual care", "=low", "high"]
HEAD = 'version = 1\ndata.file = "arms.csv"\noutputs = { folder = "out", figure_format = "none" }\n'
MODEL = '[model]\nformula = "y ~ x1 + x2"\ntreat = "arm"\nsource = "g"\ncontrol = "usual care"\n'
FLAGS = "fit arms.csv --formula 'y ~ x1 + x2' --treat arm --source g --control 'usual care' "


@pytest.fixture
def arms(study):
    rng = np.random.default_rng(0)
    arm = rng.choice(ARMS, len(study), p=[0.5, 0.25, 0.25])
    gain = np.select([arm == "=low", arm == "high"], [study["x1"], -study["x1"]], 0)
    table = study.assign(arm=arm, y=3 + 2 * gain + rng.normal(size=len(study)), quarter=0.25)
    table = table.assign(price=rng.random(len(study)), site=rng.choice(list("ABCD"), len(study)))
    table.to_csv("arms.csv", index=False)
    return table


def library(table, formula="y ~ x1 + x2", **options):
    usual = {"treat": "arm", "source": "g", "control": "usual care", "policy": "high"}
    return ct.transport(formula, table, **usual | options)


CASES = {
    "cost": (
        "--cost-by-arm =low=0.5 high=price",
        '{ "=low" = 0.5, high = "price" }',
        {"=low": 0.5, "high": "price"},
    ),
    "propensity": (
        "--propensity-by-arm 'usual care=0.5' =low=0.25 high=0.25",
        '{ "usual care" = 0.5, "=low" = 0.25, high = { column = "quarter" } }',
        {"usual care": 0.5, "=low": 0.25, "high": 0.25},
    ),
    "strata": ("--strata site", '"site"', "site"),
    "weighting": ("--weighting balance", '"balance"', "balance"),
    "cov_type": ("--cov-type robust", '"robust"', "robust"),
    "control": ("--control high", '"high"', "high"),
}


@pytest.mark.parametrize("name", CASES)
def test_flags_keys_variants_and_grids(arms, command, name):
    flags, text, value = CASES[name]
    expected = library(arms, **{name: value}).summary_frame()
    assert not expected.equals(library(arms).summary_frame())
    done = command(*shlex.split(FLAGS + flags), "--rule", "high", "--format", "json")
    assert json.loads(done.out)["estimates"] == expected.to_dict("index"), done.err

    changes = f"[variants.v]\n{name} = {text}\n[grid]\n{name} = [{text}]\n"
    Path("a.toml").write_text(HEAD + 'policy.rule = "high"\n' + MODEL + changes)
    assert (done := command("run", "a.toml")).status == 0, done.err
    table = ct.read_table("out/specifications.csv", text=name).query("variant != 'main'")
    assert table["estimate"].tolist() == expected["estimate"].tolist() * 2
    assert table["std_err"].tolist() == expected["std_err"].tolist() * 2


def test_a_stable_tree_with_a_limit_on_spending(arms, command):
    res = library(arms, policy=ct.StableTree(1, spend=0.05), cost="price", honest=False)
    flags = "--policy stable_tree --depth 1 --spend 0.05 --cost price --no-honest --format json"
    assert json.loads(command(*shlex.split(FLAGS + flags)).out)["policy"] == str(res.policy)
    section = 'cost = "price"\nhonest = false\n[policy]\ntype = "stable"\ndepth = 1\nspend = 0.05'
    Path("a.toml").write_text(HEAD + MODEL + section)
    assert command("run", "a.toml").status == 0
    assert str(ct.load_policy("out/policy.json")) == str(res.policy)
    assert str(res.refit(policy=ct.StableTree(1)).policy) != str(res.policy)


OUTCOMES = {
    "survival": {"formula": "Surv(days, died) ~ x1 + x2", "horizon": 1.5, "censoring": "x1"},
    "rmst": {"formula": "Surv(days, died) ~ x1", "horizon": 2, "measure": "rmst", "censoring": "1"},
    "dropout": {"formula": "seen ~ x1 + x2", "dropout": "x1"},
    "adjust": {"formula": "y ~ x1", "adjust": "x3 + I(x3**2)"},
    "indicator": {"formula": "y ~ x1 + patchy", "missing": "indicator"},
}


@pytest.fixture
def incomplete(arms):
    rng, n = np.random.default_rng(1), len(arms)
    table = arms.assign(days=rng.exponential(3, n), died=(rng.random(n) < 0.7) * 1)
    table["seen"] = table["y"].mask(rng.random(n) < 0.2)
    table["patchy"] = table["x2"].mask(rng.random(n) < 0.2)
    table.to_csv("arms.csv", index=False)
    return table


@pytest.mark.parametrize("name", OUTCOMES)
def test_other_outcomes_and_incomplete_rows(incomplete, command, name):
    options = OUTCOMES[name]
    expected = library(incomplete, **options).summary_frame()
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    done = command(*shlex.split(FLAGS), *flags, "--rule", "high", "--format", "json")
    assert json.loads(done.out)["estimates"] == expected.to_dict("index"), done.err

    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in options.items())
    lists = "".join(f"{key} = {json.dumps([value])}\n" for key, value in options.items())
    Path("a.toml").write_text(
        f'{HEAD}policy.rule = "high"\n{MODEL}[variants.v]\n{keys}[grid]\n{lists}'
    )
    assert (done := command("run", "a.toml")).status == 0, done.err
    table = ct.read_table("out/specifications.csv").query("variant != 'main'")
    assert table["estimate"].tolist() == expected["estimate"].tolist() * 2


def test_survival_curves(incomplete, command):
    model = MODEL.replace("y ~", "Surv(days, died) ~") + "horizon = 2\n"
    outputs = HEAD.replace('figure_format = "none"', 'figures = ["survival"]')
    sections = "[survival_curves]\ntimes = { from = 0.5, to = 2, steps = 4 }\n"
    Path("a.toml").write_text(f'{outputs}policy.type = "none"\n{model}{sections}')
    assert (done := command("run", "a.toml")).status == 0, done.err
    res = library(incomplete, "Surv(days, died) ~ x1 + x2", horizon=2, policy=None)
    expected = res.survival_curves([0.5, 1, 1.5, 2])
    found = ct.read_table("out/survival_curves.csv")
    assert found[["time", "lower"]].equals(expected[["time", "lower"]])
    assert Path("out/survival.png").read_bytes().startswith(b"\x89PNG")


CODE = "I(open('touched', 'w').write('x') + x1)"


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *((key, CODE) for key in ("outcome", "propensity", "censoring", "dropout", "adjust")),
        ("formula", f"Surv({CODE}, died) ~ x1"),
        ("formula", f"Surv(days, event={CODE}) ~ x1"),
        ("formula", f"Surv(days, died) + {CODE} ~ x1"),
        ("formula", f"Surv(days, died) ~ {CODE}"),
    ],
)
def test_no_key_runs_code(arms, refused, key, text):
    Path("a.toml").write_text(f'{HEAD}{MODEL}[variants.v]\n{key} = "{text}"')
    assert "not allowed" in refused("run", "a.toml") and not Path("touched").exists()


def test_orders(arms, command):
    found = [library(arms, policy=ct.PlugIn(), orders=n).params.tolist() for n in (2, 1)]
    assert found[0] != found[1]
    done = command(*shlex.split(FLAGS + "--policy plugin --orders 2 --format json"))
    assert [row["estimate"] for row in json.loads(done.out)["estimates"].values()] == found[0]
    Path("a.toml").write_text(
        f'{HEAD}policy.type = "plugin"\n{MODEL}orders = 2\n[grid]\norders = [1]'
    )
    assert command("run", "a.toml").status == 0
    assert ct.read_table("out/specifications.csv")["estimate"].tolist() == found[0] + found[1]


def test_a_grid_tells_tables_by_arm_apart(arms):
    costs = [{"high": 0.5}, {"high": 1, "=low": "price"}]
    frame = ct.specifications(library(arms), grid={"cost": costs}).frame
    assert frame["cost"].unique().tolist()[1:] == ["{high: 0.5}", "{high: 1, =low: price}"]


def test_an_arm_is_given_one_cost(arms, refused):
    assert "once" in refused(*shlex.split(FLAGS + "--cost 1 --cost-by-arm high=2"))
    assert "label, = and a value" in refused(*shlex.split(FLAGS + "--cost-by-arm high"))


def test_sensitivity_analyses_with_many_arms(arms, command):
    sections = """
[sensitivity]
shift = { high = { from = -1, to = 0, steps = 3 }, "=low" = 0.5 }
[tipping_point]
parameter = "shift[high]"
term = "gain_vs[usual care]"
[worst_case]
gamma = [0.1, 0.2]
baseline = "usual care"
[confounding]
term = "ate[high]"
"""
    Path("a.toml").write_text(HEAD + 'policy.rule = "high"\n' + MODEL + sections)
    assert (done := command("run", "a.toml")).status == 0, done.err
    res = library(arms)
    for stem, found in {
        "sensitivity": res.sensitivity(shift={"high": [-1, -0.5, 0], "=low": 0.5}),
        "tipping_point": res.tipping_point("shift[high]", "gain_vs[usual care]"),
        "worst_case": res.worst_case([0.1, 0.2], "usual care"),
        "confounding": res.confounding(term="ate[high]"),
    }.items():
        numbers = found.frame.select_dtypes("number")
        np.testing.assert_array_equal(ct.read_table(f"out/{stem}.csv")[list(numbers)], numbers)


def test_predict_writes_labels_that_cannot_run(arms, command):
    assert command(*shlex.split(FLAGS + "--policy plugin --save-policy p.json")).status == 0
    expected = library(arms, policy=ct.PlugIn()).policy.predict(arms)
    assert {"=low", "high"} <= set(expected)
    found = command("predict", "p.json", "arms.csv", "--keep").out.splitlines()
    assert found == ["decision", *("'=low" if arm == "=low" else arm for arm in expected)]
