"""Coverage of the robust intervals in small samples, with few clusters, and with few events.

    python benchmarks/small_samples.py [--only NAME ...] [--share 0.1] [--jobs 2]

Prints tables of docs/reference/calibration.md. Run r of every cell uses seed 10,000 + r.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from monte_carlo import percent, quiet_transport, run_studies
from scipy.special import expit

FIRST_SEED, TARGET_ROWS = 10_000, 1000


@dataclass(frozen=True)
class Setting:
    """A trial that treats half at random. The target's means of x1 and x2 are `shift` away."""

    rows: int
    covariates: int
    shift: float
    clusters: int | None = None
    intercept: float | None = None
    """The log-odds at the origin, for a 0/1 outcome."""

    def __str__(self):
        words = f", in {self.clusters} clusters" if self.clusters else ""
        return f"{self.rows}{words}{'' if self.intercept is None else ', 0/1 outcome'}"

    @property
    def names(self):
        return [f"x{j + 1}" for j in range(self.covariates)]

    def means(self, x):
        """The true mean outcome under each arm."""
        control, effect = 0.5 * (x[:, 0] + x[:, 1] - x[:, 2]), 0.3 + 0.3 * x[:, 0]
        means = np.array([control, control + effect])
        return means if self.intercept is None else expit(self.intercept + means)

    def draw_covariates(self, rng, source):
        x = rng.standard_normal((len(source), self.covariates))
        x[~source, :2] += self.shift * np.array([0.8, 0.6])
        return x

    @functools.cached_property
    def truth(self):
        """The target's mean under each arm, by Gauss-Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(20)
        grid = np.array(np.meshgrid(nodes, nodes, nodes)).reshape(3, -1).T
        mass = np.prod(np.meshgrid(weights, weights, weights), axis=0).ravel()
        return self.means(grid + self.shift * np.array([0.8, 0.6, 0])) @ mass / mass.sum()

    def draw(self, seed):
        """The covariates, and each source row's arm, outcome and cluster."""
        rng, units = np.random.default_rng(FIRST_SEED + seed), self.clusters or self.rows
        x = self.draw_covariates(rng, np.arange(self.rows + TARGET_ROWS) < self.rows)
        unit = np.arange(self.rows) % units
        arm = (rng.permutation(units) % 2)[unit]
        mean = self.means(x[: self.rows])[arm, np.arange(self.rows)]
        if self.intercept is not None:
            return x, arm, 1.0 * (rng.random(self.rows) < mean), unit
        shared = np.sqrt(0.2) * rng.standard_normal(units)[unit]
        return x, arm, mean + shared + np.sqrt(0.8) * rng.standard_normal(self.rows), unit

    def fit(self, seed, **options):
        x, arm, y, unit = self.draw(seed)
        table = pd.DataFrame(x, columns=self.names)
        source = table[: self.rows].assign(a=arm, y=y, site=unit)
        options |= {"target": table[self.rows :], "cluster": "site" if self.clusters else None}
        return quiet_transport(f"y ~ {' + '.join(self.names)}", source, seed, **options)


SETTINGS = [
    Setting(100, 3, 0.5),
    Setting(100, 10, 0.5),
    Setting(200, 10, 1),
    Setting(200, 10, 0.5, intercept=-0.5),
    Setting(400, 25, 0.5),
    Setting(600, 3, 0.5, clusters=12),
    Setting(600, 3, 0.5, clusters=30),
]
RARE = Setting(1000, 3, 0.5, intercept=-5.6)


def models(setting):
    """The options of each column. A wrong model lacks x2."""
    from sklearn.linear_model import LogisticRegression, Ridge

    lacking = " + ".join(name for name in setting.names if name != "x2")
    learners = {
        "outcome": Ridge() if setting.intercept is None else LogisticRegression(),
        "propensity": LogisticRegression(),
        "sampling": LogisticRegression(),
    }
    return {
        "Both right": {},
        "Outcome wrong": {"outcome": lacking},
        "Weights wrong": {"sampling": lacking},
        "Cross-fitted learners": learners,
    }


def effect_run(setting, options, seed):
    res = setting.fit(seed, **options)
    return res.params["ate"], *res.conf_int().loc["ate"]


def coverage_and_width(estimate, lower, upper, truth):
    """The width is over that of the fixed interval which would cover in just 95% of these runs."""
    needed = 2 * np.quantile(np.abs(estimate - truth), 0.95)
    return percent((lower <= truth) & (truth <= upper)), f"{(upper - lower).mean() / needed:.2f}"


def effects(repeat):
    yield "Source rows", "Covariates", "Shift", "Runs", '`"eif"`, both right', *models(RARE)
    for setting in SETTINGS:
        truth, cells = setting.truth[1] - setting.truth[0], []
        robust = [options | {"cov_type": "robust"} for options in models(setting).values()]
        for options in [{}, *robust]:
            columns = repeat(functools.partial(effect_run, setting, options), 2000)
            cells.append("{} ({})".format(*coverage_and_width(*columns, truth)))
        yield setting, setting.covariates, setting.shift, len(columns[0]), *cells


def rare_run(cov_type, seed):
    res = RARE.fit(seed, cov_type=cov_type)
    risks, ratio = res.conf_int().iloc[:2].to_numpy(), res.ratios().loc["risk_ratio"]
    covered = (risks[:, 0] <= RARE.truth) & (risks[:, 1] >= RARE.truth)
    holds = ratio.lower <= RARE.truth[1] / RARE.truth[0] <= ratio.upper
    return *covered, holds, np.isfinite(ratio.estimate), risks.min() < 0


def rare_events(repeat):
    terms = "`treat_none`", "`treat_all`", "`risk_ratio`, where defined"
    yield "`cov_type`", "Runs", *terms, "Ratio defined", "A limit below 0"
    for cov_type in ("eif", "robust"):
        none, everyone, ratio, defined, below = repeat(functools.partial(rare_run, cov_type), 2000)
        rates = none, everyone, ratio[defined == 1], defined, below
        yield f'`"{cov_type}"`', len(none), *map(percent, rates)


if __name__ == "__main__":
    import small_samples  # workers then import these functions, and keep their caches

    run_studies(__doc__, [small_samples.effects, small_samples.rare_events])
