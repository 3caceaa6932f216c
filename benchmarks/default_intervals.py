"""The default intervals: how often they cover, how often they are flagged, and what is left.

    python benchmarks/default_intervals.py [--share 1] [--jobs 2]

Prints the Markdown table of docs/reference/errors.md. Run r of every design uses seed r.
"""

import functools

import numpy as np
from monte_carlo import percent, quiet_transport, run_studies
from scipy.special import expit
from targets import DIRECTION, FORMULA, people, trial, truth

import causaltransfer as ct


def shifted(rng, rows=1000, shift=0.5, curved=False, **options):
    """A study, the options of its analysis, and the true values."""
    target = people(rng, 2 * rows, shift, 0.6)
    return trial(rng, rows, curved), {"target": target, **options}, truth(shift, 0.6, curved)


def clustered(rng, clusters):
    """Clinics of 30 people are given one arm each, and have a level of their own."""
    source, options, true = shifted(rng, 30 * clusters)
    clinic = np.arange(len(source)) // 30
    arm, effect = clinic % 2, 0.5 + 0.6 * source.x1 - 0.4 * source.b
    y = source.y + (arm - source.a) * effect + rng.normal(0, 0.5, clusters)[clinic]
    target = options["target"].assign(clinic=lambda d: clusters + d.index)
    return source.assign(a=arm, y=y, clinic=clinic), {"target": target, "cluster": "clinic"}, true


def published(rng, size, shift):
    """The target is known by the means of a sample of it."""
    source, _, true = shifted(rng, shift=shift)
    seen = people(rng, size, shift, 0.6)
    means, shares = seen[["x1", "x2", "x3"]].mean(), {"b": {1: seen.b.mean()}}
    return source, {"target": ct.Margins(n=size, means=means, shares=shares)}, true


def events(rng, intercept):
    """A 0/1 outcome whose log-odds are the intercept, plus half of x1, plus a half if treated."""
    source, options, true = shifted(rng)
    y = rng.random(len(source)) < expit(intercept + 0.5 * source.x1 + 0.5 * source.a)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    x1 = 0.5 * DIRECTION[0] + nodes
    risks = [np.average(expit(intercept + 0.5 * x1 + 0.5 * a), weights=weights) for a in (0, 1)]
    true[:] = risks[1], risks[1] - risks[0]
    return source.assign(y=1 * y), options, true


DESIGNS = {
    "Ordinary": shifted,
    "Ordinary, 0/1 outcome": functools.partial(events, intercept=-1.0),
    "200 rows": functools.partial(shifted, rows=200),
    "80 rows": functools.partial(shifted, rows=80),
    "12 clusters": functools.partial(clustered, clusters=12),
    "Rare events, near 2%": functools.partial(events, intercept=-4.5),
    "Balancing, 1 sd": functools.partial(shifted, shift=1.0, weighting="balance"),
    "Balancing, 1.5 sd": functools.partial(shifted, shift=1.5, weighting="balance"),
    "Balancing, 1.5 sd, wrong outcome model": functools.partial(
        shifted, shift=1.5, curved=True, weighting="balance"
    ),
    "Margins of 200 people, 1.5 sd": functools.partial(published, size=200, shift=1.5),
    "Wrong outcome model": functools.partial(shifted, curved=True),
    "No sampling model, 0.75 sd": functools.partial(shifted, shift=0.75, sampling="1"),
}


def one_run(design, seed):
    """For each of two terms: whether the default covers, is flagged, and what is printed covers."""
    source, options, true = design(np.random.default_rng(seed))
    try:
        table = quiet_transport(FORMULA, source, seed, **options)._found.table(0.05).loc[true.index]
    except ct.DataError:
        return np.full(6, np.nan)
    covers, flagged = true.between(table.lower, table.upper), table.robust_lower.notna()
    printed = covers.where(~flagged, true.between(table.robust_lower, table.robust_upper))
    return np.concatenate([covers, flagged, printed])


def coverage(repeat):
    yield "Design", "Runs", "The default covers", "Flagged", "Covers, by the robust one if flagged"
    for name, design in DESIGNS.items():
        runs = repeat(functools.partial(one_run, design), 1000)
        runs = runs[:, ~np.isnan(runs[0])]
        cells = (" / ".join(map(percent, pair)) for pair in runs.reshape(3, 2, -1))
        yield name, runs.shape[1], *cells


if __name__ == "__main__":
    run_studies(__doc__, [coverage])
