"""Conditions such as "age > 50 and smoker == 'yes'". They are interpreted, never run as code."""

from __future__ import annotations

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing, suggest
from .._types import Bools, Floats
from .columns import as_factor, as_numbers, clean_column, is_factor, level_label, require_columns
from .formula.expressions import column_of, dotted, parse_python, restore_names, rewrite

MAX_NODES = 20_000
_FUNCTIONS = ("abs", "ceil", "exp", "floor", "log", "log10", "log1p", "maximum", "minimum", "sqrt")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_ORDER: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_CONSTANTS = {"everyone": True, "no one": False}
_COLLECTIONS = (ast.Set, ast.List, ast.Tuple)


class Condition:
    """A parsed condition.

    It may hold columns, literals, arithmetic, comparisons, `in {a, b}`, `is missing`, `and`, `or`,
    `not` (or `&`, `|`, `~`) and a few mathematical functions. It may also be "everyone"
    or "no one".
    """

    def __init__(self, text: str) -> None:
        self.text = text
        code = str(_CONSTANTS.get(text.strip(), text))
        self._tree = parse_python(rewrite(code, _spell_out))
        if sum(1 for _ in ast.walk(self._tree)) > MAX_NODES:
            raise DataError(f"A condition may have at most {MAX_NODES:,} parts. Shorten it.")
        try:
            self.columns = tuple(dict.fromkeys(self._check(self._tree)))
        except RecursionError as error:
            raise DataError("The condition is nested too deeply. Simplify it.") from error

    def truth(self, frame: pd.DataFrame, *, known_levels: bool = True) -> Floats:
        """1 or 0 for each row, and NaN where a missing value leaves the answer open.

        With `known_levels`, a label that its column lacks is taken for a typing mistake.
        """
        require_columns(frame, self.columns)
        with np.errstate(all="ignore"):
            result = _Interpreter(frame, known_levels, self.text).logical(self._tree)
        return np.broadcast_to(result, len(frame)).copy()

    def holds(self, frame: pd.DataFrame, *, known_levels: bool = True) -> Bools:
        """True or False for each row. An open answer is an error."""
        truth = self.truth(frame, known_levels=known_levels)
        if (count := np.isnan(truth).sum()) > 0:
            gaps = [name for name in self.columns if frame[name].isna().any()] or self.columns
            raise DataError(
                f"{self.text!r} is undecided in {count} rows, for missing values in "
                f"{listing(gaps)}. Fill them in, or add a clause such as 'and x is not missing'."
            )
        return truth == 1

    def _check(self, node: ast.expr) -> list[str]:
        """The columns under a node. Anything outside the language is refused."""
        parts: list[ast.expr]
        if (name := dotted(node)) is not None:
            return [restore_names(name, str)]
        if isinstance(node, ast.Constant) and isinstance(node.value, str | int | float):
            return []
        if isinstance(node, ast.BoolOp):
            parts = node.values
        elif isinstance(node, ast.UnaryOp) and type(node.op) in (*_ARITHMETIC, ast.Not):
            parts = [node.operand]
        elif isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            parts = [node.left, node.right]
        elif isinstance(node, ast.Call) and _function(node) is not None:
            parts = node.args
        elif isinstance(node, ast.Compare) and all(map(_fits, node.ops, node.comparators)):
            pairs = zip(node.ops, node.comparators, strict=True)
            parts = [node.left, *(right for op, right in pairs if type(op) in _ORDER)]
        else:
            raise DataError(
                f"{restore_names(ast.unparse(node))!r} is not allowed in a condition. Use columns, "
                "literals, comparisons, 'in {a, b}', 'is missing', and, or, not, arithmetic, and "
                f"the functions {', '.join(_FUNCTIONS)}."
            )
        return [name for part in parts for name in self._check(part)]


def _spell_out(code: str) -> str:
    """As words, the operators bind more loosely than comparisons, as users expect."""
    return code.replace("&", " and ").replace("|", " or ").replace("~", " not ")


def _function(node: ast.Call) -> Callable[..., Any] | None:
    name = (dotted(node.func) or "").removeprefix("np.")
    if name in _FUNCTIONS and not node.keywords and len(node.args) == getattr(np, name).nin:
        return getattr(np, name)
    return None


def _fits(op: ast.cmpop, right: ast.expr) -> bool:
    if isinstance(op, ast.Is | ast.IsNot):
        return dotted(right) == "missing"
    if isinstance(op, ast.In | ast.NotIn):
        return isinstance(right, _COLLECTIONS) and None not in map(_member, right.elts)
    return True


