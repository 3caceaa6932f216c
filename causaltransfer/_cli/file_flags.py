"""The options of `read_table` as flags, for each file that a command reads."""

from __future__ import annotations

import argparse
from typing import Any

_SEVERAL = {"nargs": "+", "action": "extend"}
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "sep": ("the field separator: a character, 'tab' or 'space'", {"metavar": "CHAR"}),
    "decimal": ("the decimal mark: '.' or ','", {"metavar": "MARK"}),
    "encoding": ("the code page, such as cp1252", {"metavar": "NAME"}),
    "header_line": ("the line of the column names, from 1", {"metavar": "N", "type": int}),
    "names": ("the column names of a file with no header", {"metavar": "NAME", **_SEVERAL}),
    "skip_lines": ("lines that are not data", {"metavar": "N", "type": int, **_SEVERAL}),
    "sheet": ("the sheet of a workbook", {"metavar": "NAME"}),
    "na_values": ("more values that mean missing", {"metavar": "VALUE", **_SEVERAL}),
    "text": ("columns to keep as written", {"metavar": "COLUMN", **_SEVERAL}),
    "numeric": ("columns that must be numbers", {"metavar": "COLUMN", **_SEVERAL}),
    "labels": ("codes in place of value labels", {"action": "store_const", "const": False}),
}


def add_file_flags(parser: argparse.ArgumentParser, prefix: str = "", note: str = "") -> None:
    """Add the flags. Those with a prefix, for a second file, are not listed in the help."""
    group = parser if prefix else parser.add_argument_group("reading the file", note or None)
    for name, (purpose, options) in _FLAGS.items():
        flag = "--" + (prefix + ("no_labels" if name == "labels" else name)).replace("_", "-")
        shown = argparse.SUPPRESS if prefix else purpose
        group.add_argument(flag, dest=prefix + name, help=shown, **options)


def file_options(args: argparse.Namespace, prefix: str = "") -> dict[str, Any]:
    """The options that were given."""
    values = {name: getattr(args, prefix + name) for name in _FLAGS}
    return {name: value for name, value in values.items() if value is not None}
