"""Each learner gives the numbers of a cross-fit that is written out here, or a clear refusal."""

import contextlib
import functools
import pickle
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn import ensemble, linear_model
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier
from sklearn.calibration import CalibratedClassifierCV
from sklearn.cluster import KMeans
from sklearn.compose import (
    TransformedTargetRegressor,
    make_column_selector,
    make_column_transformer,
)
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import all_estimators
from sklearn.utils.validation import has_fit_parameter
from xgboost import XGBClassifier, XGBRegressor

import causaltransfer as ct
from causaltransfer._models.learners.estimator import learner_model
from tests.nuisance.inside import nuisances
from tests.support import assert_same, few_rows, quietly

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
COLUMNS = ["x", "k", "site"]


def draw(n=120):
    """One sample, sorted as the package sorts it, so that a learner meets the same order here."""
    rng = np.random.default_rng(3)
    site = pd.Series(rng.choice(["east", "north", "west"], n), dtype=object)
    table = pd.DataFrame({"x": rng.uniform(0, 2, n), "k": rng.integers(1, 5, n), "site": site})
    table = table.sort_values(["k", "site", "x"], ignore_index=True)
    a = (rng.random(n) < 0.35 + 0.3 * (table.site == "west")) * 1
    y = 5 + table.x + 2 * (table.site == "west") + a + rng.normal(size=n)
    others = {"w": rng.uniform(0.2, 3, n), "ward": rng.integers(0, 20, n)}
    return table.assign(a=a, y=y, hit=(y + rng.normal(size=n) > 7) * 1, **others)


DATA = draw()
TERMS = pd.get_dummies(DATA[COLUMNS], drop_first=True).astype(float)
FOLDS = DATA.ward.to_numpy() % 2
HALVES = KFold(2, shuffle=True, random_state=0)
"""Inner folds that shuffle the rows themselves, so that the package leaves them sorted."""


def run(learner, response=None, data=DATA, side="x + k + site", **options):
    response = response or ("hit" if is_classifier(learner) else "y")
    given = {"population": "source", "propensity": 0.5, "policy": None, "folds": FOLDS}
    return ct.transport(f"{response} ~ {side}", data, treat="a", outcome=learner, **given | options)


def by_hand(learner, X, **columns):
    """mu1. Each further argument of `fit` is given as the name of a column."""
    y, means = DATA.hit if is_classifier(learner) else DATA.y, np.zeros(len(DATA))
    for fold in (0, 1):
        train, test = (fold != FOLDS) & (DATA.a == 1), fold == FOLDS
        given = {key: DATA[name][train].to_numpy() for key, name in columns.items()}
        given = {key: v / v.mean() if "weight" in key else v for key, v in given.items()}
        model = clone(learner).fit(X[train], y[train].to_numpy(), **given)
        predict = model.predict_proba if is_classifier(learner) else model.predict
        means[test] = predict(X[test]).reshape(test.sum(), -1)[:, -1]
    return means


def agrees(learner, expected, **options):
    np.testing.assert_allclose(quietly(run, learner, **options).nuisance.mu1, expected, atol=1e-6)


def encoding(*names, remainder="passthrough"):
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    return make_column_transformer((encoder, list(names or ["site"])), remainder=remainder)


def every_learner():
    """All that scikit-learn lists, made small, with the two popular boosters."""
    small = {"n_estimators": 3, "random_state": 0, "cv": 2, "max_subpopulation": 50, "Cs": 2}
    small |= {"thresholds": 2, "n_jobs": 1, "max_trials": 5}
    for role, inner in (("regressor", Ridge()), ("classifier", LogisticRegression())):
        boosters = [LGBMRegressor, XGBRegressor, LGBMClassifier, XGBClassifier]
        boosters = [kind for kind in boosters if role in kind.__name__.lower()]
        for kind in [*dict(all_estimators(role)).values(), *boosters]:
            if kind.__name__.startswith(("Stacking", "Voting")):
                learner = kind([("one", inner), ("other", clone(inner).set_params(tol=1e-3))])
            else:
                try:
                    learner = kind()
                except TypeError:
                    learner = kind(inner)
            given = learner.get_params(deep=False)
            settings = {key: value for key, value in small.items() if key in given}
            if kind.__name__ == "SelfTrainingClassifier" and "estimator" in given:
                settings["estimator"] = inner
            if kind.__name__.startswith(("Hist", "MLP")):
                settings["max_iter"] = 5
            if kind.__name__.startswith("LGBM"):
                settings |= {"verbose": -1, "min_child_samples": 3}
            yield pytest.param(learner.set_params(**settings), id=kind.__name__)


