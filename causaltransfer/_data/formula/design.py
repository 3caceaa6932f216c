"""Design matrices: one basis for both samples."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import DataError, listing
from ..._types import Floats
from ..columns import is_factor
from . import engines
from .expressions import Expression, dotted, parse_python
from .terms import Terms

MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
_BLOCK = 4096


class Encoder:
    """Turns cleaned rows into a design's columns, with the knots and levels that it learned."""

    def __init__(self, terms: Terms, engine: str, state: Any, table: pd.DataFrame | None) -> None:
        self.terms, self.engine, self._state = terms, engine, state
        self._table = table if engine == "patsy" else None

    def __getstate__(self) -> dict[str, Any]:
        # patsy's state does not pickle, so it is learned again from the table.
        return self.__dict__ | ({"_state": None} if self.engine == "patsy" else {})

    @property
    def state(self) -> Any:
        if self._state is None:
            self._state = engines.learn(self.terms.products, self._table, self.engine)[2]
        return self._state

    def encode(self, table: pd.DataFrame) -> Floats:
        matrix = engines.apply(self.terms.products, self.state, table, self.engine)
        _require_finite(matrix, [f"column {j} of {self.terms}" for j in range(matrix.shape[1])])
        return matrix


@dataclass(frozen=True)
class Basis:
    """Orthogonal columns of unit size that span a design, so that fits are well conditioned."""

    kept: list[int]
    """The design's columns that the earlier ones do not already span."""
    transform: Floats
    """(p, rank) the design times this is the basis."""
    matrices: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class Design:
    """A right-hand side evaluated on every row."""

    encoder: Encoder
    names: list[str]
    matrices: tuple[Floats, ...]
    """One (n, p) matrix or, if the terms hold the treatment, one for each arm."""

    @property
    def pooled(self) -> bool:
        return len(self.matrices) > 1

    @cached_property
    def kept(self) -> list[int]:
        """The columns that the earlier ones do not already span."""
        return independent_columns(self._triangle)

    @cached_property
    def basis(self) -> Basis:
        (n, p), kept = self.matrices[0].shape, self.kept
        transform = np.zeros((p, len(kept)))
        transform[kept] = np.linalg.inv(triangular_factor(self._triangle[:, kept])) * math.sqrt(n)
        return Basis(kept, transform, tuple(matrix @ transform for matrix in self.matrices))

    @property
    def left_out(self) -> list[str]:
        """The columns that are constant or repeat others."""
        return [name for j, name in enumerate(self.names) if j not in self.kept]

    @cached_property
    def _triangle(self) -> Floats:
        return triangular_factor(*self.matrices)


def build_design(
    terms: Terms, table: pd.DataFrame, engine: str, under_arms: Iterable[pd.DataFrame] = ()
) -> Design:
    """Evaluate terms on a cleaned table with no missing values.

    Terms that hold the treatment need `under_arms`: the table as it would be under each arm.
    """
    if not terms.products:
        raise DataError('A model has no terms at all. Write "1" for an intercept alone.')
    matrix, names, state = engines.learn(terms.products, table, engine)
    _require_finite(matrix, names)
    encoder = Encoder(terms, engine, state, table)
    arms = tuple(map(encoder.encode, under_arms))
    if arms and all(np.array_equal(arms[0], other) for other in arms[1:]):
        raise DataError(
            f"The terms {str(terms)!r} are the same under both arms. In a formula the treatment is "
            "0 or 1 whatever its coding, so write it as the plain name of its column."
        )
    return Design(encoder, names, arms or (matrix,))


def triangular_factor(*matrices: Floats) -> Floats:
    """R in the QR decomposition of the stacked matrices, taken a block of rows at a time."""
    triangle: Any = matrices[0][:0]
    for matrix in matrices:
        for start in range(0, len(matrix), _BLOCK):
            triangle = np.linalg.qr(np.vstack([triangle, matrix[start : start + _BLOCK]]), "r")
    return triangle


def independent_columns(matrix: Floats, tolerance: float = 1e-11) -> list[int]:
    """The columns, from left to right, that those kept before them do not span."""
    kept: list[int] = []
    units = np.zeros((min(matrix.shape), len(matrix)))
    for j, column in enumerate(matrix.T):
        if len(kept) == len(units) or not column.any():
            continue
        rest = column / np.abs(column).max()
        size, known = np.linalg.norm(rest), units[: len(kept)]
        for _ in range(2):  # the second pass removes the first one's rounding error
            rest = rest - (known @ rest) @ known
        if np.linalg.norm(rest) > tolerance * size:
            units[len(kept)] = rest / np.linalg.norm(rest)
            kept.append(j)
    return kept


def _require_finite(matrix: Floats, names: list[str]) -> None:
    finite = np.isfinite(matrix)
    if not finite.all():
        spoiled = [names[j] for j in np.flatnonzero(~finite.all(axis=0))]
        raise DataError(
            f"The formula's {listing(spoiled)} is infinite or undefined in "
            f"{(~finite.all(axis=1)).sum()} rows, as the log of zero or of a negative number is. "
            "Use another transformation, such as np.log1p, or remove those rows."
        )


def check_width(terms: Terms, table: pd.DataFrame | None = None) -> None:
    """Refuse a design that is too large, before any of it is allocated."""
    widths = {part: _basis_width(part) * _level_count(part, table) for part in terms.expressions}
    total = sum(math.prod(widths[part] for part in product) for product in terms.products)
    rows = 0 if table is None else len(table)
    if total > MAX_COLUMNS or total * rows > MAX_CELLS:
        widest = max(widths, key=lambda part: widths[part])
        raise DataError(
            f"The formula makes about {total:,} columns on {rows:,} rows, and the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. The widest term is {str(widest)!r} "
            f"({widths[widest]:,} columns). Leave out identifiers, merge rare levels, or use fewer "
            "interactions."
        )


def _basis_width(part: Expression) -> int:
    """About how many columns the splines and polynomials in an expression make."""
    width = 1
    for call in ast.walk(parse_python(part.code)):
        if isinstance(call, ast.Call) and dotted(call.func) in ("bs", "cr", "cc", "poly"):
            sizes = call.args[1:2] + [k.value for k in call.keywords if k.arg in ("df", "degree")]
            literals = [size.value for size in sizes if isinstance(size, ast.Constant)]
            width *= max([value for value in literals if isinstance(value, int)], default=1)
    return width


def _level_count(part: Expression, table: pd.DataFrame | None) -> int:
    """About how many dummies an expression makes."""
    if table is None or not all(name in table for name in part.columns):
        return 1
    if part.is_column or part.declared_factor:
        column = table[part.columns[0]]
        return max(len(column.cat.categories) - 1, 1) if is_factor(column) else 1
    call = parse_python(part.code)
    numeric = not any(is_factor(table[name]) for name in part.columns)
    if numeric and isinstance(call, ast.Call) and dotted(call.func) == "C" and call.args:
        inner = Expression.parse(ast.unparse(call.args[0]))
        return len(np.unique(engines.learn([(inner,)], table, "formulaic")[0]))
    return 1
