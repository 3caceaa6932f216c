"""Groups of the population: their sizes, and the treatment's effect in each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import is_factor, level_label, spelling_notes
from .._data.conditions import Condition
from .._estimator.sample import Sample
from .._exceptions import DataError
from .._inference.decision import Decision, unmodelled_notes
from .._inference.evaluator import Evaluator
from .._inference.narrow import ROBUST, row_notes, without_flags
from .._inference.query import Query, picks_of
from .._notes import issue
from .._policies.policy import Segments
from .._types import Bools

MAX_GROUPS = 500
FEW_ROWS = 10
_MOST_VALUES = 12
_BATCH = 16


def subgroups(sample: Sample, by: Any) -> dict[str, Bools]:
    """The rows of each group that a column, a condition or a list of either defines."""
    texts = [by] if isinstance(by, str) else by
    if not (isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts)):
        raise DataError("by must be a column's name, a condition, or a list of them.")
    names, groups = list[str](), dict[str, Bools]()
    for text in texts:
        if text in sample.frame.columns or (text.isidentifier() and text != "everyone"):
            names.append(text)
            groups |= _by_column(sample.features([text])[text], sample.valued)
            continue
        condition = Condition(text)
        names += condition.columns
        groups[text] = condition.holds(sample.features(condition.columns))
        if isinstance(by, str):
            groups[f"not ({text})"] = ~groups[text]
    names = list(dict.fromkeys(names))
    issue(unmodelled_notes(sample, names))
    issue(note for _, column in sample.features(names).items() for note in spelling_notes(column))
    groups = {label: rows for label, rows in groups.items() if rows[sample.valued].any()}
    if not groups:
        raise DataError(f"No row of the population meets {by!r}. Widen the condition.")
    return groups


def leaf_groups(sample: Sample, decision: Decision) -> tuple[dict[str, Bools], list[int]]:
    """The rows of each of a policy's leaves, and each leaf's arm. A soft rule has none."""
    policy = decision.policy
    if policy is not None and policy.features:
        segments = policy.segments(sample.features(decision.columns))
    elif (arm := decision.arm) is not None:
        names = sample.arms.names if sample.arms.many else ("not treated", "treated")
        segments = Segments(names, tuple(range(len(names))), arm)
    else:
        return {}, []
    used = np.flatnonzero(np.bincount(segments.index))
    if len(used) == 1:
        return {"everyone": segments.index >= 0}, [segments.actions[used[0]]]
    groups = {segments.labels[k]: segments.index == k for k in used}
    return groups, [segments.actions[k] for k in used]


def group_sizes(sample: Sample, groups: Mapping[str, Bools]) -> pd.DataFrame:
    """Each group's share of the population, and its source rows by arm."""
    columns: dict[str, list[float]] = {"share": [sample.share(rows) for rows in groups.values()]}
    for name, in_arm in zip(sample.arms.size_titles, sample.in_arm, strict=True):
        columns[name] = [int(np.count_nonzero(in_arm & rows)) for rows in groups.values()]
    return pd.DataFrame(columns, index=list(groups))


def group_effects(evaluator: Evaluator, groups: Mapping[str, Bools], alpha: float) -> pd.DataFrame:
    """The effect in each group: with more than two arms, a row for each but the control."""
    arms, sizes = evaluator.sample.arms, group_sizes(evaluator.sample, groups)
    frames = [_effects(evaluator, groups, sizes, arm, alpha) for arm in range(1, len(arms))]
    if not arms.many:
        return frames[0]
    table = pd.concat(frames, keys=arms.labels[1:], names=["arm", "group"]).swaplevel()
    return table.loc[[(group, label) for group in groups for label in arms.labels[1:]]]


def _effects(
    evaluator: Evaluator, groups: Mapping[str, Bools], sizes: pd.DataFrame, arm: int, alpha: float
) -> pd.DataFrame:
    """One arm against the control. Where the source cannot say, it is NaN with a note."""
    sample, design, masks = evaluator.sample, evaluator.sample.design, list(groups.values())
    fewest = np.array(
        [min(design.units(rows & sample.in_arm[a]) for a in (0, arm)) for rows in masks]
    )
    known = np.flatnonzero((fewest >= 2) & (sizes["share"].to_numpy() > 0))
    picks = picks_of(arm, len(sample.arms)) - picks_of(0, len(sample.arms))
    names = ["estimate", "std_err", "lower", "upper", *ROBUST]
    columns = {name: np.full(len(masks), np.nan) for name in names}
    for first in range(0, len(known), _BATCH):
        batch = known[first : first + _BATCH]
        found = evaluator.report([Query(picks, evaluator.estimator, masks[k]) for k in batch])
        for name, values in found.flagged_interval(alpha).items():
            columns[name][batch] = values
    note = np.select(
        [sizes["share"] == 0, fewest < 2, fewest < FEW_ROWS],
        [
            "no rows of the population",
            f"not estimable: an arm has fewer than 2 source {design.unit_word}",
            f"an arm has fewer than {FEW_ROWS} source {design.unit_word}, so the error is "
            "unreliable",
        ],
        "",
    )
    table = sizes.assign(**columns)
    notes = ["; ".join(filter(None, both)) for both in zip(row_notes(table), note, strict=True)]
    return without_flags(table).assign(note=notes)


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


def unsupported_leaf(sample: Sample, sizes: pd.DataFrame) -> str | None:
    """From `group_sizes`: the first group with members for whom an arm has no source rows."""
    bare = (sizes["share"] > 0) & (sizes[sample.arms.size_titles].min(axis=1) == 0)
    return next(iter(sizes.index[bare]), None)
