"""Finding a local file, and telling its format and its encoding. A code page is never guessed."""

from __future__ import annotations

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._exceptions import CausalTransferError, DataError, listing, suggest

_SIGNATURES = {
    "parquet": rb"PAR1\x15",
    "feather": rb"ARROW1\x00\x00",
    "xlsx": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    # Before Stata 13, a file began with a version, a byte order and the number 1.
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{400,470}SPSSPORT",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_OTHER_FORMATS = {
    rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]": (
        "It is in R's own format. Save it from R with write.csv() or haven::write_dta()."
    ),
    rb"\*\*COMPRESSED\*\*": "It is from SAS's PROC CPORT. Save it as .sas7bdat, .xpt or CSV.",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar(\x00|  \x00)": (
        "It is a tar, 7z, RAR or zstd archive. Unpack it."
    ),
}
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ": lzma}
# Folders, and what macOS adds to an archive.
_NO_CONTENT = re.compile(r"/$|^__MACOSX/|(^|/)\.DS_Store$")
# The mark of UTF-32 begins with that of UTF-16, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "shift_jis", "gb18030")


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
    """The format of the content, once unpacked: "text", or a key of the signatures."""
    with damaged_as("an archive"), open_bytes(path) as file:
        head = file.read(512)
    if not head:
        raise DataError("The file is empty. Export it again.")
    for signature, advice in _OTHER_FORMATS.items():
        if re.match(signature, head, re.DOTALL):
            raise DataError(advice)
    known = (name for name, start in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(known, "text")


def open_bytes(path: Path) -> IO[bytes]:
    """The file's bytes, unpacked if it is gzip, bzip2, xz or a ZIP archive of one file."""
    return _open_packed(path) or path.open("rb")


@contextlib.contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy of its content, for a library that jumps about in it."""
    if (packed := _open_packed(path)) is None:
        yield path
        return
    with packed, tempfile.TemporaryDirectory() as folder:
        with damaged_as("an archive"), Path(folder, "table").open("wb") as copy:
            shutil.copyfileobj(packed, copy)
        yield Path(folder, "table")


def _open_packed(path: Path) -> IO[bytes] | None:
    with path.open("rb") as file:
        head = file.read(10)
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, head):
            return module.open(path, "rb")
    if not head.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(path) as archive:  # Its file stays open until the member is closed.
        names = [name for name in archive.namelist() if not _NO_CONTENT.search(name)]
        if len(names) == 1:
            return archive.open(names[0])
    if any(name.endswith("workbook.xml") for name in names):
        return None
    if {"content.xml", "xl/workbook.bin", "[Content_Types].xml"} & set(names):
        raise DataError("It is an office file, but not .xlsx. Save the table as .xlsx or CSV.")
    raise DataError(f"It is a ZIP archive of {len(names)} files ({listing(names, 4)}). Unpack it.")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


@contextlib.contextmanager
def damaged_as(kind: str) -> Iterator[None]:
    """Word the many errors with which a library rejects a file."""
    try:
        yield
    except (CausalTransferError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        raise DataError(
            f"It cannot be read as {kind} ({error or type(error).__name__}). If it is damaged, "
            "cut short or locked with a password, save it again."
        ) from error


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
