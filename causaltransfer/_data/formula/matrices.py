"""Design matrices: one basis for both samples. One that is too large is refused beforehand."""

from __future__ import annotations

import ast
import contextlib
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._chunks import chunks
from ..._exceptions import DataError, listing
from ..._types import Bools, Floats
from ..columns import is_factor
from . import engines
from .expressions import Expression, dotted, parse_python
from .parsing import Terms

_BLOCK = 4096
_MOST_COMPARED = 50_000
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
_SMALL = 50e6
"""Bytes that are not worth asking the system about."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Encoder:
    """Turns cleaned rows into a design's columns, with the knots and levels that it learned."""

    def __init__(self, terms: Terms, engine: str, state: Any, table: pd.DataFrame | None) -> None:
        self.terms, self.engine, self._state = terms, engine, state
        self._table = table if engine == "patsy" else None
        self.is_row_wise: bool | None = None
        """Whether each row's terms depend on that row alone, once a rule has needed to know."""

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
    stored: tuple[Floats | PlainMatrix, ...]
    """One (n, p) matrix or, if the terms hold the treatment, one for each arm."""

    @cached_property
    def matrices(self) -> tuple[Floats, ...]:
        """The same as arrays. Formula models need only the `basis`."""
        return tuple(matrix[:] for matrix in self.stored)

    @property
    def pooled(self) -> bool:
        return len(self.stored) > 1

    @cached_property
    def offsets(self) -> list[int]:
        """The columns whose coefficient is 1, and not fitted. The basis leaves them out."""
        if not self.encoder.terms.offsets:
            return []
        return [j for j, name in enumerate(self.names) if name.startswith("offset(")]

    @cached_property
    def kept(self) -> list[int]:
        """The other columns that the earlier ones do not already span."""
        return independent_columns(self._triangle, skip=self.offsets)

    @cached_property
    def basis(self) -> Basis:
        (n, p), kept = (len(self.stored[0]), len(self.names)), self.kept
        transform = np.zeros((p, len(kept)))
        transform[kept] = np.linalg.inv(triangular_factor(self._triangle[:, kept])) * math.sqrt(n)
        return Basis(kept, transform, tuple(_product(matrix, transform) for matrix in self.stored))

    @property
    def left_out(self) -> list[str]:
        """The columns that are constant or repeat others."""
        return [name for j, name in enumerate(self.names) if j not in self.kept + self.offsets]

    @cached_property
    def _triangle(self) -> Floats:
        return triangular_factor(*self.stored)


def build_design(
    terms: Terms, table: pd.DataFrame, engine: str, under_arms: Sequence[pd.DataFrame] = ()
) -> Design:
    """Evaluate terms on a cleaned table with no missing values.

    Terms that hold the treatment need `under_arms`: the table as it would be under each arm.
    """
    if not terms.products:
        raise DataError('A model has no terms at all. Write "1" for an intercept alone.')
    check_width(terms, table, max(len(under_arms), 1))
    if not under_arms and (plain := learn_plain(terms, table, engine)) is not None:
        columns, names, state = plain
        return Design(Encoder(terms, engine, state, table), names, (columns,))
    matrix, names, state = engines.learn(terms.products, table, engine)
    _require_finite(matrix, names)
    encoder, arms = Encoder(terms, engine, state, table), []
    for rows in under_arms:
        arms.append(engines.apply(terms.products, state, rows, engine))
        _require_same_in_own_arm(terms, table, rows, matrix, arms[-1], names)
        _require_finite(arms[-1], names)
    if arms and all(np.array_equal(arms[0], other) for other in arms[1:]):
        raise DataError(
            f"The terms {str(terms)!r} are the same under both arms. In a formula the treatment is "
            "0 or 1 whatever its coding, so write it as the plain name of its column."
        )
    return Design(encoder, names, tuple(arms) or (matrix,))


