"""The only door to formulaic and patsy."""

from __future__ import annotations

import ast
import builtins
import contextlib
from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import pandas as pd

from ...._exceptions import DataError
from ...._types import Engine, Floats
from ..expressions import Expression, parse_python, restore_names
from . import with_formulaic, with_patsy
from .context import FUNCTIONS, Products
from .with_formulaic import export_state, import_state

__all__ = ["ENGINES", "apply", "count_values", "export_state", "import_state", "learn", "parse"]

ENGINES = get_args(Engine)
_BY_NAME = {"formulaic": with_formulaic, "patsy": with_patsy}
_PATSY_HINT = 'This spelling is patsy\'s: pass engine="patsy".'


def parse(code: str, engine: str) -> Products:
    """Expand a right-hand side into products. Nothing in it is run."""
    try:
        return _BY_NAME[engine].parse(code)
    except (DataError, ImportError):
        raise
    except Exception as error:
        hint = "Check its operators, and put a column name that has spaces in backticks."
        if engine == "formulaic" and _succeeds(with_patsy.parse, code):
            hint = f"Put arithmetic and comparisons inside I(). {_PATSY_HINT}"
        raise DataError(
            f"Cannot read the formula {restore_names(code).strip()[:200]!r}: {_gist(error)} {hint}"
        ) from error


def learn(products: Products, table: pd.DataFrame, engine: str) -> tuple[Floats, list[str], Any]:
    """The matrix, its column names, and the state (knots, means, levels) that `apply` needs."""
    try:
        with _running():
            matrix, names, state = _BY_NAME[engine].learn(products, table)
    except (DataError, ImportError, Warning):
        raise
    except Exception as error:
        hint = _hint(products, table, engine)
        raise DataError(f"Cannot evaluate the formula: {_gist(error)} {hint}") from error
    return np.asarray(matrix, dtype=np.float64), [restore_names(n, str) for n in names], state


def apply(products: Products, state: Any, table: pd.DataFrame, engine: str) -> Floats:
    """The same columns as `learn` gave, for other rows."""
    try:
        with _running():
            matrix = _BY_NAME[engine].apply(products, state, table)
    except (DataError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"Cannot evaluate the formula on these rows: {_gist(error)} "
            "Remove the rows that lie outside the data that it was fitted on."
        ) from error
    return np.asarray(matrix, dtype=np.float64)


def count_values(part: Expression, table: pd.DataFrame) -> int:
    """How many distinct values an expression takes, or 1 if formulaic cannot tell."""
    try:
        with _running():
            return len(pd.unique(with_formulaic.raw_values([part], table, {})[0]))
    except Exception:  # It may be patsy's, and if it is wrong `learn` will say how.
        return 1


@contextlib.contextmanager
def _running() -> Iterator[None]:
    """The engines wrap every error in one of their own. Those that say more are unwrapped."""
    try:
        with np.errstate(all="ignore"):  # values that are not finite are refused afterwards
            yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, DataError | MemoryError | Warning):
            cause = cause.__cause__
        if isinstance(cause, MemoryError):
            raise DataError(
                "The formula's columns do not fit in memory. Leave out identifiers, merge rare "
                "levels, or use fewer interactions or rows."
            ) from error
        raise (cause or error) from (cause or error).__cause__


def _succeeds(function: Any, *arguments: Any) -> bool:
    try:
        with _running():
            function(*arguments)
    except Exception:
        return False
    return True


def _hint(products: Products, table: pd.DataFrame, engine: str) -> str:
    """The likeliest way out of a formula that failed to run."""
    from formulaic.transforms import TRANSFORMS

    nodes = [n for product in products for e in product for n in ast.walk(parse_python(e.code))]
    if any(isinstance(node, ast.BitXor) for node in nodes):
        return "Write a power with **, as in I(x**2)."
    if any(isinstance(node, ast.BoolOp | ast.Not | ast.In | ast.NotIn) for node in nodes):
        return "Write &, | and ~ round comparisons in brackets, and k.isin([1, 2]) for 'in'."
    if engine == "formulaic" and _succeeds(with_patsy.learn, products, table.head(5000)):
        return _PATSY_HINT
    known = {*FUNCTIONS, *TRANSFORMS, *dir(builtins)}
    called = (node.func for node in nodes if isinstance(node, ast.Call))
    if any(isinstance(function, ast.Name) and function.id not in known for function in called):
        return "A formula sees np and its engine's functions alone. Compute that term as a column."
    return "Check that each function suits its column, or compute the term as a column."


def _gist(error: Exception) -> str:
    text = restore_names(str(error)).replace("Operand", "column")
    lines = text.strip().splitlines() or [type(error).__name__]
    return lines[0][:300].rstrip(".") + "."
