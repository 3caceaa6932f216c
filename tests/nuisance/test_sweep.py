"""Learners in every role, under every design: each is near the truth, or is refused for its cause.

Wherever double robustness allows, the other models are wrong, so the estimate rests on the learner.
The test draws a few of the combinations, and CAUSALTRANSFER_TEST_EFFORT=100 draws them all.
"""

import itertools
import os
import zlib

import numpy as np
import pandas as pd
import pytest
from lightgbm import LGBMClassifier, LGBMRegressor
from scipy.special import expit
from sklearn import ensemble, linear_model
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import causaltransfer as ct
from tests.support import quietly

forests = pytest.importorskip("sksurv.ensemble")
cox = pytest.importorskip("sksurv.linear_model")
meta = pytest.importorskip("sksurv.meta")
metrics = pytest.importorskip("sksurv.metrics")
trees = pytest.importorskip("sksurv.tree")

DRAWN = 18 * int(os.environ.get("CAUSALTRANSFER_TEST_EFFORT", 1))
N_SOURCE, N_TARGET, HORIZON = 1600, 800, 20
ROLES = ("outcome", "propensity", "sampling", "dropout", "censoring", "adjust", "plugin", "benefit")
FEATURES = ("weights", "clusters", "gaps", "survival")
SHAPES = (
    *("linear", "forest", "boosting", "neighbours"),
    *("named columns", "imputer", "one imputer", "stack", "wrapper"),
    *("search", "search by group", "search of models", "search in a pipeline"),
)
SMALL = {"min_samples_leaf": 30}
LIGHT = {"n_estimators": 20, "learning_rate": 0.2, "num_leaves": 4, "verbose": -1, "n_jobs": 1}


def members(kind):
    """A linear model, a tree, a forest and a booster, for one kind of response."""
    if kind == "curves":
        return (
            cox.CoxPHSurvivalAnalysis(alpha=0.01),
            trees.SurvivalTree(max_depth=3, **SMALL),
            forests.RandomSurvivalForest(4, max_features=None, **SMALL),
            forests.ComponentwiseGradientBoostingSurvivalAnalysis(n_estimators=8, learning_rate=1),
        )
    if kind == "chance":
        return (
            linear_model.LogisticRegression(),
            DecisionTreeClassifier(max_depth=2, min_samples_leaf=60),
            ensemble.RandomForestClassifier(6, max_features=None, min_samples_leaf=60),
            LGBMClassifier(**LIGHT, min_child_samples=60),
        )
    return (
        linear_model.Ridge(),
        DecisionTreeRegressor(max_depth=3, **SMALL),
        ensemble.RandomForestRegressor(6, **SMALL),
        LGBMRegressor(**LIGHT),
    )


def build(shape, kind):
    line, tree, forest, booster = members(kind)
    both, depths = [("line", line), ("tree", tree)], {"max_depth": [2, 3]}
    scoring = {"scoring": "neg_log_loss"} if kind == "chance" else {}
    encoder = OneHotEncoder(drop="first", sparse_output=False), ["site"]
    if shape in SHAPES[:3]:
        return {"linear": line, "forest": forest, "boosting": booster}[shape]
    if shape == "neighbours":
        near = {"mean": KNeighborsRegressor(25), "chance": KNeighborsClassifier(60)}
        return near.get(kind, cox.CoxnetSurvivalAnalysis(alphas=[0.01], fit_baseline_model=True))
    if shape == "named columns":
        return make_pipeline(make_column_transformer(encoder, remainder="passthrough"), forest)
    if shape == "imputer":
        return make_pipeline(SimpleImputer(), StandardScaler(), tree)
    if shape == "one imputer":
        columns = make_column_transformer(
            encoder, (SimpleImputer(), ["x"]), remainder="passthrough"
        )
        return make_pipeline(columns, line)
    if shape == "stack":
        if kind == "curves":
            return meta.Stacking(line, both, probabilities=False)
        stack = ensemble.StackingClassifier if kind == "chance" else ensemble.StackingRegressor
        return stack(both, cv=3)
    if shape == "wrapper":
        if kind == "curves":
            scored = metrics.as_concordance_index_ipcw_scorer(tree, tau=HORIZON / 2)
            return GridSearchCV(scored, {"estimator__max_depth": [2, 3]}, cv=2)
        if kind == "chance":
            return CalibratedClassifierCV(line, cv=2)
        return TransformedTargetRegressor(tree, transformer=StandardScaler())
    if shape == "search of models":
        return GridSearchCV(Pipeline([("m", tree)]), {"m": [tree, line]}, cv=2, **scoring)
    search = GridSearchCV(tree, depths, cv=GroupKFold(2) if "group" in shape else 2, **scoring)
    return make_pipeline(StandardScaler(), search) if "pipeline" in shape else search


