"""The options that settle what a file does not say about itself."""

from __future__ import annotations

import dataclasses
import io
import re
from collections.abc import Collection, Iterable
from typing import Any

from .._data.columns import level_label
from .._exceptions import DataError, check_choice, check_count, listing

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The checked options of `read_table`, which describes them."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    names: tuple[str, ...] = ()
    skip_lines: tuple[int, ...] = ()
    sheet: str | None = None
    na_values: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    labels: bool = True

    @classmethod
    def of(cls, **given: Any) -> ReadOptions:
        """Check options as a user gives them. A lone value may stand for a list."""
        values = {name: value for name, value in given.items() if value is not None}
        for name in values.keys() & {"names", "na_values", "text", "numeric"}:
            values[name] = tuple(level_label(value) for value in _several(values[name]))
        values["skip_lines"] = _several(values.get("skip_lines", ()))
        if isinstance(values.get("sep"), str):
            values["sep"] = _SEPARATOR_NAMES.get(values["sep"], values["sep"])
        options = cls(**values)
        options._check()
        return options

    @property
    def missing_numbers(self) -> tuple[float, ...]:
        """The numbers among `na_values`, so that -99 also matches -99.0."""
        return tuple(float(value) for value in self.na_values if _NUMBER.fullmatch(value))

    def allow_only(self, allowed: Collection[str], kind: str) -> None:
        """Refuse an option that has no meaning for this kind of file."""
        for field in dataclasses.fields(self):
            general = field.name in ("na_values", "text", "numeric")
            if not (general or field.name in allowed or getattr(self, field.name) == field.default):
                raise DataError(f"{field.name}= does not apply to {kind}. Leave it out.")

    def _check(self) -> None:
        if self.sep is not None and (
            not isinstance(self.sep, str) or len(self.sep) != 1 or self.sep in '"\r\n\0'
        ):
            raise DataError(f"sep must be one character, 'tab' or 'space', not {self.sep!r}.")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, TypeError, ValueError) as error:
                raise DataError(
                    f"encoding={self.encoding!r} is not known. Use a name such as 'utf-8', "
                    "'cp1252' or 'shift_jis'."
                ) from error
        if self.header_line is not None:
            check_count("header_line (the first line is 1)", self.header_line, 1)
            if self.names:
                raise DataError("names= is for a file with no header. Leave out header_line=.")
        for line in self.skip_lines:
            check_count("Each of skip_lines (the first line is 1)", line, 1)
        if self.sheet is not None and not isinstance(self.sheet, str):
            raise DataError(f"sheet must be the name of a sheet, not {self.sheet!r}.")
        if not isinstance(self.labels, bool):
            raise DataError(f"labels must be True or False, not {self.labels!r}.")
        if both := sorted(set(self.text) & set(self.numeric)):
            raise DataError(f"{listing(both)} is in both text= and numeric=. Choose one.")


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
