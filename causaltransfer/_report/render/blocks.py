"""The parts that reports are made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .numbers import Number

Cell = str | Number


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    alert: bool = False


@dataclass(frozen=True)
class Code:
    """Lines whose indentation matters."""

    text: str


@dataclass(frozen=True)
class Fields:
    """Labels, each with a line of text."""

    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Callout(Fields):
    """Fields that a reader must see first. On a page they stand in a tinted box."""

    doubtful: bool = False
    """Whether the box takes the colour of a warning."""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    left: int = 1
    """How many of the first columns hold labels. The rest are aligned to the right."""
    footer: Sequence[Sequence[Cell]] = ()
    ruled: bool = False
    """Whether the text form has horizontal rules too."""

    @property
    def all_rows(self) -> list[Sequence[Cell]]:
        return [self.header, *self.rows, *self.footer]


Block = Heading | Paragraph | Code | Fields | Table