def kind_of(role, features):
    if role in ("propensity", "sampling", "dropout"):
        return "chance"
    return "curves" if "survival" in features and role != "benefit" else "mean"


def refusal(shape, kind, features):
    """The cause that the error must name, or None where there must be an estimate."""
    if "weights" in features:
        with_cox = ("linear", "one imputer", "stack", "search of models")
        if shape == "neighbours" or (kind == "curves" and shape in with_cox):
            return "takes no sample_weight"
        if (kind, shape) == ("curves", "boosting"):
            return "fits its baseline hazard without it"
    return "needs groups" if "group" in shape and "clusters" not in features else None


def people(rng, n, role, survival, tilt=0.0):
    """Rows of a population, with each one's true means and chances."""
    x = rng.uniform(-1.5, 1.5, 6 * n)
    x = x[rng.random(6 * n) < np.exp(tilt * (x - 1.5))][:n]
    z, site = rng.normal(size=n) / 3, rng.choice(["hill", "port"], n)
    v = rng.choice([-0.5, 0.5], n) * (role == "adjust")
    table = pd.DataFrame({"x": x, "z": z, "site": site, "v": v})
    slopes = (-1, 1) if role == "plugin" else (0.6, 1.5)  # a small tree must see which arm wins
    index = [slope * x + 0.3 * z + 0.2 * (site == "port") + v for slope in slopes]
    for arm, each in enumerate(index):
        table[f"mu{arm}"] = np.exp(-0.7 * np.exp(-each)) if survival else each
    table["propensity"], table["seen0"] = expit(0.6 * x + v), expit(0.9 + 0.8 * x)
    rate = 0.5 * np.exp(0.7 * x)
    table["uncensored0"] = np.exp(-rate * (HORIZON - 1) / HORIZON)
    a, noise = 1 * (rng.random(n) < table.propensity), rng.normal(size=n)
    event = np.ceil(HORIZON * rng.exponential(np.exp(np.choose(a, index)) / 0.7))
    end = np.minimum(np.ceil(HORIZON * rng.exponential(1 / rate)), HORIZON + 1)
    seen = (rng.random(n) < table.seen0) | (role != "dropout")
    # What the survey oversamples is what the role's model predicts, so it must use the weights.
    lucky = event > HORIZON if survival else noise > 0
    favoured = {"propensity": a == 1, "dropout": seen, "censoring": end >= HORIZON}
    favoured |= {"sampling": (x > 0) == (tilt > 0)}
    table["w"] = np.where(favoured.get(role, lucky), 1.0, 3.0)
    y, time = np.choose(a, index) + noise / 2, np.minimum(event, end)
    recorded = {"y": y, "time": time, "died": event <= end}
    return table.assign(
        a=a, **{name: np.where(seen, each, np.nan) for name, each in recorded.items()}
    )


