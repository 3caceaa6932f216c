"""How often the two double-robustness checks reject right models, and find wrong ones.

    python benchmarks/checks.py [--share 0.1] [--jobs 2]

Prints a table of docs/reference/calibration.md.
"""

import functools

import numpy as np
import pandas as pd
from calibration import LINEAR, WRONG_OUTCOME, WRONG_SCORES, draw, fit, learners
from monte_carlo import percent, quiet_transport, run_studies
from scipy.special import expit
from small_samples import SETTINGS


def four_thousand(options, seed):
    return fit(draw(seed, 2000, 2000).data, seed, **options)


def normal_shift(distance, seed):
    """Normal covariates whose target mean is `distance` away, so the weights are log-normal."""
    rng, source = np.random.default_rng(seed), np.arange(4000) < 2000
    x = rng.standard_normal((4000, 3)) + ~source[:, None] * distance * np.array([0.8, -0.6, 0])
    a = rng.random(4000) < 0.5
    y = 1 + x @ [1, 0.5, -0.5] + a * x[:, 0] + rng.standard_normal(4000)
    data = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(a=a, y=y, g=source)
    return fit(data, seed, outcome=LINEAR)


def wider_target(seed):
    """The target's x1 has a standard deviation of 1.1, and the sampling model lacks its square."""
    rng, source = np.random.default_rng(seed), np.arange(4000) < 2000
    x = rng.standard_normal((4000, 3))
    x[~source, 0] = 0.3 + 1.1 * x[~source, 0]
    a = rng.random(4000) < 0.5
    y = 1 + x @ [1, 0.5, -0.5] + 0.5 * x[:, 0] ** 2 + a * x[:, 0] + rng.standard_normal(4000)
    return fit(pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(a=a, y=y, g=source), seed)


TERMS = {
    "a parabola": lambda x: x[:, 0] ** 2 - 4 / 3,
    "a wave": lambda x: 1.5 * np.cos(3 * x[:, 0]),
    "a product": lambda x: x[:, 0] * x[:, 1],
}


def shared_term(name, side, seed, strength=0.4):
    """The outcome and one score have a term that no model has. The effect is 0."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, (4000, 3))
    term = strength * TERMS[name](x)
    a, g = (rng.random(4000) < expit(term * (side == each)) for each in ("arms", "samples"))
    y = x[:, 2] + term * (1 if side == "arms" else a - 0.5) + rng.standard_normal(4000)
    return fit(
        pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(a=a, y=y, g=g), seed, outcome=LINEAR
    )


def hard_outcome(kind, seed):
    """Right models of 1,500 source rows, with outcomes or weights that could fool a test."""
    rng, n = np.random.default_rng(seed), 3000
    x = np.column_stack([rng.normal(size=n), rng.lognormal(0, 0.6, n), rng.random(n) < 0.1])
    a, g = rng.random(n) < expit(0.5 * x[:, 0]), rng.random(n) < expit(0.3 - 0.4 * x[:, 0])
    mean, formula, options = 0.5 * x[:, 0] + 0.3 * x[:, 1] + 0.4 * a, f"y ~ {LINEAR}", {}
    data = pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(a=a, g=g, y=mean + rng.normal(size=n))
    if kind == "skewed noise that grows with x1":
        data["y"] = mean + np.exp(0.4 * x[:, 0]) * (rng.lognormal(size=n) - np.exp(0.5))
    elif kind == "events in 3% of rows":
        data["y"] = rng.random(n) < expit(mean - 4.2)
    elif kind == "a censored outcome":
        event, end = rng.exponential(np.exp(-mean)), rng.exponential(2, n)
        data["t"], data["d"] = np.minimum(event, end), event < end
        formula, options = f"Surv(t, d) ~ {LINEAR}", {"horizon": 0.6}
    elif kind == "dropout":
        data["y"] = data.y.mask(rng.random(n) < expit(0.7 * x[:, 0] - 1))
        options = {"dropout": LINEAR}
    else:
        data["w"], options = rng.lognormal(0, 0.8, n), {"weights": "w"}
    return quiet_transport(formula, data, seed, source="g", **options)


def cells():
    """Label: a function from a seed to results."""
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LinearRegression

    options = {
        "Both sides right": {},
        "Both sides right, 5 folds": {"folds": 5},
        "Both sides right, learners": learners(),
        "Outcome lacks x2": WRONG_OUTCOME,
        "Outcome lacks x1 squared": {"outcome": LINEAR},
        "Sampling lacks x1": {"sampling": "x2 + x3"},
        "Sampling lacks x2": WRONG_SCORES,
        "Propensity is constant": {"propensity": "1"},
        "Outcome learner is linear": {"outcome": LinearRegression()},
        "Sampling learner is constant": {"sampling": DummyClassifier()},
    }
    found = {label: functools.partial(four_thousand, each) for label, each in options.items()}
    found["Sampling lacks x1 squared, in a wider target"] = wider_target
    for distance in (0, 0.5, 1, 1.5):
        label = f"Both right, normal shift of {distance:g} sd"
        found[label] = functools.partial(normal_shift, distance)
    for setting in SETTINGS:
        found[f"Both right, {setting.covariates} covariates, n = {setting}"] = setting.fit
    for kind in (
        "skewed noise that grows with x1",
        "events in 3% of rows",
        "a censored outcome",
        "dropout",
        "survey weights",
    ):
        found[f"Both right, {kind}"] = functools.partial(hard_outcome, kind)
    for name in TERMS:
        for side in ("arms", "samples"):
            label = f"Both lack {name}, by which the {side} differ"
            found[label] = functools.partial(shared_term, name, side)
    small = SETTINGS[0]
    for name in ("outcome", "sampling"):
        label = f"{name.title()} lacks x1, 3 covariates, n = {small}"
        found[label] = functools.partial(small.fit, **{name: "x2 + x3"})
    return found


def check_run(make, seed):
    res = make(seed)
    pvalues = *res.robustness().tests.pvalue, res.robustness("wald").tests.pvalue["weights"]
    return [*(pvalue < 0.05 for pvalue in pvalues), not res.answerable]


def rejections(repeat):
    yield "Setting", "Runs", "Outcome check", "Weights check", 'Weights, by `"wald"`', "Do not act"
    for label, make in cells().items():
        columns = repeat(functools.partial(check_run, make), 1000 if "right" in label else 200)
        yield label, len(columns[0]), *map(percent, columns)


if __name__ == "__main__":
    import checks  # workers then import these functions

    run_studies(__doc__, [checks.rejections])
