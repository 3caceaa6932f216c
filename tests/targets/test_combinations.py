"""Balancing and margins under random sets of the other options, against raking by hand."""

import numpy as np
import pytest

import causaltransfer as ct
from tests.support import ARMS, few_rows, fit, quietly, study, three_arms, words
from tests.targets.raking import design, jackknife, rake

CHOICES = {
    "population": ["entire", "source"],
    "estimator": ["ipw", "direct"],
    "cov_type": ["sandwich", "robust", "bootstrap"],
    "weights": ["w"],
    "cluster": ["ward"],
    "strata": ["band"],
    "folds": [2],
    "clip": [0.3],
    "cost": [0.2],
    "maximize": [False],
    "restrict": [True],
    "propensity": ["x"],
    "outcome": ["x + I(x**2)"],
    "engine": ["patsy"],
}
MARGINS = ct.Margins(n=200, means={"age": 53, "x": 0.2}, shares={"sex": {"male": 0.45}})


def draw(seed):
    rng = np.random.default_rng(seed)
    many, binary, published = rng.random(3) < [0.4, 0.3, 0.5]
    data = (three_arms if many else study)(420, 300, seed, binary)
    data = data.assign(w=rng.uniform(0.5, 2, 720), ward=data.index // 3, band=data.index // 60)
    options = {k: v[rng.integers(len(v))] for k, v in CHOICES.items() if rng.random() < 0.3}
    fixed = {"control": ARMS[0]} if many else {}
    if published:
        return data[data.g == 1], options, fixed | {"target": MARGINS, "weighting": "balance"}
    return data, options, fixed | {"weighting": "balance"}


def by_hand(res, data, options, published):
    """The control's mean, from the fitted propensity and outcome model."""
    data, nuisance = data.loc[res.nuisance.index], res.nuisance
    X, source, population = design(data), data.g == 1, options.get("population", "target")
    weights = data.w.to_numpy() if "weights" in options else np.ones(len(data))
    if published and population == "target":
        mass = rake(X, weights, [1, 53 / 50, 0.2, 0.45])
    else:
        mass = weights * {"target": ~source, "entire": True, "source": source}[population]
    mass = np.asarray(mass / mass.sum())
    many = "mu0" not in nuisance
    mu = nuisance[f"mu[{ARMS[0]}]" if many else "mu0"] * (options.get("estimator") != "ipw")
    chance = nuisance[f"propensity[{ARMS[0]}]"] if many else 1 - nuisance.propensity
    rows = data.a == (ARMS[0] if many else 0)
    tilted = rake(X[rows], (weights / chance)[rows].to_numpy(), mass @ X)
    return mass @ mu + (options.get("estimator") != "direct") * tilted @ (data.y - mu)[rows]


@pytest.mark.parametrize("seed", range(24))
def test_a_combination_is_right_or_refused(seed):
    data, options, fixed = draw(seed)
    published, population = "target" in fixed, options.get("population")
    if published and population != "source" and (population or "restrict" in options):
        with pytest.raises(ct.DataError, match="With margins as the target"):
            fit(data, **options, **fixed)
        return
    res = quietly(fit, data, draws=12, **options, **fixed)
    assert res.params.iloc[0] == pytest.approx(by_hand(res, data, options, published), rel=1e-7)
    assert (res.bse > 0).all() and "exponential tilt" in words(res)
    for name in {"cluster", "strata", "cost"} & set(options):  # they do not move the control's mean
        other = quietly(res.refit, **{name: 0 if name == "cost" else None})
        assert not other.summary_frame().equals(res.summary_frame()), name


OUTCOMES = {
    "censored": ("Surv(time, event) ~ age + x", {"horizon": 1}),
    "dropout": ("seen ~ age + x", {"dropout": "x"}),
    "adjust": ("y ~ age + x", {"adjust": "u"}),
    "indicator": ("y ~ age + x + gappy", {"missing": "indicator"}),
}


@pytest.fixture(scope="module")
def incomplete():
    data, rng = study(400, 200), np.random.default_rng(1)
    time, end = rng.exponential(np.exp(0.3 * data.x)), rng.exponential(2, 600)
    extra = {"time": np.minimum(time, end), "event": time <= end, "u": rng.normal(data.a.fillna(0))}
    data = data.assign(**extra, site=data.index % 2, seen=data.y.mask(rng.random(600) < 0.2))
    data.loc[data.g == 0, ["u", "site"]] = np.nan
    return data.assign(gappy=np.where(rng.random(600) < 0.1, np.nan, rng.normal(size=600)))


@pytest.mark.parametrize("kind", OUTCOMES)
@few_rows
def test_margins_combine_with_every_kind_of_outcome(incomplete, kind):
    (formula, options), source = OUTCOMES[kind], incomplete[incomplete.g == 1]
    options = options | {"target": ct.Margins(means={"age": 53}), "cov_type": "sandwich"}

    def value(table):
        return fit(table, formula, weights="w", **options).evaluate("x > 0")

    rows, slopes = jackknife(value, source)
    np.testing.assert_allclose(value(source.assign(w=1.0)).influence[rows], slopes, atol=1e-4)
    alone = fit(source[source.site == 1], formula, **options)
    found = fit(source, formula, **options).by_study("site")
    assert found.frame.estimate[1] == pytest.approx(alone.params["ate"])


def test_a_column_that_only_the_source_records_has_no_margin(incomplete):
    with pytest.raises(ct.DataError, match="Move it from adjust= to the formula"):
        fit(incomplete[incomplete.g == 1], adjust="u", target=ct.Margins(means={"u": 0.4}))


def test_studies_are_compared_where_the_site_is_adjusted_for(incomplete):
    found, plain = (fit(incomplete, adjust=each).by_study("site") for each in ("C(site)", None))
    np.testing.assert_allclose(found.tests, plain.tests)
    np.testing.assert_allclose(found.frame.estimate, plain.frame.estimate)
