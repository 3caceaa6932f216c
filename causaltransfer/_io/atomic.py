"""File writes that either finish or leave the old file as it was."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._exceptions import DataError

_FORMATS = (
    "csv tsv tab xls xlsx xlsm xlsb ods parquet pq feather arrow ipc orc avro h5 hdf5 db sqlite "
    "dta sav zsav por sas7bdat xpt rds rda rdata mat npy npz pkl pickle joblib "
    "json jsonl ndjson toml yaml yml xml ipynb html htm md tex pdf doc docx odt rtf pptx "
    "png jpg jpeg svg gz bz2 xz zst zip tar tgz 7z"
)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], mark: str | None = None) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds.

    A caller that gives the `mark` can find the scratch file again after the process was killed.
    """
    scratch, final = scratch_path(path, mark or new_mark()), _real(path)
    if os.path.exists(final) and not os.path.isfile(final):
        raise DataError(f"Cannot write {str(path)!r}: it is a folder or a device. Name a file.")
    try:
        if final.exists():  # a private file stays private, also while it is being written
            scratch.touch(0o600)
        yield scratch
        _sync(scratch, os.O_RDWR)  # Or a power cut could leave an empty file under the final name.
        if final.exists():
            shutil.copymode(final, scratch)
        os.replace(scratch, final)
        with contextlib.suppress(OSError):  # Windows cannot open a folder.
            _sync(final.parent, os.O_RDONLY)
    except OSError as error:
        raise DataError(
            f"Cannot write {str(final)!r}: {error.strerror or error}. "
            "Choose a file in a folder that exists and is writable."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str, mark: str | None = None) -> None:
    """Write UTF-8 text atomically, with the same bytes on every system."""
    with replacing(path, mark) as scratch:
        scratch.write_bytes(text.encode())


def new_mark() -> str:
    return uuid.uuid4().hex[:8]


def scratch_path(path: str | os.PathLike[str], mark: str) -> Path:
    final = _real(path)
    return final.parent / f".{mark}.{final.name}"


def check_suffix(path: str | os.PathLike[str], content: str, suffixes: Sequence[str]) -> None:
    """Refuse a name that promises another format. A suffix that names none is the user's affair."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes and suffix[1:] in _FORMATS.split():
        raise DataError(
            f"{str(path)!r} would hold {content}, which is not what {suffix} stands for. "
            f"Give it a name that ends in {suffixes[0]}."
        )


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _sync(path: Path, flags: int) -> None:
    """Wait until the disk has the content, where the file system can tell."""
    handle = os.open(path, flags)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(handle)
