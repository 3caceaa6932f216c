"""A kind of population is one class, and needs no edit to the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._populations.balancing import Balancing
from causaltransfer._populations.population import Population
from tests.incomplete.trials import SURV, trial
from tests.support import fit, quietly, words


@dataclass(frozen=True, eq=False)
class Reweighted(Population):
    """A target whose density is the source's times a known ratio, which a column holds."""

    name = "reweighted"
    words = "the reweighted source"
    valued_sample = "source"
    has_known_range = False

    column: str

    def on(self, sample):
        mass = sample.weights * sample.frame[self.column].to_numpy(float)
        return replace(self, mass=mass / mass.mean())

    def weighting(self, arguments):
        if arguments.source or arguments.restrict or arguments.population != "target":
            raise ct.DataError("A reweighted source takes no source=, restrict= or population=.")
        return Balancing(self)

    def setting(self, sample):
        return f"the source, weighted by {self.column}"


FORMULA, TARGET = "y ~ x + z + w", Reweighted("ratio")


def table(n=4000, arms=2):
    """The ratio moves the mean of x from 0 to 0.5, where the effect is -0.55."""
    source = trial(n, 0, seed=1, arms=arms)
    return source.assign(ratio=np.exp(0.5 * source.x))


def test_direct_is_the_weighted_mean_of_least_squares_predictions():
    data = table()
    res = quietly(fit, data, FORMULA, target=TARGET, estimator="direct")
    X = np.column_stack([np.ones(len(data)), data[["x", "z", "w"]]])
    mu = X @ np.linalg.lstsq(X[data.a == 1], data.y[data.a == 1])[0]
    assert res.params["treat_all"] == pytest.approx(np.average(mu, weights=data.ratio))


def test_its_standard_error_agrees_with_the_bootstrap():
    res = quietly(fit, table(), FORMULA, target=TARGET)
    drawn = quietly(res.refit, cov_type="bootstrap", draws=300)
    np.testing.assert_allclose(res.bse, drawn.bse, rtol=0.15)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "ipw"},
        {"cov_type": "robust", "cluster": "site", "weights": "weight"},
        {"formula": "lost ~ x + z", "dropout": "x", "adjust": "w"},
    ],
    ids=str,
)
def test_it_finds_the_truth_under_the_other_options(options):
    res = quietly(fit, table(), **{"formula": FORMULA, "target": TARGET} | options)
    assert abs(res.params["ate"] + 0.55) < 3 * res.bse["ate"] < 0.2  # the source's is -0.3


def test_it_gets_a_learned_policy_a_summary_and_the_analyses():
    data = table()
    res = quietly(fit, data, FORMULA, target=TARGET, policy=ct.Threshold(), orders=2)
    assert res.recommendation.targeted
    assert (res.policy.predict(data) == (data.x < -0.6)).mean() > 0.9
    assert words(res).startswith("Whom to treat in the reweighted source")
    assert "Target the source, weighted by ratio" in words(res)
    shifted = res.sensitivity(shift1=0.1).frame.set_index("term").estimate
    assert shifted["ate"] == pytest.approx(res.params["ate"] + 0.1)
    assert res.table_one().frame.loc["x", ("weighted source", "mean")] == pytest.approx(
        np.average(data.x, weights=data.ratio)
    )


def test_it_works_with_survival_and_three_arms():
    res = quietly(fit, table(arms=3), SURV, target=TARGET, horizon=1, control=0)
    assert (res.conf_int().loc[["ate[1]", "ate[2]"], 0] > 0).all()


def test_by_default_the_weights_follow_a_new_mass():
    class Upper(Population):
        valued_sample = "source"

        def on(self, sample):
            return replace(self, mass=1.0 * (sample.frame["x"].to_numpy() > 0))

    res = quietly(fit, table(), FORMULA, target=Upper(), outcome="z + w")  # a wrong model
    assert abs(res.params["ate"] + 0.3 + 0.5 * np.sqrt(2 / np.pi)) < 3 * res.bse["ate"] < 0.3


def test_what_it_cannot_do_is_refused():
    data = table(400)
    with pytest.raises(ct.DataError, match="takes no source="):
        fit(data, FORMULA, target=TARGET, restrict=True)
    with pytest.raises(ct.DataError, match="cannot carry single studies"):
        quietly(fit, data.assign(half=data.index % 2), FORMULA, target=TARGET).by_study("half")
