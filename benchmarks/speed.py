"""Speed and memory of `transport`.

    python benchmarks/speed.py

Prints a Markdown table. Each time is the best of three, and each ratio compares times from this one
run. The comparison with DoubleML is skipped where it is absent.
"""

import importlib.util
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import causaltransfer as ct
from causaltransfer._data.build import prepare
from causaltransfer._data.formula.design import build_design
from causaltransfer._data.rows import Tables

NAMES = [f"x{j}" for j in range(10)]
FORMULA = "y ~ " + " + ".join(NAMES)


def table(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((n, 10)), columns=NAMES)
    data["g"] = (rng.random(n) < expit(-0.3 * data.x0)) * 1
    data["a"] = (rng.random(n) < expit(0.4 * data.x1 - 0.3 * data.x2)) * 1
    data["y"] = data.x0 + data.x1 + data.a * (0.5 + data.x2) + rng.standard_normal(n)
    return data


def best(function, times=3):
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def default_call():
    sim = ct.datasets.paper_simulation()
    return ct.transport(sim.formula, sim.data, treat="a", source="g").summary()


def cross_fitted(data):
    return ct.transport(FORMULA, data, treat="a", population="source", folds=5, policy=None)


def peak_gigabytes():
    cross_fitted(table(1_000_000)).summary()
    # Linux carries the parent's peak over into ru_maxrss, so this child must start early.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)


def in_new_process(name, **environment):
    """The seconds that a new Python takes to run a function of this file, and what it gave."""
    start = time.perf_counter()
    command = [sys.executable, __file__, name]
    done = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout


def doubleml(data):
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LinearRegression, LogisticRegression

    DoubleMLIRM(DoubleMLData(data, "y", "a", NAMES), LinearRegression(), LogisticRegression()).fit()


def data_stage(data, options):
    prepared = prepare(Tables.of(data, None), options)
    build_design(prepared.terms["outcome"], prepared.sample.table, options.engine)


def measurements():
    """Each is a label, the figure, its limit, its unit, and the times behind a ratio."""
    with tempfile.TemporaryDirectory() as cache:
        for label in ("First default call, compiling", "First default call in a later process"):
            yield label, in_new_process("default_call", NUMBA_CACHE_DIR=cache)[0], 20, " s", ()
    peak = float(in_new_process("peak_gigabytes")[1])
    yield "Peak memory, 1,000,000 x 10, five folds, with summary", peak, 1.5, " GB", ()
    default_call()
    yield "Default call and summary, 2,560 rows, warm", best(default_call), 0.5, " s", ()

    large, small = table(1_000_000), table(100_000)
    ours, tenth = best(lambda: cross_fitted(large)), best(lambda: cross_fitted(small), 5)
    if importlib.util.find_spec("doubleml"):
        theirs = best(lambda: doubleml(large))
        yield "Five folds on 1,000,000 x 10, over DoubleML", ours / theirs, 0.25, "", (ours, theirs)
    yield "The same on 1,000,000 rows over 100,000", ours / tenth, 13, "", (ours, tenth)

    res = ct.transport(FORMULA, small, treat="a", source="g", policy="x2 > -0.5")
    stage = best(lambda: data_stage(large, res._evaluator.arguments))
    for label, policy in (("a fit with no policy", None), ("the default call", ct.Tree())):
        whole = best(lambda p=policy: ct.transport(FORMULA, large, treat="a", source="g", policy=p))
        label = f"Validation and design on 1,000,000 x 10, over {label}"
        yield label, stage / whole, 1 / 3, "", (stage, whole)

    axis = np.linspace(0.5, 1.5, 100)
    grid, once = best(lambda: res.sensitivity(axis, axis)), best(res.refit)
    yield (
        "100 x 100 sensitivity grid on 100,000 rows, over one fit",
        grid / once,
        1,
        "",
        (grid, once),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) > 1:
        print(globals()[sys.argv[1]]())
        sys.exit()
    print("| Measure | Result | Target | |\n|---|---|---|---|")
    for label, figure, limit, unit, times in measurements():
        detail = " ({:.3g} s / {:.3g} s)".format(*times) if times else ""
        verdict = "met" if figure <= limit else "missed"
        print(
            f"| {label} | {figure:.3g}{unit}{detail} | {limit:.3g}{unit} | {verdict} |", flush=True
        )
