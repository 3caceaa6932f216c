"""Balancing weights, published margins and several studies: coverage, error rates and speed.

    python benchmarks/targets.py [--only NAME ...] [--runs 600] [--jobs 2]
    python benchmarks/targets.py --timed

Prints the Markdown tables of docs/reference/targets.md. Run r of every cell uses seed r. `--timed`
runs the timed ratio alone, in under a minute, and needs an idle machine.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

import causaltransfer as ct
from causaltransfer._analyses.studies.agreement import compare_residuals
from causaltransfer._analyses.studies.parts import read_studies
from causaltransfer._fitting.cross_fitting import Plan, fit_nuisances
from causaltransfer._parallel import one_thread

FORMULA = "y ~ x1 + x2 + x3 + b"
DIRECTION = np.array([0.8, -0.6, 0.0])
"""A shift moves the mean so many standard deviations this way."""


def fit(data, formula=FORMULA, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ct.transport(formula, data, treat="a", policy=None, n_jobs=1, **options)


def people(rng, n, shift=0.0, share=0.5):
    """Normal covariates and a 0/1 one, so that any two such samples have a log-linear ratio."""
    x = rng.normal(shift * DIRECTION, size=(n, 3))
    return pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(b=1 * (rng.random(n) < share))


def trial(rng, n, curved=False, shift=0.0):
    """The linear outcome model is wrong where it is `curved`, in both the level and the effect."""
    d = people(rng, n, shift)
    a = rng.random(n) < expit(0.3 * d.x3)
    bend = 0.4 * d.x1 * d.x2 + 0.3 * d.x2**2 if curved else 0.0
    effect = 0.5 + 0.6 * d.x1 - 0.4 * d.b + bend
    return d.assign(a=1 * a, y=d.x1 + 0.5 * d.x3 + bend + a * effect + rng.normal(size=n))


def truth(shift, share, curved):
    """The population's mean outcome if everyone is treated, and its average effect."""
    x1, x2, _ = shift * DIRECTION
    bend = 0.4 * x1 * x2 + 0.3 * (1 + x2**2) if curved else 0.0
    effect = 0.5 + 0.6 * x1 - 0.4 * share + bend
    return pd.Series({"treat_all": x1 + bend + effect, "ate": effect})


def covers(res, true):
    limits = res.conf_int().loc[true.index]
    return (limits[0] <= true) & (true <= limits[1])


def margins_run(seed, size, curved):
    rng = np.random.default_rng([seed, size])
    source, target = trial(rng, 1000, curved), people(rng, size, 0.5, 0.6)
    table_1 = ct.Margins(
        n=size,
        means=target[["x1", "x2"]].mean(),
        sds={"x1": target.x1.std()},
        medians={"x3": target.x3.median()},
        shares={"b": {1: target.b.mean()}},
    )
    return covers(fit(source, target=table_1), truth(0.5, 0.6, curved)).to_dict()


def margins(repeat):
    """Coverage for a published target, whose figures are those of one sample of it."""
    return {
        (f"{size:,} people", "wrong" if curved else "right"): repeat(
            margins_run, size, curved
        ).mean()
        for curved in (False, True)
        for size in (50, 500, 5000)
    }


def weights_run(seed, shift, curved, weighting):
    rng = np.random.default_rng(seed)
    source, target = trial(rng, 1000, curved), people(rng, 2000, shift, 0.6)
    true, options = truth(shift, 0.6, curved)[["ate"]], {"target": target, "weighting": weighting}
    try:
        res, robust = (fit(source, cov_type=kind, **options) for kind in ("eif", "robust"))
    except ct.DataError:
        return {"refused": 1.0}
    return {
        "refused": 0.0,
        "se": res.params["ate"] - true["ate"],
        "ipw": res.compare(1, 0, "ipw").value - true["ate"],
        "covers": covers(res, true)["ate"],
        "robust": covers(robust, true)["ate"],
        "imbalance": res.balance()[["sample_after", "arm_after"]].abs().max().max(),
    }


def weights(repeat):
    """Balancing beside fitted weights, on the same data sets."""
    table = {}
    for shift in (0.5, 1.0, 1.5):
        for curved in (False, True):
            for weighting in ("scores", "balance"):
                runs = repeat(weights_run, shift, curved, weighting, share=0.25)
                table[f"{shift:g} sd", "wrong" if curved else "right", weighting] = {
                    "SE bias": runs.se.mean(),
                    "SE rmse": np.sqrt((runs.se**2).mean()),
                    "IPW rmse": np.sqrt((runs.ipw**2).mean()),
                    "coverage": runs.covers.mean(),
                    "robust coverage": runs.robust.mean(),
                    "worst imbalance": runs.imbalance.median(),
                    "refused": runs.refused.mean(),
                }
    return table


