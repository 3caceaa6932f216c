"""The arguments of `transport`, of the policy classes and of `read_table` as flags."""

from __future__ import annotations

import argparse
import contextlib
import inspect
from collections.abc import Callable
from typing import Any

from .._arguments import DECLARED, Declaration
from .._batch.settings import BY_ARM, CLASSES, MODEL_KEYS
from .._exceptions import DataError
from .._transport import transport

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


def add_model_flags(add: Callable[..., None]) -> None:
    """A flag for each declared argument. The library checks the values and holds the defaults."""
    for name in MODEL_KEYS:
        _add_argument(add, name, DECLARED[name])
        if name in BY_ARM:
            several = {"nargs": "+", "action": "extend", "type": _for_one_arm}
            add(f"--{name}-by-arm", "ARM=VALUE", "a value for each arm, by its label", **several)


def add_policy_flags(add: Callable[..., None]) -> None:
    """A flag for each option of a policy class, and for the policies that are not learned."""
    types = ", ".join(name for name in CLASSES if name != "rules")
    add("--policy", "TYPE", f"{types} or none (default: tree)", dest="policy_type")

    def option(name: str, metavar: str, purpose: str, **details: Any) -> None:
        add("--" + name.replace("_", "-"), metavar, purpose, dest=f"policy_{name}", **details)

    option("features", "COLUMN", "the columns that it may look at", nargs="+")
    option("budget", "SHARE", "the largest share to treat", type=float)
    option("spend", "COST", "the largest mean cost over the population", type=float)
    option("depth", "N", "a tree's depth (default: 2)", type=int)
    option("min_leaf", "SIZE", "a leaf's least size: a count or a share", type=_number_or_text)
    option("min_arm", "N", "a leaf's least source rows in each arm", type=int)
    option("time_limit", "SECONDS", "when to stop a tree's search", type=float)
    option("hidden", "N", "the sizes of an mlp's layers", nargs="+", type=int)
    option("penalty", "SIZE", "the penalty on the weights of logistic or mlp", type=float)
    option("starts", "N", "their random starts", type=int)
    option("batch_size", "N", "their rows in one step", type=int)
    option("max_iter", "N", "their most passes over the rows", type=int)
    option("tol", "SIZE", "the least progress that keeps them going", type=float)
    option("rule", "RULE", "value this condition, 0, 1 or arm's label", type=_number_or_text)
    option("rules", "RULE", "choose the best of these", nargs="+", type=_number_or_text)
    add("--policy-file", "FILE", "value a saved policy")


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, as an analysis file would have them."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    settings = {name: given[name] for name in MODEL_KEYS if name in given}
    for name in BY_ARM:
        if pairs := given.get(f"{name}_by_arm"):
            if name in settings or len(dict(pairs)) < len(pairs):
                raise DataError(f"Give each arm's {name} once, with --{name} or --{name}-by-arm.")
            settings[name] = dict(pairs)
    options = (name for name in given if name.startswith("policy_"))
    return settings | {"policy": {name.removeprefix("policy_"): given[name] for name in options}}


def _add_argument(add: Callable[..., None], name: str, declared: Declaration) -> None:
    """The flags for one argument of `transport`, which follow from its declaration."""
    flag, kinds = declared.flag or "--" + name.replace("_", "-"), declared.kinds
    default = inspect.signature(transport).parameters[name].default
    options: dict[str, Any] = {"dest": name, "required": default is inspect.Parameter.empty}
    if declared.metavar is None:
        add(flag, None, declared.purpose, const=not default, **options)
        return
    if declared.is_model:
        options["type"] = _share_or_text if float in kinds else str
    elif bool in kinds and str not in kinds:
        options |= {"nargs": "?", "const": True, "type": float}
    elif bool not in kinds and int in kinds:
        options["type"] = _number_or_text if float in kinds else int
    shown = "" if default is None or options["required"] else f" (default: {default})"
    add(flag, declared.metavar, declared.purpose + shown, **options)
    if declared.by_row:
        add(f"{flag}-column", "COLUMN", "a column with each row's value", dest=name, type=_column)


def flag_group(parser: argparse.ArgumentParser, title: str) -> Callable[..., None]:
    """A function that adds a flag to a new group. One without a metavar takes no value."""
    group = parser.add_argument_group(title)

    def add(flag: str, metavar: str | None, purpose: str, **options: Any) -> None:
        options |= {"action": "store_const"} if metavar is None else {"metavar": metavar}
        group.add_argument(flag, help=purpose, **options)

    return add


def _number_or_text(text: str) -> float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def _share_or_text(text: str) -> float | str:
    """A known probability. "1" is the right-hand side with only an intercept."""
    return text if text == "1" else _number_or_text(text)


def _column(name: str) -> dict[str, str]:
    return {"column": name}


def _for_one_arm(text: str) -> tuple[str, float | str]:
    label, _, value = text.rpartition("=")
    if not label or not value:
        raise argparse.ArgumentTypeError(f"write an arm's label, = and a value, not {text!r}")
    return label, _number_or_text(value)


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
