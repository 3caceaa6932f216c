"""Time the exact tree search against its peers, as ratios within one run.

    python benchmarks/search.py                   the targets (some minutes with every peer)
    python benchmarks/search.py --only binary     the problems whose names hold that text
    python benchmarks/search.py --shapes          other shapes of data, with no peers

The peers are EconML's greedy PolicyTree, pystreed and the R package fastpolicytree. One that is
not installed is skipped. Times are warm, and ours include reading and ranking the features.
"""

import argparse
import importlib.util
import multiprocessing
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import causaltransfer as ct


@dataclass(frozen=True)
class Task:
    n: int
    p: int
    features: str
    depth: int
    gains: str = "signal"

    def __str__(self):
        gains = "" if self.gains == "signal" else f", {self.gains}"
        return f"{self.n:,} x {self.p} {self.features}{gains}, depth {self.depth}"

    def data(self):
        rng, shape = np.random.default_rng(0), (self.n, self.p)
        if self.features == "continuous":
            X = rng.normal(size=shape)
        elif self.features == "binary":
            X = rng.integers(0, 2, shape).astype(float)
        else:
            X = -2 + 0.2 * rng.integers(0, 20, shape)
        gain = GAINS[self.gains](X, rng)
        return X, np.column_stack([np.zeros(self.n), gain])


def signal(X, rng):
    effect = np.where((X[:, 0] > 0.3) & (X[:, 1] < 0.5), 1, -0.5) + 0.3 * X[:, 2]
    return effect + 2 * rng.normal(size=len(X))


GAINS = {
    "signal": signal,
    "pure noise": lambda X, rng: rng.normal(size=len(X)),
    "one step": lambda X, rng: np.sign(X[:, 0]) + 2 * rng.normal(size=len(X)),
    "constant effect": lambda X, rng: 1 + 2 * rng.normal(size=len(X)),
    "no noise": lambda X, rng: X[:, 0] + 0.5 * X[:, 1],
    "heavy tails": lambda X, rng: 0.3 * X[:, 0] + rng.standard_t(1.5, len(X)),
}

LARGEST = Task(1_000_000, 10, "continuous", 2)
# Each task, its peer, and the least ratio of the peer's time to ours.
TARGETS = [
    (Task(10_000, 10, "continuous", 2), "fastpolicytree", 200),
    (Task(2_000, 5, "continuous", 3), "fastpolicytree", 150),
    (Task(100_000, 10, "with 20 values", 2), "fastpolicytree", 30),
    (Task(10_000, 30, "binary", 3), "pystreed", 3),
    (LARGEST, "econml", 2),
    (Task(100_000, 10, "continuous", 2, "pure noise"), "econml", 1 / 3),
]
SHAPES = [
    *(Task(100_000, 10, "continuous", 2, gains) for gains in GAINS),
    *(Task(2_000, 5, "continuous", 3, gains) for gains in GAINS),
    Task(2_000, 100, "continuous", 2),
    Task(20_000, 5, "continuous", 3),
    Task(100_000, 10, "with 20 values", 3),
    Task(10_000, 30, "binary", 4),
]

R_SCRIPT = """
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2]); p <- as.integer(arguments[3]); depth <- as.integer(arguments[4])
cells <- matrix(readBin(arguments[1], "double", n * (p + 2)), n, byrow = TRUE)
X <- cells[, 1:p]; rewards <- cells[, p + 1:2]
invisible(fastpolicytree::fastpolicytree(X[1:50, ], rewards[1:50, ], depth))
seconds <- system.time(tree <- fastpolicytree::fastpolicytree(X, rewards, depth))[["elapsed"]]
total <- function(index, rows) {
  node <- tree$nodes[[index]]
  if (node$is_leaf) return(sum(rewards[rows, node$action]))
  left <- X[rows, node$split_variable] <= node$split_value
  total(node$left_child, rows[left]) + total(node$right_child, rows[!left])
}
cat("\\n", seconds, format(total(1, 1:n), digits = 17), "\\n")
"""


def fastest(run):
    """The least time of up to five runs, or of as many as start within three seconds."""
    times = []
    while len(times) < 5 and sum(times) < 3:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def ours(X, rewards, depth, **options):
    tree = ct.Tree(depth, **options)
    tree.fit(X, rewards)  # Compiles whatever this problem needs.
    seconds, policy = fastest(lambda: tree.fit(X, rewards))
    return seconds, rewards[:, 1] @ policy.predict(X)


