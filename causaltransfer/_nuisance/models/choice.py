"""From an argument such as `outcome=` to a model."""

from __future__ import annotations

from ..._arguments import is_side
from ..._data.formula.design import Design
from ..._data.sample import Sample
from ..._errors import DataError, import_extra
from ..._types import ModelChoice
from .auto import AutoModel
from .base import Model
from .families import Binomial, Family
from .formula import FormulaModel
from .learners import learner_model
from .multinomial import MultinomialModel


def choose_model(
    name: str,
    choice: ModelChoice,
    design: Design,
    response: Family | int,
    sample: Sample,
    seed: int,
) -> Model:
    """`response` is the family of a mean, or else the number of classes."""
    many = not isinstance(response, Family) and response > 2
    if many and choice is not None and not is_side(choice):
        raise DataError(f"With more than two arms, {name} must be a formula or known chances.")
    if choice is None or is_side(choice):
        if isinstance(response, int) and response > 2:
            return MultinomialModel(design, response)
        return FormulaModel(design, response if isinstance(response, Family) else Binomial())
    binary = sample.outcome.binary if isinstance(response, Family) else True
    if isinstance(choice, str):
        import_extra("sklearn.ensemble", "ml", f'{name}="auto"')
        return AutoModel(design, binary, seed)
    return learner_model(
        choice,
        name,
        design,
        sample.table,
        treat=sample.arms.column,
        binary=binary,
        weighted=bool(sample.design.weighted),
        seed=seed,
    )
