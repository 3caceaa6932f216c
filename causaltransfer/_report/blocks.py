"""The parts that reports are made of, and numbers with as many digits as they deserve."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Number:
    """A table cell that shows rounded, and is written to CSV in full."""

    text: str
    value: float

    def __str__(self) -> str:
        return self.text


def formatter(errors: Iterable[float], digits: int = 3) -> Callable[[float], Number]:
    """A format that gives a typical one of the errors `digits` significant digits."""
    sizes = sorted(abs(error) for error in errors if math.isfinite(error) and error != 0)
    if not sizes:
        return general
    typical = sizes[len(sizes) // 2]
    # A much smaller error among them earns up to two more digits.
    power = math.floor(math.log10(min(typical, max(10 * sizes[0], typical / 100))))
    spec = f".{max(digits - 1 - power, 0)}f" if -5 <= power < 9 else f".{digits}e"
    return lambda value: number(value, spec)


def number(value: float, spec: str) -> Number:
    return Number("" if math.isnan(value) else format(value, "z" + spec), float(value))


def general(value: float) -> Number:
    return number(value, ".0f" if 1e4 <= abs(value) < 1e9 else ".4g")


def count(value: float) -> Number:
    return Number(f"{int(value):,}", int(value))


def percent(value: float) -> Number:
    return number(value, ".1%")


def interval_header(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def p_value(value: float) -> Number:
    return Number("<0.001", float(value)) if value < 0.001 else number(value, ".3f")


Cell = str | Number


@dataclass(frozen=True)
class Heading:
    text: str
    key: str = ""
    """What a larger report knows the section by."""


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
