"""File writes that either finish or leave the old file as it was."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from ._errors import DataError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    final = Path(path).expanduser()
    scratch = final.with_name(f".{uuid.uuid4().hex[:8]}.{final.name}")
    try:
        yield scratch
        os.replace(scratch, final)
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
