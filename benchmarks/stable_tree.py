"""The regret of StableTree beside that of Tree, and of EconML's forest and tree if installed.

    python benchmarks/stable_tree.py [--runs 40] [--first 1000] [--only NAME ...] [--power] [--cost]

Prints the Markdown tables of docs/reference/stable_tree.md. Run r uses the seed first + r. The
constants of StableTree were chosen on seeds below 1000, and on none of the designs in `UNSEEN`.
"""

import argparse
import importlib.util
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy import sign, where
from scipy.special import expit

import causaltransfer as ct

COLUMNS = [f"x{j}" for j in range(8)]
FORMULA = "y ~ " + " + ".join(COLUMNS)


@dataclass(frozen=True)
class Design:
    words: str
    effect: Callable
    source: int = 1000
    shift: tuple = (0.5, 0.3, -0.4)
    factors: bool = False
    """Whether x6 and x7 are factors of 4 and 10 levels."""
    binary: bool = False
    """Whether the outcome is 0 or 1, with the effect on its log-odds."""
    heavy: bool = False
    """Whether the noise is Student's t on 3 degrees of freedom, and grows with x3."""

    def covariates(self, rng, n, in_target):
        X = pd.DataFrame(rng.normal(size=(n, 8)), columns=COLUMNS)
        if in_target:
            X.iloc[:, :3] += np.array(self.shift)
        if self.factors:
            X["x6"], X["x7"] = (rng.choice(list("abcdefghij"[:k]), n) for k in (4, 10))
        return X

    def means(self, X):
        base = X.x0 + 0.5 * X.x2 + 0.5 * X.x1.abs()
        if self.binary:
            return expit(base / 2 - 0.5), expit(base / 2 - 0.5 + self.effect(X))
        return base, base + self.effect(X)

    def draw(self, rng):
        source = self.covariates(rng, self.source, in_target=False)
        a = rng.random(self.source) < expit(0.3 * source.x2)
        mean = where(a, *self.means(source)[::-1])
        if self.binary:
            y = 1.0 * (rng.random(self.source) < mean)
        elif self.heavy:
            y = mean + rng.standard_t(3, self.source) * np.exp(source.x3 / 2) / 2
        else:
            y = mean + rng.normal(size=self.source)
        return source.assign(a=a * 1, y=y), self.covariates(rng, 2000, in_target=True)


def step(X):
    return where(X.x0 > 0.6, 0.5, -0.4)


NINE = {
    "constant": Design("0.3", lambda X: 0.3),
    "weak": Design("0.1 + 0.25 (x0 - 0.5) - 0.15 x1", lambda X: X.x0 / 4 - 0.15 * X.x1 - 0.025),
    "plane": Design("0.2 + (x0 - 0.5) - 0.6 x1", lambda X: X.x0 - 0.6 * X.x1 - 0.3),
    "step": Design("0.5 if x0 > 0.6, else -0.4", step),
    "corner": Design(
        "0.6 if x0 > 0 and x1 < 0.5, else -0.5",
        lambda X: where((X.x0 > 0) & (X.x1 < 0.5), 0.6, -0.5),
    ),
    "checkers": Design(
        "0.6 sign(x0 - 0.3) sign(x1 - 0.2)", lambda X: 0.6 * sign(X.x0 - 0.3) * sign(X.x1 - 0.2)
    ),
    "bowl": Design("0.5 ((x0 - 0.3)² - 0.8)", lambda X: 0.5 * ((X.x0 - 0.3) ** 2 - 0.8)),
    "tail": Design("-0.8 if x0 > 1.5, else 0.3", lambda X: where(X.x0 > 1.5, -0.8, 0.3)),
    "deep": Design(
        "0.6 sign(x3) if x0 < 0.25, else 0.6 sign(x4 x5); 3,000 rows",
        lambda X: 0.6 * sign(where(X.x0 < 0.25, X.x3, X.x4 * X.x5)),
        source=3000,
    ),
}
UNSEEN = {
    "levels": Design(
        "Factors: 0.7 if x6 is b or d and x0 < 1, else -0.3",
        lambda X: where(X.x6.isin(["b", "d"]) & (X.x0 < 1), 0.7, -0.3),
        factors=True,
    ),
    "sites": Design(
        "Factors: from -0.6 to 0.75 over the ten levels of x7",
        lambda X: 0.15 * X.x7.map("abcdefghij".index) - 0.6,
        factors=True,
    ),
    "binary": Design(
        "0/1 outcome: log-odds 1 if x0 > 0.2 and x3 > -0.5, else -0.8",
        lambda X: where((X.x0 > 0.2) & (X.x3 > -0.5), 1.0, -0.8),
        binary=True,
    ),
    "far": Design(
        "Shift (1, 1, -0.5): 0.5 - 0.4 x0 x1", lambda X: 0.5 - 0.4 * X.x0 * X.x1, shift=(1, 1, -0.5)
    ),
    "reversed": Design(
        "Shift (1.2, 0, 0): 0.6 x3 (0.7 - x0)",
        lambda X: 0.6 * X.x3 * (0.7 - X.x0),
        shift=(1.2, 0, 0),
    ),
    "disc": Design(
        "0.6 if x0² + x1² < 1.5, else -0.4", lambda X: where(X.x0**2 + X.x1**2 < 1.5, 0.6, -0.4)
    ),
    "heavy": Design("The step, with heavy and unequal noise", step, heavy=True),
    "small": Design("The step; 300 rows", step, source=300),
    "large": Design("A third of the step; 20,000 rows", lambda X: step(X) / 3, source=20_000),
}
NO_EFFECT = Design("0", lambda X: 0.0)


