"""Checking the keys of a table of settings, and the kinds of their values."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from .._errors import DataError, suggest

Kinds = tuple[type, ...]
NUMBER: Kinds = (int, float)
_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Say in which part of the file an error lies."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {place}: {error}") from error


def check_keys(
    table: Any,
    known: Mapping[str, Kinds],
    required: Iterable[str] = (),
    homes: Mapping[str, str] | None = None,
) -> None:
    """Refuse an unknown key, a missing one, or a value of the wrong kind. No kinds means any.

    `homes` gives the section of the keys that belong elsewhere.
    """
    if not isinstance(table, dict):
        raise DataError(f"Expected a table of keys and values, not {table!r}.")
    for key, value in table.items():
        if key not in known:
            home = (homes or {}).get(key)
            hint = f"It belongs in [{home}]." if home else suggest(key, known)
            raise DataError(f"The key {key!r} is not known here. {hint}")
        if known[key] and type(value) not in known[key]:
            kinds = [kind for kind in known[key] if not (kind is int and float in known[key])]
            words = " or ".join(_WORDS[kind] for kind in kinds)
            raise DataError(f"{key} must be {words}, not {value!r}.")
    for key in required:
        if key not in table:
            raise DataError(f"The key {key!r} is required. Add it.")
