"""Monte Carlo calibration of the estimates, intervals and honest values.

    python benchmarks/calibration.py [--only NAME ...] [--share 0.1] [--jobs 2]

Prints the Markdown tables of docs/reference/calibration.md. Run r of every cell uses seed r.
"""

import functools

import numpy as np
import pandas as pd
from monte_carlo import percent, quiet_transport, run_studies
from scipy.special import expit

import causaltransfer as ct

CURVATURE = 0.5
RIGHT, LINEAR = "x1 + x2 + x3 + I(x1**2)", "x1 + x2 + x3"
WRONG_OUTCOME, WRONG_SCORES = {"outcome": "x1 + x3 + I(x1**2)"}, {"sampling": "x1 + x3"}
SHIFT = {"scale0": 0.9, "scale1": 0.6, "shift0": 0.2, "shift1": -0.3}


def fit(data, seed, **options):
    return quiet_transport(
        f"y ~ {LINEAR}", data, seed, **{"outcome": RIGHT, "source": "g"} | options
    )


def draw(seed, n_source=1000, n_target=2000, effect=1.0, curvature=CURVATURE):
    return ct.datasets.good_overlap(
        n_source, n_target, effect=effect, curvature=curvature, seed=seed
    )


@functools.cache
def population(effect=1.0, curvature=CURVATURE, n=2_000_000):
    """A very large target sample with its true means."""
    sim = draw(10**6, 1, n, effect, curvature)
    return pd.concat([sim.data, sim.truth], axis=1).iloc[1:]


def efficiency_bound(n_source=1000, n_target=2000):
    """The least variance of an estimate of the target's average effect, from the true models."""
    truth = draw(10**6, 1000 * n_source, 1000 * n_target).truth
    s, e, effect = truth.sampling, truth.propensity, truth.mu1 - truth.mu0
    centred = effect - np.average(effect, weights=1 - s)
    variance = ((1 - s) * centred**2 + (1 - s) ** 2 / s * (1 / e + 1 / (1 - e))).mean()
    return variance / (1 - s).mean() ** 2 / (n_source + n_target)


def clustered(seed):
    """Clusters of five that share their covariates, their arm and half of their noise."""
    sim = draw(seed, 400, 800)
    data = sim.data.assign(mean=np.where(sim.data.a == 1, sim.truth.mu1, sim.truth.mu0))
    data = data.loc[data.index.repeat(5)].rename_axis("site").reset_index()
    own = np.random.default_rng([seed, 1]).standard_normal(len(data))
    return data.assign(y=data.y + own)


def surveyed(seed):
    """Target rows are kept by x1, and source rows by their outcome, with known chances."""
    data = draw(seed, 2000, 4000).data
    chance = 0.2 + 0.6 * expit(np.where(data.g == 1, data.y - 2, -2 * data.x1))
    kept = np.random.default_rng([seed, 1]).random(len(data)) < chance
    return data.assign(w=1 / chance)[kept]


def learners():
    from sklearn.linear_model import LogisticRegression, RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    outcome = make_pipeline(SplineTransformer(), RidgeCV())
    return {
        "outcome": outcome,
        "propensity": LogisticRegression(),
        "sampling": LogisticRegression(),
    }


def plain(seed):
    return draw(seed).data


def estimate_cells():
    """Label: (data, options, runs)."""
    sandwich = {"cov_type": "sandwich"}
    return {
        "Both sides right, efficiency bound": (plain, {}, 1000),
        "Outcome wrong, sandwich": (plain, WRONG_OUTCOME | sandwich, 1000),
        "Weights wrong, sandwich": (plain, WRONG_SCORES | sandwich, 1000),
        "Both wrong, sandwich": (plain, WRONG_OUTCOME | WRONG_SCORES | sandwich, 1000),
        "Cross-fitted spline and logistic learners": (plain, learners(), 1000),
        'Cross-fitted `outcome="auto"`': (plain, {"outcome": "auto"}, 1000),
        "Clusters": (clustered, {"cluster": "site"}, 1000),
        "Clusters, ignored": (clustered, {}, 1000),
        "Survey weights": (surveyed, {"weights": "w"}, 1000),
        "Survey weights, ignored": (surveyed, {}, 1000),
        "Outcome wrong, bootstrap of 200": (
            plain,
            WRONG_OUTCOME | {"cov_type": "bootstrap", "draws": 200},
            300,
        ),
    }


def estimate_run(make, options, seed):
    res = fit(make(seed), seed, **options)
    others = res.robustness().estimates.loc["ate"]
    return res.params["ate"], res.bse["ate"], others["direct"], others["ipw"]


def estimates(repeat):
    truth, bound = (population().mu1 - population().mu0).mean(), efficiency_bound()
    yield "Setting", "Runs", "Bias / sd: SE", "Direct", "IPW", "Variance / bound", "Coverage"
    for label, (make, options, runs) in estimate_cells().items():
        se, error, direct, ipw = repeat(functools.partial(estimate_run, make, options), runs)
        biases = [f"{(each.mean() - truth) / each.std():z.2f}" for each in (se, direct, ipw)]
        ratio = f"{se.var() / bound:.2f}" if make is plain else ""
        yield label, len(se), *biases, ratio, percent(np.abs(se - truth) <= 1.96 * error)


