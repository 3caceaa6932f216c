"""Speed and memory of the whole job.

    python benchmarks/speed.py [WORD]

Prints a Markdown table, or the group of rows whose name holds the word. Each ratio compares times
from this one run. The rows that need DoubleML or the R package fastpolicytree are left out where it
is absent. `search.py` times more searches, and `reading.py` more kinds of file.
"""

import importlib.util
import operator
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import search
from scipy.special import expit

import causaltransfer as ct
from causaltransfer._data.formula.matrices import build_design
from causaltransfer._data.tables import Tables
from causaltransfer._estimator.preparation import prepare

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


def in_turns(*functions, times=3):
    """The best time of each. They take turns, so that a slow spell of the machine hits them all."""
    return np.min([[best(each, 1) for each in functions] for _ in range(times)], axis=0).tolist()


def small_call(**options):
    sim = ct.datasets.paper_simulation()
    return ct.transport(sim.formula, sim.data, treat="a", source="g", **options).summary()


def default_call(data, **options):
    return ct.transport(FORMULA, data, treat="a", source="g", **options).summary()


def cross_fitted(data):
    return ct.transport(FORMULA, data, treat="a", population="source", folds=5, policy=None)


def doubleml(data):
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.linear_model import LinearRegression, LogisticRegression

    learners = LinearRegression(), LogisticRegression()
    return DoubleMLIRM(DoubleMLData(data, "y", "a", NAMES), *learners).fit()


def new_process(*arguments, **environment):
    """Run a new Python, and give what it printed."""
    command, variables = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=variables, check=True, capture_output=True).stdout


def print_peak_gigabytes():
    default_call(table(1_000_000))
    # Linux carries the parent's peak over into ru_maxrss, so this child must start early.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak / (1e9 if sys.platform == "darwin" else 1e6))


def ratio(label, seconds, other, aim, meets=operator.le):
    figure = seconds / other
    return label, f"{figure:.3g} ({seconds:.3g} s / {other:.3g} s)", aim, meets(figure, aim)


def memory():
    peak = float(new_process(__file__, "--peak"))
    label = "Peak memory of the default call and summary, 1,000,000 x 10"
    yield label, f"{peak:.3g} GB", 1.2, peak <= 1.2


def demo():
    with tempfile.TemporaryDirectory() as kernels, tempfile.TemporaryDirectory() as bytecode:
        # An installation has its bytecode, whatever the settings of this Python.
        settings = {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}

        def run(*arguments, kernels=kernels):
            return lambda: new_process(*arguments, NUMBA_CACHE_DIR=kernels, **settings)

        def first():
            with tempfile.TemporaryDirectory() as empty:
                run(*command, kernels=empty)()

        command = "-m", "causaltransfer", "demo"
        run(*command)()
        importing = run("-c", "import pandas, formulaic, scipy.special")
        imports, compiling, later = in_turns(importing, first, run(*command))
        over = "over importing pandas, formulaic and scipy.special"
        yield ratio(f"The first `demo`, which compiles, {over}", compiling, imports, 6)
        yield ratio("A later `demo`, over the same", later, imports, 3)


def small():
    for name, policy, limit in (
        ("the default", ct.Tree(), 1),
        ("`StableTree`", ct.StableTree(), 5),
    ):
        seconds = best(lambda policy=policy: small_call(policy=policy), 4)
        yield (
            f"Call and summary on 2,560 rows with {name}, warm",
            f"{seconds:.2g} s",
            limit,
            seconds <= limit,
        )
    data = table(10_000)
    for orders, words in (None, "the default `orders`"), (1, "`orders=1`"):
        calls = (
            partial(default_call, data, policy=ct.Tree(budget=b), orders=orders)
            for b in (0.2, None)
        )
        yield ratio(
            f"`Tree(budget=0.2)` on 10,000 x 10 with {words}, over no budget", *in_turns(*calls), 5
        )


def searches():
    times = {}
    for task, peer, least in search.COMPARISONS[:2]:
        times[task.depth], _ = search.ours(*task.data(), task.depth, min_leaf=1)
        if timed := search.PEERS[peer](*task.data(), task.depth):
            label = f"Depth {task.depth} on {task.n:,} x {task.p}, times as fast as {peer}"
            yield ratio(label, timed[0], times[task.depth], least, operator.ge)
    constant, _ = search.ours(*replace(task, gains="constant effect").data(), 3)
    label = "Depth 3 with a constant effect and the default `min_leaf`, over that problem"
    yield ratio(label, constant, times[3], 6)


def large():
    data, tenth = table(1_000_000), table(100_000)
    folds = best(lambda: cross_fitted(data), 2)
    label = "Five folds with no policy, 1,000,000 rows over 100,000"
    yield ratio(label, folds, best(lambda: cross_fitted(tenth)), 13)
    if importlib.util.find_spec("doubleml"):
        start = time.perf_counter()
        model = doubleml(data)
        fit = time.perf_counter() - start
        whole = fit + best(lambda: model.policy_tree(data[NAMES], depth=2), 1)
        yield ratio(
            "Five folds with no policy on 1,000,000 x 10, over DoubleML's IRM", folds, fit, 0.25
        )
        label = "Call and summary on 1,000,000 x 10 with `orders=1`, over IRM and `policy_tree`"
        yield ratio(label, best(lambda: default_call(data, orders=1), 2), whole, 0.25)
        yield ratio(
            "The same with the default `orders`", best(lambda: default_call(data), 1), whole, 1
        )


def stages():
    data = table(1_000_000)
    res = ct.transport(FORMULA, table(100_000), treat="a", source="g", policy="x2 > -0.5")

    def validate():
        prepared = prepare(Tables.of(data, None), res._evaluator.arguments)
        build_design(prepared.terms["outcome"], prepared.sample.table, "formulaic")

    whole = best(lambda: ct.transport(FORMULA, data, treat="a", source="g", policy=None))
    yield ratio(
        "Validation and design on 1,000,000 x 10, over a fit with no policy",
        best(validate),
        whole,
        1 / 3,
    )
    axis = np.linspace(0.5, 1.5, 100)
    grid = best(lambda: res.sensitivity(axis, axis))
    yield ratio(
        "100 x 100 sensitivity grid on 100,000 rows, over one fit", grid, best(res.refit), 1
    )


def reading():
    with tempfile.TemporaryDirectory() as folder:
        table(300_000).drop(columns="g").to_csv(
            path := os.path.join(folder, "plain.csv"), index=False
        )
        ours, theirs = in_turns(partial(ct.read_table, path), partial(pd.read_csv, path))
    yield ratio("`read_table` on a CSV of 300,000 x 12, over `pandas.read_csv`", ours, theirs, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    word = "".join(sys.argv[1:])
    if word == "--peak":
        print_peak_gigabytes()
        sys.exit()
    print("| Measure | Result | Aim | |\n|---|---|---|---|")
    for group in (memory, demo, small, large, stages, reading, searches):
        for label, result, aim, met in group() if word in group.__name__ else ():
            print(f"| {label} | {result} | {aim:.3g} | {'met' if met else 'missed'} |", flush=True)
