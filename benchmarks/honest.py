"""The honest value and the recommendation: coverage, width, dependence on the seed, and cost.

    python benchmarks/honest.py [--only NAME ...] [--share 0.1] [--jobs 2]

Prints the Markdown tables of docs/reference/honest.md. Run r of every cell uses seed 1000 + r.
The study `cost` is timed, so run it on an idle machine.
"""

import argparse
import functools
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import softmax

import causaltransfer as ct

FIRST_SEED = 1000
TARGET_MEANS = np.array([0.5, 0.3, -0.4])
EFFECTS = {
    "none": lambda x: 0 * x[0],
    "constant": lambda x: 0.3 + 0 * x[0],
    "weak": lambda x: 0.1 + 0.25 * (x[0] - 0.5) - 0.15 * x[1],
    "strong": lambda x: 0.2 + (x[0] - 0.5) - 0.6 * x[1],
    "step": lambda x: np.where(x[0] > 0.6, 0.5, -0.4),
}
THIRD_ARM = {"none": EFFECTS["none"], "strong": lambda x: 0.8 * x[1] - 0.3}
LARGE, SMALL = (1000, 2000, 8), (600, 600, 4)
"""Source rows, target rows and covariates."""


def covariates(rng, n, p, in_target):
    """(p, n)"""
    x = rng.normal(size=(p, n))
    x[:3] += TARGET_MEANS[:, None] * in_target
    return x


def baseline(x):
    return x[0] + 0.5 * x[2] + 0.5 * np.abs(x[1])


def effects_of(x, effect, arms):
    """(arms, n)"""
    third = [THIRD_ARM[effect](x)] if arms == 3 else []
    return np.array([0 * x[0], EFFECTS[effect](x), *third])


