"""Two-valued columns as people code them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing
from .._types import Floats, Label
from .columns import MISSING_MARKS, as_numbers, is_factor, level_label, look_alikes

_YES_NO = {"1": 1, "true": 1, "t": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "f": 0, "no": 0, "n": 0}
_ARMS = _YES_NO | {"treated": 1, "treatment": 1, "treat": 1, "control": 0, "untreated": 0, "c": 0}
_LABEL_MARKS = MISSING_MARKS - {"none"}  # among labels, "none" is a level
_SIGNED = re.compile(r".*[+\u00b1]|\+/-|-{2,}")
"""Labels such as "+", "2+" and "--", beside which a dash is one more grade."""
_SAMPLES = {k: v for k, v in _YES_NO.items() if k != "t"} | {"source": 1, "target": 0}


def missing_marks(levels: Iterable[Any], named: Iterable[Any] = ()) -> list[Any]:
    """Those of a column's labels, such as "n/a", that stand for a missing value.

    One that the user has `named` is a label. So is a dash among signs, or beside a single label.
    """
    keys = {level: level_key(level) for level in levels}
    marks = _LABEL_MARKS - set(map(level_key, named))
    others = set(keys.values()) - marks
    if len(others) == 1 or any(map(_SIGNED.fullmatch, others)):
        marks -= {"-"}
    return [level for level, key in keys.items() if key in marks]


def code_treatment(column: pd.Series, treated: Any) -> tuple[Floats, tuple[Label, ...]]:
    """The source rows' treatment as 0, 1 or NaN, and the two arms' labels."""
    codes, keys, labels = _levels(column)
    present = list(labels)
    shown = listing(labels.values())
    name = f"The treatment {column.name!r}"
    known = all(key in _ARMS for key in present)
    if len(present) > 2 and not all(key in _YES_NO for key in present):
        raise DataError(
            f"{name} must be binary, but has {len(present)} levels in the source: {shown}. If they "
            "are all arms, name the reference with control=. Otherwise keep the rows of two arms, "
            f"or merge the levels into two. Their rows are {counted_levels(column)}."
        )
    if treated is not None:
        key = level_key(treated)
        if key not in present and not (known and key in _ARMS):
            raise DataError(f"treated={treated!r} is not a level of {column.name!r}: {shown}.")
        synonyms = known and key in _ARMS and len({_ARMS[other] for other in present}) == 2
        arms = {k: int(_ARMS[k] == _ARMS[key] if synonyms else k == key) for k in present}
    elif known:
        arms = {key: _ARMS[key] for key in present}
    elif len(present) == 2:
        one, other = labels.values()
        raise DataError(
            f"{name} has the levels {shown}, which do not say who was treated. Pass "
            f"treated={one!r} for the effect of {one!r} against {other!r}, or treated={other!r} "
            "for the reverse, which has the opposite sign."
        )
    else:
        arms = dict.fromkeys(present, 1)
    if len(set(arms.values())) < 2:
        raise DataError(
            f"{name} has only one arm in the source ({shown}). The source needs "
            "treated and control rows."
        )
    pair = tuple(next(labels[key] for key in present if arms[key] == arm) for arm in (0, 1))
    return _recode(codes, keys, arms), pair


def present_levels(column: pd.Series) -> dict[Any, int]:
    """Each level of a treatment as it is spelt, with its number of rows, in a factor's order."""
    counts = column.value_counts(sort=False)
    levels = list(counts.index[counts > 0])
    if not is_factor(column):
        levels.sort(key=_natural_order)
    return {_plain(level): int(counts[level]) for level in levels}


def counted_levels(column: pd.Series) -> str:
    """The levels for a message, each with its number of rows."""
    counted = [f"{level!r} ({count:,})" for level, count in present_levels(column).items()]
    return ", ".join([*counted[:24], "..."] if len(counted) > 24 else counted)


def code_source(column: pd.Series) -> Floats:
    """1 for a source row, 0 for a target row, and NaN where it is not said."""
    codes, keys, labels = _unmarked_levels(column)
    if not all(key in _SAMPLES for key in labels):
        values = map(repr, labels.values()) if len(labels) == 2 else ["..."]
        conditions = (f'source="{column.name} == {value}"' for value in values)
        raise DataError(
            f"The source column {column.name!r} has the values {listing(labels.values())}, which "
            'do not say which rows are the study. Mark those with 1, True or "source" and the '
            'target\'s with 0, False or "target". Or give the condition that holds in the study, '
            f"and makes all other rows the target: {' or '.join(conditions)}."
        )
    return _recode(codes, keys, _SAMPLES)


def code_outcome(column: pd.Series) -> Floats:
    """The source rows' outcome as numbers, with yes and no as 1 and 0."""
    if column.dtype.kind not in "biuf":
        codes, keys, labels = _unmarked_levels(column)
        if all(key in _YES_NO for key in labels):
            return _recode(codes, keys, _YES_NO)
        if len(labels) == 2 and all(isinstance(label, str) for label in labels.values()):
            one, other = labels.values()
            raise DataError(
                f"The outcome {column.name!r} has the levels {listing(labels.values())}. Write "
                f"I({column.name} == {one!r}) ~ ... for the chance of {one!r}, or "
                f"I({column.name} == {other!r}) ~ ... for that of {other!r}. Their effects have "
                "opposite signs, and a higher chance counts as better unless maximize=False."
            )
    return as_numbers(column)


def without_marks(column: pd.Series, named: Iterable[Any]) -> pd.Series:
    """A cleaned column that defines the outcome, with marks such as "n/a" as missing."""
    if not is_factor(column):
        return column
    column = column.cat.remove_categories(missing_marks(column.cat.categories, named))
    for twins in look_alikes(column.cat.categories):
        raise DataError(
            f"The outcome's column {column.name!r} has the levels {listing(twins)}, which differ "
            "only by case or spacing. Spell them alike."
        )
    return column


def is_arm_word(level: Any) -> bool:
    """Whether a level says by itself that it is the treated arm, or the control."""
    return level_key(level) in _ARMS


def level_key(value: Any) -> str:
    """A text that is the same for all spellings of a level."""
    return level_label(_number_or_text(value)).casefold()


def _natural_order(level: Any) -> tuple[bool, Any]:
    value = _number_or_text(level)
    return isinstance(value, str), value


def _plain(level: Any) -> Label:
    """A level as a Python value. Text stays as it is spelt."""
    return str(level) if isinstance(level, str) else _number_or_text(level)


def _number_or_text(value: Any) -> Any:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return level_label(value)
    return int(number) if number.is_integer() else number


def _levels(column: pd.Series) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    """Each row's code, each code's key, and a label for each key."""
    codes, values = pd.factorize(column)
    keys = [level_key(value) for value in values]
    labels = {key: _number_or_text(value) for key, value in zip(keys, values, strict=True)}
    return codes, keys, {key: labels[key] for key in sorted(labels)}


def _unmarked_levels(column: pd.Series) -> tuple[np.ndarray, list[str], dict[str, Any]]:
    """The same less the missing marks, for a column in which "none" is one beside two values."""
    codes, keys, labels = _levels(column)
    marks = missing_marks(labels)
    marks += ["none"] if len(labels) - len(marks) > 2 else []
    return codes, keys, {key: label for key, label in labels.items() if key not in marks}


def _recode(codes: np.ndarray, keys: list[str], meaning: dict[str, int]) -> Floats:
    return np.array([meaning.get(key, np.nan) for key in keys] + [np.nan], dtype=np.float64)[codes]