def samples(rng, role, features):
    """The study and the target as they are recorded, and the whole of the target's population."""
    survival, found = "survival" in features, []
    for n, tilt in ((N_SOURCE, 0.0), (N_TARGET, 0.6), (40_000, 0.6)):
        found.append(people(rng, 4 * n if n < 40_000 else n, role, survival, tilt))
    for k, n in enumerate((N_SOURCE, N_TARGET)):
        table = found[k] if "weights" in features else found[k].assign(w=1.0)
        table = table[rng.random(len(table)) < 1 / table.w].head(n).reset_index(drop=True)
        table["sampling"] = expit(np.log(N_SOURCE / N_TARGET * np.sinh(0.9) / 0.9) - 0.6 * table.x)
        table["home"] = k * N_SOURCE + table.x.rank().astype(int) // 4
        found[k] = table.assign(z=table.z.mask(rng.random(n) < 0.15 * ("gaps" in features)))
    return found


def arguments(role, features, learner):
    wrong = {"outcome": "1"}
    given = {
        "outcome": {"outcome": learner, "propensity": "1", "sampling": "1"},
        "adjust": {"outcome": learner, "adjust": "v", "propensity": "1", "sampling": "1"},
        "plugin": {"outcome": learner, "policy": ct.PlugIn(), "honest": False},
        "benefit": {"benefit": learner},
    }.get(role, wrong | {role: learner})
    chosen = {
        "weights": {"weights": "w"},
        "clusters": {"cluster": "home"},
        "gaps": {"missing": "indicator"},
        "survival": {"horizon": HORIZON},
    }
    for name in features:
        given |= chosen[name]
    return {"treat": "a", "folds": 2, "policy": None} | given


def combinations():
    subsets = [c for size in range(5) for c in itertools.combinations(FEATURES, size)]
    every = [
        pytest.param(shape, role, features, id="-".join([shape, role, *features]))
        for shape, role, features in itertools.product(SHAPES, ROLES, subsets)
        if role != "censoring" or "survival" in features
    ]
    return [every[k] for k in np.random.default_rng(0).permutation(len(every))[:DRAWN]]


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
@pytest.mark.parametrize(("shape", "role", "features"), combinations())
def test_a_learner_is_near_the_truth_or_is_refused_for_its_cause(shape, role, features):
    rng = np.random.default_rng(zlib.crc32(repr((shape, role, features)).encode()))
    study, target, population = samples(rng, role, features)
    kind, left = kind_of(role, features), "Surv(time, died)" if "survival" in features else "y"
    options = arguments(role, features, build(shape, kind))
    options["target"] = target[["x", "z", "site", "w", "home"]]
    if (cause := refusal(shape, kind, features)) is not None:
        with pytest.raises(ct.DataError, match=cause):
            ct.transport(f"{left} ~ x + z + site", study, **options)
        return
    res = quietly(ct.transport, f"{left} ~ x + z + site", study, **options)
    scale, effect = (population.mu1 - population.mu0).std(), target.mu1 - target.mu0
    for term, truth in (("treat_none", population.mu0), ("treat_all", population.mu1)):
        assert abs(res.params[term] - truth.mean()) < 4 * res.bse[term] + 0.15 * scale

    if role == "plugin":
        regret = effect.clip(lower=0) - effect * res.policy.predict(target)
        assert regret.mean() < 0.15 * scale
    elif role == "benefit":
        # Small trees on the scores are noisy in any one row.
        fitted = quietly(res.benefit).estimate.to_numpy()
        assert abs(np.average(fitted - effect, weights=target.w)) < 4 * res.bse["ate"]
        assert np.cov(fitted, effect)[0, 1] > 0
    else:
        name = {"dropout": "seen0", "censoring": "uncensored0", "outcome": "mu0", "adjust": "mu0"}
        name = name.get(role, role)
        fitted, truth = res.nuisance[name].to_numpy()[:N_SOURCE], study[name]
        assert abs(np.average(fitted - truth, weights=study.w)) < 0.1
        assert np.corrcoef(fitted, truth)[0, 1] > 0.3
