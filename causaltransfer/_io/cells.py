"""The text of cells: cleaning it, and telling what each cell can be."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.columns import MISSING_MARKS
from .._types import Floats, Ints

# Among labels, "None", "missing" and "-" are real answers, so fewer marks mean missing there.
TEXT_MARKS = frozenset(
    {"NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "#NULL!", "\\N", ".", "?"}
)
NUMBER_KINDS = ("whole", "padded", "long", "neutral", ".", ",", "either.", "either,")
SPECIAL_MISSING = re.compile(r"\.[A-Za-z_]")
"""Stata and SAS tell the reasons for a missing number apart as .a, .b and so on."""
ANSWER_MARKS = ("none", "missing", "-")
"""The marks that may be answers even among numbers."""
SURE_MARKS = (MISSING_MARKS | TEXT_MARKS).difference(ANSWER_MARKS)

_NUMBER_MARKS = MISSING_MARKS | {mark.casefold() for mark in TEXT_MARKS} | {"-nan"}
_PLAIN_SIGNS = {0xFF10 + digit: str(digit) for digit in range(10)} | {
    0x2212: "-", 0x2013: "-", 0xFF0D: "-", 0xFF0B: "+", 0xFF0E: ".", 0xFF0C: ",", 0x2019: "'",
}  # fmt: skip
_ODD_SPACES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0xFEFF: "", 0x200B: ""}
_ASCII_SPACES = " \t\r\n\v\f\x1c\x1d\x1e\x1f"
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


def clean_text(cell: object) -> str:
    """A cell without stray spaces, and with each accent in its composed form."""
    text = str(cell).replace("\0", "")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_ODD_SPACES)
    return text.strip()


@functools.lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    """What a clean cell can be.

    whole     12, -3          "." and ","  0.5 and 0,5: they fit one decimal mark alone
    padded    007             either.      1.234: its value depends on the decimal mark
    long      16 digits       either,      1,234: the same
    neutral   1e5, 1 000      decorated    <5, (12), 40%
    missing, boolean, text
    """
    if cell.casefold() in _NUMBER_MARKS or SPECIAL_MISSING.fullmatch(cell):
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
    return kind_of(cell) in NUMBER_KINDS


def shape_of(text: str) -> str:
    """The text with 9 for every digit."""
    return text.translate(_NINES)


def without_codes(numbers: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    """The numbers with NaN for each missing code, or as they are if they have none."""
    gaps = np.isin(numbers, codes)
    return np.where(gaps, np.nan, numbers) if gaps.any() else numbers


@dataclass(frozen=True)
class Cells:
    """A run of one column's clean cells. A text that recurs need be held only once."""

    joined: str
    """The texts, joined by NUL, which takes a tenth of the memory of a list."""
    codes: Ints
    """For each row, the position of its text."""
    stored_fractions: bool
    """Whether a spreadsheet held some as numbers, so that a point in them is a decimal mark."""

    @classmethod
    def of(cls, texts: Sequence[str | float], codes: Ints) -> Cells:
        """Clean the texts."""
        try:
            joined, stored = "\0".join(texts), False  # type: ignore[arg-type]
        except TypeError:
            joined, stored = "\0".join(map(str, texts)), True
        plain = joined.isascii() and not any(space in joined for space in _ASCII_SPACES)
        if not plain or joined.count("\0") >= len(texts):
            cleaned = {text: clean_text(text) for text in set(texts)}
            joined = "\0".join([cleaned[text] for text in texts])
        return cls(joined, codes, stored)

    def without(self, marks: Collection[str]) -> Cells:
        """The cells, with those that are one of the marks emptied."""
        if not marks:
            return self
        joined = "\0".join(["" if text in marks else text for text in self.texts()])
        return Cells(joined, self.codes, self.stored_fractions)

    def texts(self) -> list[str]:
        """The texts to which the codes point."""
        return self.joined.split("\0")

    def text_of(self, row: int) -> str:
        """One row's text."""
        code = int(self.codes[row])
        return self.joined.split("\0", code + 1)[code]

    def shapes(self) -> list[str]:
        """The texts with 9 for each digit but a leading zero. A column has few such shapes."""
        text = ("\0" + self.joined).replace("\0" + "0", "\0\1").replace("-0", "-\1")
        return shape_of(text).replace("\1", "0").split("\0")[1:]

    def as_text(self, marks: Collection[str] = ()) -> np.ndarray:
        """Each row's text, or None for one of the marks. Equal texts share their memory."""
        distinct: dict[str, str | None] = dict.fromkeys(marks)
        texts = self.texts()
        return np.fromiter(map(distinct.setdefault, texts, texts), object, len(texts))[self.codes]

    def as_numbers(self, marks: Collection[str], decimal: str) -> Floats:
        """Each row's number, or NaN for one of the marks."""
        text = self.joined
        if marks:
            text = "\0".join(["nan" if each in marks else each for each in self.texts()])
        text = text if text.isascii() else text.translate(_PLAIN_SIGNS)
        plain = text.translate(_UNGROUP[decimal]).split("\0")
        return np.fromiter(map(float, plain), float)[self.codes]