with warnings.catch_warnings(action="ignore", category=FutureWarning):  # some are deprecated
    LEARNERS = list(every_learner())


@pytest.fixture(scope="module")
def records():
    """The outcome's record for each response, without and with weights."""
    return {
        (response, weights): nuisances(run, None, response, weights=weights)["outcome"]
        for response in ("y", "hit")
        for weights in (None, "w")
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("learner", LEARNERS)
def test_every_learner_bare_and_wrapped(learner, records):
    """One fold of one arm stands for the cross-fit, which the tests below run whole."""
    train, test = np.flatnonzero(FOLDS & DATA.a), np.flatnonzero(1 - FOLDS)
    response, method = ("hit", "predict_proba") if is_classifier(learner) else ("y", "predict")
    y, w = DATA[response].to_numpy()[train], DATA.w.to_numpy()[train]
    pipeline = Pipeline([("code", encoding()), ("model", learner)])
    search = GridSearchCV(pipeline, {}, cv=ShuffleSplit(1, random_state=0))
    takes_weights = has_fit_parameter(learner, "sample_weight")
    weighted = {"model__sample_weight": w / w.mean()} if takes_weights else {}
    for model, X, extra in [(learner, TERMS, {}), (search, DATA[COLUMNS], weighted)]:
        record = records[response, "w" if extra else None]
        try:
            theirs = clone(model).fit(X.iloc[train], y, **extra)
            expected = getattr(theirs, method)(X.iloc[test]).reshape(len(test), -1)[:, -1]
        except Exception:
            expected = None
        design, binary = record.model.design, response == "hit"
        ours = learner_model(model, "outcome", design, record.sample, None, binary, 0)
        with pytest.raises(ct.DataError) if expected is None else contextlib.nullcontext():
            found = ours.fit(train, 1, y * 1.0, w).predict(ours.inputs(test, 1))
        if expected is not None:
            np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    "learner",
    [
        ensemble.StackingClassifier([("line", LogisticRegression())], cv=HALVES),
        ensemble.RandomForestRegressor(3, random_state=0),
        LGBMRegressor(n_estimators=3, min_child_samples=3, verbose=-1, n_jobs=1),
        XGBClassifier(n_estimators=3, min_child_weight=0),
    ],
)
def test_the_whole_cross_fit(learner):
    agrees(learner, by_hand(learner, TERMS))


