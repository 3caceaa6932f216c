"""The order of a learner's rows, its gaps, its weights and its seed, with any kind of outcome."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn import ensemble, linear_model, svm
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import causaltransfer as ct
from tests.incomplete.trials import fit_survival, trial
from tests.support import assert_same, fit, quietly

pytestmark = pytest.mark.filterwarnings("ignore:The robust interval for")
forests = pytest.importorskip("sksurv.ensemble")
Cox = pytest.importorskip("sksurv.linear_model").CoxPHSurvivalAnalysis
SurvivalTree = pytest.importorskip("sksurv.tree").SurvivalTree
scorers = pytest.importorskip("sksurv.metrics")

DATA = trial()
HALVES = DATA.site.to_numpy() % 2
GAPS = {"formula": "y ~ x + gappy", "missing": "indicator", "folds": HALVES}


def zigzag(n=1500):
    """The effect is 2, and treatment and the outcome follow the same zigzag in the dose."""
    rng = np.random.default_rng(8)
    dose = rng.uniform(0, 6, n)
    wave = 1 - 2 * (np.floor(dose) % 2)
    a = 1 * (rng.random(n) < expit(wave))
    return pd.DataFrame({"dose": dose, "a": a, "y": 2 * a + wave + rng.normal(size=n) / 2})


def in_study(data, formula="y ~ dose", **options):
    given = {"treat": "a", "population": "source", "policy": None, "folds": 2}
    return quietly(ct.transport, formula, data, **given | options)


class EarlyStopping(RegressorMixin, BaseEstimator):
    """Holds its last rows back, as early stopping in Keras does."""

    def fit(self, X, y):
        self.rows_, cut = X, len(y) * 3 // 4
        self.tree_ = DecisionTreeRegressor(max_leaf_nodes=6).fit(X[:cut], y[:cut])
        return self

    def predict(self, X):
        return self.tree_.predict(X)


STEPS = DecisionTreeClassifier(max_leaf_nodes=6, min_samples_leaf=30)


@pytest.mark.parametrize(
    "options",
    [
        {"outcome": GridSearchCV(DecisionTreeRegressor(), {"max_leaf_nodes": [2, 6]}, cv=3)},
        {"outcome": ensemble.StackingRegressor([("tree", DecisionTreeRegressor(max_depth=5))])},
        {"propensity": CalibratedClassifierCV(STEPS, cv=3)},
        {"propensity": ensemble.StackingClassifier([("tree", STEPS)], cv=3)},
    ],
)
def test_inner_folds_that_are_runs_of_rows_find_the_effect(options):
    res = in_study(zigzag(4000), **options)
    assert res.params["ate"] == pytest.approx(2, abs=0.2)


def test_tied_neighbours_are_not_those_with_the_least_outcomes():
    data = zigzag(3000).assign(dose=lambda d: np.floor(d.dose))
    res = in_study(data, outcome=KNeighborsRegressor(20, algorithm="brute"))
    assert res.nuisance.mu0.mean() == pytest.approx((1 - 2 * (data.dose % 2)).mean(), abs=0.15)


def test_an_online_learner_does_not_end_on_the_largest_values():
    data = zigzag().assign(y=lambda d: (d.dose - 3) ** 2 / 3, dose=lambda d: d.dose - 3)
    online = linear_model.SGDRegressor(shuffle=False, learning_rate="constant", eta0=0.005)
    res = in_study(data, outcome=online)
    assert np.polyfit(data.dose, res.nuisance.mu0, 1) == pytest.approx([0, 1], abs=0.15)


def test_shuffled_rows_keep_each_cluster_together():
    data = zigzag(300).assign(home=lambda d: d.dose.rank().astype(int) // 3)
    seen = in_study(data, outcome=EarlyStopping(), cluster="home").models["mu1"][0].rows_
    homes = seen.dose.map(data.set_index("dose").home)
    assert (homes != homes.shift()).sum() == homes.nunique()
    assert abs(np.corrcoef(homes, np.arange(len(homes)))[0, 1]) < 0.4


def test_no_role_depends_on_the_order_of_the_table():
    mean = ensemble.StackingRegressor([("tree", DecisionTreeRegressor(max_depth=2))], cv=2)
    chance = CalibratedClassifierCV(LogisticRegression(), cv=2)
    curves = GridSearchCV(forests.RandomSurvivalForest(2, min_samples_leaf=15), {}, cv=2)
    options = {"propensity": chance, "sampling": chance, "dropout": chance, "cluster": "site"}
    options |= {"outcome": curves, "censoring": curves, "folds": 2, "honest": False}
    one, other = (
        quietly(fit_survival, data, "Surv(lost_time, died) ~ x", policy=ct.PlugIn(), **options)
        for data in (DATA, DATA.sample(frac=1, random_state=1))
    )
    assert_same(one, other)
    np.testing.assert_array_equal(one.policy.predict(DATA), other.policy.predict(DATA))
    for benefit in (mean, ensemble.RandomForestRegressor(2, max_depth=2), "auto"):
        one, other = (
            quietly(fit, data, "y ~ x + z", benefit=benefit).benefit(DATA.head(20))
            for data in (DATA, DATA.sample(frac=1, random_state=1))
        )
        np.testing.assert_allclose(one, other, atol=1e-6)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda forest: make_pipeline(StandardScaler(), forest),
        lambda forest: GridSearchCV(forest, {}, cv=KFold(2, shuffle=True, random_state=0)),
        lambda forest: ensemble.VotingRegressor([("f", forest), ("r", linear_model.RidgeCV())]),
    ],
)
def test_a_forest_keeps_its_sorted_rows_and_so_its_released_numbers(wrap):
    learner = wrap(ensemble.RandomForestRegressor(2, random_state=0))
    res = quietly(fit, DATA, "y ~ x", outcome=learner, folds=HALVES)
    rows = DATA[(DATA.a == 1) & (HALVES == 1)].sort_values("x")
    expected = clone(learner).fit(rows[["x"]], rows.y).predict(DATA[["x"]][HALVES == 0])
    np.testing.assert_allclose(res.nuisance.mu1[HALVES == 0], expected)


class Careless(LinearRegression):
    """Says that it takes NaN, and predicts NaN for such a row."""

    def fit(self, X, y):
        return super().fit(np.nan_to_num(X), y)

    def predict(self, X):
        return np.asarray(X) @ self.coef_ + self.intercept_

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


LINE, STUMP = LinearRegression(), DecisionTreeRegressor(max_depth=1)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(
            make_column_transformer((SimpleImputer(), ["x"]), remainder="passthrough"), LINE
        ),
        ensemble.VotingRegressor([("filling", make_pipeline(SimpleImputer(), LINE)), ("l", LINE)]),
        GridSearchCV(Pipeline([("m", STUMP)]), {"m": [STUMP, LINE]}, cv=2),
        make_pipeline(SimpleImputer(missing_values=-99), LINE),
        Careless(),
    ],
)
def test_a_learner_that_only_seems_to_take_nan_gets_the_filled_values(learner):
    assert_same(quietly(fit, DATA, outcome=learner, **GAPS), quietly(fit, DATA, **GAPS))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_classifier_that_tunes_itself_takes_gaps():
    tuned = linear_model.LogisticRegressionCV(Cs=[1e6], cv=2, tol=1e-9, max_iter=999)
    res, formula = (quietly(fit, DATA, propensity=each, **GAPS) for each in (tuned, None))
    assert_same(res, formula, rtol=1e-3)


def test_a_survival_tree_learns_from_nan_also_in_a_rule():
    tree = SurvivalTree(min_samples_leaf=15, random_state=0)
    options = GAPS | {"formula": "Surv(time, died) ~ x + gappy", "policy": ct.PlugIn()}
    res = quietly(fit_survival, DATA, outcome=tree, honest=False, **options)
    X = DATA[["x", "gappy"]].assign(gap=DATA.gappy.isna()).to_numpy(float)
    y = np.rec.fromarrays([DATA.died == 1, DATA.time])
    mu0, mu1 = (
        np.array([curve(1.0) for curve in each.predict_survival_function(X)])
        for each in (clone(tree).fit(X[DATA.a == a], y[DATA.a == a]) for a in (0, 1))
    )
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(res.policy)).predict(DATA), mu1 >= mu0)


ONE = {"alpha": [0.0]}
CODED = make_column_transformer(
    (OneHotEncoder(drop="first", sparse_output=False), ["band"]), (StandardScaler(), ["x"])
)


@pytest.mark.parametrize(
    "learner",
    [
        make_pipeline(CODED, Cox()),
        make_pipeline(CODED, GridSearchCV(Cox(), ONE, cv=GroupKFold(2))),
        make_pipeline(make_column_transformer((StandardScaler(), [0, 1, 2])), Cox()),
        GridSearchCV(scorers.as_concordance_index_ipcw_scorer(Cox(), tau=0.5), {}, cv=2),
    ],
)
def test_a_wrapped_cox_model_gives_the_bare_ones_numbers(learner):
    data = DATA.assign(band=np.array(["low", "mid", "top"])[np.digitize(DATA.z, [-0.5, 0.5])])
    options = {"formula": "Surv(time, died) ~ x + band", "cluster": "site", "folds": HALVES}
    wrapped, bare = (
        quietly(fit_survival, data, outcome=each, censoring=each, **options)
        for each in (learner, Cox())
    )
    assert_same(wrapped, bare, rtol=1e-5)


@pytest.mark.parametrize("role", ["outcome", "censoring"])
@pytest.mark.parametrize("column", ["x", 0])
def test_a_covariate_that_a_survival_pipeline_drops_is_named(role, column):
    learner = make_pipeline(make_column_transformer((StandardScaler(), [column])), Cox())
    with pytest.warns(ct.CausalTransferWarning, match=f"{role} model leaves 'z' unused"):
        fit_survival(DATA, folds=2, **{role: learner})


BOOSTED = forests.GradientBoostingSurvivalAnalysis(n_estimators=2)
WEIGHED = Pipeline([("m", SurvivalTree())])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"censoring": make_pipeline(StandardScaler(), BOOSTED)}, "baseline hazard without it"),
        ({"outcome": GridSearchCV(WEIGHED, {"m": [BOOSTED]})}, "baseline hazard without it"),
        ({"outcome": GridSearchCV(WEIGHED, {"m": [Cox()]})}, "CoxPH.* takes no sample_weight"),
        ({"propensity": svm.SVC(probability=True)}, "SVC .* its probabilities without it"),
        ({"propensity": Cox()}, "models a time to an event"),
        ({"outcome": GridSearchCV(Ridge(), {})}, "gives no survival curves"),
    ],
)
def test_a_learner_that_cannot_serve_under_weights_is_refused(options, cause):
    with pytest.raises(ct.DataError, match=cause):
        fit_survival(DATA, weights="weight", **options)


def test_a_weighted_search_of_survival_pipelines_finds_the_better_one():
    blind, seeing = (SurvivalTree(min_samples_leaf=size) for size in (500, 15))
    grid = {"m": [blind, make_pipeline(StandardScaler(), seeing)]}
    search = GridSearchCV(WEIGHED, grid, cv=2)
    res = quietly(fit_survival, trial(900), outcome=search, weights="weight", folds=2)
    assert [winner["m"][-1].min_samples_leaf for winner in res.models["mu0"]] == [15, 15]


def test_class_weights_that_a_search_chooses_get_a_warning():
    search = GridSearchCV(LogisticRegression(), {"class_weight": ["balanced"]}, cv=2)
    with pytest.warns(ct.CausalTransferWarning, match="propensity model has class_weight="):
        fit(DATA, "y ~ x", propensity=search, folds=2)


def test_the_targets_weights_ask_nothing_of_a_learner_of_the_source():
    data, near = DATA.assign(weight=DATA.weight.where(DATA.g == 0)), KNeighborsRegressor()
    res = quietly(fit, data, "y ~ x", outcome=near, folds=HALVES, weights="weight")
    plain = quietly(fit, data, "y ~ x", outcome=near, folds=HALVES)
    np.testing.assert_allclose(res.nuisance.mu1, plain.nuisance.mu1)


def test_a_frozen_learner_predicts_as_it_is_and_does_not_change():
    frozen = pytest.importorskip("sklearn.frozen").FrozenEstimator
    study = DATA[DATA.g == 1]
    own = GridSearchCV(make_pipeline(StandardScaler(), Ridge()), {}, cv=GroupKFold(2))
    own.fit(study[["x"]], study.y, groups=study.site)
    stored = pickle.dumps(own)
    for learner in (frozen(own), GridSearchCV(Pipeline([("m", LINE)]), {"m": [frozen(own)]})):
        for weights in (None, "weight"):
            res = quietly(fit, DATA, "y ~ x", outcome=learner, folds=2, weights=weights)
            np.testing.assert_allclose(res.nuisance.mu1, own.predict(DATA[["x"]]))
    assert pickle.dumps(own) == stored


@pytest.mark.parametrize("seed", [2**32 - 1, 10**30])
def test_any_seed_serves_every_learner(seed):
    data, forest = zigzag(600), ensemble.RandomForestRegressor(5)
    res = in_study(data, outcome=forest, propensity="auto", benefit="auto", seed=seed)
    assert res.params["ate"] == pytest.approx(2, abs=0.3)
    assert quietly(res.benefit).estimate.mean() == pytest.approx(2, abs=0.3)
    assert_same(res, in_study(data, outcome=forest, propensity="auto", seed=seed))


def test_the_model_of_an_arm_that_lost_nobody_is_shown_without_a_warning():
    data = DATA.assign(lost=DATA.lost.where(DATA.a == 0, DATA.y))
    assert fit(data, "lost ~ x", dropout="x").models["seen1"].predict() == pytest.approx(1)
