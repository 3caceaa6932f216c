"""From the text of cells to typed columns. A type is chosen once, from the whole column."""

from __future__ import annotations

import dataclasses
import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import MISSING_MARKS
from .._errors import DataError, warn
from .options import ReadOptions

# Among labels, "None", "missing" and "-" are real answers, so fewer marks mean missing there.
TEXT_MARKS = frozenset({"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", ".", "?"})

_PLAIN_SIGNS = {0xFF10 + digit: str(digit) for digit in range(10)} | {
    0x2212: "-", 0x2013: "-", 0xFF0D: "-", 0xFF0B: "+", 0xFF0E: ".", 0xFF0C: ",", 0x2019: "'",
}  # fmt: skip
_ODD_SPACES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: "", 0x200B: ""}
_NINES = str.maketrans("012345678", "9" * 9)
_UNGROUP = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_NUMBERS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{gap} '])\d{{3}}(?:(?P=gap)\d{{3}})*)"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?",
        re.IGNORECASE | re.ASCII,
    )
    for decimal, gap in (".,", ",.")
}
_DECORATED = re.compile(r"(?!\d+\.\d+\.\d+$)[-+(<>≤≥~$€£ ]*\d[\d.,' ]*[-)%$€£ ]*")
_NUMBER_KINDS = ("whole", "padded", "long", "neutral", ".", ",", "either.", "either,")


