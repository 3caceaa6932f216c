"""From cells to typed columns. A type is chosen once, from the whole column."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._errors import DataError, listing, warn
from .cells import ANSWER_MARKS, NUMBER_KINDS, SPECIAL_MISSING, TEXT_MARKS, Cells, without_codes
from .decimals import decimal_mark
from .options import ReadOptions
from .profiles import ColumnProfile


@dataclasses.dataclass(frozen=True)
class ColumnType:
    """How to convert every run of a column's cells."""

    dtype: str
    marks: frozenset[str]
    decimal: str = "."
    missing_numbers: tuple[float, ...] = ()

    def convert(self, cells: Cells) -> np.ndarray | pd.arrays.BooleanArray:
        """The cells as an array of this type."""
        if self.dtype == "object":
            return cells.as_text(self.marks)
        if self.dtype in ("bool", "boolean"):
            truths = [None if t in self.marks else t.casefold() == "true" for t in cells.texts()]
            array = np.array(truths) if self.dtype == "bool" else pd.array(truths, dtype="boolean")
            return array[cells.codes]
        numbers = cells.as_numbers(self.marks, self.decimal).astype(self.dtype, copy=False)
        return without_codes(numbers, self.missing_numbers)


def choose_types(
    profiles: Sequence[ColumnProfile],
    options: ReadOptions,
    sep: str | None,
    verbatim: Sequence[str],
) -> list[ColumnType]:
    """Each column's type. Those in `verbatim` stay text, but count as evidence of the decimals."""
    numeric = [profile for profile in profiles if _holds_numbers(profile, options)]
    decimal = options.decimal or "."
    if not options.decimal and any(
        profile.name not in verbatim and profile.has(",", "either.", "either,")
        for profile in numeric
    ):
        decimal = decimal_mark(numeric, sep)
    options = dataclasses.replace(options, text=(*options.text, *verbatim))
    return [
        _number_type(profile, decimal, options)
        if _holds_numbers(profile, options) and not (decimal == "." and profile.has(","))
        else _other_type(profile, options)
        for profile in profiles
    ]


def _holds_numbers(profile: ColumnProfile, options: ReadOptions) -> bool:
    if profile.name in options.text or profile.non_number:
        return False
    if profile.name in options.numeric:
        return True
    if not profile.has(*NUMBER_KINDS):
        return not any(map(SPECIAL_MISSING.fullmatch, profile.marks))
    identifiers = profile.has("padded") or (profile.has("long") and not profile.has_fractions)
    return not identifiers


def _number_type(profile: ColumnProfile, decimal: str, options: ReadOptions) -> ColumnType:
    _warn_of_answers(profile)
    dtype = "int64" if profile.counts.keys() == {"whole"} else "float64"
    decimal = "." if profile.has(".") else decimal
    return ColumnType(dtype, frozenset(profile.marks), decimal, options.missing_numbers)


def _other_type(profile: ColumnProfile, options: ReadOptions) -> ColumnType:
    name, counts = profile.name, profile.counts
    if name in options.text:
        return ColumnType("object", frozenset({""}))
    if counts.keys() - {"missing"} == {"boolean"}:
        _warn_of_answers(profile)
        return ColumnType("boolean" if profile.marks else "bool", frozenset(profile.marks))
    if name in options.numeric:
        cell = profile.non_number or profile.has(",")
        raise DataError(
            f"Column {name!r} should hold numbers, but has {cell}. Correct such cells, or name "
            "those that mean a missing value in na_values=."
        )
    numbers = sum(counts[kind] for kind in (*NUMBER_KINDS, "decorated"))
    if profile.non_number and numbers > counts["text"] + counts["boolean"]:
        warn(
            f"Column {name!r} looks like numbers, but is read as text because of "
            f"{profile.non_number}. Correct such cells, name those that mean a missing value in "
            f"na_values=, or pass text=[{name!r}] if it holds labels."
        )
    elif profile.two_capitals and "NA" in profile.marks:
        warn(
            f"'NA' is read as missing in column {name!r}, which holds two-letter codes. If it is "
            f"a code, such as Namibia's, pass text=[{name!r}]."
        )
    return ColumnType("object", TEXT_MARKS | {""})


def _warn_of_answers(profile: ColumnProfile) -> None:
    """The word "none" may mean zero anywhere. Among codes and counts, so may a dash."""
    doubtful = ("none",) if profile.has_fractions else ANSWER_MARKS
    if words := sorted(mark for mark in profile.marks if mark.casefold() in doubtful):
        warn(
            f"In column {profile.name!r}, {listing(words)} is read as missing. If it is an answer, "
            f"such as zero, pass text=[{profile.name!r}] to keep it. na_values={words!r} makes it "
            "missing in every column, with no warning."
        )
