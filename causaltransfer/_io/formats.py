"""Finding a local file, and telling its format from its first bytes."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import lzma
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._errors import CausalTransferError, DataError, suggest

_SIGNATURES = {
    b"PAR1\x15": "parquet",
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "stata",
}
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def local_file(path: Any) -> Path:
    """The path of an existing, ordinary file on this computer."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Expected the path of a file, not {type(path).__name__}.")
    name = os.fspath(path)
    refuse_address(name)
    file = Path(os.path.expanduser(name))
    if os.path.isfile(file):
        return file
    if os.path.exists(file):
        raise DataError(f"{name!r} is a folder or a pipe. Give the path of one ordinary file.")
    try:
        hint = suggest(file.name, sorted(os.listdir(file.parent)))
    except (OSError, ValueError):
        hint = ""
    raise DataError(
        f"There is no file {name!r}. {hint if hint.startswith('Did') else 'Check the path.'}"
    )


def refuse_address(name: str) -> None:
    """Refuse a URL where a path is expected."""
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name):
        raise DataError(f"{name!r} is an address, and only local files are read. Download it.")


def file_format(path: Path) -> str:
    """One of "text", "xlsx", "xls", "parquet" and "stata"."""
    with path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise DataError("The file is empty. Export it again.")
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    # Before Stata 13, a file began with a version, a byte order and the number 1.
    return "stata" if re.match(rb"[\x66-\x73][\x01\x02]\x01", head) else "text"


def open_bytes(path: Path) -> IO[bytes]:
    """The file's bytes, decompressed if it is gzip, bzip2 or xz."""
    with path.open("rb") as file:
        head = file.read(8)
    for signature, module in _COMPRESSIONS.items():
        if head.startswith(signature):
            return module.open(path, "rb")
    return path.open("rb")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


@contextlib.contextmanager
def damaged_as(kind: str) -> Iterator[None]:
    """Word the many errors with which a library rejects a file."""
    try:
        yield
    except (CausalTransferError, MemoryError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"It cannot be read as {kind} ({error or type(error).__name__}). If it is damaged, "
            "cut short or locked with a password, save it again."
        ) from error