class Spy(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.seen_ = X
        return self

    def predict(self, X):
        return np.zeros(len(X))


def test_a_pipeline_sees_the_users_dtypes_also_in_a_rule():
    data = DATA.assign(
        flag=DATA.x > 1,
        small=DATA.k.astype("Int8"),
        single=DATA.x.astype("float32"),
        code=DATA.k.astype(str).astype(object),
        text=DATA.site.astype("string"),
        grade=pd.Categorical(DATA.site, ["west", "unused", "east", "north"], ordered=True),
    )
    names = ["site", "k", "flag", "small", "single", "code", "text", "grade"]
    keep = make_column_transformer(("passthrough", names), verbose_feature_names_out=False)
    spy = make_pipeline(keep.set_output(transform="pandas"), Spy())
    res = quietly(run, spy, data=data, side=" + ".join(names), policy=ct.PlugIn(), honest=False)
    seen = res.models["mu1"][0][-1].seen_
    pd.testing.assert_frame_equal(seen, data.loc[seen.index, names])
    assert pickle.loads(pickle.dumps(res.policy)).predict(data.assign(k=0.5)).all()


@pytest.mark.filterwarnings("ignore:For backward compatibility")
@few_rows
def test_a_selector_by_dtype_finds_the_text_column():
    steps = [(OneHotEncoder(drop="first"), make_column_selector(dtype_include=object))]
    steps += [("passthrough", make_column_selector(dtype_include="number"))]
    learner = make_pipeline(make_column_transformer(*steps), LinearRegression())
    rule = {"policy": ct.PlugIn(), "honest": False, "cost": 1.0}
    res, formula = run(learner, **rule), run(None, "y", **rule)
    assert_same(res, formula)
    assert 0 < res.policy.predict(DATA).mean() < 1


def test_a_bare_learner_gets_the_terms_by_name_and_old_code_an_array():
    assert list(run(Spy()).models["mu0"][0].seen_) == ["x", "k", "site_north", "site_west"]
    rising = ensemble.HistGradientBoostingRegressor(max_iter=3, monotonic_cst={"x": 1})
    agrees(rising, by_hand(rising, TERMS))
    sliced = make_pipeline(FunctionTransformer(lambda X: X[:, :4] ** 2), Ridge())
    agrees(sliced, by_hand(Ridge(), TERMS**2))
    coded = FunctionTransformer(lambda X: X.assign(site=X["site"] == "west"))
    agrees(make_pipeline(coded, Ridge()), by_hand(Ridge(), TERMS.drop(columns="site_north")))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: GridSearchCV(model, {"ridge__alpha": [1, 2]}, cv=2),
        lambda model: TransformedTargetRegressor(model, transformer=StandardScaler()),
        lambda model: ensemble.VotingRegressor([("one", model), ("other", model)]),
    ],
)
def test_a_covariate_that_a_pipeline_drops_is_named(wrap):
    numbers = make_column_transformer((StandardScaler(), ["x", "k"]))
    with pytest.warns(ct.CausalTransferWarning, match="outcome model leaves 'site' unused"):
        run(wrap(make_pipeline(numbers, Ridge())))
    with pytest.warns(ct.CausalTransferWarning, match="leaves 'k', 'site_north', 'site_west' un"):
        run(wrap(make_pipeline(FunctionTransformer(lambda X: X[["x"]]), Ridge())))


def test_what_the_data_drop_or_another_member_reads_is_not_unused():
    one, other = (make_pipeline(encoding(n, remainder="drop"), Ridge()) for n in ("k", "site"))
    with warnings.catch_warnings(action="error", category=ct.CausalTransferWarning):
        run(make_pipeline(encoding(), SelectKBest(f_regression, k=1), Ridge()))
        run(make_pipeline(encoding(), Lasso(100)))
        run(ensemble.VotingRegressor([("one", one), ("other", other)]), side="k + site")


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", [ensemble.VotingRegressor, ensemble.StackingRegressor])
def test_weights_reach_every_member_of_an_ensemble(kind, routing):
    members = [("line", Ridge(3)), ("tree", DecisionTreeRegressor(max_depth=1, random_state=0))]
    name = kind.__name__
    kind = functools.partial(kind, cv=HALVES) if name.startswith("Stacking") else kind
    expected = by_hand(kind(members), TERMS, sample_weight="w")
    assert not np.allclose(expected, by_hand(kind(members), TERMS), atol=1e-3)
    piped = kind([(key, make_pipeline(encoding(), member)) for key, member in members])
    with sklearn.config_context(enable_metadata_routing=routing):
        agrees(kind(members), expected, weights="w")
        if sklearn.__version__.startswith(("1.4", "1.5")):  # these ensembles do not route yet
            with pytest.raises(ct.DataError, match=name):
                run(piped, weights="w")
        else:
            agrees(piped, expected, weights="w")


def test_weights_reach_a_wrappers_default_regressor():
    agrees(
        TransformedTargetRegressor(),
        by_hand(LinearRegression(), TERMS, sample_weight="w"),
        weights="w",
    )


