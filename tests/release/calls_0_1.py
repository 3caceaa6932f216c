"""The calls whose numbers release 0.1.0 promises."""

import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge

import causaltransfer as ct
from tests.support import FORMULA, study

# The arguments that bring the released numbers back.
AS_RELEASED = {"orders": 1}

CALLS = {
    "default": {},
    "0/1 outcome": {"formula": "b ~ age + x + sex"},
    "pooled": {"formula": "y ~ a * x + bs(age, df=4) + sex", "cov_type": "sandwich"},
    "entire": {"population": "entire", "cov_type": "sandwich", "normalize": True},
    "source": {"population": "source", "policy": ct.Threshold()},
    "direct": {"estimator": "direct"},
    "ipw": {"estimator": "ipw", "normalize": True, "clip": 0.35},
    "known scores": {"propensity": 0.5, "sampling": 0.43, "policy": "x > 0"},
    "bootstrap": {"cov_type": "bootstrap", "draws": 20, "seed": 3},
    "bootstrap of clusters": {"cov_type": "bootstrap", "draws": 20, "cluster": "site"},
    "folds": {"folds": 3, "repeats": 2, "cov_type": "sandwich"},
    "survey": {"weights": "w", "cluster": "site", "cov_type": "sandwich"},
    "cost": {"cost": "price", "maximize": False},
    "budget": {"cost": 0.1, "policy": ct.Tree(budget=0.3, min_arm=5)},
    "restricted": {"restrict": 1.3, "policy": ct.Rules([0, 1, "x > 0", "sex == 'male'"])},
    "counts": {"formula": "k ~ age + x", "family": "poisson", "cov_type": "sandwich"},
    "patsy": {"engine": "patsy", "policy": ct.PlugIn()},
    "learners": {"outcome": Ridge(), "propensity": LogisticRegression(tol=1e-10, max_iter=999)},
    "auto": {"outcome": "auto", "folds": 2, "policy": ct.Threshold()},
    "logistic rule": {"policy": ct.Logistic(starts=1)},
    "no honest value": {"honest": False, "policy": ct.Tree(1)},
}


def table():
    data, rng = study(), np.random.default_rng(5)
    return data.assign(
        b=(data.y > 1.2).where(data.g == 1) * 1.0,
        k=np.floor(np.exp(data.y / 2)),
        w=rng.uniform(0.5, 2, len(data)),
        site=rng.integers(0, 40, len(data)) + 40 * data.g,
        price=data.age / 200,
    )


def call(**options):
    defaults = {"formula": FORMULA, "data": table(), "treat": "a", "source": "g"}
    return ct.transport(**defaults | AS_RELEASED | options)


def figures(name):
    """The numbers of one call. The default call also has those of every method."""
    with warnings.catch_warnings(action="ignore", category=ct.CausalTransferWarning):
        res = call(**CALLS[name])
        terms = [t for t in res.params.index if t != "gain_vs_lottery"]
        robustness, overlap = res.robustness(), res.overlap()
        found = {
            "params": res.params[terms],
            "cov": res.cov_params().loc[terms, terms],
            "decisions": res.policy.predict(table()).mean(),
            "scores": res.scores.iloc[::100],
            "nuisance": res.nuisance.iloc[:300:100],
            "estimators": robustness.estimates.iloc[:3],
            "their errors": robustness.std_errs.iloc[:3],
            "overlap": [overlap.ess, overlap.ess_control, overlap.ess_treated, overlap.tail_index],
            "balance": res.balance(),
            "bound": res.generalization_bound(),
        }
        if name in ("default", "0/1 outcome", "survey"):
            found |= _methods(res, "logit" if name == "0/1 outcome" else "identity")
    return found


def _methods(res, link):
    interval = ["estimate", "std_err"]
    gap = res.compare("x > 0", "age > 50", "ipw")
    return {
        "compare": [gap.value, gap.std_err],
        "effects": res.effects("sex")[interval],
        "leaf_effects": res.leaf_effects()[interval],
        "threshold_curve": res.threshold_curve("x")[interval].iloc[::10],
        "budget_curve": res.budget_curve([0.2, 0.6])[interval],
        "compare_classes": res.compare_classes([ct.Tree(), ct.Threshold()]).iloc[:, :6],
        "sensitivity": res.sensitivity(0.9, [0.5, 1], 0.1, link=link).frame[interval],
        "relearned": res.sensitivity(scale1=0.8, relearn=True).frame[interval],
        "tipping_point": res.tipping_point().frame[["estimate_zero", "interval_zero"]],
        "worst_case": res.worst_case([0.1], "x > 1").frame[interval],
        "confounding": res.confounding(benchmark="x").benchmarks,
        "performance": res.performance()[["r2"]],
    }