SITES = {
    "all alike": {},
    "levels differ": {"level_sd": 0.5},
    "0/1 outcome, 20 to 400 rows": {"binary": True, "sizes": np.geomspace(20, 400, 10)},
    "effects differ by sd 0.15": {"level_sd": 0.5, "effect_sd": 0.15},
    "effects differ by sd 0.4": {"level_sd": 0.5, "effect_sd": 0.4},
}


def draw_sites(rng, level_sd=0.0, effect_sd=0.0, binary=False, sizes=(200,) * 10):
    """Ten sites with their own covariates, shares treated and noise."""
    sites = []
    for name, size in enumerate(np.round(sizes).astype(int)):
        d = people(rng, size, rng.normal(0, 0.4))
        a = rng.random(size) < rng.choice([0.5, 0.67])
        effect = 0.5 + 0.6 * d.x1 - 0.4 * d.b + rng.normal(0, effect_sd)
        mean = d.x1 + 0.5 * d.x3 + rng.normal(0, level_sd) + a * effect
        noisy = mean + rng.uniform(0.7, 1.4) * rng.normal(size=size)
        y = 1 * (rng.random(size) < expit(mean - 2)) if binary else noisy
        sites.append(d.assign(site=name, a=1 * a, y=y))
    return pd.concat(sites, ignore_index=True)


def fit_sites(rng, design):
    return fit(draw_sites(rng, **SITES[design]), target=people(rng, 500, 0.5, 0.6))


def agreement_run(seed, design):
    """The two tests of `by_study`, without the thirty fits that its tables take."""
    evaluator = fit_sites(np.random.default_rng(seed), design)._evaluator
    tests = compare_residuals(evaluator, read_studies(evaluator.sample, "site"))
    return (tests.pvalue < 0.05).add_suffix(" rejected").to_dict()


def agreement(repeat):
    """How often each test rejects at the 5% level."""
    return {(design,): repeat(agreement_run, design).mean() for design in list(SITES)[:4]}


def new_site_run(seed, design):
    rng = np.random.default_rng(seed)
    lower, upper = fit_sites(rng, design).by_study("site").prediction_interval
    new = truth(0.5, 0.6, False)["ate"] + rng.normal(0, SITES[design]["effect_sd"], 1000)
    return {"covered": np.mean((lower <= new) & (new <= upper)), "width": upper - lower}


def new_site(repeat):
    """How often the prediction interval holds a new site's effect, of 1,000 drawn in each run."""
    table = {}
    for design in list(SITES)[3:]:
        runs = repeat(new_site_run, design, share=0.15)
        table[(design,)] = {**runs.mean(), "error of the coverage": runs.covered.sem()}
    return table


def timed(n=1_000_000, terms=20):
    """The propensity and the tilts, beside the two logistic fits, and then the whole calls."""

    def least(work):
        times = []
        for _ in range(3):
            start = time.perf_counter()
            result = work()
            times.append(time.perf_counter() - start)
        return min(times), result

    rng, source = np.random.default_rng(0), np.arange(n) < n // 2
    x = rng.normal(size=(n, terms)) + 0.15 * ~source[:, None]
    data = pd.DataFrame(x).add_prefix("x").assign(g=source, a=rng.random(n) < expit(0.3 * x[:, 0]))
    data["y"] = x[:, 0] + data.a * x[:, 1] + rng.normal(size=n)
    seconds = {}
    for weighting in ("scores", "balance"):
        whole, res = least(lambda w=weighting: fit(data, "y ~ .", source="g", weighting=w))
        records = res._evaluator.plan.nuisances
        plan = Plan({name: each for name, each in records.items() if name != "outcome"}, None)
        with one_thread():
            seconds[weighting] = least(lambda p=plan: fit_nuisances(p, None))[0], whole
    table = pd.DataFrame(seconds, ["fitting the weights", "the whole call"])
    return table.assign(ratio=table.balance / table.scores)


def markdown(table, labels):
    rows = [[*labels, *table.columns], ["---"] * (len(labels) + len(table.columns))]
    for key, row in table.iterrows():
        figures = ("" if np.isnan(value) else f"{value:z.3f}" for value in row)
        rows.append([*([key] if isinstance(key, str) else key), *figures])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) + "\n"


STUDIES = {
    margins: ["Published target", "Outcome model"],
    weights: ["Shift", "Outcome model", "Weighting"],
    agreement: ["Sites"],
    new_site: ["Sites"],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[each.__name__ for each in STUDIES])
    parser.add_argument("--runs", type=int, default=600, help="slow studies take a share of them")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--timed", action="store_true")
    given = parser.parse_args()
    if given.timed:
        print(markdown(timed(), ["Seconds"]))
        return

    def repeat(run, *cell, share=1.0):
        tasks = (delayed(run)(seed, *cell) for seed in range(round(share * given.runs)))
        return pd.DataFrame(Parallel(given.jobs)(tasks), dtype=float)

    for study, labels in STUDIES.items():
        if given.only is None or study.__name__ in given.only:
            print(markdown(pd.DataFrame(study(repeat)).T, labels), flush=True)


if __name__ == "__main__":
    main()
