"""The checks see curves and interactions that no model has, and pass right models."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import fit, lines, quietly, words

TERMS = {
    "bowl": (lambda d: np.abs(d.u) - 0.75, "a curve in 'u'"),
    "wave": (lambda d: 0.7 * np.cos(4 * d.u), "a curve in 'u'"),
    "product": (lambda d: d.u * d.v, "an interaction of 'u' and 'v'"),
    "by level": (
        lambda d: d.v * np.where(d.k == "north", 0.6, -0.6),
        "an interaction of 'k' and 'v'",
    ),
}
FORMULA = "y ~ u + v + k"


def people(rng, n=4000):
    u, v = rng.uniform(-1.5, 1.5, (2, n))
    return pd.DataFrame({"u": u, "v": v, "k": rng.choice(["north", "south"], n)})


def lacking(term, side="arms", seed=0):
    """A table whose outcome has a term by which the arms, or the samples, differ as well.

    The term is uncorrelated with every covariate, so the three estimators agree.
    """
    rng = np.random.default_rng(seed)
    value = term(data := people(rng))
    a, g = (rng.random(4000) < expit(1.5 * value * (side == each)) for each in ("arms", "samples"))
    effect = value * (side == "samples")
    y = data.v + value + a * effect + rng.normal(size=4000)
    return data.assign(a=a, g=g, y=y), effect[~g].mean()


@pytest.mark.parametrize("side", ["arms", "samples"])
@pytest.mark.parametrize("name", TERMS)
def test_a_term_that_both_sides_lack_is_named_with_the_bias_that_it_causes(name, side):
    term, named = TERMS[name]
    data, truth = lacking(term, side)
    res = fit(data, FORMULA)
    assert (res.robustness().tests.pvalue < 0.01).all() and not res.answerable
    assert named in lines(res)["Doubt"] and "agree" not in words(res)
    way, size = re.search(r"biases ate (up|down) by about ([\d.]*\d)", lines(res)["Doubt"]).groups()
    bias = float(size) * (1 if way == "up" else -1)
    assert bias == pytest.approx(res.params["ate"] - truth, abs=3 * res.bse["ate"])


def test_an_effect_that_is_all_bias_is_no_ground_for_treating():
    res = fit(lacking(TERMS["bowl"][0])[0], FORMULA)
    assert res.pvalues["ate"] < 1e-4
    assert "everyone" not in lines(res)["Do"] and "may be bias" in lines(res)["Do"]


def test_the_term_mends_the_answer():
    res = fit(lacking(TERMS["product"][0])[0], "y ~ u * v + k")
    assert res.answerable and abs(res.params["ate"]) < 3 * res.bse["ate"]


def test_terms_that_bias_nothing_leave_a_trial_its_answer():
    rng = np.random.default_rng(1)
    data = people(rng).assign(a=rng.random(4000) < 0.5)
    data["g"] = rng.random(4000) < expit(data.v**2 - 0.75)
    data["y"] = data.u**2 + 0.5 * data.a + rng.normal(size=4000)
    res = fit(data, FORMULA)
    assert (res.robustness().tests.pvalue < 0.01).all()
    assert res.answerable and lines(res)["Do"].startswith("Treat everyone")
    assert "no bias is shown" in lines(res)["Doubt"]


def test_opposite_biases_spoil_a_policy_and_spare_the_average():
    rng = np.random.default_rng(2)
    data = people(rng, 6000)
    bowl = np.abs(data.u) - 0.75
    data["y"] = 2 * bowl + rng.normal(size=6000)
    data["a"] = rng.random(6000) < expit(2.5 * bowl * np.sign(data.u))
    res = fit(data, FORMULA, population="source", source=None, policy="u > 0")
    assert res.pvalues["gain_vs_all"] < 1e-4 and abs(res.params["ate"]) < 3 * res.bse["ate"]
    assert not res.answerable and "up for some people and down" in lines(res)["Doubt"]


def censor(data):
    rng = np.random.default_rng(3)
    event, end = rng.exponential(np.exp(data.y - data.v)), rng.exponential(6, len(data))
    return data.assign(t=np.minimum(event, end), d=event < end)


OPTIONS = {
    "events": lambda d: fit(d, "I(y > 0) ~ u + v + k"),
    "survival": lambda d: fit(censor(d), "Surv(t, d) ~ u + v + k", horizon=1),
    "clusters": lambda d: fit(d.assign(c=d.index // 20), FORMULA, cluster="c"),
    "weights": lambda d: fit(d.assign(w=1 + d.index % 3), FORMULA, weights="w"),
    "gaps": lambda d: fit(d.assign(v=d.v.mask(d.index % 9 == 0)), FORMULA, missing="indicator"),
    "dropout": lambda d: fit(d.assign(y=d.y.mask(d.index % 5 == 0)), FORMULA, dropout="u + v"),
    "adjust": lambda d: fit(d.assign(u=d.u.where(d.g)), "y ~ v + k", adjust="u"),
    "balance": lambda d: fit(d, FORMULA, weighting="balance"),
    "folds": lambda d: fit(d, FORMULA, folds=3, repeats=2),
    "arms": lambda d: fit(d.assign(a=d.a * (1 + d.index % 2)), FORMULA, control=0),
}


@pytest.mark.parametrize("option", OPTIONS)
def test_it_is_seen_under_every_option_and_only_where_it_is(option):
    wrong, right = (
        quietly(OPTIONS[option], lacking(term)[0])
        for term in (lambda d: 1.5 * (np.abs(d.u) - 0.75), lambda d: 0.4 * d.u)
    )
    assert not wrong.answerable and "a curve in 'u'" in lines(wrong)["Doubt"]
    assert right.answerable and "curve" not in words(right.robustness())


def test_the_order_of_the_rows_and_the_units_do_not_matter():
    data = lacking(TERMS["wave"][0])[0]
    moved = data.sample(frac=1, random_state=0).assign(u=lambda d: 1e5 * d.u + 7e6)
    one, other = (fit(each, FORMULA).robustness().tests for each in (data, moved))
    pd.testing.assert_frame_equal(one, other, rtol=1e-4)


@pytest.mark.parametrize("kind", ["no control responds", "rare events", "skewed noise"])
def test_a_right_outcome_model_passes(kind):
    failed = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, g, a = rng.normal(size=1200), np.arange(1200) < 800, rng.random(1200) < 0.5
        x += 0.8 * ~g
        y = {
            "no control responds": a * (rng.random(1200) < expit(x)),
            "rare events": rng.random(1200) < expit(x - 3.5),
            "skewed noise": x + np.exp(x / 2) * (rng.lognormal(size=1200) - np.exp(0.5)),
        }[kind]
        res = quietly(fit, pd.DataFrame({"x": x, "a": a, "g": g, "y": y}), "y ~ x")
        failed += res.robustness().tests.pvalue["outcome"] < 0.05
    assert failed <= 4
