"""A user's estimator as a nuisance model, before and after it is fitted."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._data.arms import treatment_column
from ..._data.formula.matrices import Design
from ..._data.observations import Observations
from ..._data.sampling import ROWS, SamplingDesign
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
    may_take_nan,
    plain_name,
)
from .order import needs_shuffling
from .protocol import (
    estimator_name,
    estimator_type,
    gives_curves,
    picks_columns,
    reweights_classes,
    seeded_copy,
    steps,
)
from .routing import GROUPS, WEIGHTS, Route, find_routes, why_not_weights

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
    nan: bool = False
    """Whether it is given the gaps as NaN, and not filled in."""

    def predict(self, inputs: Offer | Floats) -> Any:
        from sklearn import config_context

        advice = "Change its settings, or use fewer folds or another learner."
        with refusing(f"{self.name} cannot predict", advice), config_context(**self.settings):
            return self.apply(self.prepared(inputs))

    def prepared(self, inputs: Offer | Floats) -> Any:
        """Rows in its own form."""
        return inputs.as_form(self.form, self.nan) if isinstance(inputs, Offer) else inputs

    def apply(self, rows: Any) -> Any:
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
    """A regressor or a classifier. A subclass may give it another kind of response."""

    forms_for_picking: ClassVar[tuple[Form, ...]] = ("columns",)
    """What is offered to an estimator that chooses among its columns or encodes labels."""
    takes_equal_weights: ClassVar[bool] = True
    """Whether it is passed weights where only the other sample has any."""

    role: str
    sample: Observations
    classes: int
    """How many a classifier's response can take, and 0 for any other."""
    routes: Sequence[Route]
    settings: dict[str, Any]
    seed: int

    @classmethod
    def of(
        cls,
        estimator: Any,
        role: str,
        design: Design,
        sample: Observations,
        classes: int,
        seed: int,
        **more: Any,
    ) -> Self:
        """For an estimator from `own_copy`."""
        from sklearn import get_config

        samples = sample.design.weighted
        weighted = "source" in samples or (role == "sampling" and bool(samples))
        if samples and not weighted and cls.takes_equal_weights:
            weighted = why_not_weights(estimator) is None
        clustered = sample.design.cluster is not None
        routes = find_routes(estimator, role, weighted=weighted, clustered=clustered)
        return cls(design, role, sample, classes, routes, get_config(), seed, **more)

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
        """The filled cells of each column that it may see as NaN."""
        filling = self.sample.recorded.filling.of(self.design.encoder.terms.columns)
        wanted = filling.marked and may_take_nan(self.routes[0].estimator)
        return filling.gaps(self.sample.table) if wanted else {}

    @cached_property
    def _shuffles(self) -> bool:
        return needs_shuffling(self.routes[0].estimator)

    def training_order(self, sampling: SamplingDesign, rows: Bools) -> Ints:
        ordered = super().training_order(sampling, rows)
        if not self._shuffles:
            return ordered
        # Clusters stay together, so that inner folds which are runs of rows seldom split one.
        rng = np.random.default_rng([self.seed, ROWS])
        ordered = rng.permutation(ordered)
        units, labels = pd.factorize(sampling.unit[ordered])
        return ordered[np.argsort(rng.permutation(len(labels))[units], kind="stable")]

    def inputs(self, rows: Index, arm: Ints | int) -> Offer:
        def table() -> pd.DataFrame:
            chosen, arms = self._covariates.iloc[rows].copy(), self.sample.arms
            if self.design.pooled:
                given = np.broadcast_to(arm, len(chosen))
                chosen[arms.column] = treatment_column(given, arms.policy_labels)
                chosen[[arms.column]] = as_given(chosen, {arms.column: self.examples[arms.column]})
            return chosen

        gaps = {name: where[rows] for name, where in self.gaps.items()}
        return Offer(self.names, lambda: self.matrix(rows, arm), table, gaps)

    def encode(self, y: Floats) -> tuple[Any, FittedLearner]:
        """The response as the estimator takes it, and a record to hold the fit.

        The response is None where there is nothing to learn, and the record is then complete.
        """
        from sklearn.dummy import DummyClassifier, DummyRegressor

        response, present = recode(y, self.classes) if self.classes else (y, None)
        if np.ptp(y) > 0:
            return response, FittedLearner(None, self.name, self.classes, present)
        constant = DummyClassifier() if self.classes else DummyRegressor()  # most refuse one class
        constant.fit(np.zeros((len(y), 1)), response)
        return None, FittedLearner(constant, self.name, self.classes, present)

    def check_fitted(self, estimator: Any) -> None:
        """A wrapper may know only now what it holds, and whether that gives probabilities."""
        if self.classes and not hasattr(estimator, "predict_proba"):
            raise _no_probabilities(self.role, self.name)
        if estimator_type(estimator) == "classifier" and not self.classes:
            raise DataError(
                f"{self.role}={self.name} turned out to be a classifier once it was fitted. "
                "Derive its class from scikit-learn's ClassifierMixin, or start a search "
                "from a classifier."
            )

    def fit(self, rows: Ints, arm: Ints, y: Floats, weights: Floats) -> Fitted:
        response, record = self.encode(y)
        if response is None:
            return record
        offer = self.inputs(rows, arm)
        extras = {WEIGHTS: weights / weights.mean(), GROUPS: self.sample.design.unit[rows]}
        few = self.inputs(rows[:2], np.broadcast_to(arm, len(rows))[:2])
        few = replace(few, gaps={name: np.arange(len(rows[:2])) == 0 for name in few.gaps})
        # Nothing declares whether code wants names, an array or raw labels, nor whether all of its
        # parts take NaN, so each is tried.
        picks = picks_columns(self.routes[0].estimator)
        forms = self.forms_for_picking if picks else ("terms", "array", "columns")
        for nan in (True, False) if self.gaps else (False,):
            failures = []
            for form, route in itertools.product(forms, self.routes):
                settings = self.settings | {"enable_metadata_routing": route.routed}
                way = replace(record, form=form, settings=settings, nan=nan)
                try:
                    return self._attempt(way, route, offer, few, response, extras)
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
        self,
        way: FittedLearner,
        route: Route,
        offer: Offer,
        few: Offer,
        y: Any,
        extras: dict[str, Any],
    ) -> FittedLearner:
        """`few` holds two rows, of which the first has every gap that a row can have."""
        from sklearn import config_context

        with config_context(**way.settings):
            estimator = route.fit(way.prepared(offer), y, extras, strict=way.nan)
            self.check_fitted(estimator)
            fitted = replace(way, estimator=estimator)
            # Code that was written for arrays, or for complete rows, may fail only here.
            if way.form == "terms" or way.nan:
                predicted = fitted.apply(way.prepared(few))
                if way.nan and np.isnan(getattr(predicted, "chances", predicted)).any():
                    raise ValueError("it predicts NaN for a row with gaps")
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
        finals = (steps(getattr(each, "estimator", None))[-1][1] for each in fitted)
        winners = [each.best_estimator_ for each in finals if hasattr(each, "best_estimator_")]
        tilts = filter(None, map(reweights_classes, [estimator, *winners]))
        if self.classes and (parameter := next(tilts, None)):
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

        learners = [each for each in fitted if isinstance(each, FittedLearner)]
        if not (learners := [each for each in learners if each.settings]):  # the rest are constant
            return []
        first, rows = learners[0], np.flatnonzero(self.sample.source)
        fits = [f.estimator for f in learners if (f.form, f.nan) == (first.form, first.nan)]
        rows, form = rows[:: len(rows) // _MOST_PROBED + 1], first.form
        offer = self.inputs(rows, self.sample.arm[rows])
        table = offer.as_form("terms" if form == "array" else form, first.nan)
        with config_context(**first.settings):
            return [n for n in table if all(is_unused(each, table, n, form) for each in fits)]


def own_copy(estimator: Any, role: str, seed: int) -> Any:
    """A seeded copy of the user's estimator."""
    import_extra("sklearn", "ml", "A learner")
    with refusing(f"{role} must be a scikit-learn estimator that can be cloned", "Check it."):
        return seeded_copy(estimator, seed)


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
    estimator = own_copy(estimator, role, seed)
    name, kind = estimator_name(estimator), estimator_type(estimator)
    if gives_curves(estimator):
        raise DataError(
            f"{role}={name} models a time to an event. It serves only as outcome= or censoring=, "
            "with a Surv(time, event) outcome."
        )
    if kind not in ("classifier", "regressor"):
        raise DataError(f"{role}={name} is neither a regressor nor a classifier. Use one that is.")
    if kind == "regressor" and classes is not None:
        raise _no_probabilities(role, name)
    if kind == "classifier" and classes is None and not binary:
        raise DataError(f"{name} is a classifier, but the outcome is not 0/1. Use a regressor.")
    classes = (classes or 2) if kind == "classifier" else 0
    return LearnerModel.of(estimator, role, design, sample, classes, seed)


def _no_probabilities(role: str, name: str) -> DataError:
    return DataError(
        f"{role}={name} gives no probabilities (it has no predict_proba). Use a classifier that "
        "does, or wrap it in CalibratedClassifierCV."
    )