def _member(node: ast.expr) -> Any:
    """An element of a set: a literal, or a bare word that names a level."""
    if isinstance(node, ast.Name):
        return column_of(node.id)
    try:
        value = ast.literal_eval(node)
    except (ValueError, TypeError):
        return None
    return value if isinstance(value, str | int | float) else None


class _Interpreter:
    """Evaluates a checked tree. A value is a float array, a number, a label or a raw column."""

    def __init__(self, frame: pd.DataFrame, known_levels: bool, text: str) -> None:
        self.frame, self.known_levels, self.text = frame, known_levels, text

    def value(self, node: Any) -> Any:
        if (name := dotted(node)) is not None:
            return self.frame[restore_names(name, str)]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.BoolOp):
            # With "unknown" as one half, `and` is the minimum and `or` the maximum.
            join = np.minimum if isinstance(node.op, ast.And) else np.maximum
            parts = (np.nan_to_num(self.logical(part), nan=0.5) for part in node.values)
            joined = functools.reduce(join, parts)
            return np.where(joined == 0.5, np.nan, joined)
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            return functools.reduce(np.multiply, map(self.compare, sides, node.ops, sides[1:]))
        if isinstance(node, ast.Call):
            return (_function(node) or float)(*(self.number(self.value(a)) for a in node.args))
        if isinstance(node.op, ast.Not):
            return 1 - self.logical(node.operand)
        operands = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
        return _ARITHMETIC[type(node.op)](*(self.number(self.value(part)) for part in operands))

    def number(self, value: Any) -> Any:
        if isinstance(value, pd.Series):
            return as_numbers(value)
        try:
            return np.asarray(value, dtype=np.float64)
        except (ValueError, OverflowError) as error:
            raise DataError(f"In {self.text!r}, {value!r} must be a number.") from error

    def logical(self, node: ast.expr) -> Floats:
        values = self.number(self.value(node))
        if not (np.isin(values, (0, 1)) | np.isnan(values)).all():
            raise DataError(
                f"In {self.text!r}, {restore_names(ast.unparse(node))!r} is not true or false. "
                "Compare it with something."
            )
        return values

    def compare(self, left_node: ast.expr, op: ast.cmpop, right_node: Any) -> Floats:
        left = self.value(left_node)
        if isinstance(op, ast.Is | ast.IsNot):
            absent = pd.isna(clean_column(left) if isinstance(left, pd.Series) else left)
            return np.asarray(absent == isinstance(op, ast.Is), dtype=np.float64)
        if isinstance(op, ast.In | ast.NotIn):
            inside = self.among(left, [_member(element) for element in right_node.elts])
            return inside if isinstance(op, ast.In) else 1 - inside
        right = self.value(right_node)
        if isinstance(op, ast.Eq | ast.NotEq):
            for column, other in ((left, right), (right, left)):
                if isinstance(column, pd.Series) and isinstance(other, str | int | float):
                    same = self.among(column, [other])
                    return same if isinstance(op, ast.Eq) else 1 - same
        left, right = self.on_one_scale(left, right)
        return np.where(np.isnan(left + right), np.nan, _ORDER[type(op)](left, right))

    def among(self, value: Any, members: list[Any]) -> Floats:
        if isinstance(value, pd.Series) and value.dtype.kind not in "biuf":
            textual = is_factor(value) or any(isinstance(member, str) for member in members)
            factor = as_factor(value) if textual else clean_column(value)
            if is_factor(factor):
                wanted = [self.position(factor, member) for member in members]
                codes = factor.cat.codes.to_numpy()
                return np.where(codes < 0, np.nan, np.isin(codes, wanted))
        values = self.number(value)
        wanted = [self.number(member) for member in members]
        return np.where(np.isnan(values), np.nan, np.isin(values, wanted))

    def position(self, factor: pd.Series, level: Any) -> int:
        labels = [level_label(other) for other in factor.cat.categories]
        label = level_label(level)
        if label in labels:
            return labels.index(label)
        if self.known_levels:
            raise DataError(
                f"In {self.text!r}, {level!r} is not a level of {factor.name!r}. "
                + suggest(label, labels)
            )
        return -1

    def on_one_scale(self, left: Any, right: Any) -> tuple[Any, Any]:
        """Both sides as numbers. An ordered factor and one of its levels become positions."""
        for factor, level, step in ((left, right, 1), (right, left, -1)):
            ordered = isinstance(factor, pd.Series) and is_factor(factor) and factor.cat.ordered
            if ordered and isinstance(level, str):
                if (position := self.position(factor, level)) < 0:
                    raise DataError(f"{level!r} is not a level of {factor.name!r}. Correct it.")
                codes = factor.cat.codes.to_numpy()
                return (np.where(codes < 0, np.nan, codes), position)[::step]  # type: ignore[return-value]
        return self.number(left), self.number(right)
