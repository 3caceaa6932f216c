"""Seeded mixes of the options for incomplete data with all the others."""

import pickle
import re

import numpy as np
import pytest

import causaltransfer as ct
from tests.incomplete.trials import trial
from tests.support import quietly

MARGINS = ct.Margins(n=300, means={"x": 0.3, "z": 0.0})


def draw(seed):
    """A table, and the options of a call."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    arms, lost, censored = pick(2, 2, 3), pick(True, False), pick(True, True, False)
    data = trial(700, 300, seed, arms, pick(None, 0.2))
    left = pick("lost", "lost_binary") if lost else "y"
    options = {"treat": "a", "source": "g", "seed": seed, "orders": 1, "draws": 12}
    if censored:
        left = f"Surv({'lost_time' if lost else 'time'}, died)"
        options |= {"horizon": 1, "measure": pick("survival", "rmst")}
        options["censoring"] = pick(None, "x", "a + x")
    if lost:
        options["dropout"] = pick("x", "a + x")
    right = pick("x + z", "x + gappy + kind", "a * x + z")
    options["formula"], options["missing"] = f"{left} ~ {right}", "indicator"
    options["adjust"] = pick("w", "w", None)
    options["population"] = pick("target", "target", "entire", "source")
    options["estimator"] = pick("se", "se", "direct", "ipw")
    options["cov_type"] = pick("eif", "sandwich", "robust", "bootstrap")
    options["policy"] = pick(None, "x > 0" if arms == 2 else 1, ct.Tree(1), ct.PlugIn())
    extras = [
        *({"cluster": "site"}, {"weights": "weight"}, {"folds": 2, "repeats": pick(1, 2)}),
        *({"clip": 0.02}, {"normalize": True}, {"cost": 0.05}, {"maximize": False}),
        *({"restrict": True}, {"weighting": "balance"}, {"engine": "patsy"}),
    ]
    for extra in extras:
        options |= extra if rng.random() < 0.25 else {}
    if arms > 2:
        options["control"] = 0
    if rng.random() < 0.15:
        linear = pytest.importorskip("sklearn.linear_model")
        options |= {"propensity": linear.LogisticRegression(), "folds": 2}
        options |= {"dropout": linear.LogisticRegression()} if lost else {}
        options |= {} if censored else {"outcome": linear.Ridge()}
    if options["population"] == "target" and rng.random() < 0.25:
        data, options = data[data.g == 1], options | {"source": None, "target": MARGINS}
    return data, options


def answers(res, censored, transported):
    """Every question gives finite numbers."""
    assert "nan" not in res.summary().as_text().split()
    yield res.summary_frame()[["estimate", "std_err"]]
    yield res.robustness().estimates
    yield res.effects("z > 0")[["estimate", "std_err"]]
    yield res.balance()[["arm_before", "arm_after"]]
    yield res.performance()["r2"]
    yield res.confounding().frame[["bound_lower", "bound_upper"]]
    assert res.models and str(res.table_one())
    if transported:
        yield res.sensitivity().frame[["estimate", "std_err"]]
    if censored:
        yield res.survival_curves([0.5, 1])["estimate"]


REFUSALS = "needs formula models|restrict|Margins|margins|balance"


@pytest.mark.parametrize("seed", range(16))
def test_each_mix_gives_a_sound_answer_or_a_refusal(seed):
    data, options = draw(seed)
    try:
        res = quietly(ct.transport, data=data, **options)
    except ct.DataError as error:
        assert re.search(REFUSALS, str(error)), error
        return
    for table in quietly(
        list, answers(res, "horizon" in options, options["population"] != "source")
    ):
        assert np.isfinite(table.to_numpy(float)).all()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(res)).params, res.params)

    # The same question, put in the plainest way, has the same answer but for noise.
    kept = ("formula", "treat", "source", "target", "population", "control", "missing", "cost")
    kept += ("horizon", "measure", "dropout", "adjust", "restrict", "weights")
    plain = {name: options[name] for name in kept if name in options}
    base = quietly(ct.transport, data=data, policy=None, **plain)
    terms = base.params.index
    assert (
        np.abs(res.params[terms] - base.params) < 3 * np.maximum(res.bse[terms], base.bse)
    ).all()
    assert (res.bse[terms] / base.bse).between(0.35, 4).all()
