"""A user's estimator as a nuisance model, before and after it is fitted."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._data.arms import treatment_column
from ..._data.formula.matrices import Design
from ..._data.observations import Observations
from ..._exceptions import CausalTransferError, DataError, import_extra, listing
from ..._notes import Note
from ..._types import Bools, Floats, Index, Ints
from ..base import Fitted, MatrixModel
from .features import (
    Form,
    Offer,
    as_given,
    example,
    is_unused,
    may_drop_columns,
    plain_name,
    takes_nan,
    with_gaps,
)
from .protocol import estimator_name, estimator_type, picks_columns, reweights_classes, set_seeds
from .routing import GROUPS, WEIGHTS, Route, find_routes

_MOST_PROBED = 20_000


@dataclass(frozen=True)
class FittedLearner:
    estimator: Any
    name: str
    classes: int
    """How many a classifier's response can take, and 0 for a regressor."""
    present: Ints | None = None
    """The classes that it was fitted on, if not all. It knows them as 0, 1, ..."""
    form: Form = "array"
    settings: dict[str, Any] = field(default_factory=dict)
    """scikit-learn's configuration at the call, which other threads and processes lack."""

    def predict(self, inputs: Offer | Floats) -> Floats:
        from sklearn import config_context

        advice = "Use fewer folds or another learner."
        with refusing(f"{self.name} cannot predict", advice), config_context(**self.settings):
            return self.apply(inputs.as_form(self.form) if isinstance(inputs, Offer) else inputs)

    def apply(self, rows: Any) -> Floats:
        """Predict for rows that are in its own form."""
        if not self.classes:
            return np.asarray(self.estimator.predict(rows), dtype=np.float64).reshape(len(rows))
        present = np.arange(self.classes) if self.present is None else self.present
        order = np.asarray(getattr(self.estimator, "classes_", range(len(present))), dtype=np.int64)
        chances = np.zeros((len(rows), self.classes))
        chances[:, present[order]] = np.reshape(self.estimator.predict_proba(rows), (len(rows), -1))
        return chances[:, 1] if self.classes == 2 else chances


def recode(y: Floats, classes: int) -> tuple[Ints, Ints | None]:
    """Classes as 0, 1, ... without gaps, as XGBoost insists, and which they are if not all."""
    present, codes = np.unique(y.astype(np.int64), return_inverse=True)
    return codes, None if len(present) == classes else present


def is_learners_own(error: Exception) -> bool:
    """Libraries raise classes of their own, so all is theirs but what must pass unchanged."""
    return not isinstance(error, CausalTransferError | MemoryError | Warning)


