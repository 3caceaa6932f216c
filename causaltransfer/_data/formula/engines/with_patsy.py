"""Formulas by patsy."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...._exceptions import import_extra
from ..expressions import Expression, rewrite
from .context import Products, namespace, operands


def parse(code: str) -> Products:
    description = _patsy().ModelDesc.from_formula(rewrite(code, _carets_as_powers))
    if description.lhs_termlist:
        raise ValueError("it has more than one part")
    return [
        tuple(Expression.parse(factor.code) for factor in term.factors)
        for term in description.rhs_termlist
    ]


def learn(products: Products, table: pd.DataFrame) -> tuple[Any, Sequence[str], Any]:
    patsy = _patsy()
    terms = [patsy.Term([patsy.EvalFactor(part.code) for part in product]) for product in products]
    from patsy.builtins import C

    environment = patsy.EvalEnvironment([namespace(C)])
    data = operands(products, table) or table[[]]
    matrix = patsy.dmatrix(patsy.ModelDesc([], terms), data, environment, NA_action=_keep_rows())
    return matrix, matrix.design_info.column_names, matrix.design_info


def apply(products: Products, state: Any, table: pd.DataFrame) -> Any:
    data = operands(products, table) or table[[]]
    return _patsy().build_design_matrices([state], data, NA_action=_keep_rows())[0]


def _carets_as_powers(code: str) -> str:
    """Beside a number, that is. Between two columns it is Python's "exclusive or"."""
    return re.sub(r"\^(?=[\s(+-]*[\d.])", "**", re.sub(r"(?<![\w.])([\d.]+\s*)\^", r"\1**", code))


def _patsy() -> Any:
    return import_extra("patsy", "patsy", 'engine="patsy"')


def _keep_rows() -> Any:
    return _patsy().NAAction(NA_types=[])
