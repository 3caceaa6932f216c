"""The encoding of a text file. A legacy code page is never guessed."""

from __future__ import annotations

import contextlib
import io
import re
from pathlib import Path

from .._exceptions import DataError
from .formats import damaged_as, marked_encoding, open_bytes

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "shift_jis", "gb18030")


def encoding_of(path: Path, given: str | None) -> str:
    """The encoding that the file declares, or else the given one, or else the likely one."""
    with damaged_as("text"), open_bytes(path) as file:
        head = file.read(2000)
    if known := marked_encoding(head) or given:
        return known
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08]", head)) > len(head) / 10:
        raise DataError(
            "It is not CSV, Excel, Parquet or Stata, nor Feather, SPSS or SAS. Save it in one of "
            "these formats."
        )
    return "utf-8"


def wrong_encoding(path: Path, encoding: str) -> str:
    """Find the first line that does not decode, and show it in the usual code pages."""
    problem = f"It is not valid {encoding.removesuffix('-sig').upper()}"
    if not encoding.lower().startswith(("utf-16", "utf-32")):
        with io.TextIOWrapper(open_bytes(path), "latin-1") as file:
            for number, line in enumerate(file, 1):
                raw = line.encode("latin-1")
                try:
                    raw.decode(encoding)
                except UnicodeError as error:
                    return (
                        f"{problem} on line {number}. Save it as UTF-8, or name its code page "
                        f"with encoding=. {_readings(raw, getattr(error, 'start', 0))}"
                    )
    return f"{problem}. Save it as UTF-8, or name its code page with encoding=."


def _readings(raw: bytes, position: int) -> str:
    fields = re.finditer(rb'[^,;\t"\n]+', raw)
    word = next((field.group() for field in fields if field.end() > position), raw)[:40]
    readings = []
    for page in _CODE_PAGES:
        with contextlib.suppress(UnicodeError):
            readings.append(f"{word.decode(page)!r} with encoding={page!r}")
    return f"The cell reads {', '.join(readings)}." if readings else ""
