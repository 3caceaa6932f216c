"""The calls whose numbers release 0.2.0 promises, and the policies that it saved."""

import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge

import causaltransfer as ct
from tests.incomplete.trials import SURV, trial

INTERVAL = ["estimate", "std_err", "lower", "upper"]
THREE = {"arms": 3, "control": 0}
SURVIVAL = {"formula": SURV, "horizon": 1.0}
DROPOUT = {"formula": "lost ~ x + z", "dropout": "x + z"}
MARGINS = {"target": ct.Margins(n=250, means={"x": 0.3, "z": 0.05}, sds={"x": 0.95})}
BALANCE = {"weighting": "balance"}
ROBUST = {"cov_type": "robust"}

CALLS = {
    "default": {"policy": ct.Tree(), "orders": None},
    "robust": ROBUST | {"formula": "I(y > 0) ~ x + z", "cluster": "site"},
    "strata": {"strata": "region", "cluster": "site", "weights": "weight"},
    "bootstrap of strata": {"strata": "region", "cov_type": "bootstrap", "draws": 20},
    "three arms": THREE | {"policy": ct.Tree()},
    "three arms, robust": THREE | ROBUST | {"formula": "I(y > 0) ~ x + z"},
    "three arms, budget": THREE | {"policy": ct.Tree(1, budget=0.3)},
    "three arms, spend": THREE | {"cost": {1: 0.1, 2: 0.3}, "policy": ct.Tree(1, spend=0.05)},
    "lottery": {"maximize": False, "policy": ct.Tree(0, budget=0.4)},
    "survival": SURVIVAL,
    "survival, robust": SURVIVAL | ROBUST | {"normalize": True},
    "survival by IPW": SURVIVAL | {"estimator": "ipw", "censoring": "1"},
    "restricted mean": SURVIVAL | {"measure": "rmst", "cov_type": "sandwich", "folds": 3},
    "survival plug-in": SURVIVAL | {"policy": ct.PlugIn()},
    "dropout": DROPOUT,
    "dropout, robust": DROPOUT | ROBUST | {"normalize": True, "clip": 0.3},
    "dropout by IPW": DROPOUT | {"estimator": "ipw", "normalize": True},
    "adjust": {"adjust": "w", "cov_type": "sandwich"},
    "all losses": SURVIVAL
    | ROBUST
    | {"formula": "Surv(lost_time, died) ~ x + z", "dropout": "x", "adjust": "w"},
    "gaps": {"formula": "y ~ x + gappy + kind", "missing": "indicator", "policy": ct.Tree()},
    "margins": MARGINS,
    "margins, robust": MARGINS | ROBUST | THREE | {"normalize": True},
    "margins, bootstrap": MARGINS | {"cov_type": "bootstrap", "draws": 20},
    "margins with survival": MARGINS | SURVIVAL | {"cov_type": "sandwich"},
    "balance": BALANCE,
    "balance, robust": BALANCE | ROBUST | DROPOUT | {"population": "entire"},
    "balance with learners": BALANCE
    | {"outcome": Ridge(), "sampling": LogisticRegression(tol=1e-10, max_iter=999)},
    "stable tree": {"policy": ct.StableTree()},
    "stable tree, three arms": THREE | SURVIVAL | {"policy": ct.StableTree(1, budget=0.5)},
    "poor overlap": {"formula": "y ~ x + far"},
    "pooling": {"formula": "y ~ x + gappy"},
}
WITH_ALL_METHODS = ("default", "three arms", "survival", "dropout", "margins", "balance")

SAVED = {
    "tree": ("three arms", None),
    "tree_with_gaps": ("gaps", None),
    "stable_tree": ("stable tree", None),
    "lottery": ("lottery", None),
    "cox_plugin": ("survival plug-in", None),
    "plugin_with_gaps": ("gaps", ct.PlugIn()),
    "logistic": ("three arms", ct.Logistic(starts=1)),
    "mlp": ("three arms", ct.MLP(hidden=(3,))),
    "arm": ("three arms", 2),
    "rule": ("default", "x > 0 and z < 1"),
}
"""By the name of a saved file: its call, and the class or rule that replaces the call's own."""


def table(arms=2):
    data = trial(600, 400, seed=4, arms=arms)
    return data.assign(region=data.site // 20, centre=data.index % 3, far=data.z + 3 * (1 - data.g))


def call(name, **changes):
    options = {"formula": "y ~ x + z", "policy": ct.Threshold(), "orders": 4} | CALLS[name]
    data = table(options.pop("arms", 2))
    rows = {"data": data[data.g == 1]} if "target" in options else {"data": data, "source": "g"}
    return ct.transport(treat="a", **rows | options | changes)


def saved_policy(name):
    of_call, policy = SAVED[name]
    if policy is None and name == "lottery":
        return call(of_call).recommendation.policy
    return call(of_call, honest=False, **({} if policy is None else {"policy": policy})).policy


def figures(name):
    with warnings.catch_warnings(action="ignore", category=ct.CausalTransferWarning):
        if name == "pooling":
            return _pooled()
        res = call(name)
        advice, overlap = res.recommendation, res.overlap()
        found = {
            "terms": " ".join(res.params.index),
            "table": res.summary_frame()[INTERVAL],
            "cov": res.cov_params(),
            "df": res.df.clip(upper=1e9),
            "policy": str(res.policy),
            "recommended": str(advice.policy),
            "recommendation": [advice.targeted, advice.shown],
            "scores": res.scores.iloc[::150],
            "nuisances": " ".join(res.nuisance.columns),
            "nuisance": res.nuisance.iloc[:450:150],
            "checks": res.robustness().tests[["statistic", "df", "pvalue"]],
            "overlap": [overlap.ess, *overlap.ess_by_arm.values(), len(overlap.concerns)],
            "balance": res.balance().round(9),
        }
        if name in WITH_ALL_METHODS:
            found |= _methods(res)
        if name.startswith("survival"):
            found["curves"] = res.survival_curves([0.5, 1])[INTERVAL]
        if name.startswith("survival") or "I(y > 0)" in CALLS[name].get("formula", ""):
            found["ratios"] = res.ratios()
    return found


def _methods(res):
    studies, stability = res.by_study("centre"), res.stability(draws=6)
    return {
        "effects": res.effects("z > 0")[INTERVAL],
        "table_one": res.table_one().frame.round(9),
        "sensitivity": res.sensitivity(scale1=0.8, shift0=0.05).frame[INTERVAL],
        "worst_case": res.worst_case(0.05).frame[INTERVAL],
        "confounding": res.confounding(benchmark="z").benchmarks,
        "studies": studies.cov,
        "agreement": studies.tests,
        "new site": studies.prediction_interval,
        "stability": [stability.agreement, *stability.features],
    }


def _pooled():
    data, rng = table(), np.random.default_rng(0)
    tables = [data.assign(gappy=data.gappy.fillna(data.z + rng.normal(size=1000))) for _ in "abc"]
    pooled = ct.pool([call("pooling", data=each) for each in tables])
    return {"table": pooled.summary_frame(), "agreement": pooled.agreement}
