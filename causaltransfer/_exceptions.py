"""The package's exceptions and warnings, and the helpers that word them."""

from __future__ import annotations

import contextlib
import contextvars
import difflib
import importlib
import inspect
import itertools
import numbers
import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from types import ModuleType

import numpy as np

_INSIDE = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
"""The package, and the module through which its decorators call it."""
_LIBRARIES = {"sklearn": "scikit-learn", "sksurv": "scikit-survival"}
_COLLECTED = contextvars.ContextVar[list[Warning] | None]("collected", default=None)


class CausalTransferError(Exception):
    """Root of every error that the package raises on purpose."""


class DataError(CausalTransferError, ValueError):
    """The data or an argument cannot be used. The message names the cause and the remedy."""


class MissingExtraError(CausalTransferError, ImportError):
    """An optional dependency is not installed."""


class CausalTransferWarning(UserWarning):
    """Root of every warning that the package issues."""


class OverlapWarning(CausalTransferWarning):
    """The source has too few rows like the population for the estimates to be trusted."""


@contextlib.contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Gather the package's warnings in a list, in place of issuing them.

    The filters of `warnings` are shared by all threads, and this touches the current one alone.
    """
    token = _COLLECTED.set(gathered := list[Warning]())
    try:
        yield gathered
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning] = CausalTransferWarning) -> None:
    """Issue a warning that points at the first line outside the package."""
    if (gathered := _COLLECTED.get()) is not None:
        gathered.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(values: Iterable[object], most: int = 6) -> str:
    """Quote the first few values for a message."""
    head = list(itertools.islice(values, most + 1))
    shown = [repr(str(v)) if isinstance(v, str) else str(v) for v in head[:most]]
    return ", ".join([*shown, "..."] if len(head) > most else shown)


def joined(parts: Sequence[str], word: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def share_words(share: float) -> str:
    return f"{100 * share:.3g}%"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the names nearest to a misspelt one."""
    names = list(known)
    folded = {other.strip().casefold(): other for other in names}
    near = difflib.get_close_matches(name.strip().casefold(), folded, n=3, cutoff=0.5)
    if near:
        return f"Did you mean {' or '.join(repr(folded[key]) for key in near)}?"
    return f"The choices are {listing(names, 12)}."


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the named options."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{argument}={value!r} is not known. Use one of {listing(choices, 12)}.")


def number_or_nan(value: object) -> float:
    """The value, or NaN, which fails every comparison, if it is not a number."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return float(value) if real else float("nan")  # type: ignore[arg-type]


def check_count(argument: str, value: object, least: int) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(f"{argument} must be a whole number of at least {least}, not {value!r}.")


def check_flag(argument: str, value: object) -> None:
    """Refuse anything but a bool, since text such as "False" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{argument} must be True or False, not {value!r}.")


def check_jobs(n_jobs: object) -> None:
    """Refuse a value that joblib would not take as a number of jobs."""
    if n_jobs is not None and not (isinstance(n_jobs, numbers.Integral) and n_jobs):
        raise DataError(f"n_jobs must be None, a count, or -1 for all, not {n_jobs!r}.")


def check_share(argument: str, value: object, below: float = 1.0) -> None:
    """Refuse a value that is not a number strictly between 0 and `below`."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < below:
        raise DataError(f"{argument} must be a number between 0 and {below:g}, not {value!r}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        library = _LIBRARIES.get(package, package)
        raise MissingExtraError(
            f"{purpose} needs {library}, from the optional {extra!r} set, and it is not installed. "
            f"Run: pip install {library}"
        ) from error
