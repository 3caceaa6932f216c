"""What a formula has learned (knots, means, levels), as JSON values."""

from __future__ import annotations

from typing import Any

import numpy as np


def to_plain(value: Any) -> Any:
    """Mappings become pairs, since some keys are numbers."""
    if isinstance(value, dict):
        return {"pairs": [[key, to_plain(item)] for key, item in value.items()]}
    return np.asarray(value).tolist()


def from_plain(value: Any) -> Any:
    """Undo `to_plain`. A list of lists was a matrix, such as a spline's constraints."""
    if isinstance(value, dict):
        return {key: from_plain(item) for key, item in value["pairs"]}
    is_matrix = isinstance(value, list) and value and isinstance(value[0], list)
    return np.array(value, dtype=np.float64) if is_matrix else value


def outline(value: Any) -> Any:
    """The keys of nested mappings, which grow when something is learned."""
    return {key: outline(item) for key, item in value.items()} if isinstance(value, dict) else None
