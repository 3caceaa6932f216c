"""Groups of the population: their sizes, and the treatment's effect in each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label
from .._data.conditions import Condition
from .._data.sample import Sample
from .._errors import DataError, warn
from .._inference.decision import Decision, unmodelled_caution
from .._inference.estimate import with_interval
from .._inference.evaluator import Evaluator
from .._inference.query import Query
from .._policies.base import Segments
from .._types import Bools

MAX_GROUPS = 500
FEW_ROWS = 10
_MOST_VALUES = 12
_BATCH = 16


def subgroups(sample: Sample, by: Any) -> dict[str, Bools]:
    """The rows of each group that a column, a condition or a list of conditions defines."""
    if isinstance(by, str) and (by in sample.frame.columns or by.isidentifier()):
        names, groups = [by], _by_column(sample.features([by])[by], sample.valued)
    elif isinstance(by, str | list | tuple) and by and all(isinstance(text, str) for text in by):
        conditions = [Condition(text) for text in ([by] if isinstance(by, str) else by)]
        names = list(dict.fromkeys(name for each in conditions for name in each.columns))
        table = sample.features(names)
        groups = {each.text: each.holds(table) for each in conditions}
        if isinstance(by, str):
            groups[f"not ({by})"] = ~groups[by]
    else:
        raise DataError("by must be a column's name, a condition, or a list of conditions.")
    for caution in unmodelled_caution(sample, names):
        warn(caution)
    groups = {label: rows for label, rows in groups.items() if rows[sample.valued].any()}
    if not groups:
        raise DataError(f"No row of the population meets {by!r}. Widen the condition.")
    return groups


def leaves(sample: Sample, decision: Decision) -> tuple[dict[str, Bools], list[int]]:
    """The rows of each of a policy's leaves, and each leaf's arm. A soft rule has none."""
    policy = decision.policy
    if policy is not None and policy.features:
        segments = policy.segments(sample.features(decision.columns))
    elif np.isin(decision.treat, (0, 1)).all():
        segments = Segments(("not treated", "treated"), (0, 1), decision.treat.astype(np.int64))
    else:
        return {}, []
    used = np.unique(segments.index)
    if len(used) == 1:
        return {"everyone": segments.index >= 0}, [segments.actions[used[0]]]
    groups = {segments.labels[k]: segments.index == k for k in used}
    return groups, [segments.actions[k] for k in used]


def group_sizes(sample: Sample, groups: Mapping[str, Bools]) -> pd.DataFrame:
    """Each group's share of the population, and its source rows by arm."""
    columns = {
        "share": [sample.share(rows) for rows in groups.values()],
        "n_control": [int((sample.arm[rows] == 0).sum()) for rows in groups.values()],
        "n_treated": [int((sample.arm[rows] == 1).sum()) for rows in groups.values()],
    }
    return pd.DataFrame(columns, index=list(groups))


def group_effects(evaluator: Evaluator, groups: Mapping[str, Bools], alpha: float) -> pd.DataFrame:
    """The effect in each group. Where the source cannot say, it is NaN with a note."""
    sample, masks = evaluator.sample, list(groups.values())
    sizes, units = group_sizes(sample, groups), "rows" if sample.cluster is None else "clusters"
    fewest = np.array(
        [min(sample.units(rows & (sample.arm == a)) for a in (0, 1)) for rows in masks]
    )
    known = np.flatnonzero((fewest >= 2) & (sizes["share"].to_numpy() > 0))
    estimate, std_err = np.full((2, len(groups)), np.nan)
    for first in range(0, len(known), _BATCH):
        batch = known[first : first + _BATCH]
        queries = [Query.gain(1.0, 0.0, evaluator.estimator, masks[k]) for k in batch]
        found = evaluator.estimate(queries)
        estimate[batch], std_err[batch] = found.values, found.std_err
    note = np.select(
        [sizes["share"] == 0, fewest < 2, fewest < FEW_ROWS],
        [
            "no rows of the population",
            f"not estimable: an arm has fewer than 2 source {units}",
            f"an arm has fewer than {FEW_ROWS} source {units}, so the error is unreliable",
        ],
        "",
    )
    return sizes.assign(**with_interval(estimate, std_err, alpha), note=note)


def _by_column(column: pd.Series, valued: Bools) -> dict[str, Bools]:
    """A group for each level or value, or for each quarter of a column with many values."""
    name, present = column.name, column.notna().to_numpy()
    if is_factor(column) or column.nunique() <= _MOST_VALUES:
        levels = column.dropna().sort_values().unique()
        if len(levels) > MAX_GROUPS:
            raise DataError(
                f"Column {name!r} has {len(levels):,} levels, and the limit is {MAX_GROUPS} "
                "groups. Merge levels."
            )
        groups = {f"{name} = {level_label(v)}": (column == v).to_numpy() for v in levels}
    else:
        values = column.to_numpy()
        quartiles = np.quantile(values[valued & present], [0.25, 0.5, 0.75], method="lower")
        digits = 3
        while len({f"{q:.{digits}g}" for q in quartiles}) < len(set(quartiles)):
            digits += 1
        cuts = sorted({float(f"{q:.{digits + 1}g}") for q in quartiles})
        lows, highs = ["", *(f"{c:.15g} < " for c in cuts)], [*(f" <= {c:.15g}" for c in cuts), ""]
        place = np.searchsorted(cuts, values)
        labels = [f"{low}{name}{high}" for low, high in zip(lows, highs, strict=True)]
        groups = {label: (place == k) & present for k, label in enumerate(labels)}
    return groups | {f"{name} is missing": ~present}
