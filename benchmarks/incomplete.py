"""Censoring, dropout and `adjust`: bias and coverage against a known truth, or time and memory.

python benchmarks/incomplete.py [--runs 1000] [--seed 0] [--cases survival tied ...]
python benchmarks/incomplete.py --speed
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import causaltransfer as ct

SHIFT, HORIZON, STEP = 0.4, 1.0, 0.2
CASES = {
    "survival": {"formula": "Surv(time, died) ~ x1 + x2", "horizon": HORIZON},
    "rmst": {"formula": "Surv(time, died) ~ x1 + x2", "horizon": HORIZON, "measure": "rmst"},
    "tied": {"formula": "Surv(visit, found) ~ x1 + x2", "horizon": HORIZON},
    "dropout": {"formula": "seen_y ~ x1 + x2", "dropout": "x1 + x2"},
    "adjust": {"formula": "confounded_y ~ x1 + x2", "adjust": "w", "treat": "confounded_a"},
}


def hazard(x1, x2, a):
    return 0.8 * np.exp(0.4 * x1 + 0.6 * x2 - a * (0.4 + 0.4 * x2))


def mean(x1, x2, a):
    return x1 + x2 + a * (0.5 + 0.5 * x2)


def simulate(rng, n_source, n_target, covariates=2):
    """x2 drives the outcome, its effect, the treatment, the sample and every kind of loss."""
    n = n_source + n_target
    g = np.arange(n) < n_source
    X = rng.normal(size=(n, covariates))
    X[~g, 1] += SHIFT
    x1, x2 = X[:, 0], X[:, 1]
    a = rng.random(n) < expit(0.2 * x1 + 0.4 * x2)
    event = rng.exponential(1 / hazard(x1, x2, a))
    censoring = rng.exponential(1 / (0.4 * np.exp(0.2 * x1 + 0.4 * x2 * (2 * a - 1) + 0.3 * a)))
    visits = np.ceil(event / STEP), np.ceil(censoring / STEP)
    y = mean(x1, x2, a) + rng.normal(size=n)
    seen = rng.random(n) < expit(1.2 + 0.3 * x1 - 0.6 * x2 * (2 * a - 1) - 0.3 * a)
    w = 0.5 * x1 + rng.normal(size=n)
    confounded_a = rng.random(n) < expit(0.3 * x2 + 0.5 * w)
    study = {
        "a": a,
        "y": y,
        "time": np.minimum(event, censoring),
        "died": event <= censoring,
        "visit": np.minimum(*visits) / round(1 / STEP),
        "found": visits[0] <= visits[1],
        "seen_y": np.where(seen, y, np.nan),
        "w": w,
        "confounded_a": confounded_a,
        "confounded_y": mean(x1, x2, confounded_a) + w * (1 + 0.5 * confounded_a),
    }
    study["confounded_y"] += rng.normal(size=n)
    data = pd.DataFrame(X, columns=[f"x{j + 1}" for j in range(covariates)]).assign(g=g)
    return data.assign(**{name: np.where(g, values, np.nan) for name, values in study.items()})


def truth(case):
    """The average effect in the target, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    x1, x2 = np.meshgrid(nodes, nodes + SHIFT)

    def value(a):
        rate = hazard(x1, x2, a)
        if case == "rmst":
            return -np.expm1(-rate * HORIZON) / rate
        return np.exp(-rate * HORIZON) if "horizon" in CASES[case] else mean(x1, x2, a)

    return np.average(value(1) - value(0), weights=np.outer(weights, weights))


def settings(case):
    """A wrong model leaves out x2, and w."""
    weights = {"propensity": "x1", "sampling": "x1"}
    weights |= {"censoring": "x1"} if "horizon" in CASES[case] else {}
    weights |= {"dropout": "x1"} if case == "dropout" else {}
    return {
        ("neither", "eif"): {},
        ("outcome", "sandwich"): {"outcome": "x1"},
        ("weights", "sandwich"): weights,
    }


def call(data, **options):
    return ct.transport(data=data, **{"treat": "a", "source": "g", "policy": None} | options)


def calibration(cases, runs, seed):
    print(f"1,000 source and 1,000 target rows, {runs:,} runs, seed {seed}")
    print("case      wrong    error     bias/sd  error/sd  coverage")
    for case in cases:
        found = {key: [] for key in settings(case)}
        for run in range(runs):
            data = simulate(np.random.default_rng([seed, run]), 1000, 1000)
            for key, changes in settings(case).items():
                frame = call(data, **CASES[case] | changes, cov_type=key[1]).summary_frame()
                found[key].append(frame.loc["ate"])
        for (wrong, cov_type), rows in found.items():
            frame, true = pd.DataFrame(rows), truth(case)
            sd, covered = frame.estimate.std(), (frame.lower < true) & (true < frame.upper)
            bias, error = (frame.estimate.mean() - true) / sd, frame.std_err.mean() / sd
            figures = f"{bias:7.3f}  {error:8.3f}  {covered.mean():8.3f}"
            print(f"{case:9} {wrong:8} {cov_type:9} {figures}", flush=True)


def measure(case, scale, learn):
    """The least time of some calls, and the process's peak memory in MB."""
    warnings.simplefilter("ignore", ct.CausalTransferWarning)
    options = dict(CASES.get(case, {"formula": "y ~ x1 + x2"}))
    options["formula"] += "".join(f" + x{j}" for j in range(3, 11))
    options |= {"policy": ct.Tree()} if learn else {}
    rng, seconds = np.random.default_rng(0), []
    call(simulate(rng, 2000, 2000, 10), **options, orders=1)
    data = simulate(rng, 20_000 * scale, 80_000 * scale, 10)
    for _ in range(1 if learn or scale > 1 else 3):
        start = time.perf_counter()
        call(data, **options)
        seconds.append(time.perf_counter() - start)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def speed():
    def fresh(*arguments):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply(measure, arguments)

    print("20,000 source and 80,000 target rows, ten covariates")
    for learn in (False, True):
        plain = fresh("ordinary", 1, learn)[0]
        for case in ("survival", "rmst"):
            seconds, memory = fresh(case, 1, learn)
            line = f"{case:9} {'Tree()' if learn else 'no policy':10} {seconds:6.2f} s, "
            line += f"{seconds / plain:4.1f} times an ordinary outcome, {memory:4.0f} MB"
            if not learn:
                line += f"; ten times the rows cost {fresh(case, 10, False)[0] / seconds:.1f} times"
            print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--speed", action="store_true", help="measure time and memory instead")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    given = parser.parse_args()
    warnings.simplefilter("ignore", ct.CausalTransferWarning)
    speed() if given.speed else calibration(given.cases, given.runs, given.seed)
