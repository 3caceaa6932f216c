"""From cells to typed columns. A type, and the decimal mark, are chosen once for the whole file."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing, warn
from .._types import Ints
from .cells import (
    ANSWER_MARKS,
    NUMBER_KINDS,
    SPECIAL_MISSING,
    TEXT_MARKS,
    Cells,
    kind_of,
    without_codes,
)
from .options import ReadOptions

_PAIR = re.compile(r"(0|[1-9][0-9]?),([1-9][0-9]?)")
_MOST_BOXES = 20
POINT_SEPARATORS = (",", " ")
"""The separators of files in which 1.234 has a decimal point, unless a cell shows otherwise."""


@dataclass
class ColumnProfile:
    """The kinds of cell in one column, as `kind_of` names them."""

    name: str
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """For each kind, its first cell and the place of that cell."""
    marks: set[str] = field(default_factory=set)
    """The ways in which a missing value is written."""
    stored_fractions: bool = False
    two_capitals: bool = True
    """Whether every value is like a country's code."""
    pairs: set[tuple[int, int]] | None = field(default_factory=set)
    """The cells like 1,2 that may list two ticked boxes. None if some cell with a comma cannot."""

    def add(self, cells: Cells, lines: Sequence[int] | Ints, unit: str) -> None:
        """Take in the next run of cells."""
        of_text, shapes = pd.factorize(np.array(cells.shapes(), dtype=object))
        of_row = of_text[cells.codes]
        counts = np.bincount(of_row).tolist()
        self.stored_fractions |= cells.stored_fractions
        for code in pd.unique(of_row).tolist():
            kind = kind_of(shape := shapes[code])
            kind = "." if kind == "either." and cells.stored_fractions else kind
            self.counts[kind] += counts[code]
            if kind == "missing":
                self.marks.add(shape)
            elif self.two_capitals:
                self.two_capitals = len(shape) == 2 and shape.isalpha() and shape.isupper()
            if kind not in self.examples:
                row = int(np.argmax(of_row == code))
                self.examples[kind] = f"{cells.text_of(row)!r} on {unit} {lines[row]}"
        if self.pairs is not None and "," in cells.joined:
            self.pairs = _with_pairs(self.pairs, cells.texts())

    def has(self, *kinds: str) -> str | None:
        """An example of the first of these kinds that the column has."""
        return next((self.examples[kind] for kind in kinds if kind in self.examples), None)

    @property
    def has_fractions(self) -> bool:
        """Whether some number has a point or a comma."""
        return bool(self.has(".", ",", "either.", "either,"))

    @property
    def non_number(self) -> str | None:
        """A cell that keeps the column from being numbers."""
        mixed = self.has(".") and self.has(",")
        return self.has("text", "decorated", "boolean") or mixed or None

    @property
    def may_be_lists(self) -> bool:
        """Whether every cell with a comma could be a list of two answers."""
        return bool(self.pairs) and not self.has(".", "either.")

    @property
    def looks_like_lists(self) -> bool:
        """Whether it is more like ticked boxes than like decimals: 1 and 3 beside 1,2 and 2,4."""
        pairs = self.pairs or set()
        in_order = all(1 <= first < second <= _MOST_BOXES for first, second in pairs)
        varied = len({second for _, second in pairs}) > 1
        return self.may_be_lists and in_order and varied and bool(self.has("whole"))


def _with_pairs(pairs: set[tuple[int, int]], texts: list[str]) -> set[tuple[int, int]] | None:
    for text in texts:
        if "," in text:
            if not (pair := _PAIR.fullmatch(text)):
                return None
            first, second = int(pair[1]), int(pair[2])
            if first == second or first > max(second, _MOST_BOXES):
                return None
            pairs.add((first, second))
    return pairs


def decimal_mark(profiles: Sequence[ColumnProfile], sep: str | None) -> str:
    """The mark in these columns of numbers. `sep` is None for a sheet."""
    point_by_default = sep in POINT_SEPARATORS
    point, comma = _first(profiles, "."), _first(profiles, ",")
    if comma and (point := point or (_first(profiles, "either.") if point_by_default else None)):
        raise DataError(
            f"The decimal mark is unclear. Column {point}, but column {comma}. Pass decimal=',' "
            "if the second is a number, or decimal='.' to keep it as text."
        )
    if comma:
        _check_lists([profile for profile in profiles if profile.has(",")], sep)
        return ","
    # A number that a spreadsheet stores as such says nothing of how its text cells are written.
    if _first([profile for profile in profiles if not profile.stored_fractions], "."):
        return "."
    unclear = _first(profiles, "either,")
    if not unclear and not point_by_default and (unclear := _first(profiles, "either.")):
        doubtful = [profile for profile in profiles if profile.has("either.")]
        if sep in ("\t", "|") and all(map(_has_three_decimals, doubtful)):
            warn(
                f"Column {unclear}, and the point is read as the decimal mark. If it sets off "
                "thousands, pass decimal=','. decimal='.' confirms this reading."
            )
            return "."
    if unclear:
        raise DataError(
            f"Column {unclear}, where the mark may set off either decimals or thousands. Name the "
            "decimal mark with decimal='.' or decimal=','."
        )
    return "."


def _first(profiles: Sequence[ColumnProfile], kind: str) -> str | None:
    return next(
        (f"{each.name!r} has {each.has(kind)}" for each in profiles if each.has(kind)), None
    )


def _has_three_decimals(profile: ColumnProfile) -> bool:
    """Whether cells like 1.234 are the rule, and not the few whole numbers above 999."""
    return profile.counts["either."] > max(2, profile.counts["whole"])


def _check_lists(profiles: Sequence[ColumnProfile], sep: str | None) -> None:
    """A questionnaire writes two ticked boxes as 1,2, which is also a number."""
    # Semicolons go with decimal commas, and so does any comma that cannot be that of a list.
    commas_likely = sep == ";" or not all(profile.may_be_lists for profile in profiles)
    for profile in profiles:
        found = f"Column {profile.name!r} has {profile.has(',')}"
        if not commas_likely and (sep in (",", None) or profile.looks_like_lists):
            raise DataError(
                f"{found}, which may be a number or a list of answers. Pass decimal=',' if it is "
                "a number, or decimal='.' to keep it as text."
            )
        if profile.looks_like_lists:
            warn(
                f"{found}, which is read as a number. If it is a list of answers, pass "
                f"text=[{profile.name!r}]. decimal=',' confirms this reading."
            )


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
