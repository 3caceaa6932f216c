"""What the Monte Carlo studies share. A study yields a table's header and then its rows."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import causaltransfer as ct


def quiet_transport(formula, data, seed, **options):
    options = {"treat": "a", "policy": None, "seed": seed, "n_jobs": 1} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ct.transport(formula, data, **options)


def percent(hits):
    return f"{np.mean(hits):.1%}"


def run_studies(description, studies):
    """Read the command line, and print each chosen study as a Markdown table."""
    studies = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--share", type=float, default=1.0, help="the share of the runs to make")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()

    def repeat(run, runs):
        seeds = range(max(int(runs * args.share), 2))
        results = Parallel(args.jobs)(delayed(_quietly)(run, seed) for seed in seeds)
        return np.array(results, dtype=float).T

    for name in args.only:
        print_table(name, studies[name](repeat))


def print_table(name, rows):
    print(f"\n## {name}\n")
    for k, row in enumerate(rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
        if k == 0:
            print("|---" * len(row) + "|")


def _quietly(run, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ct.CausalTransferWarning)
        return run(seed)
