"""How the kernels are compiled, and the constants that they share.

Kernels allocate nothing: their callers hand them every array. They can then be compiled without
reference counting, which shortens compilation and takes atomic operations out of loops.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic, register_jitable

LARGEST_TOTAL = 2**58
"""The absolute gains sum to no more than this."""
NEVER = -(2**61)
"""The value of a split that is not allowed. Adding gains or itself to it cannot overflow."""

# A column is split at a cut in its order, or by a subset of its levels. LOOSE marks a factor
# whose subsets ignore the leaf sizes, which gives an upper bound.
ORDERED, FACTOR, LOOSE = 0, 1, 2
EXHAUSTIVE_LEVELS = 12
"""Every subset of a factor with up to this many levels is searched."""

_LEAN = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    **{name: value for name, value in _LEAN.items() if hasattr(CPUTargetOptions, name)},
}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))

int64: Any = np.int64
"""Numba compiles a function anew for each integer constant passed to it, unless cast by this."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, to run without the GIL. Cache on disk if any folder allows it."""
    # Numba renews a cached kernel only when its own file changes. With this in its name, a change
    # to a function that it calls from another file renews it too.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(nogil=True, **_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(**_INNER)(function)


def either(function: Callable[..., Any]) -> Any:
    """Leave a function as plain Python, but let kernels call it too."""
    return register_jitable(**_INNER)(function)


def _prefetch(_: Any, array: Any) -> Any:
    """Start to load the beginning of an array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address, word = builder.bitcast(data, ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, word(0), word(3), word(1)])  # To read, and keep, as data.

    return numba.void(array), generate


prefetch: Any = intrinsic(_prefetch)
