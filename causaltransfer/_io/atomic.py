"""File writes that either finish or leave the old file as it was."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from .._exceptions import DataError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    final = Path(os.path.realpath(os.path.expanduser(path)))
    if os.path.exists(final) and not os.path.isfile(final):
        raise DataError(f"Cannot write {str(path)!r}: it is a folder or a device. Name a file.")
    scratch = final.with_name(f".{uuid.uuid4().hex[:8]}.{final.name}")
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


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically, with the same bytes on every system."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())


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
