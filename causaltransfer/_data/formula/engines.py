"""The only door to formulaic and patsy."""

from __future__ import annotations

import ast
import builtins
import warnings
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from ..._errors import DataError, import_extra
from ..._types import Engine, Floats
from .expressions import Expression, alias, column_of, parse_python, restore_names, rewrite

ENGINES = get_args(Engine)
Products = Sequence[tuple[Expression, ...]]
_CONTEXT = {"np": np, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_PATSY_HINT = 'This spelling is patsy\'s: pass engine="patsy".'


def parse(code: str, engine: str) -> Products:
    """Expand a right-hand side into products. Nothing in it is run."""
    try:
        return _parse_patsy(code) if engine == "patsy" else _parse_formulaic(code)
    except (DataError, ImportError):
        raise
    except Exception as error:
        hint = "Check its operators, and put a column name that has spaces in backticks."
        if engine == "formulaic" and _succeeds(_parse_patsy, code):
            hint = f"Put arithmetic and comparisons inside I(). {_PATSY_HINT}"
        raise DataError(
            f"Cannot read the formula {restore_names(code).strip()[:200]!r}: {_gist(error)} {hint}"
        ) from error


def learn(products: Products, table: pd.DataFrame, engine: str) -> tuple[Floats, list[str], Any]:
    """The matrix, its column names, and the state (knots, means, levels) that `apply` needs."""
    frame = _aliased(products, table)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix, names, state = _LEARNERS[engine](products, frame)
    except ImportError:
        raise
    except Exception as error:
        hint = _hint(products, frame, engine)
        raise DataError(f"Cannot evaluate the formula: {_gist(error)} {hint}") from error
    return np.asarray(matrix, dtype=np.float64), [restore_names(n, str) for n in names], state


def apply(products: Products, state: Any, table: pd.DataFrame, engine: str) -> Floats:
    """The same columns as `learn` gave, for other rows."""
    frame = _aliased(products, table)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if engine == "patsy":
                matrix = _patsy().build_design_matrices([state], frame, NA_action=_keep_rows())[0]
            else:
                matrix = state.get_model_matrix(frame, context=_CONTEXT)
    except Exception as error:
        raise DataError(
            f"Cannot evaluate the formula on these rows: {_gist(error)} "
            "Remove the rows that lie outside the data that it was fitted on."
        ) from error
    return np.asarray(matrix, dtype=np.float64)


def export_state(state: Any) -> dict[str, Any]:
    """formulaic's state as JSON values. Mappings become pairs, since some keys are numbers."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {"pairs": [[key, plain(item)] for key, item in value.items()]}
        return np.asarray(value).tolist()

    levels = {
        code: plain(details["categories"])
        for code, (_, details) in state.encoder_state.items()
        if "categories" in details
    }
    return {"transforms": plain(state.transform_state), "levels": levels}


def import_state(products: Products, saved: dict[str, Any]) -> Any:
    """Undo `export_state`."""
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

    def rich(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: rich(item) for key, item in value["pairs"]}
        return value

    return ModelSpec(
        formula=_formulaic_formula(products),
        output="numpy",
        na_action="ignore",
        transform_state=rich(saved["transforms"]),
        encoder_state={
            code: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for code, levels in saved["levels"].items()
        },
    )


def _parse_formulaic(code: str) -> Products:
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


def _parse_patsy(code: str) -> Products:
    description = _patsy().ModelDesc.from_formula(rewrite(code, _carets_as_powers))
    if description.lhs_termlist:
        raise ValueError("it has more than one part")
    return [
        tuple(Expression.parse(factor.code) for factor in term.factors)
        for term in description.rhs_termlist
    ]


def _carets_as_powers(code: str) -> str:
    return code.replace("^", "**")


def _formulaic_formula(products: Products) -> Any:
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    def factor(part: Expression) -> Any:
        return Factor(part.code, eval_method="lookup" if part.is_column else "python")

    one = [Factor("1", eval_method="literal")]
    return Formula([Term([factor(part) for part in product] or one) for product in products])


def _learn_formulaic(products: Products, frame: pd.DataFrame) -> tuple[Any, Sequence[str], Any]:
    matrix = _formulaic_formula(products).get_model_matrix(
        frame, output="numpy", na_action="ignore", context=_CONTEXT
    )
    return matrix, matrix.model_spec.column_names, matrix.model_spec


def _learn_patsy(products: Products, frame: pd.DataFrame) -> tuple[Any, Sequence[str], Any]:
    patsy = _patsy()
    terms = [patsy.Term([patsy.EvalFactor(part.code) for part in product]) for product in products]
    environment = patsy.EvalEnvironment([dict(_CONTEXT)])
    matrix = patsy.dmatrix(patsy.ModelDesc([], terms), frame, environment, NA_action=_keep_rows())
    return matrix, matrix.design_info.column_names, matrix.design_info


_LEARNERS = {"formulaic": _learn_formulaic, "patsy": _learn_patsy}


def _patsy() -> Any:
    return import_extra("patsy", "patsy", 'engine="patsy"')


def _keep_rows() -> Any:
    return _patsy().NAAction(NA_types=[])


def _aliased(products: Products, table: pd.DataFrame) -> pd.DataFrame:
    names = dict.fromkeys(name for product in products for part in product for name in part.columns)
    columns = {alias(name): table[name].array for name in names}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)


def _succeeds(function: Any, *arguments: Any) -> bool:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            function(*arguments)
    except Exception:
        return False
    return True


def _hint(products: Products, frame: pd.DataFrame, engine: str) -> str:
    """The likeliest way out of a formula that failed to run."""
    from formulaic.transforms import TRANSFORMS

    nodes = [n for product in products for e in product for n in ast.walk(parse_python(e.code))]
    if any(isinstance(node, ast.BitXor) for node in nodes):
        return "Write a power with **, as in I(x**2)."
    if engine == "formulaic" and _succeeds(_learn_patsy, products, frame.head(5000)):
        return _PATSY_HINT
    known = {*_CONTEXT, *TRANSFORMS, *dir(builtins)}
    called = (node.func for node in nodes if isinstance(node, ast.Call))
    if any(isinstance(function, ast.Name) and function.id not in known for function in called):
        return "A formula sees np and its engine's functions alone. Compute that term as a column."
    return "Check that each function suits its column, or compute the term as a column."


def _gist(error: Exception) -> str:
    lines = restore_names(str(error)).strip().splitlines() or [type(error).__name__]
    return lines[0][:300].rstrip(".") + "."