def fastpolicytree(X, rewards, depth):
    load = ["Rscript", "-e", "library(fastpolicytree)"]
    if not shutil.which("Rscript") or subprocess.run(load, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, cells = Path(folder, "time.R"), Path(folder, "cells")
        script.write_text(R_SCRIPT)
        np.hstack([X, rewards]).tofile(cells)
        command = ["Rscript", script, cells, *map(str, (*X.shape, depth))]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return tuple(map(float, output.split()[-2:]))


def pystreed(X, rewards, depth):
    if not importlib.util.find_spec("pystreed"):
        return None
    from pystreed import STreeDInstanceCostSensitiveClassifier as Classifier

    binary, costs = X.astype(np.int32), rewards.max(axis=1, keepdims=True) - rewards
    seconds, model = fastest(lambda: Classifier(max_depth=depth).fit(binary, costs))
    return seconds, rewards[:, 1] @ model.predict(binary)


def econml(X, rewards, depth):
    if not importlib.util.find_spec("econml"):
        return None
    from econml.policy import PolicyTree

    options = {"honest": False, "min_samples_leaf": 1, "min_balancedness_tol": 0.5}
    model = PolicyTree(max_depth=depth, max_features=None, random_state=0, **options)
    seconds, _ = fastest(lambda: model.fit(X, rewards))
    return seconds, rewards[:, 1] @ model.predict(X)


PEERS = {peer.__name__: peer for peer in (fastpolicytree, pystreed, econml)}


def peak_megabytes():
    """The peak memory of a process that builds the largest problem and solves it."""
    ct.Tree(LARGEST.depth, min_leaf=1).fit(*LARGEST.data())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names):
    print_row(*names)
    print("|" + "---|" * len(names))


def verdict(met):
    return "met" if met else "MISSED"


def compare(task, peer, target):
    """Print a task's row. Return whether the optimum agrees, and the row for the leaf sizes."""
    X, rewards = task.data()
    seconds, value = ours(X, rewards, task.depth, min_leaf=1)
    default, _ = ours(X, rewards, task.depth)
    slowdown = default / seconds
    leaf_row = (task, f"{default:.3g} s", f"{slowdown:.2f}", "at most 2", verdict(slowdown <= 2))
    if (timed := PEERS[peer](X, rewards, task.depth)) is None:
        print_row(
            task, f"{seconds:.3g} s", peer, "not installed", "", f"{target:.3g}", "skipped", ""
        )
        return True, leaf_row
    ratio, shortfall = timed[0] / seconds, (value - timed[1]) / value
    if peer == "econml":
        agrees, optimum = shortfall > -1e-9, f"greedy is {shortfall:.2%} lower"
    else:
        agrees = abs(shortfall) < 1e-9
        optimum = "same" if agrees else f"DIFFERS: {value:.6f}, {timed[1]:.6f}"
    times = f"{seconds:.3g} s", peer, f"{timed[0]:.3g} s"
    print_row(task, *times, f"{ratio:,.1f}", f"{target:.3g}", verdict(ratio >= target), optimum)
    return agrees, leaf_row


def run_targets(only):
    chosen = [target for target in TARGETS if only in str(target[0])]
    memory = None
    if any(task == LARGEST for task, _, _ in chosen):
        # First, since a new process starts from its parent's peak.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            memory = pool.submit(peak_megabytes).result()
    print_header("Problem", "Ours", "Peer", "Its time", "Times faster", "Target", "", "Optimum")
    results = [compare(*target) for target in chosen]
    print()
    print_header("Problem", "Default `min_leaf`", "Ratio to `min_leaf=1`", "Target", "")
    for _, leaf_row in results:
        print_row(*leaf_row)
    if memory is not None:
        print(
            f"\nPeak memory on {LARGEST}: {memory:.0f} MB (under 1,000: {verdict(memory < 1000)})"
        )
    return all(agrees for agrees, _ in results)


def run_shapes(only):
    print_header("Problem", "`min_leaf=1`", "Default `min_leaf`")
    for task in SHAPES:
        if only in str(task):
            X, rewards = task.data()
            times = ours(X, rewards, task.depth, min_leaf=1), ours(X, rewards, task.depth)
            print_row(task, *(f"{seconds:.2g} s" for seconds, _ in times))
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", default="", help="run the problems whose names hold this text")
    parser.add_argument("--shapes", action="store_true", help="time other shapes of data instead")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    if not (run_shapes if arguments.shapes else run_targets)(arguments.only):
        sys.exit("A peer found a different optimum.")


if __name__ == "__main__":
    main()
