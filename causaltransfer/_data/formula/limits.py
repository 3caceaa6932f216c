"""Refusing a design that is too large, before any of it is allocated."""

from __future__ import annotations

import ast
import contextlib
import math
import os
import sys
from pathlib import Path

import pandas as pd

from ..._exceptions import DataError
from ..columns import is_factor
from . import engines
from .expressions import Expression, dotted, parse_python
from .parsing import Terms

MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
_SMALL = 50e6
"""Bytes that are not worth asking the system about."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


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