def honest_run(effect, options, seed):
    res = fit(
        draw(seed, effect=effect, curvature=0).data, seed, policy=ct.Tree(), orders=1, **options
    )
    target = population(effect, 0, 50_000)
    benefit = (target.mu1 - target.mu0).to_numpy()
    on_the_way = np.mean([p.predict(target) @ benefit for p in res._decision.held_out.policies])
    final = res.policy.predict(target) @ benefit / len(target)
    lower, upper = res.conf_int().loc["gain_vs_none"]
    naive = res.compare(res.policy, 0).conf_int()
    covered = lower <= on_the_way / len(target) <= upper
    return covered, lower <= final <= upper, lower > 0, naive[0] <= final <= naive[1]


def honest(repeat):
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(30, min_samples_leaf=5)
    cells = [('`"auto"`', {"outcome": "auto"}, 300), ("random forest", {"outcome": forest}, 300)]
    cells += [
        ("linear, weights wrong", {"outcome": LINEAR, "cov_type": "sandwich"} | WRONG_SCORES, 1000)
    ]
    yield (
        "Outcome model",
        "Effect",
        "Runs",
        "Covers its estimand",
        "Covers the final tree's gain",
        "Claims a gain",
        "In-sample interval covers",
    )
    for label, options, runs in cells:
        for name, effect in {"none": 0.0, "weak": 0.25, "strong": 1.0}.items():
            columns = repeat(functools.partial(honest_run, effect, options), runs)
            yield label, name, len(columns[0]), *map(percent, columns)


def shift_run(options, seed):
    res = fit(draw(seed).data, seed, policy="x1 > 0", **options)
    target = population(n=400_000)
    means = [target.mu0, target.mu1]
    moved = [SHIFT[f"scale{a}"] * means[a] + SHIFT[f"shift{a}"] for a in (0, 1)]
    truth = true_terms(target, *moved)
    if options.get("population") == "entire":
        source = draw(10**6, 400_000, 0)
        truth = (2 * truth + true_terms(source.data, source.truth.mu0, source.truth.mu1)) / 3
    return covers(res.sensitivity(**SHIFT).frame, truth)


def log_odds_run(seed):
    sim, target = draw(seed), population(n=400_000)
    chance = expit(np.where(sim.data.a == 1, sim.truth.mu1, sim.truth.mu0) - 1.5)
    data = sim.data.assign(y=np.random.default_rng([seed, 1]).random(len(chance)) < chance)
    frame = fit(data, seed, policy="x1 > 0").sensitivity(1, 1, -0.5, -1, link="logit").frame
    moved = expit(target.mu0 - 1.5 - 0.5), expit(target.mu1 - 1.5 - 1)
    return covers(frame, true_terms(target, *moved))


def true_terms(rows, mu0, mu1):
    value = np.where(rows.x1 > 0, mu1, mu0).mean()
    return np.array([mu1.mean() - mu0.mean(), value, value - mu0.mean()])


def covers(frame, truth):
    rows = frame.set_index("term").loc[["ate", "policy", "gain_vs_none"]]
    return tuple((rows.lower <= truth) & (truth <= rows.upper))


def attack_run(seed, gamma=0.3):
    """The shift moves the effect by gamma against every departure from the baseline."""
    res, target = fit(draw(seed).data, seed, policy="x1 > 0"), population(n=400_000)
    held = []
    for baseline, base in ((0, 0), (1, 1), ("x2 < 0", target.x2 < 0)):
        departure = (target.x1 > 0) * 1.0 - base
        worst = (departure * (target.mu1 - target.mu0 - gamma * departure)).mean()
        held.append(res.worst_case(gamma, baseline).frame.lower[0] <= worst)
    return held


def shifts(repeat):
    cells = {
        "Scale and shift, target": functools.partial(shift_run, {}),
        "Scale and shift, entire population": functools.partial(
            shift_run, {"population": "entire"}
        ),
        "Scale and shift, outcome wrong, sandwich": functools.partial(
            shift_run, WRONG_OUTCOME | {"cov_type": "sandwich"}
        ),
        "Log-odds shift, 0/1 outcome": log_odds_run,
    }
    yield "Setting", "Runs", "Covers `ate`", "`policy`", "`gain_vs_none`"
    for label, run in cells.items():
        columns = repeat(run, 1000)
        yield label, len(columns[0]), *map(percent, columns)


def attacks(repeat):
    yield "Runs", "Baseline: no one", "Baseline: everyone", "Baseline: `x2 < 0`"
    columns = repeat(attack_run, 1000)
    yield len(columns[0]), *map(percent, columns)


if __name__ == "__main__":
    import calibration as studies  # workers then import these functions, and keep their caches

    run_studies(__doc__, [studies.estimates, studies.honest, studies.shifts, studies.attacks])
