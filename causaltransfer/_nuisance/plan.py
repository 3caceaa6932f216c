"""Which model, or which known values, stand behind each nuisance."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.columns import as_numbers
from .._data.formula.design import Design, build_design
from .._data.formula.terms import Terms
from .._data.sample import Sample
from .._errors import DataError, import_extra, listing
from .._types import Floats
from .models.auto import AutoModel
from .models.base import FormulaModel, Model
from .models.families import Logistic, resolve_family
from .models.learners import learner_model

ROLES = ("outcome", "propensity", "sampling")


@dataclass(frozen=True)
class Plan:
    models: Mapping[str, Model]
    """By role. A score that is known has no model."""
    known: Mapping[str, Floats]
    clip: float | None

    def is_learner(self, *roles: str) -> bool:
        """Whether any of the roles is played by something other than a formula or known values."""
        models = (self.models[role] for role in roles if role in self.models)
        return any(not isinstance(model, FormulaModel) for model in models)


def is_side(choice: Any) -> bool:
    """Whether an argument is a right-hand side."""
    return isinstance(choice, str) and choice != "auto"


def is_known(choice: Any) -> bool:
    """Whether an argument holds a score's values."""
    return choice is not None and not isinstance(choice, str) and not hasattr(choice, "fit")


def make_plan(
    sample: Sample,
    terms: Mapping[str, Terms],
    choices: Mapping[str, Any],
    *,
    family: Any,
    engine: str,
    clip: float | None,
    seed: int,
) -> Plan:
    """Build each role's design, once for terms that several share, and pair it with a model."""
    models: dict[str, Model] = {}
    known = {"sampling": np.ones(sample.n)} if sample.population == "source" else {}
    designs: dict[Terms, Design] = {}
    treat = sample.names.treat
    outcome_family = resolve_family(family, sample.outcome[sample.source], sample.binary)
    for role in ROLES:
        choice, side = choices[role], terms[role]
        if role in known:
            continue
        if is_known(choice):
            known[role] = _known_score(sample, role, choice)
            continue
        if side not in designs:
            arms = {treat: (sample.arm == 1) * 1.0} if treat in side.columns else {}
            table = sample.table.assign(**arms) if arms else sample.table
            designs[side] = build_design(side, table, engine, treat)
        design, binary = designs[side], role != "outcome" or sample.binary
        if choice is None or is_side(choice):
            models[role] = FormulaModel(design, outcome_family if role == "outcome" else Logistic())
        elif isinstance(choice, str):
            import_extra("sklearn.ensemble", "ml", f'{role}="auto"')
            models[role] = AutoModel(design, binary, seed)
        else:
            models[role] = learner_model(
                choice,
                role,
                design,
                sample.table,
                treat=treat,
                binary=binary,
                weighted=sample.weighted,
                seed=seed,
            )
    return Plan(models, known, clip)


def _known_score(sample: Sample, role: str, choice: Any) -> Floats:
    if role == "outcome":
        raise DataError('outcome must be a right-hand side, a scikit-learn estimator or "auto".')
    if isinstance(choice, numbers.Real):
        values = np.full(sample.n, float(choice))
    else:
        values = as_numbers(sample.rows.align(choice, role, source_only=True))
    used = values[sample.source]
    # A source row may be certain to be sampled, unless all are. No row may be certain of its arm.
    certain = (used == 1) & (role == "sampling" and (used < 1).any())
    if (bad := ~(((used > 0) & (used < 1)) | certain)).any():
        raise DataError(
            f"A known {role} score must lie strictly between 0 and 1 in every source row, but "
            f"{bad.sum():,} rows have {listing(np.unique(used[bad]))}. Correct them."
        )
    return np.where(sample.source | ((values > 0) & (values < 1)), values, np.nan)
