"""The part of the formula language that a file may use. A formula is otherwise Python code."""

from __future__ import annotations

import ast
import re

from ..._exceptions import CausalTransferError, DataError
from .engines import ENGINES
from .expressions import CONTRASTS, Expression, dotted, parse_python, restore_names
from .parsing import at_tilde, parse_terms

_NUMPY = (
    "abs arcsinh ceil clip cos exp expm1 floor log log10 log1p log2 maximum minimum pi round sign "
    "sin sqrt square tanh where"
)
_OWN = "C I abs bs cc center cr exp log log10 log2 offset poly scale sqrt standardize te"
ALLOWED = frozenset(
    [*_OWN.split(), *CONTRASTS]
    + [f"np.{name}" for name in _NUMPY.split()]
    + [f"contr.{name.lower()}" for name in CONTRASTS]
)
_PLAIN = (
    *(ast.Constant, ast.Name, ast.List, ast.Tuple, ast.Set, ast.keyword, ast.expr_context),
    *(ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.Compare),
    *(ast.unaryop, ast.operator, ast.boolop, ast.cmpop),
)


def check_formula(text: str) -> None:
    """Refuse a formula, or a right-hand side, that either engine would read as unlisted code."""
    left, tilde, right = at_tilde(text)
    if tilde and re.match(r"\s*Surv\(", left):  # It is taken apart and never run.
        left = left.replace("Surv", "I", 1)
    for side in (left, right):
        readings, failures = [], []
        for engine in ENGINES:
            try:
                readings.append(parse_terms(side or "1", engine, quiet=True))
            except CausalTransferError as error:
                failures.append(error)
        if not readings:
            raise failures[0]
        for terms in readings:
            for expression in terms.expressions:
                check_expression(expression)


def check_expression(expression: Expression) -> None:
    """Refuse anything but columns, literals, operators and the listed functions."""
    for node in ast.walk(parse_python(expression.code)):
        if not _is_allowed(node):
            raise DataError(
                f"{restore_names(ast.unparse(node))[:200]!r} is not allowed in a formula that is "
                "kept in a file. Compute it as a column, or use only columns, literals, operators "
                f"and these: {', '.join(sorted(ALLOWED))}."
            )


def is_listed(expression: Expression) -> bool:
    return all(map(_is_allowed, ast.walk(parse_python(expression.code))))


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return dotted(node.func) in ALLOWED
    if isinstance(node, ast.Attribute):
        return dotted(node) in ALLOWED
    if isinstance(node, ast.BinOp):
        return _is_bounded(node)
    return isinstance(node, _PLAIN)


def _is_bounded(node: ast.BinOp) -> bool:
    """Arithmetic on literals alone can fill the memory: 9**9**9, or a list times a billion."""
    if isinstance(node.op, ast.LShift) or _is_sequence(node.left) or _is_sequence(node.right):
        return False
    if not isinstance(node.op, ast.Pow) or "_v" in ast.unparse(node):
        return True
    small = isinstance(node.right, ast.Constant) and abs(complex(str(node.right.value))) <= 100
    return small and isinstance(node.left, ast.Constant)


def _is_sequence(node: ast.expr) -> bool:
    if isinstance(node, ast.Call) and dotted(node.func) == "I":
        return any(map(_is_sequence, node.args))
    if isinstance(node, ast.BoolOp):
        return any(map(_is_sequence, node.values))
    if isinstance(node, ast.Constant):
        return isinstance(node.value, bool) or not isinstance(node.value, int | float)
    return isinstance(node, ast.List | ast.Tuple | ast.Set)
