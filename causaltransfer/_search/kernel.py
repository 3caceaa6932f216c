"""How the kernels are compiled, and the constants that they share.

Kernels allocate nothing: their callers hand them every array. They can then be compiled without
reference counting, which shortens compilation and takes atomic operations out of loops.

Numba passes a tuple of arrays as one number for each of their pointers, shapes and strides, and
that is slow to compile. So a step takes just the arrays that it uses, unless it is inlined.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import multiprocessing
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

LARGEST_TOTAL = 2**58
"""The absolute gains sum to no more than this."""
NEVER = -(2**61)
"""The value of a split that is not allowed. Adding gains or itself to it cannot overflow."""

# A column is split at a cut in its order, or by a subset of its levels. LOOSE marks a factor
# whose subsets ignore the leaf sizes, which gives an upper bound.
ORDERED, FACTOR, LOOSE = 0, 1, 2
EXHAUSTIVE_LEVELS = 12
"""Every subset of a factor with up to this many levels is searched."""

int64: Any = np.int64
"""Numba compiles a function anew for each integer constant passed to it, unless cast by this."""
int32: Any = np.int32
"""Numba widens every sum to 64 bits. Cast back by this, twice as many fit in a vector register."""
unsigned: Any = np.uint64
"""An index cast by this is spared the check for a negative one."""

_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.rglob("*.py")))))


def _supported(**options: bool) -> dict[str, Any]:
    """Those of some undocumented options that this Numba knows. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS: dict[str, Any] = {"error_model": "numpy"} | _supported(_nrt=False, no_cfunc_wrapper=True)
_STEP_OPTIONS = _OPTIONS | _supported(no_cpython_wrapper=True, no_rewrites=True)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return numba.njit(**_STEP_OPTIONS | _supported(forceinline=True))(function)


def long_step(function: Callable[..., Any]) -> Any:
    """A step that runs long enough to be worth a call. Left apart, it compiles sooner."""
    return numba.njit(**_STEP_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Paste a step into its caller. Numba would otherwise optimize all that it calls once more."""
    return numba.njit(inline="always", **_STEP_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, to run without the GIL. Cache on disk if any folder allows it."""
    function = getattr(function, "py_func", function)  # A step can be a kernel too.
    # Numba renews a cached kernel only when its own file changes. With this in its name, a change
    # to a function that it calls from another file renews it too.
    function.__qualname__ += f"_{_SOURCES:08x}"
    uncached = numba.njit(nogil=True, **_OPTIONS)(function)
    if uncached is function:  # NUMBA_DISABLE_JIT is set.
        return function
    try:
        return _Cached(numba.njit(cache=True, nogil=True, **_OPTIONS)(function), uncached)
    except RuntimeError:
        return uncached


def is_compiled(function: Any) -> bool:
    """Whether some form of a kernel is in memory or on disk, or none needs compiling."""
    if isinstance(function, _Cached):
        return function.is_compiled()
    return bool(getattr(function, "signatures", True))


class _Cached:
    """A kernel that outlives a damaged cache or a full disk.

    Kernels raise nothing themselves. An error therefore comes before the kernel has run, and
    the call can be repeated.
    """

    def __init__(self, cached: Any, uncached: Any) -> None:
        self._compiled, self._uncached = cached, uncached

    @property
    def _numba_type_(self) -> Any:
        """What another kernel calls. Code in memory is not compiled again, and no disk is read."""
        return numba.typeof(self._compiled if self._compiled.overloads else self._uncached)

    def is_compiled(self) -> bool:
        return bool(self._compiled.overloads) or self._was_on_disk

    @functools.cached_property
    def _was_on_disk(self) -> bool:
        with contextlib.suppress(OSError, TypeError):
            name = self._uncached.py_func.__qualname__
            return any(Path(self._compiled.stats.cache_path).glob(f"*{name}*.nbc"))
        return False

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except Exception as error:
            # After a failed write the code is in memory. After a failed read, start a new cache.
            with contextlib.suppress(Exception):
                if not isinstance(error, OSError):
                    self._compiled.recompile()
                return self._compiled(*arguments)
        self._compiled = self._uncached
        return self._uncached(*arguments)


def _prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to load a row of an array into the processor's cache. It need not exist."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with contextlib.suppress(Exception):  # It is a mere hint, and these calls may change.
            from llvmlite import ir

            view = context.make_array(array)(context, builder, arguments[0])
            index = context.cast(builder, arguments[1], row, numba.intp)
            offset = builder.mul(index, builder.extract_value(view.strides, 0))
            start, word = builder.bitcast(view.data, ir.IntType(8).as_pointer()), ir.IntType(32)
            address = builder.gep(start, [offset])
            kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
            hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
            builder.call(hint, [address, word(0), word(3), word(1)])  # To read, and keep, as data.

    return numba.void(array, row), generate


_INTERPRETED = getattr(numba.config, "DISABLE_JIT", False)
prefetch: Any = (lambda *_: None) if _INTERPRETED else intrinsic(_prefetch)


def _compile_watcher() -> Any:
    """A listener that explains the wait, once, when a kernel is not in the cache.

    Garbage collection is paused meanwhile, since it would add an eighth to the wait.
    """

    class Watcher(numba.core.event.Listener):
        announced, collecting, outermost = False, False, None

        def on_start(self, started: Any) -> None:
            function = getattr(started.data.get("dispatcher"), "py_func", None)
            ours = str(getattr(function, "__module__", "")).startswith(str(__package__))
            if not ours or self.outermost is not None:
                return
            self.outermost, self.collecting = started.data["dispatcher"], gc.isenabled()
            gc.disable()
            if not self.announced and sys.stderr and multiprocessing.parent_process() is None:
                self.announced = True
                with contextlib.suppress(OSError, ValueError):
                    print("Tree search: compiling, first use only", file=sys.stderr, flush=True)

        def on_end(self, ended: Any) -> None:
            if self.outermost is not None and ended.data.get("dispatcher") is self.outermost:
                self.outermost = None
                if self.collecting:
                    gc.enable()

    return Watcher()


with contextlib.suppress(AttributeError, ValueError):
    numba.core.event.register("numba:compile", _compile_watcher())
