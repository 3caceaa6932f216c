"""How the kernels are compiled, and the constants that they share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

LARGEST_TOTAL = 2**57
"""The absolute gains sum to no more than this."""
NEVER = -(2**61)
"""The value of a split that is not allowed. Adding gains or itself to it cannot overflow."""

# A column is split at a cut in its order, or by a subset of its levels. LOOSE marks a factor
# whose subsets ignore the leaf sizes, which gives an upper bound at little cost.
ORDERED, FACTOR, LOOSE = 0, 1, 2
EXHAUSTIVE_LEVELS = 12
"""Every subset of a factor with up to this many levels is searched."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, to run without the GIL. Cache on disk if any folder allows it."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)
