"""Reading TOML as people save it, and checking the keys of its tables."""

from __future__ import annotations

import contextlib
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .._exceptions import DataError, suggest
from .._io.formats import marked_encoding

_MAX_BYTES = 2**20
_VERBATIM = ("file", "folder", "sheet", "sep")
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


def read_toml(path: Path) -> dict[str, Any]:
    """The file's settings."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise DataError("It is past the limit of 1 MB. Pass the settings, not the data.")
        text = raw.decode(marked_encoding(raw) or "utf-8")
        settings = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise DataError(f"It cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} is not valid UTF-8. Save the file as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"It is not valid TOML: {error}. {_toml_hint(text)}") from error
    return {key: _as_typed(key, value) for key, value in settings.items()}


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return "Replace its curly quotation marks with straight ones."
    if "\xa0" in text:
        return "Replace its no-break spaces with plain ones."
    if "\\" in text:
        return "Write paths with forward slashes."
    return "Text goes in quotes, numbers take a decimal point, and true and false are lower case."


def _as_typed(key: str, value: Any) -> Any:
    """Text with plain spaces and composed accents, as the names and cells of a table have."""
    if isinstance(value, dict):
        return {_as_typed("", name): _as_typed(name, each) for name, each in value.items()}
    if isinstance(value, list):
        return [_as_typed(key, each) for each in value]
    if isinstance(value, str) and key not in _VERBATIM:
        return unicodedata.normalize("NFC", value).replace("\xa0", " ")
    return value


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