def clean_text(cell: object) -> str:
    """A cell without stray spaces, and with each accent in its composed form."""
    text = str(cell).replace("\0", "")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_ODD_SPACES)
    return text.strip()


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """What a clean cell can be.

    The kinds "." and "," are numbers that fit that decimal mark alone. "either." and "either,"
    are like 1.234 and 1,234, whose value depends on it. "decorated" is like <5, (12) or 40%.
    """
    if cell.casefold() in MISSING_MARKS:
        return "missing"
    if cell.casefold() in ("true", "false"):
        return "boolean"
    cell = cell.translate(_PLAIN_SIGNS)
    fits = [decimal for decimal, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
    if not fits:
        return "decorated" if _DECORATED.fullmatch(cell) else "text"
    if re.fullmatch(r"0\d+|\d{16,}", cell):
        return "padded" if cell[0] == "0" else "long"
    if len(fits) == 1:
        return fits[0]
    if mark := re.search("[.,]", cell):
        return "either" + mark.group()
    return "whole" if re.fullmatch(r"[+-]?\d{1,15}", cell) else "neutral"


def is_number(cell: str) -> bool:
    """Whether a clean cell is a number under some decimal mark."""
    return kind_of(cell) in _NUMBER_KINDS


@dataclass(frozen=True)
class Cells:
    """A run of one column's clean cells, joined by NUL, which takes a tenth of the memory."""

    joined: str
    stored_fractions: bool
    """Whether a spreadsheet held some as numbers, so that a point in them is a decimal mark."""

    @classmethod
    def of(cls, cells: Sequence[Any], blank: frozenset[str]) -> Cells:
        """Clean the cells, which are text or floats, and empty those that are in `blank`."""
        try:
            joined, stored = "\0".join(cells), False
        except TypeError:
            joined, stored = "\0".join(map(str, cells)), True
        plain = joined.isascii() and not any(space in joined for space in " \t\r\n")
        if blank or not plain or joined.count("\0") >= len(cells):
            cleaned = {cell: clean_text(cell) for cell in set(cells)}
            joined = "\0".join(["" if cleaned[cell] in blank else cleaned[cell] for cell in cells])
        return cls(joined, stored)

    def split(self) -> list[str]:
        """The cells."""
        return self.joined.split("\0")

    def shapes(self) -> list[str]:
        """The cells with 9 for each digit but a leading zero. A column has few such shapes."""
        text = ("\0" + self.joined).replace("\0" + "0", "\0\1").replace("-0", "-\1")
        return text.translate(_NINES).replace("\1", "0").split("\0")[1:]


@dataclass
class ColumnProfile:
    """What one column's cells are, over the whole file."""

    name: str
    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    """For each kind, its first cell and the place of that cell."""
    marks: set[str] = field(default_factory=set)
    stored_fractions: bool = False
    two_capitals: bool = True

    def add(self, cells: Cells, lines: Sequence[int], unit: str) -> None:
        """Take in the next run of cells."""
        shapes = cells.shapes()
        self.stored_fractions |= cells.stored_fractions
        for shape, count in Counter(shapes).items():
            kind = kind_of(shape)
            kind = "." if kind == "either." and cells.stored_fractions else kind
            self.counts[kind] += count
            if kind == "missing":
                self.marks.add(shape)
            else:
                self.two_capitals &= len(shape) == 2 and shape.isalpha() and shape.isupper()
            if kind not in self.examples:
                row = shapes.index(shape)
                self.examples[kind] = f"{cells.split()[row]!r} on {unit} {lines[row]}"

    def has(self, *kinds: str) -> str | None:
        """An example of the first of these kinds that the column has."""
        return next((self.examples[kind] for kind in kinds if kind in self.examples), None)

    @property
    def non_number(self) -> str | None:
        """A cell that keeps the column from being numbers."""
        mixed = self.has(".") and self.has(",")
        return self.has("text", "decorated", "boolean") or mixed or None


@dataclass(frozen=True)
class ColumnType:
    """How to convert every run of a column's cells."""

    dtype: str
    marks: frozenset[str]
    decimal: str = "."
    missing_numbers: tuple[float, ...] = ()

    def convert(self, cells: Cells) -> Any:
        """The cells as an array of this type."""
        if self.dtype == "object":
            distinct: dict[str, str | None] = dict.fromkeys(self.marks)
            return np.array([distinct.setdefault(c, c) for c in cells.split()], dtype=object)
        if self.dtype in ("bool", "boolean"):
            truths = [None if c in self.marks else c.casefold() == "true" for c in cells.split()]
            return np.array(truths) if self.dtype == "bool" else pd.array(truths, dtype="boolean")
        text = cells.joined
        if self.marks:
            text = "\0".join(["nan" if cell in self.marks else cell for cell in cells.split()])
        text = text if text.isascii() else text.translate(_PLAIN_SIGNS)
        numbers = np.fromiter(map(float, text.translate(_UNGROUP[self.decimal]).split("\0")), float)
        if self.missing_numbers:
            numbers[np.isin(numbers, self.missing_numbers)] = np.nan
        return numbers.astype(self.dtype, copy=False)


def choose_types(
    profiles: Sequence[ColumnProfile],
    options: ReadOptions,
    point_by_default: bool,
    verbatim: Sequence[str],
) -> list[ColumnType]:
    """Each column's type. The columns that show their decimal mark decide for those that don't.

    Those in `verbatim` stay text, but still count as evidence.
    """
    numeric = [profile for profile in profiles if _holds_numbers(profile, options)]
    marked = [s for s in numeric if s.name not in verbatim and s.has(",", "either.", "either,")]
    decimal = options.decimal or (_decimal_mark(numeric, point_by_default) if marked else ".")
    options = dataclasses.replace(options, text=(*options.text, *verbatim))
    return [
        _number_type(profile, decimal, options)
        if _holds_numbers(profile, options) and not (decimal == "." and profile.has(","))
        else _other_type(profile, options)
        for profile in profiles
    ]


def missing_numbers(options: ReadOptions) -> tuple[float, ...]:
    """The numbers among `na_values`, so that -99 also matches -99.0."""
    plain = [value for value in options.na_values if re.fullmatch(r"[+-]?\d+(\.\d*)?", value)]
    return tuple(float(value) for value in plain)


def _holds_numbers(profile: ColumnProfile, options: ReadOptions) -> bool:
    if profile.name in options.text or profile.non_number:
        return False
    fractions = profile.has(".", ",", "either.", "either,")
    identifiers = profile.has("padded") or (profile.has("long") and not fractions)
    return profile.name in options.numeric or not identifiers


def _decimal_mark(profiles: Sequence[ColumnProfile], point_by_default: bool) -> str:
    def first(kind: str, among: Sequence[ColumnProfile] = profiles) -> str | None:
        return next((f"olumn {s.name!r} has {s.has(kind)}" for s in among if s.has(kind)), None)

    point, comma = first("."), first(",")
    if comma and (point := point or (first("either.") if point_by_default else None)):
        raise DataError(
            f"The decimal mark is unclear. C{point}, but c{comma}. Pass decimal=',' if the "
            "second is a number, or decimal='.' to keep it as text."
        )
    # A number that a spreadsheet stores as such says nothing of how its text cells are written.
    if comma or first(".", [profile for profile in profiles if not profile.stored_fractions]):
        return "," if comma else "."
    if unclear := first("either,") or (not point_by_default and first("either.")):
        raise DataError(
            f"C{unclear}, where the mark may set off either decimals or thousands. Name the "
            "decimal mark with decimal='.' or decimal=','."
        )
    return "."


def _number_type(profile: ColumnProfile, decimal: str, options: ReadOptions) -> ColumnType:
    whole = profile.counts.keys() == {"whole"}
    decimal = "." if profile.has(".") else decimal
    missing = missing_numbers(options)
    return ColumnType("int64" if whole else "float64", frozenset(profile.marks), decimal, missing)


def _other_type(profile: ColumnProfile, options: ReadOptions) -> ColumnType:
    name, counts = profile.name, profile.counts
    if name in options.text:
        return ColumnType("object", frozenset({""}))
    if counts.keys() <= {"boolean", "missing"}:
        return ColumnType("boolean" if profile.marks else "bool", frozenset(profile.marks))
    if name in options.numeric:
        cell = profile.non_number or profile.has(",")
        raise DataError(
            f"Column {name!r} should hold numbers, but has {cell}. Correct such cells, or name "
            "those that mean a missing value in na_values=."
        )
    numbers = sum(counts[kind] for kind in (*_NUMBER_KINDS, "decorated"))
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
