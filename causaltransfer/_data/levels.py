"""Factor levels that the study cannot speak for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Ints
from .arms import Arms
from .columns import is_factor, level_label, look_alikes


def check_levels(table: pd.DataFrame, arm: Ints, arms: Arms, valued: Bools) -> list[str]:
    """Refuse a level of the population that an arm lacks. Give cautions for look-alike levels."""
    for name, codes, lacking, where in _gaps(table, arm, arms, valued):
        levels = table[name].cat.categories
        absent = [level_label(level) for level in levels[lacking]]
        twins = [pair for pair in look_alikes(levels) if set(pair) & set(absent)]
        remedy = (
            f"The levels {listing(twins[0])} differ only by case: spell them alike."
            if twins
            else "The study says nothing of these rows. Merge the level with another, remove the "
            "rows, or pass restrict=True to leave them out of the population."
        )
        raise DataError(
            f"Column {name!r} has {listing(absent)} in {(lacking[codes] & valued).sum()} rows of "
            f"the population, but never in {where}. {remedy}"
        )
    return [
        f"Column {name!r} has the levels {listing(pair)}, which differ only by case. They are "
        "treated as different; spell them alike if they are not."
        for name in table.columns
        if is_factor(table[name])
        for pair in look_alikes(table[name].cat.categories)[:1]
    ]


def check_confounder_levels(confounders: pd.DataFrame, arm: Ints, arms: Arms) -> list[str]:
    """The same for columns that only the source records: every arm needs each of their levels."""
    table, arm = confounders[arm >= 0], arm[arm >= 0]
    everyone = np.ones(len(arm), dtype=bool)
    for name, _, lacking, where in _gaps(table, arm, arms, everyone):
        absent = map(level_label, table[name].cat.categories[lacking])
        raise DataError(
            f"Column {name!r} of adjust= has {listing(absent)} in the source, but never in "
            f"{where}, so the arms cannot be compared there. Merge the level with another."
        )
    return check_levels(table, arm, arms, everyone)


def unsupported_rows(table: pd.DataFrame, arm: Ints, arms: Arms) -> Bools:
    """The rows that have a level which one of the arms lacks."""
    rows = np.zeros(len(table), dtype=bool)
    for _, codes, lacking, _ in _gaps(table, arm, arms, np.ones_like(rows)):
        rows |= lacking[codes]
    return rows


def _gaps(
    table: pd.DataFrame, arm: Ints, arms: Arms, valued: Bools
) -> Iterator[tuple[str, Ints, Bools, str]]:
    groups = {"the source": arm >= 0}
    groups |= {f"the source's {arms.phrase(a)}": arm == a for a in range(len(arms))}
    for name in table.columns:
        if is_factor(table[name]):
            codes, size = table[name].cat.codes.to_numpy(), len(table[name].cat.categories)
            needed = np.bincount(codes[valued], minlength=size) > 0
            for where, rows in groups.items():
                lacking = needed & (np.bincount(codes[rows], minlength=size) == 0)
                if lacking.any():
                    yield name, codes, lacking, where
