"""Random splits that keep clusters whole and are balanced by sample and arm."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._data.frames import as_frame, require_columns
from .._data.sample import ARMS, Sample
from .._errors import DataError, check_count
from .._types import Ints

DEFAULT_FOLDS = 5
FOLDS, BLOCKS, DRAWS = range(3)
"""The independent random streams that one seed feeds."""


def strata(sample: Sample, by_arm: bool = True) -> tuple[Ints, list[Ints]]:
    """Each row's unit (its cluster, or itself), and the units of each stratum.

    The units of a stratum come in an order that the data fix, so a seed splits shuffled rows in
    the same way.
    """
    group = sample.arm + 1 if by_arm else sample.source
    bits = 1 << group.astype(np.int8)
    if sample.cluster is None:
        unit, ordered, kind = np.arange(sample.n), sample.order, bits
    else:
        unit, ordered = sample.cluster, pd.unique(sample.cluster[sample.order])
        kind = np.zeros(len(ordered), dtype=np.int8)
        np.bitwise_or.at(kind, unit, bits)
    kinds = kind[ordered]
    return unit, [ordered[kinds == value] for value in np.flatnonzero(np.bincount(kinds))]


def deal(sample: Sample, rng: np.random.Generator) -> Ints:
    """Each row's turn when the shuffled strata are dealt out one after another.

    The turn modulo k is a balanced split into k parts.
    """
    unit, groups = strata(sample)
    sequence = np.concatenate([rng.permutation(group) for group in groups])
    turn = np.empty(len(sequence), dtype=np.int64)
    turn[sequence] = np.arange(len(sequence))
    return turn[unit]


def smallest_group(sample: Sample) -> tuple[int, str]:
    """The fewest independent units in an arm or in the target, and words for them."""
    groups = {f"{label} arm": sample.arm == a for a, label in enumerate(ARMS)}
    if sample.population != "source":
        groups["target"] = ~sample.source
    count, where = min((sample.units(rows), where) for where, rows in groups.items())
    return count, f"the {where} has only {count} {'rows' if sample.cluster is None else 'clusters'}"


def make_splits(
    sample: Sample, folds: Any, repeats: int, learners: bool, seed: int
) -> list[Ints | None]:
    """One array of fold labels for each repeat, or [None] for no cross-fitting."""
    if folds is None and not learners:
        if repeats > 1:
            raise DataError("repeats needs cross-fitting. Pass folds=5 too, or leave repeats out.")
        return [None]
    if folds is None or isinstance(folds, numbers.Number):
        count: Any = DEFAULT_FOLDS if folds is None else folds
        check_count("folds", count, 2)
        fewest, words = smallest_group(sample)
        if fewest < count:
            raise DataError(
                f"Too few rows for {count} folds: {words}. Use fewer folds, or formula models "
                "without folds."
            )
        streams = (np.random.default_rng([seed, FOLDS, r]) for r in range(repeats))
        return [(deal(sample, rng) % count).astype(np.int32) for rng in streams]
    if isinstance(folds, str):
        require_columns(sample.frame, [folds])
        columns = [sample.frame[folds]]
    elif np.ndim(folds) == 2:
        given = as_frame(folds).items()
        by_label = isinstance(folds, pd.DataFrame)
        columns = [sample.rows.align(c if by_label else c.to_numpy(), "folds") for _, c in given]
    else:
        columns = [sample.rows.align(folds, "folds")]
    if repeats not in (1, len(columns)):
        raise DataError(
            f"repeats={repeats} needs a number of folds, or {repeats} columns of fold labels."
        )
    return [_checked(sample, column) for column in columns]


def _checked(sample: Sample, column: pd.Series) -> Ints:
    labels, names = pd.factorize(column, sort=True)
    if (labels < 0).any() or len(names) < 2:
        raise DataError("folds must give every row a label, and use at least two labels.")
    if sample.cluster is not None:
        pairs = len(np.unique(sample.cluster * len(names) + labels))
        if pairs > sample.cluster.max() + 1:
            raise DataError("The folds split some clusters. Give each cluster one fold label.")
    for a, label in enumerate((*ARMS, "target")):
        present = np.unique(labels[sample.arm == (a if a < 2 else -1)])
        if len(present) == 1:
            raise DataError(
                f"Fold {names[present[0]]} holds every {label} row, which leaves none to train on. "
                "Spread them over the folds."
            )
    return labels
