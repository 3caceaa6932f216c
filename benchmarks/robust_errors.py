"""The robust errors against R's estimatr and clubSandwich, and their cost against the sandwich's.

    python benchmarks/robust_errors.py [--only agreement cost] [--rows 1000000]

The first table needs Rscript with both packages. Times are CPU time, as ratios within this run.
"""

import argparse
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from monte_carlo import print_table, quiet_transport

from causaltransfer._inference.terms import queries_of

R_PROGRAM = """
d <- read.csv(commandArgs(TRUE)[1]); f <- y ~ a + x1 + x2
show <- function(...) cat(sprintf("%.14g", c(...)), "\\n")
by_estimatr <- function(fit) show(fit$std.error["a"], fit$df["a"])
by_club <- function(fit, cluster) {
  test <- clubSandwich::coef_test(fit, "CR2", cluster = cluster, coefs = "a")
  show(test$SE, test$df_Satt)
}
by_estimatr(estimatr::lm_robust(f, d))
by_club(lm(f, d), seq_len(nrow(d)))
by_estimatr(estimatr::lm_robust(f, d, clusters = site))
by_club(lm(f, d), d$site)
by_estimatr(estimatr::lm_robust(f, d, weights = w))
by_club(lm(f, d, weights = w), d$site)
by_estimatr(estimatr::lm_lin(y ~ a, ~ x1 + x2, d))
"""
POOLED = "y ~ a + x1 + x2"
CASES = [
    ("Rows", "estimatr, HC2", POOLED, {}),
    ("Rows", "clubSandwich, CR2", POOLED, {}),
    ("Clusters", "estimatr, CR2", POOLED, {"cluster": "site"}),
    ("Clusters", "clubSandwich, CR2", POOLED, {"cluster": "site"}),
    ("Rows, weighted", "estimatr, HC2", POOLED, {"weights": "w"}),
    ("Clusters, weighted", "clubSandwich, CR2", POOLED, {"cluster": "site", "weights": "w"}),
    ("Rows, a model in each arm", "estimatr, `lm_lin`", "y ~ x1 + x2", {}),
]


def agreement(_):
    rng = np.random.default_rng(0)
    site, (x1, x2, noise) = rng.integers(0, 14, 150), rng.normal(size=(3, 150))
    y = x1 + site % 2 * (1 + 0.5 * x2) + 0.5 * rng.normal(size=14)[site] + noise
    columns = {"y": y, "a": site % 2, "x1": x1, "x2": x2, "site": site}
    data = pd.DataFrame(columns).assign(w=rng.uniform(0.5, 2, 150))
    with tempfile.TemporaryDirectory() as folder:
        table, program = Path(folder, "trial.csv"), Path(folder, "errors.R")
        data.to_csv(table, index=False)
        program.write_text(R_PROGRAM)
        lines = subprocess.check_output(["Rscript", program, table], text=True).splitlines()
    yield "Units", "Program", "Its error", "Ours", "Its df", "Ours"
    for (units, peer, formula, options), line in zip(CASES, lines, strict=True):
        trial = {"population": "source", "propensity": "1", "cov_type": "robust"}
        res = quiet_transport(formula, data, 0, **trial | options)
        error, df = map(float, line.split())
        yield units, peer, f"{error:.9f}", f"{res.bse.ate:.9f}", f"{df:.4f}", f"{res.df.ate:.4f}"


def cpu_time(function):
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def costs(data, formula, cluster):
    """Robust over sandwich: for the errors of six terms alone, and for the whole call."""
    seconds, options = [], {"source": "g", "policy": "x0 > 0", "cluster": cluster}
    for kind in ("robust", "sandwich"):

        def call(kind=kind):
            return quiet_transport(formula, data, 0, cov_type=kind, **options)

        res = call()
        # Each copy of the evaluator starts with nothing cached.
        alone = cpu_time(
            lambda res=res: replace(res._evaluator).estimate(queries_of(res._found.terms))
        )
        seconds.append([alone, cpu_time(call)])
    return np.divide(*seconds)


def cost(most_rows):
    yield "Rows x 10", "Clusters", "The errors alone", "The whole call"
    for rows in (1000, most_rows):
        rng, names = np.random.default_rng(0), [f"x{j}" for j in range(10)]
        data = pd.DataFrame(rng.normal(size=(rows, 11)), columns=[*names, "y"])
        data = data.assign(a=rng.random(rows) < 0.5, g=np.arange(rows) < rows / 2)
        for clusters in (None, 40, rows // 10):
            data["site"] = np.arange(rows) * (clusters or 1) // rows
            ratios = costs(data, f"y ~ {' + '.join(names)}", "site" if clusters else None)
            yield (
                f"{rows:,}",
                f"{clusters:,}" if clusters else "none",
                *(f"{r:.2f}" for r in ratios),
            )


def main():
    tables = {"agreement": agreement, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--rows", type=int, default=1_000_000)
    args = parser.parse_args()
    for name in args.only:
        print_table(name, tables[name](args.rows))


if __name__ == "__main__":
    main()
