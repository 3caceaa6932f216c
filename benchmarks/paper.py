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

import pandas as pd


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
    return int(not all(value <= most for _, value, most in checks))


if __name__ == "__main__":
    sys.exit(main())