def forest_then_tree(source, target, new, seed):
    """EconML's causal forest on the source, and its policy tree of that forest on the target."""
    from econml.cate_interpreter import SingleTreePolicyInterpreter
    from econml.dml import CausalForestDML
    from sklearn.linear_model import LinearRegression, LogisticRegression

    X, V, N = (pd.get_dummies(table[COLUMNS]).to_numpy(float) for table in (source, target, new))
    models = {"model_y": LinearRegression(), "model_t": LogisticRegression()}
    forest = CausalForestDML(**models, discrete_treatment=True, random_state=seed, n_jobs=1)
    forest.fit(source.y, source.a, X=X)
    tree = SingleTreePolicyInterpreter(max_depth=2, min_samples_leaf=40, random_state=seed)
    return tree.interpret(forest, V).treat(N)


def regrets(design, seeds, peer):
    """For each seed and method, the loss in the target against treating just where it helps."""
    new = design.covariates(np.random.default_rng(0), 50_000, in_target=True)
    control, treated = design.means(new)
    new = new.astype({"x6": "category", "x7": "category"}) if design.factors else new
    effect, rows = np.asarray(treated - control), []
    for seed in seeds:
        source, target = design.draw(np.random.default_rng([seed, *design.words.encode()]))
        res = ct.transport(FORMULA, source, target=target, treat="a", honest=False, n_jobs=1)
        decisions = [res.policy.predict(new), res.learn(ct.StableTree()).policy.predict(new)]
        if peer:
            decisions.append(forest_then_tree(source, target, new, seed))
        rows.append([np.mean(effect * ((effect > 0) - 1.0 * each)) for each in decisions])
    return np.array(rows)


def regret_table(designs, seeds, peer):
    names = ["Effect", "`Tree()`", "`StableTree()`", *(["EconML"] if peer else []), "Ratio (error)"]
    print("", f"| {' | '.join(names)} |", "|---" * len(names) + "|", sep="\n")
    means = []
    for design in designs:
        runs = regrets(design, seeds, peer)
        means.append(mean := runs.mean(axis=0))
        ratio = mean[1] / mean[0]
        error = np.std(runs[:, 1] - ratio * runs[:, 0], ddof=1) / mean[0] / np.sqrt(len(runs))
        cells = " | ".join(f"{value:.3f}" for value in mean)
        print(f"| {design.words} | {cells} | {ratio:.2f} ({error:.2f}) |", flush=True)
    mean = np.mean(means, axis=0)
    print(f"| Mean | {' | '.join(f'{value:.3f}' for value in mean)} | {mean[1] / mean[0]:.2f} |")


def power_table(designs, seeds):
    print("", "| Effect | Has a split | Recommended |", "|---|---|---|", sep="\n")
    for design in designs:
        found = []
        for seed in seeds:
            source, target = design.draw(np.random.default_rng([seed, *design.words.encode()]))
            res = ct.transport(
                FORMULA, source, target=target, treat="a", policy=ct.StableTree(), n_jobs=1
            )
            found.append([res.policy.depth > 0, res.recommendation.targeted])
        split, recommended = np.mean(found, axis=0)
        print(f"| {design.words} | {split:.0%} | {recommended:.0%} |", flush=True)


def cost_table():
    print("", "| Rows | CPU seconds of a fit | Times `Tree()`'s |", "|---|---|---|", sep="\n")
    for n in 2_560, 100_000, 1_000_000:
        rng = np.random.default_rng(0)
        X = NO_EFFECT.covariates(rng, n, in_target=True)
        rewards = np.column_stack([np.zeros(n), step(X) + 2 * rng.normal(size=n)])
        seconds = []
        for policy_class in ct.Tree(), ct.StableTree():
            policy_class.fit(X[:10_000], rewards[:10_000], n_jobs=1)
            start = time.process_time()
            policy_class.fit(X, rewards, n_jobs=1)
            seconds.append(time.process_time() - start)
        print(f"| {n:,} | {seconds[1]:.2g} | {seconds[1] / seconds[0]:.1f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--only", nargs="+", choices=[*NINE, *UNSEEN])
    parser.add_argument("--power", action="store_true", help="how often it is recommended")
    parser.add_argument("--cost", action="store_true", help="the time of one fit")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ct.CausalTransferWarning)
    seeds = range(given.first, given.first + given.runs)
    if given.power:
        named = [(NINE | UNSEEN)[name] for name in given.only or ()]
        power_table(named or [NO_EFFECT, NINE["constant"], NINE["step"]], seeds)
    elif given.cost:
        cost_table()
    else:
        for group in NINE, UNSEEN:
            if designs := [group[name] for name in group if not given.only or name in given.only]:
                regret_table(designs, seeds, importlib.util.find_spec("econml") is not None)


if __name__ == "__main__":
    main()
