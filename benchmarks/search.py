"""Time the exact tree search against its peers, as ratios within one run.

    python benchmarks/search.py                   all tables (about five minutes with every peer)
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

TIMES = "\N{MULTIPLICATION SIGN}"


@dataclass(frozen=True)
class Task:
    n: int
    p: int
    features: str
    depth: int
    gains: str = "signal"
    arms: int = 2

    def __str__(self):
        gains = "" if self.gains == "signal" else f", {self.gains}"
        arms = "" if self.arms == 2 else f", {self.arms} arms"
        return f"{self.n:,} {TIMES} {self.p} {self.features}{gains}{arms}, depth {self.depth}"

    def data(self):
        rng, shape = np.random.default_rng(0), (self.n, self.p)
        if self.features == "continuous":
            X = rng.normal(size=shape)
        elif self.features == "binary":
            X = rng.integers(0, 2, shape).astype(float)
        else:
            X = -2 + 0.2 * rng.integers(0, 20, shape)
        if self.arms > 2:
            best = (2 * (X[:, 0] > 0.3) + (X[:, 1] > -0.2)) % self.arms
            slopes = 0.3 * X[:, 2:3] * np.linspace(-1, 1, self.arms)
            return X, np.eye(self.arms)[best] + slopes + 2 * rng.normal(size=(self.n, self.arms))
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

# Each task, its peer, and the ratio of the peer's time to ours that we aim at.
COMPARISONS = [
    (Task(10_000, 10, "continuous", 2), "fastpolicytree", 700),
    (Task(2_000, 5, "continuous", 3), "fastpolicytree", 600),
    (Task(100_000, 10, "with 20 values", 2), "fastpolicytree", 30),
    (Task(10_000, 10, "continuous", 2, arms=3), "fastpolicytree", 100),
    (Task(10_000, 10, "continuous", 2, arms=4), "fastpolicytree", 100),
    (Task(100_000, 10, "with 20 values", 2, arms=4), "fastpolicytree", 20),
    (Task(1_000, 5, "continuous", 3, arms=3), "fastpolicytree", 50),
    (Task(10_000, 30, "binary", 3), "pystreed", 3),
    (Task(1_000_000, 10, "continuous", 2), "econml", 2),
    (Task(100_000, 10, "continuous", 2, "pure noise"), "econml", 1 / 3),
]
# Each task, and the megabytes that we aim to stay under.
MEMORY = [
    (Task(1_000_000, 10, "continuous", 2), 1000),
    (Task(1_000_000, 10, "continuous", 2, arms=4), 2000),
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
arms <- as.integer(arguments[5])
cells <- matrix(readBin(arguments[1], "double", n * (p + arms)), n, byrow = TRUE)
X <- cells[, 1:p]; rewards <- cells[, p + 1:arms]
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
    """The least time of up to twenty runs, or of as many as start within two seconds."""
    times = []
    while len(times) < 20 and sum(times) < 2:
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def ours(X, rewards, depth, **options):
    tree = ct.Tree(depth, **options)
    tree.fit(X, rewards)  # Compiles whatever this problem needs.
    seconds, policy = fastest(lambda: tree.fit(X, rewards))
    return seconds, rewards[np.arange(len(X)), policy.predict(X)].sum()


def fastpolicytree(X, rewards, depth):
    load = ["Rscript", "-e", "library(fastpolicytree)"]
    if not shutil.which("Rscript") or subprocess.run(load, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, cells = Path(folder, "time.R"), Path(folder, "cells")
        script.write_text(R_SCRIPT)
        np.hstack([X, rewards]).tofile(cells)
        command = ["Rscript", script, cells, *map(str, (*X.shape, depth, rewards.shape[1]))]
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
PEER_NAMES = {"econml": "EconML (greedy)"}


def peak_megabytes(task):
    """The peak memory of a process that builds a problem and solves it."""
    ct.Tree(task.depth, min_leaf=1).fit(*task.data())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names):
    print_row(*names)
    print("|" + "---|" * len(names))


def rounded(number):
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def measure_memory(only):
    """Yield (name, figure, aim). It runs first, since a new process starts at its parent's peak."""
    for task, most in MEMORY:
        if only in str(task):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                yield (
                    f"Peak memory in MB on {task}",
                    pool.submit(peak_megabytes, task).result(),
                    most,
                )


def compare(task, peer, aim, remarks):
    """Print a task's row. Return whether the peer's optimum agrees with ours."""
    X, rewards = task.data()
    seconds, value = ours(X, rewards, task.depth, min_leaf=1)
    slowdown = f"{ours(X, rewards, task.depth)[0] / seconds:.1f}"
    start = task, f"{rounded(seconds)} s", PEER_NAMES.get(peer, peer)
    if (timed := PEERS[peer](X, rewards, task.depth)) is None:
        print_row(*start, "not installed", "", slowdown)
        return True
    ratio, shortfall = timed[0] / seconds, (value - timed[1]) / value
    print_row(*start, f"{rounded(timed[0])} s", rounded(ratio), slowdown)
    if ratio < aim:
        remarks.append(f"MISSED: {task} is {rounded(ratio)} times as fast, not {rounded(aim)}.")
    if shortfall < -1e-9 or (peer != "econml" and shortfall > 1e-9):
        remarks.append(f"DIFFERS: on {task} we find {value:.6f}, and {peer} {timed[1]:.6f}.")
        return False
    return True


def run_comparisons(only):
    remarks, figures = [], list(measure_memory(only))
    leaves = "Default `min_leaf`, as a ratio to ours"
    print_header("Problem", "Ours", "Peer", "Its time", "Times faster", leaves)
    agree = [compare(*row, remarks) for row in COMPARISONS if only in str(row[0])]
    print()
    print_header("Measure", "Result")
    for name, figure, most in figures:
        print_row(name, rounded(figure))
        if figure > most:
            remarks.append(f"MISSED: {name} is {rounded(figure)}, not {most} or less.")
    print("", *(remarks or ["Every aim that was measured is met."]), sep="\n")
    return all(agree)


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
    if not (run_shapes if arguments.shapes else run_comparisons)(arguments.only):
        sys.exit("A peer found a different optimum.")


if __name__ == "__main__":
    main()
