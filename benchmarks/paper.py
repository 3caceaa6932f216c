"""Time the simulation of the paper's Table 1, and check its regrets against their targets.

    python benchmarks/paper.py [--jobs 2]

It times the whole command, from start-up to the written figure, and exits 1 if a target is missed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import causaltransfer as ct


def yardsticks(seed):
    """The regrets of the least-squares plug-in rule, and of the best tree on the true effects."""
    sim = ct.datasets.paper_simulation(seed=seed)
    data, target = sim.data, (sim.data["g"] == 0).to_numpy()
    X = data[["x1", "x2", "x3"]].assign(one=1.0)
    b0, b1 = (
        np.linalg.lstsq(X[data["a"] == a], data["y"][data["a"] == a], rcond=None)[0] for a in (0, 1)
    )
    tree = ct.Tree(depth=2).fit(X[target], sim.truth[["mu0", "mu1"]][target])
    best = sim.value(sim.truth["oracle"])
    return best - sim.value(X @ (b1 - b0) >= 0), best - sim.value(tree.predict(X))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2)
    jobs = parser.parse_args().jobs
    with tempfile.TemporaryDirectory() as folder:
        command = ["replicate", "table1", "--runs", "50", "--jobs", str(jobs), "--output", folder]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "causaltransfer", *command], check=True)
        seconds = time.perf_counter() - start
        summary = pd.read_csv(Path(folder) / "table1.csv", index_col="method")
    checks = [
        (f"seconds with {jobs} jobs", seconds, 180),
        ("fits that failed", summary["failed"].sum(), 0),
        ("regret, linear models and logistic rule", summary.loc["SE", "regret"], 5.49),
        ("regret, auto and tree", summary.loc["SE, auto, tree", "regret"], 2),
        ("regret, auto and MLP", summary.loc["SE, auto, MLP", "regret"], 0.15),
        ("policy error, auto and MLP", summary.loc["SE, auto, MLP", "policy_error"], 0.02),
    ]
    for name, value, most in checks:
        print(f"{name:<42}{value:>8.3g}  at most {most:<6}{'met' if value <= most else 'MISSED'}")
    plug_in, tree = np.mean([yardsticks(seed) for seed in range(50)], axis=0)
    print(f"{'regret, least-squares plug-in rule':<42}{plug_in:>8.3g}")
    print(f"{'regret, best tree on the true effects':<42}{tree:>8.3g}")
    return int(not all(value <= most for _, value, most in checks))


if __name__ == "__main__":
    sys.exit(main())