def gist(error: BaseException) -> str:
    """An error in a sentence. A search that fails puts the cause at the end of a long report."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    if any(line.startswith("Traceback") for line in lines):
        lines = [line for line in lines if "Error: " in line][-1:] or lines[-1:]
    return (" ".join(lines)[:400] or type(error).__name__).rstrip(".") + "."


@contextlib.contextmanager
def refusing(what: str, advice: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not is_learners_own(error):
            raise
        raise DataError(f"{what}: {gist(error)} {advice}") from error


@dataclass(frozen=True)
class LearnerModel(MatrixModel):
    role: str
    sample: Observations
    classes: int
    """How many a classifier's response can take, and 0 for a regressor."""
    routes: Sequence[Route]
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return estimator_name(self.routes[0].estimator)

    @cached_property
    def names(self) -> list[str]:
        return [plain_name(self.design.names[j]) for j in self.columns]

    @cached_property
    def examples(self) -> dict[str, pd.Series]:
        """A cell of each column that it may read. With two arms the treatment is 0.0 or 1.0."""
        frame, table, arms = self.sample.frame, self.sample.table, self.sample.arms
        used = [name for name in self.design.encoder.terms.columns if name != arms.column]
        examples = {name: example((frame if name in frame else table)[name]) for name in used}
        if self.design.pooled:
            examples[arms.column] = example(frame[arms.column]) if arms.many else pd.Series([0.0])
        return examples

    @cached_property
    def _covariates(self) -> pd.DataFrame:
        treat = self.sample.arms.column
        return as_given(self.sample.table, {k: v for k, v in self.examples.items() if k != treat})

    @cached_property
    def gaps(self) -> dict[str, Bools]:
        """The filled cells of each column that it is to see as NaN."""
        filling = self.sample.recorded.filling.of(self.design.encoder.terms.columns)
        wanted = filling.marked and takes_nan(self.routes[0].estimator)
        return filling.gaps(self.sample.table) if wanted else {}

    def inputs(self, rows: Index, arm: Ints | int) -> Offer:
        def table() -> pd.DataFrame:
            chosen, arms = self._covariates.iloc[rows].copy(), self.sample.arms
            if self.design.pooled:
                given = np.broadcast_to(arm, len(chosen))
                chosen[arms.column] = treatment_column(given, arms.policy_labels)
                chosen[[arms.column]] = as_given(chosen, {arms.column: self.examples[arms.column]})
            return chosen

        gaps = {name: where[rows] for name, where in self.gaps.items()}
        return with_gaps(Offer(self.names, lambda: self.matrix(rows, arm), table), gaps)

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        from sklearn.dummy import DummyClassifier, DummyRegressor

        offer = self.inputs(rows, arm)
        response, present = recode(y, self.classes) if self.classes else (y, None)
        if np.ptp(y) == 0:  # most classifiers refuse a single class
            constant = DummyClassifier() if self.classes else DummyRegressor()
            constant.fit(offer.matrix(), response)
            return FittedLearner(constant, self.name, self.classes, present)
        extras = {WEIGHTS: weights / weights.mean(), GROUPS: self.sample.design.unit[rows]}
        # Nothing declares whether code wants names, an array or raw labels, so each is tried.
        picks = picks_columns(self.routes[0].estimator)
        forms: tuple[Form, ...] = ("columns",) if picks else ("terms", "array", "columns")
        failures = []
        for form, route in itertools.product(forms, self.routes):
            try:
                return self._attempt(route, form, offer.as_form(form), response, present, extras)
            except Exception as error:
                if not is_learners_own(error):
                    raise
                failures.append(error)
        first, *others = dict.fromkeys(map(gist, failures))
        causes = " Given its rows in another way: ".join([first, *others[-1:]])
        raise DataError(
            f"{self.name} cannot be fitted on {len(y):,} rows: {causes} Change its settings, or "
            "use fewer folds."
        ) from failures[0]

    def _attempt(
        self, route: Route, form: Form, X: Any, y: Any, present: Ints | None, extras: dict[str, Any]
    ) -> FittedLearner:
        from sklearn import config_context

        settings = self.settings | {"enable_metadata_routing": route.routed}
        with config_context(**settings):
            few = X[:2].copy()
            estimator = route.fit(X, y, extras)
            # A wrapper may know only now what it holds, and whether that gives probabilities.
            is_classifier = estimator_type(estimator) == "classifier"
            if self.classes and not hasattr(estimator, "predict_proba"):
                raise _no_probabilities(self.role, self.name)
            if is_classifier and not self.classes:
                raise DataError(
                    f"{self.role}={self.name} turned out to be a classifier once it was fitted. "
                    "Derive its class from scikit-learn's ClassifierMixin, or start a search "
                    "from a classifier."
                )
            fitted = FittedLearner(estimator, self.name, self.classes, present, form, settings)
            if form == "terms":  # code that was written for arrays may fail only here
                fitted.apply(few)
        return fitted

    def cautions(self, fitted: Sequence[Fitted]) -> list[Note]:
        estimator, cautions = self.routes[0].estimator, []
        if may_drop_columns(estimator) and (unused := self._unused(fitted)):
            cautions.append(
                Note(
                    "unused_columns",
                    f"The pipeline of the {self.role} model leaves {listing(unused, 12)} unused, "
                    "so that model does not adjust for it. Select it by its name or its dtype, "
                    "pass remainder='passthrough', or take it out of the formula.",
                )
            )
        if self.classes and (parameter := reweights_classes(estimator)):
            cautions.append(
                Note(
                    "class_weights",
                    f"The {self.role} model has {parameter}=, which tilts its probabilities away "
                    "from the true chances and so biases the estimates. Remove it, or wrap the "
                    "classifier in CalibratedClassifierCV.",
                )
            )
        return cautions

    def _unused(self, fitted: Sequence[Fitted]) -> list[str]:
        from sklearn import config_context

        learners = [f for f in fitted if isinstance(f, FittedLearner) and f.form != "array"]
        learners = [each for each in learners if each.form == learners[0].form]
        if not learners:
            return []
        rows = np.flatnonzero(self.sample.source)
        rows = rows[:: len(rows) // _MOST_PROBED + 1]
        table = self.inputs(rows, self.sample.arm[rows]).as_form(learners[0].form)
        with config_context(**learners[0].settings):
            return [n for n in table if all(is_unused(f.estimator, table, n) for f in learners)]


def learner_model(
    estimator: Any,
    role: str,
    design: Design,
    sample: Observations,
    classes: int | None,
    binary: bool,
    seed: int,
) -> LearnerModel:
    """Check that an estimator can play its role, then clone and seed it.

    `classes` is the number of classes of a score, and None for a mean, which may be `binary`.
    """
    sklearn = import_extra("sklearn", "ml", "A learner")
    with refusing(f"{role} must be a scikit-learn estimator that can be cloned", "Check it."):
        estimator = sklearn.clone(estimator)
    name, kind = estimator_name(estimator), estimator_type(estimator)
    if kind not in ("classifier", "regressor"):
        raise DataError(f"{role}={name} is neither a regressor nor a classifier. Use one that is.")
    if kind == "regressor" and classes is not None:
        raise _no_probabilities(role, name)
    if kind == "classifier" and classes is None and not binary:
        raise DataError(f"{name} is a classifier, but the outcome is not 0/1. Use a regressor.")
    set_seeds(estimator, seed)
    weighted, clustered = bool(sample.design.weighted), sample.design.cluster is not None
    routes = find_routes(estimator, role, weighted=weighted, clustered=clustered)
    classes = (classes or 2) if kind == "classifier" else 0
    return LearnerModel(design, role, sample, classes, routes, sklearn.get_config())


def _no_probabilities(role: str, name: str) -> DataError:
    return DataError(
        f"{role}={name} gives no probabilities (it has no predict_proba). Use a classifier that "
        "does, or wrap it in CalibratedClassifierCV."
    )
