"""An estimator once it is fitted."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...._errors import CausalTransferError, DataError
from ...._types import Floats, Ints
from .inputs import Form, Offer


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
