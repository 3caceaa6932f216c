"""Counting the events of a 0/1 or survival outcome, on which its errors rest."""

from __future__ import annotations

import numpy as np

from .._types import Ints
from .sample import Sample

FEW_EVENTS = 10


def events_by_arm(sample: Sample) -> tuple[Ints, Ints]:
    """For each arm, how many known outcomes are above zero, and how many are not."""
    outcome, arms = sample.outcome, len(sample.arms)
    above = outcome.values > 0
    ones, zeros = (
        np.bincount(sample.arm[outcome.known & rows], minlength=arms) for rows in (above, ~above)
    )
    return ones, zeros


def check_events(sample: Sample, cov_type: str) -> list[str]:
    """A caution where an arm has few rows with one of the outcome's two values."""
    if not sample.outcome.is_probability:
        return []
    ones, zeros = events_by_arm(sample)
    value, counts = (1, ones) if ones.min() <= zeros.min() else (0, zeros)
    if counts.min() >= FEW_EVENTS:
        return []
    by_arm = ", ".join(f"{n:,} in the {sample.arms.phrase(a)}" for a, n in enumerate(counts))
    advice = (
        "the intervals are rough, and a model with more than a term or two follows noise."
        if cov_type == "robust"
        else 'the intervals tend to be too narrow, and may leave 0 to 1. Use cov_type="robust".'
    )
    return [
        f"Few events: the rows in which {sample.outcome.name!r} is {value} number {by_arm}. With "
        f"fewer than {FEW_EVENTS} in an arm, {advice}"
    ]