def test_the_users_own_routing_is_kept():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        learner = make_pipeline(scaler, Ridge(30).set_fit_request(sample_weight=True))
        agrees(learner, by_hand(learner, TERMS, sample_weight="w"), weights="w")


def test_weights_reach_the_pipeline_inside_a_calibration():
    inner = CalibratedClassifierCV(LogisticRegression(tol=1e-10), cv=HALVES)
    piped = clone(inner).set_params(estimator=make_pipeline(FunctionTransformer(), inner.estimator))
    agrees(piped, by_hand(inner, TERMS, sample_weight="w"), weights="w")


@pytest.mark.filterwarnings("ignore:The source has only 20 clusters")
def test_a_splitter_by_group_gets_the_clusters():
    grid = {"ridge__alpha": np.geomspace(0.3, 30, 3)}
    search = GridSearchCV(make_pipeline(encoding(), Ridge()), grid, cv=GroupKFold(2))
    agrees(search, by_hand(search, DATA[COLUMNS], groups="ward"), cluster="ward")
    lasso = linear_model.LassoCV(alphas=[0.001, 0.03, 0.3], cv=GroupKFold(2))
    with sklearn.config_context(enable_metadata_routing=True):
        expected = by_hand(lasso, TERMS, groups="ward")
    agrees(lasso, expected, cluster="ward")
    nested = make_pipeline(
        encoding(), ensemble.StackingRegressor([("line", Ridge())], cv=GroupKFold(2))
    )
    splits = run(nested, cluster="ward", weights="w").models["mu1"][0][-1].cv
    wards = DATA.ward[(FOLDS != 0) & (DATA.a == 1)].to_numpy()
    assert [set(wards[train]) & set(wards[test]) for train, test in splits] == [set(), set()]
    with pytest.raises(ct.DataError, match=r"GroupKFold, which needs groups.*cluster="):
        run(search)


def test_the_configuration_follows_a_learner_to_workers_and_into_its_rule():
    by_name = FunctionTransformer(lambda X: X[["x", "k"]] ** 2)
    learner = make_pipeline(StandardScaler(), by_name, Ridge())
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        res = run(learner, side="x + k", n_jobs=2, policy=ct.PlugIn(), honest=False)
        inside = res.policy.predict(DATA)
        np.testing.assert_allclose(res.nuisance.mu1, by_hand(learner, DATA[["x", "k"]]))
    np.testing.assert_array_equal(res.policy.predict(DATA), inside)


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        (ensemble.VotingClassifier([("one", LogisticRegression())]), {}, "no probabilities"),
        (KMeans(2), {}, "neither a regressor nor a classifier"),
        (GaussianMixture(2), {"response": "hit"}, "neither a regressor nor a classifier"),
        (StandardScaler(), {}, "neither a regressor nor a classifier"),
        (LGBMRegressor(num_leaves=1, n_jobs=1), {}, "LGBMRegressor cannot be fitted.*num_leaves"),
        (make_pipeline(encoding("sight"), Ridge()), {}, "Ridge cannot be fitted.*column"),
        (
            ensemble.VotingRegressor([("line", Ridge()), ("near", KNeighborsRegressor())]),
            {"weights": "w"},
            "KNeighborsRegressor takes no sample_weight",
        ),
        (
            CalibratedClassifierCV(KNeighborsClassifier(), cv=2),
            {"weights": "w"},
            "KNeighborsClassifier takes no sample_weight",
        ),
    ],
)
def test_refusals(learner, options, message):
    with pytest.raises(ct.DataError, match=message):
        run(learner, **options)


@few_rows
def test_tilted_probabilities_get_a_warning_unless_calibrated():
    tilted = LogisticRegression(class_weight="balanced")
    with pytest.warns(ct.CausalTransferWarning, match="propensity model has class_weight="):
        run(None, "y", propensity=make_pipeline(StandardScaler(), tilted))
    with warnings.catch_warnings(action="error", category=ct.CausalTransferWarning):
        run(None, "y", propensity=CalibratedClassifierCV(tilted, cv=2), cov_type="robust")