def _require_same_in_own_arm(
    terms: Terms,
    table: pd.DataFrame,
    other: pd.DataFrame,
    was: Floats,
    now: Floats,
    names: list[str],
) -> None:
    """A row that keeps its arm must keep its terms, when all the others are given that arm."""
    computed = dict.fromkeys(n for e in terms.expressions if not e.is_column for n in e.columns)
    changed = [name for name in computed if not table[name].equals(other[name])]
    if not changed:
        return
    rows = np.flatnonzero((table[changed] == other[changed]).all(axis=1))
    rows = rows[:: len(rows) // _MOST_COMPARED + 1]
    if not (same := is_close(now[rows], was[rows])).all():
        raise DataError(
            f"The term {names[same.all(axis=0).argmin()]!r} depends on the other rows' treatment, "
            f"as np.mean({changed[0]}) does, so it would change when everyone is given one arm. "
            f"Use center({changed[0]}), which is held fixed, or write the number."
        )


def is_close(found: Floats, expected: Floats) -> Bools:
    return np.isclose(found, expected, rtol=1e-9, atol=1e-12)


def _product(matrix: Floats | PlainMatrix, transform: Floats) -> Floats:
    product = np.empty((len(matrix), transform.shape[1]))
    for rows in chunks(len(matrix)):
        np.matmul(matrix[rows], transform, out=product[rows])
    return product


def triangular_factor(*matrices: Floats | PlainMatrix) -> Floats:
    """R in the QR decomposition of the stacked matrices, taken a block of rows at a time."""
    triangle: Any = matrices[0][:0]
    for matrix in matrices:
        for rows in chunks(len(matrix), _BLOCK):
            triangle = np.linalg.qr(np.vstack([triangle, matrix[rows]]), "r")
    return triangle


def independent_columns(
    matrix: Floats, tolerance: float = 1e-11, skip: Sequence[int] = ()
) -> list[int]:
    """The columns, from left to right, that those kept before them do not span."""
    kept: list[int] = []
    units = np.zeros((min(matrix.shape), len(matrix)))
    for j, column in enumerate(matrix.T):
        if len(kept) == len(units) or j in skip or not column.any():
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


@dataclass(frozen=True, eq=False)
class PlainMatrix:
    """A matrix that is held as the table's own columns. Slicing it gives an array of some rows."""

    columns: list[Floats | None]
    """None stands for the intercept."""
    n: int

    def __len__(self) -> int:
        return self.n

    def __getitem__(self, rows: slice) -> Floats:
        ones = np.broadcast_to(1.0, self.n)
        return np.column_stack([(ones if each is None else each)[rows] for each in self.columns])


def learn_plain(
    terms: Terms, table: pd.DataFrame, engine: str
) -> tuple[PlainMatrix, list[str], Any] | None:
    """What `engines.learn` gives, or None unless each term is a column of finite numbers."""
    if not all(len(each) < 2 and all(part.is_column for part in each) for each in terms.products):
        return None
    columns = [table[name] for name in terms.columns]
    if not all(each.dtype == np.float64 and np.isfinite(each.to_numpy()).all() for each in columns):
        return None
    # Such terms learn nothing from the rows, so one will do. Its values show their order.
    by_value = {1: None} | {j: column.to_numpy() for j, column in enumerate(columns, start=2)}
    specimen = pd.DataFrame([list(by_value)[1:]], columns=list(terms.columns), dtype=np.float64)
    (row,), names, state = engines.learn(terms.products, specimen, engine)
    return PlainMatrix([by_value[int(value)] for value in row], len(table)), names, state


def check_width(terms: Terms, table: pd.DataFrame | None = None, matrices: int = 1) -> None:
    """`matrices` is how many the design has: one, or one for each arm."""
    widths = {part: _basis_width(part) * _level_count(part, table) for part in terms.expressions}
    total = sum(math.prod(widths[part] for part in product) for product in terms.products)
    rows = 0 if table is None else len(table)
    # Each matrix is kept with its orthogonal basis, and a fit copies the rows that it learns from.
    # Picking each row from its own arm's matrix takes two more copies.
    needed = 8 * total * rows * (2 * matrices + (1 if matrices == 1 else 3))
    if total > MAX_COLUMNS or total * rows > MAX_CELLS:
        limit = f"and the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
    elif needed > _SMALL and needed > (left := room()):
        limit = (
            f"which need about {needed / 1e9:.1f} GB of memory where {left / 1e9:.1f} GB is left"
        )
    else:
        return
    widest = max(widths, key=lambda part: widths[part], default="1")  # type: ignore[index]
    raise DataError(
        f"The formula makes about {total:,} columns on {rows:,} rows, {limit}. The widest term is "
        f"{str(widest)!r} ({max(widths.values(), default=1):,} columns). Leave out identifiers, "
        "merge rare levels, or use fewer interactions or rows."
    )


def _basis_width(part: Expression) -> int:
    """About how many columns the splines and polynomials in an expression make."""
    width = 1
    for call in ast.walk(parse_python(part.code)):
        if isinstance(call, ast.Call) and dotted(call.func) in ("bs", "cr", "cs", "cc", "poly"):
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
        if is_factor(column):
            return max(len(column.cat.categories) - 1, 1)
        return 1 if part.is_column else max(column.nunique() - 1, 1)
    call = parse_python(part.code)
    if isinstance(call, ast.Call) and dotted(call.func) == "C" and call.args:
        return engines.count_values(Expression.parse(ast.unparse(call.args[0])), table)
    return 1


def room() -> float:
    """In bytes, under the machine's, a container's and the process's limits, where it can tell."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with contextlib.suppress(OSError, ValueError):
        mapped, resident = (page * int(n) for n in Path("/proc/self/statm").read_text().split()[:2])
    left = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            left.append(int(Path(path).read_text()) - resident)
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        left.append(addresses - mapped)
    return max(min(left), 0)
