"""Passes over many rows, in chunks that stay in the cache and need no large temporary arrays."""

from __future__ import annotations

import numpy as np

from ._types import Bools, Floats, Index

CHUNK = 32_768


def chunks(n: int, size: int | None = None) -> list[slice]:
    """The runs of rows that make up n, each of `size` or else CHUNK."""
    size = size or CHUNK
    return [slice(first, min(first + size, n)) for first in range(0, n, size)]


def chunks_in(rows: Bools) -> list[Index]:
    """The rows of a mask, in chunks. Where it holds all rows they are slices, and copy nothing."""
    if rows.all():
        return [*chunks(len(rows))]
    index = np.flatnonzero(rows)
    return [index[chunk] for chunk in chunks(len(index))]


def index_of(rows: Bools) -> Index:
    """The same rows in one piece."""
    return slice(None) if rows.all() else np.flatnonzero(rows)


def masked(values: Floats, rows: Bools, elsewhere: float = 0.0) -> Floats:
    """`np.where(rows, values, elsewhere)`, whose branches are slow on rows in no order."""
    if not np.isfinite(values).all():
        return np.where(rows, values, elsewhere)
    kept = values * rows
    kept += ~rows * elsewhere if elsewhere else 0.0  # adding zero turns -0.0 into 0.0
    return kept
