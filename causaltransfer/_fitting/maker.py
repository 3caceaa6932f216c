"""From the arguments of `transport` to the model of each nuisance."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arguments import Arguments, is_known, is_side
from .._data.arms import treatment_column
from .._data.formula.matrices import Design, build_design
from .._data.formula.parsing import Terms
from .._data.observations import Observations
from .._exceptions import DataError, import_extra
from .._models.auto import AutoModel
from .._models.base import Model
from .._models.families import Binomial, Family
from .._models.glm import FormulaModel
from .._models.learners.estimator import learner_model
from .._models.multinomial import MultinomialModel


class ModelMaker:
    """Pairs a nuisance's terms with the model that its argument asks for."""

    def __init__(
        self, sample: Observations, terms: Mapping[str, Terms], arguments: Arguments
    ) -> None:
        self.sample, self.terms, self.arguments = sample, terms, arguments
        # Several nuisances often share their terms.
        self.design = functools.cache(lambda terms: _design_of(sample, terms, arguments.engine))

    def model(self, name: str, response: Family | int, binary: bool = False) -> Model:
        """`response` is the family of a mean, which may be `binary`, or the number of classes."""
        choice, design = getattr(self.arguments, name), self.design(self.terms[name])
        if is_known(choice):
            raise DataError(
                f'{name} must be a right-hand side, a scikit-learn estimator or "auto".'
            )
        sample, seed = self.sample.with_confounders, self.arguments.seed
        classes = None if isinstance(response, Family) else response
        is_formula = choice is None or is_side(choice)
        if design.offsets and not (is_formula and classes is None):
            raise DataError(
                f"Only a formula for the outcome can have an offset. For the {name} model write "
                f"{str(design.encoder.terms.with_offsets_fitted())!r}."
            )
        if is_formula:
            if classes is not None and classes > 2:
                return MultinomialModel(design, classes)
            return FormulaModel(design, response if isinstance(response, Family) else Binomial())
        if isinstance(choice, str):
            import_extra("sklearn.ensemble", "ml", f'{name}="auto"')
            return AutoModel(design, classes or (2 if binary else 0), seed)
        return learner_model(choice, name, design, sample, classes, binary, seed)


def _design_of(sample: Observations, terms: Terms, engine: str) -> Design:
    """Terms on the sample's rows. Those that only the source records are zero in the target."""
    arms, table, arm = sample.arms, sample.table, sample.arm
    if in_part := sample.needs_source(terms.columns):
        table = sample.with_confounders.table[sample.source].reset_index(drop=True)
        arm = arm[sample.source]
    under_arms = []
    if arms.column in terms.columns:
        table, *under_arms = (
            table.assign(**{arms.column: treatment_column(each, arms.policy_labels)})
            for each in (arm, *(np.full(len(arm), a) for a in range(len(arms))))
        )
    design = build_design(terms.with_arm_codes(arms.column, arms.labels), table, engine, under_arms)
    if not in_part:
        return design
    matrices = np.zeros((len(design.matrices), sample.n, len(design.names)))
    matrices[:, sample.source] = design.matrices
    return replace(design, stored=tuple(matrices))
