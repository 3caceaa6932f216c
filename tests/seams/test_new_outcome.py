"""A kind of outcome is one class, and needs no edit to the package."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.formula.api as smf

import causaltransfer as ct
from causaltransfer._data.model_terms import LeftSide
from causaltransfer._outcomes import KINDS
from causaltransfer._outcomes.base import Outcome
from tests.incomplete.trials import trial
from tests.support import fit, quietly, words


@dataclass(frozen=True, eq=False)
class Subsampled(Outcome):
    """`Subsampled(y, p)`: y was measured in a random subsample, with the known probability p."""

    measured: np.ndarray
    probability: np.ndarray

    @classmethod
    def left_side(cls, response):
        if str(response) != f"Subsampled({response.columns[0]}, {response.columns[-1]})":
            raise ct.DataError("Write Subsampled(y, p), with the names of two columns.")
        return LeftSide(response, measured=response.columns)

    @classmethod
    def read(cls, frame, source, response, arguments):
        y, p = (frame[name].to_numpy(float) for name in response.columns)
        measured = source & ~np.isnan(y)
        values, p = np.where(measured, y, 0.0), np.where(measured, p, 1.0)
        if not ((p > 0) & (p <= 1)).all():
            raise ct.DataError("Give each measured row a probability above 0 and at most 1.")
        return cls(response.columns[0], response.columns, values, source, measured, p)

    def subset(self, rows):
        kept = super().subset(rows)
        return replace(kept, measured=self.measured[rows], probability=self.probability[rows])

    @property
    def known(self):
        return self.measured

    @property
    def losses(self):
        return ("subsampling",)

    def follow_up(self, chunk):
        return {"subsampling": self.probability[chunk.rows]}

    def follow_up_counts(self, source):
        return [f"{self.measured.sum():,} outcomes measured"]

    def residual(self, chunk, arm):
        return self._weight(chunk) * super().residual(chunk, arm)

    def add_residual_derivatives(self, chunk, arm, derivatives, in_residual):
        derivatives["outcome"][:, arm] -= self._weight(chunk) * in_residual

    def _weight(self, chunk):
        return self.measured[chunk.rows] / self.probability[chunk.rows]


FORMULA = "Subsampled(assay, p) ~ x + z + w"


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(KINDS, "Subsampled", Subsampled)


def table(n=1500, seed=0, arms=2):
    """High outcomes are measured more often, so the measured rows alone would mislead."""
    data, rng = trial(n, n, seed, arms), np.random.default_rng([seed, 1])
    p = np.where(data.y > 0, 0.9, 0.3)
    w = data.w.fillna(0.5 * data.x + rng.normal(size=2 * n))
    return data.assign(p=p, w=w, assay=data.y.where(rng.random(2 * n) < p))


def truth(data):
    target = data[data.g == 0]
    untreated = (0.5 * target.x - 0.3 * target.z + 0.4 * target.w).mean()
    return np.array([untreated, untreated - 0.3 - 0.5 * target.x.mean()])


def test_the_estimate_and_its_standard_error_follow_the_formula():
    data = table()
    res, rhs, source = quietly(fit, data, FORMULA), "~ x + z + w", data[data.g == 1]
    mu = smf.ols(f"assay {rhs}", source[source.a == 1]).fit().predict(data)
    e = smf.logit(f"a {rhs}", source).fit(disp=0).predict(data)
    s = smf.logit(f"g {rhs}", data).fit(disp=0).predict(data)
    residual = ((data.a == 1) * (data.assay - mu) / (data.p * e)).fillna(0)
    reward, member = (1 - data.g) * mu + data.g * (1 - s) / s * residual, 1 - data.g
    value = reward.sum() / member.sum()
    assert res.params["treat_all"] == pytest.approx(value)
    assert res.bse["treat_all"] == pytest.approx(
        np.linalg.norm(reward - value * member) / member.sum()
    )


def test_its_sandwich_is_the_derivative_in_each_rows_weight():
    data = table(300).assign(weight=1.0)
    res = quietly(fit, data, FORMULA, cov_type="sandwich", population="entire")
    for row in np.flatnonzero(data.assay.notna() & (data.a == 1))[:3]:
        moved = data.assign(weight=1 + 1e-5 * (data.index == row))
        again = quietly(res.refit, data=moved, weights="weight")
        slope = (again.params["treat_all"] - res.params["treat_all"]) / 1e-5 * len(data)
        assert res.evaluate(1).influence[row] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": "ipw", "normalize": True},
        {"cov_type": "robust", "cluster": "site"},
        {"cov_type": "bootstrap", "draws": 30},
        {"weighting": "balance", "folds": 3},
        {"adjust": "w", "formula": "Subsampled(assay, p) ~ x + z"},
    ],
    ids=str,
)
def test_it_finds_the_truth_under_the_other_options(options):
    data = table(4000)
    res = quietly(fit, data, **{"formula": FORMULA} | options)
    assert (np.abs(res.params[:2] - truth(data)) < 3.5 * res.bse[:2]).all()
    assert (res.bse[:2] < 0.06).all()  # the measured rows alone are off by about 0.35


def test_it_gets_a_learned_policy_and_a_summary():
    data = table(10_000).eval("assay = assay + 0.3 * a")  # the effect is now -x / 2
    res = quietly(fit, data, FORMULA, policy=ct.Threshold(), orders=2)
    assert res.recommendation.targeted
    assert (res.policy.predict(data) == (data.x < 0)).mean() > 0.9
    assert f"Follow-up {data.assay.notna().sum():,} outcomes measured" in words(res)


def test_it_works_with_three_arms_margins_and_dropped_rows():
    source = table(3000, arms=3).query("g == 1")
    source = source.assign(z=source.z.mask(source.index % 50 == 0))
    margins = ct.Margins(n=500, means={"x": 0.3, "z": 0, "w": 0.15})
    res = quietly(fit, source, FORMULA, target=margins, control=0)
    assert (np.abs(res.params[["ate[1]", "ate[2]"]] + 0.45) < 3.5 * res.bse.iloc[3:]).all()


def test_an_argument_of_another_kind_is_refused():
    with pytest.raises(ct.DataError, match="horizon= is for a censored outcome"):
        fit(table(200), FORMULA, horizon=1)


def test_what_it_cannot_read_is_refused():
    with pytest.raises(ct.DataError, match="names of two columns"):
        fit(table(200), "Subsampled(assay * 10, p) ~ x")
    with pytest.raises(ct.DataError, match="a probability above 0"):
        fit(table(200).assign(p=np.nan), FORMULA)
