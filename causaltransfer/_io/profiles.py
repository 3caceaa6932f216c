"""What a column's cells are, counted over the whole file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._types import Ints
from .cells import Cells, kind_of

_PAIR = re.compile(r"(0|[1-9][0-9]?),([1-9][0-9]?)")
_MOST_BOXES = 20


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