def draw(seed, effect, size, arms=2):
    n_source, n_target, p = size
    rng = np.random.default_rng([seed, list(EFFECTS).index(effect), arms])
    source = np.arange(n_source + n_target) < n_source
    x = covariates(rng, len(source), p, ~source)
    chances = softmax(np.outer(x[2], [0, 0.3, -0.2][:arms]), axis=1)
    arm = (rng.random((len(source), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    y = baseline(x) + np.choose(arm, effects_of(x, effect, arms)) + rng.normal(size=len(source))
    seen = {"a": np.where(source, arm, np.nan), "y": np.where(source, y, np.nan), "g": source}
    return pd.DataFrame({f"x{j}": column for j, column in enumerate(x)} | seen)


def fit(data, seed, **options):
    terms = " + ".join(name for name in data if name.startswith("x"))
    options = {"treat": "a", "source": "g", "seed": seed, "n_jobs": 1} | options
    with warnings.catch_warnings(action="ignore", category=ct.CausalTransferWarning):
        return ct.transport(f"y ~ {terms}", data, **options)


@functools.cache
def population(effect, p, arms):
    """A large target's covariates and effects. Its mirror image makes the means exact."""
    x = covariates(np.random.default_rng(0), 20_000, p, False)
    x = np.hstack([x, -x])
    x[:3] += TARGET_MEANS[:, None]
    return x, effects_of(x, effect, arms)


def leaves(node, x, rows):
    """Each leaf's arm and rows."""
    if not hasattr(node, "cut"):
        yield node.action, rows
        return
    left = x[int(node.feature.name[1:])] <= node.cut
    yield from leaves(node.left, x, rows & left)
    yield from leaves(node.right, x, rows & ~left)


def true_gains(policies, effect, p, arms):
    """The policies' mean gain over each arm and, last, over a lottery with their own shares."""
    (x, effects), gains = population(effect, p, arms), np.zeros(arms + 1)
    means, n = effects.mean(axis=1), x.shape[1]
    for policy in policies:
        for arm, rows in leaves(policy.root, x, np.ones(n, bool)):
            if arm:
                gains += effects[arm] @ rows / n
                gains[-1] -= means[arm] * np.count_nonzero(rows) / n
    return gains / len(policies) - np.append(means, 0)


def gain_intervals(res):
    return res.conf_int()[res.params.index.str.startswith("gain_vs")].to_numpy().T


def coverage_run(effect, options, seed, arms=2):
    res = fit(draw(seed, effect, SMALL, arms), seed, **options)
    lower, upper = gain_intervals(res)
    aim, final = (
        true_gains(policies, effect, SMALL[2], arms)[: len(lower)]
        for policies in (res._decision.held_out.policies, [res.policy])
    )
    advice = res.recommendation
    return {
        "covers": (lower <= aim) & (aim <= upper),
        "width": upper - lower,
        "above": lower > final,
        "targeted": advice.targeted,
        "shown": advice.shown,
    }


def coverage(repeat):
    """Both gains of `Tree()`, with the default orders and with one, on the same tables."""
    for effect, runs in (("none", 1000), ("constant", 500), ("weak", 1000), ("strong", 1000)):
        found = repeat(functools.partial(coverage_run, effect, {}), runs)
        once = repeat(functools.partial(coverage_run, effect, {"orders": 1}), runs)
        yield {
            "Effect": effect,
            "Runs": len(found["width"]),
            "Coverage": _each(found["covers"].mean(axis=0), ".1%"),
            "With one order": _each(once["covers"].mean(axis=0), ".1%"),
            "Width against one order": _each(found["width"].mean(0) / once["width"].mean(0), ".2f"),
            "Lower limit above the final tree's gain": _each(found["above"].mean(axis=0), ".1%"),
            "Tree recommended": f"{found['targeted'].mean():.1%}",
        }


def three_arms(repeat):
    """The three gains of `Tree()`."""
    for effect, runs in (("none", 1000), ("strong", 500)):
        found = repeat(functools.partial(coverage_run, effect, {"control": 0}, arms=3), runs)
        yield {
            "Effects": effect,
            "Runs": len(found["width"]),
            "Coverage": _each(found["covers"].mean(axis=0), ".1%"),
            "Tree recommended": f"{found['targeted'].mean():.1%}",
            "Any advice called shown": f"{found['shown'].mean():.1%}",
        }


def lottery(repeat):
    """`gain_vs_lottery` of `Threshold(budget=0.3)`."""
    options = {"policy": ct.Threshold(budget=0.3), "orders": 10}
    for effect, runs in (("constant", 1000), ("strong", 500)):
        found = repeat(functools.partial(coverage_run, effect, options), runs)
        yield {
            "Effect": effect,
            "Runs": len(found["width"]),
            "Coverage": f"{found['covers'][:, -1].mean():.1%}",
            "Rule recommended": f"{found['targeted'].mean():.1%}",
        }


def spread_run(effect, orders, seed):
    data = draw(seed, effect, LARGE)
    frames = [fit(data, each, orders=orders).summary_frame().iloc[-2:] for each in range(6)]
    estimates, errors = np.transpose([each[["estimate", "std_err"]] for each in frames], (2, 0, 1))
    return {"ratio": estimates.var(axis=0, ddof=1) / (errors**2).mean(axis=0)}


def spread(repeat):
    """The gains' standard deviation over six seeds, in errors: the root mean square over tables."""
    for effect in ("none", "weak", "strong"):
        many, one = (repeat(functools.partial(spread_run, effect, n), 20) for n in (None, 1))
        yield {
            "Effect": effect,
            "Tables": len(many["ratio"]),
            "Default orders": _each(np.sqrt(many["ratio"].mean(axis=0)), ".2f"),
            "One order": _each(np.sqrt(one["ratio"].mean(axis=0)), ".2f"),
        }


def advice_run(effect, policy, seed):
    return {"targeted": fit(draw(seed, effect, LARGE), seed, policy=policy).recommendation.targeted}


def advice(repeat):
    """How often the learned policy is recommended."""
    for effect, policy, runs in (
        ("step", ct.Tree(), 200),
        ("step", ct.StableTree(), 200),
        ("none", ct.StableTree(), 100),
        ("constant", ct.StableTree(), 100),
    ):
        found = repeat(functools.partial(advice_run, effect, policy), runs)["targeted"]
        name = type(policy).__name__
        yield {
            "Effect": effect,
            "Class": name,
            "Runs": len(found),
            "Recommended": f"{found.mean():.0%}",
        }


def seconds(data, **options):
    """The best of three calls with their summary, or one for a large table."""
    times = []
    for _ in range(3 if len(data) < 100_000 else 1):
        start = time.perf_counter()
        fit(data, 0, n_jobs=None, **options).summary().as_text()
        times.append(time.perf_counter() - start)
    return min(times)


def large_call(orders):
    """Print the seconds and the peak memory. It runs in a process of its own."""
    import resource

    seconds(draw(0, "strong", (20_000, 20_000, 10)), orders=1)
    taken = seconds(draw(0, "strong", (500_000, 500_000, 10)), orders=orders or None)
    print(taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def cost(_):
    """A warm call with its summary."""
    data = draw(0, "strong", (512, 2048, 8))
    for policy in (ct.Tree(), ct.StableTree()):
        one, many = (seconds(data, policy=policy, orders=n) for n in (1, None))
        yield _cost_row("2,560 x 8", type(policy).__name__, one, many, "")
    (one, _), (many, peak) = (
        map(float, subprocess.check_output([sys.executable, __file__, "--large", n]).split())
        for n in "10"
    )
    yield _cost_row("1,000,000 x 10", "Tree", one, many, f"{peak:.2f} GB")


def _cost_row(table, name, one, many, peak):
    times = {"Seconds": f"{many:.2f}", "Against one order": f"{many / one:.1f}"}
    return {"Table": table, "Class": name, **times, "Peak memory": peak}


def _each(values, spec):
    return ", ".join(format(value, spec) for value in values)


def main():
    studies = {f.__name__: f for f in (coverage, three_arms, lottery, spread, advice, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    parser.add_argument("--share", type=float, default=1.0, help="the share of the runs to make")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--large", type=int, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.large is not None:
        return large_call(given.large)

    def repeat(run, runs):
        seeds = range(FIRST_SEED, FIRST_SEED + max(round(runs * given.share), 1))
        rows = Parallel(given.jobs)(map(delayed(run), seeds))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    for name in given.only:
        print(f"\n{studies[name].__doc__}\n")
        for k, row in enumerate(studies[name](repeat)):
            if k == 0:
                print("|", " | ".join(row), "|\n" + "|---" * len(row) + "|")
            print("|", " | ".join(map(str, row.values())), "|", flush=True)


if __name__ == "__main__":
    main()
