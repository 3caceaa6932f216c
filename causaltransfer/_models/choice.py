"""From an argument such as `outcome=` to a model."""

from __future__ import annotations

from .._arguments import is_side
from .._data.formula.matrices import Design
from .._data.observations import Observations
from .._exceptions import DataError, import_extra
from .._types import ModelChoice
from .auto import AutoModel
from .base import Model
from .families import Binomial, Family
from .glm import FormulaModel
from .learners.estimator import learner_model
from .multinomial import MultinomialModel


def choose_model(
    name: str,
    choice: ModelChoice,
    design: Design,
    response: Family | int,
    sample: Observations,
    seed: int,
    binary: bool = False,
) -> Model:
    """`response` is the family of a mean, which may be `binary`, or else the number of classes."""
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
