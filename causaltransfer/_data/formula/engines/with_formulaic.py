"""Formulas by formulaic, and what one has learned (knots, means, levels) as JSON values."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...._exceptions import DataError
from ...._types import Floats
from ..expressions import Expression, column_of
from ..operands import factor_values, on_levels
from .context import Products, namespace, operands


def parse(code: str) -> Products:
    from formulaic import Formula, SimpleFormula

    formula = Formula(code)
    if not isinstance(formula, SimpleFormula):
        raise ValueError("it has more than one part")
    return [
        tuple(
            Expression.column(column_of(factor.expr))
            if factor.eval_method.value == "lookup"
            else Expression.parse(factor.expr)
            for factor in term.factors
            if factor.eval_method.value != "literal"
        )
        for term in formula
    ]


def learn(products: Products, table: pd.DataFrame) -> tuple[Any, Sequence[str], Any]:
    matrix = _run(_spec(products), products, table)
    unmarked = [p for p in products if not all(e.code.startswith("C(") for e in p)]
    _require_known_levels(unmarked, matrix.model_spec, table)
    return matrix, matrix.model_spec.column_names, matrix.model_spec


def apply(products: Products, state: Any, table: pd.DataFrame) -> Any:
    """formulaic learns anew, from the rows at hand, whatever it does not find in its state."""
    _require_known_levels(products, state, table)
    kept = {key: copy.deepcopy(getattr(state, key)) for key in ("transform_state", "encoder_state")}
    matrix = _run(state.update(**kept), products, table)
    before, after = (
        (outline(s.transform_state), set(_levels(s))) for s in (state, matrix.model_spec)
    )
    if before != after:
        raise DataError(
            "The stored knots, means or levels of the formula are incomplete, or this version of "
            "formulaic does not recognize them. Use the version that saved the rule, or refit it."
        )
    return matrix


def export_state(state: Any) -> dict[str, Any]:
    """formulaic's state as JSON values."""
    levels = {code: to_plain(levels) for code, levels in _levels(state).items()}
    return {"transforms": to_plain(state.transform_state), "levels": levels}


def import_state(products: Products, saved: dict[str, Any]) -> Any:
    """Undo `export_state`."""
    from formulaic.parser.types import Factor

    kind, levels = Factor.Kind.CATEGORICAL, saved["levels"].items()
    encoders = {code: (kind, {"categories": each}) for code, each in levels}
    return _spec(products, transform_state=from_plain(saved["transforms"]), encoder_state=encoders)


def raw_values(
    parts: Sequence[Expression], table: pd.DataFrame, transforms: Any
) -> list[pd.Series]:
    """Each expression as it is before it is encoded."""
    found: dict[int, pd.Series] = {}

    def keep(k: int, values: Any) -> Floats:
        found[k] = pd.Series(values)
        return np.zeros(len(table))

    if calls := [(Expression(f"keep({k}, {e.code})", e.columns),) for k, e in enumerate(parts)]:
        spec = _spec(calls, transform_state=copy.deepcopy(transforms))
        _run(spec, calls, table, keep=keep, C=lambda data, *_, **__: data)
    return [found[k] for k in range(len(parts))]


def _spec(products: Products, **state: Any) -> Any:
    from formulaic import Formula, ModelSpec
    from formulaic.parser.types import Factor, Term

    def factor(part: Expression) -> Any:
        return Factor(part.code, eval_method="lookup" if part.is_column else "python")

    one = [Factor("1", eval_method="literal")]
    formula = Formula([Term([factor(part) for part in product] or one) for product in products])
    return ModelSpec(formula=formula, output="numpy", na_action="ignore", **state)


def _run(spec: Any, products: Products, table: pd.DataFrame, **functions: Any) -> Any:
    from formulaic.transforms import C

    # The columns go in the context, since those of a frame would come back as plain Series.
    context = namespace(C) | functions | operands(products, table)
    return spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(len(table))), context=context)


def _require_known_levels(products: Products, state: Any, table: pd.DataFrame) -> None:
    """formulaic gives the reference level to any value that it does not know."""
    known = _levels(state)
    parts = [*dict.fromkeys(e for p in products for e in p if e.code in known and not e.is_column)]
    for part, values in zip(parts, raw_values(parts, table, state.transform_state), strict=True):
        if not set(values.unique()) <= set(known[part.code]):
            on_levels(factor_values(values, None), known[part.code], f"The term {str(part)!r}")


def _levels(state: Any) -> dict[str, Any]:
    encoders = state.encoder_state.items()
    return {code: known["categories"] for code, (_, known) in encoders if "categories" in known}


def to_plain(value: Any) -> Any:
    """Mappings become pairs, since some keys are numbers."""
    if isinstance(value, dict):
        return {"pairs": [[key, to_plain(item)] for key, item in value.items()]}
    return np.asarray(value).tolist()


def from_plain(value: Any) -> Any:
    """Undo `to_plain`. A list of lists was a matrix, such as a spline's constraints."""
    if isinstance(value, dict):
        return {key: from_plain(item) for key, item in value["pairs"]}
    is_matrix = isinstance(value, list) and value and isinstance(value[0], list)
    return np.array(value, dtype=np.float64) if is_matrix else value


def outline(value: Any) -> Any:
    """The keys of nested mappings, which grow when something is learned."""
    return {key: outline(item) for key, item in value.items()} if isinstance(value, dict) else None
