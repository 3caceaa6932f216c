"""Keeping what a command writes apart from what it reads."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from .._errors import DataError


def protect_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs, also under another name or through a link."""
    inputs = list(inputs)
    for output in outputs:
        for file in inputs:
            if os.path.exists(output) and os.path.samefile(output, file):
                raise DataError(
                    f"Writing {str(output)!r} would overwrite the input {str(file)!r}. Choose "
                    "another place for the output."
                )


def output_file(name: str, inputs: Iterable[Path]) -> Path:
    """The path for one output, checked before the work that fills it."""
    path = Path(os.path.expanduser(name))
    if not os.path.isdir(path.parent) or (os.path.exists(path) and not os.path.isfile(path)):
        raise DataError(f"Cannot write {name!r}. Name an ordinary file in a folder that exists.")
    protect_inputs([path], inputs)
    return path
