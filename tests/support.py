"""Small tables and calls that many tests share."""

import csv
import warnings
from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causaltransfer as ct

FORMULA = "y ~ age + x + sex"

main = entry_points(group="console_scripts")["causaltransfer"].load()
"""The installed command, to run in this process."""

few_rows = pytest.mark.filterwarnings("ignore:The robust interval for")
"""Marks a test whose table is so small that the default intervals get a warning."""


def study(n_source=300, n_target=400, seed=0, binary=False):
    """A stacked table with a whole-number, a continuous and a text covariate."""
    rng = np.random.default_rng(seed)
    g = (np.arange(n_source + n_target) < n_source).astype(int)
    n = len(g)
    age = rng.integers(20, 81, n)
    x = np.round(64 * np.sin(rng.normal(0.3 * (1 - g), 1))) / 32
    sex = np.where(rng.random(n) < 0.45 + 0.1 * g, "male", "female")
    a = (rng.random(n) < expit(0.3 * x)).astype(float)
    mean = 0.02 * age + 0.5 * x + 0.4 * (sex == "male") + a * (x + 0.2)
    y = (rng.random(n) < expit(mean - 1)) * 1.0 if binary else mean + rng.normal(size=n)
    hidden = np.where(g == 1, 0, np.nan)
    return pd.DataFrame({"age": age, "x": x, "sex": sex, "a": a + hidden, "y": y + hidden, "g": g})


def fit(data, formula=FORMULA, **options):
    """Fit with no policy unless one is given."""
    defaults = {"treat": "a", "policy": None} | ({} if "target" in options else {"source": "g"})
    return ct.transport(formula, data, **defaults | options)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ct.CausalTransferWarning)
        return function(*arguments, **options)


def split(data):
    source, target = data[data.g == 1], data[data.g == 0]
    return source.drop(columns="g"), target.drop(columns=["g", "a", "y"])


def assert_same(one, other, rtol=1e-8):
    np.testing.assert_allclose(one.params, other.params, rtol=rtol, atol=1e-12)
    np.testing.assert_allclose(one.bse, other.bse, rtol=rtol, atol=1e-12)


def words(report):
    """A report's text on one line."""
    return " ".join(str(report).split())


def lines(res):
    """The Answer's lines, by their labels."""
    rows = csv.reader(res.summary().as_csv().splitlines())
    return {row[0]: row[1] for row in rows if row[0] in ("Do", "Worth", "Shown", "Doubt", "Try")}


def with_effect(effect, **options):
    """The usual table, with the same effect for everyone or with a function of the table."""
    data = study(**options)
    effect = effect(data) if callable(effect) else effect
    return data.assign(y=data.y + data.a * (effect - data.x - 0.2))


ARMS = ("usual care", "drug", "surgery")


def three_arms(n_source=450, n_target=400, seed=0, binary=False):
    """The same covariates with three arms. The drug is best for x > 0, and surgery for the rest."""
    data, rng = study(n_source, n_target, seed), np.random.default_rng([seed, 3])
    odds = np.exp(np.outer(data.x, [0, 0.3, -0.2]))
    arm = (rng.random((len(data), 1)) > np.cumsum(odds, 1) / odds.sum(1, keepdims=True)).sum(1)
    mean = 0.02 * data.age + 0.5 * data.x + np.choose(arm, [0 * data.x, data.x, -data.x])
    y = rng.random(len(data)) < expit(mean - 1) if binary else mean + rng.normal(size=len(data))
    source = data.g == 1
    return data.assign(a=pd.Series(np.array(ARMS)[arm]).where(source), y=(1.0 * y).where(source))
