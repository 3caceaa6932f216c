"""`causaltransfer fit`: one analysis, given as flags."""

from __future__ import annotations

import argparse
import contextlib
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._arguments import DECLARED, Declaration
from .._errors import DataError
from .._transport import transport
from .file_flags import add_file_flags, file_options

_POLICY_OPTIONS = ("depth", "features", "min_leaf", "min_arm", "budget", "time_limit", "hidden")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments. The library checks their values and holds the defaults."""
    parser.usage = "%(prog)s FILE --formula F --treat A [--source G | --target FILE] [options]"
    parser.add_argument("file", metavar="FILE", help="a CSV, TSV, Excel, Parquet or Stata file")

    add = _group(parser, "the analysis")
    add("--target", "FILE", "the target's own file, in place of --source")
    for name, declared in DECLARED.items():
        if declared.kinds:
            _add_argument(add, name, declared)
    add("--jobs", "N", "processes, or -1 for all cores; changes no number", type=int)

    add = _group(parser, "the policy")
    add("--policy", "TYPE", "tree (default), threshold, logistic, mlp, plugin or none")
    add("--depth", "N", "a tree's depth (default: 2)", type=int)
    add("--features", "COLUMN", "the columns that it may look at", nargs="+")
    add("--min-leaf", "SIZE", "a leaf's least size: a count or a share", type=_number_or_text)
    add("--min-arm", "N", "a leaf's least source rows in each arm", type=int)
    add("--budget", "SHARE", "the largest share to treat", type=float)
    add("--time-limit", "SECONDS", "when to stop a tree's search", type=float)
    add("--hidden", "N", "the sizes of an mlp's layers", nargs="+", type=int)
    add("--rule", "RULE", "value this condition, 0 or 1", type=_number_or_text)
    add("--rules", "RULE", "choose the best of these", nargs="+", type=_number_or_text)
    add("--policy-file", "FILE", "value a saved policy")

    add = _group(parser, "the output")
    forms = ("text", "json", "csv", "html", "latex")
    add("--format", "FORMAT", f"{', '.join(forms)} (default: text)", choices=forms, default="text")
    add("--save-policy", "FILE", "write the policy as JSON, for the command predict")

    add_file_flags(parser, note="For the target's file, write --target-sep and so on.")
    add_file_flags(parser, prefix="target_")


def run(args: argparse.Namespace) -> int:
    """Fit, print the results and save the policy."""
    from .._batch.paths import output_file
    from .._batch.settings import MODEL_KEYS, arguments_of, fit_tables
    from .._batch.texts import results_json, summary_text
    from .._io.formats import local_file
    from .._io.reading import read_table

    if args.target is None and file_options(args, "target_"):
        raise DataError("The flags for the target's file need --target FILE.")
    settings = {key: getattr(args, key) for key in MODEL_KEYS if getattr(args, key) is not None}
    policy = {key: getattr(args, key) for key in (*_POLICY_OPTIONS, "rule", "rules")}
    policy |= {"type": args.policy, "file": args.policy_file}
    settings["policy"] = {key: value for key, value in policy.items() if value is not None}
    arguments = arguments_of(settings, local_file, from_file=False)

    inputs = [local_file(n) for n in (args.file, args.target, args.policy_file) if n is not None]
    saved: Path | None = None
    if args.save_policy is not None:
        if arguments["policy"] is None:
            raise DataError("--save-policy needs a policy. Leave out --policy none.")
        saved = output_file(args.save_policy, inputs)

    data = read_table(args.file, **file_options(args))
    target = None
    if args.target is not None:
        try:
            target = read_table(args.target, **file_options(args, "target_"))
        except DataError as error:
            raise DataError(re.sub(r"\b([a-z_]+)=(?!=)", r"target_\1=", str(error))) from error
    res = fit_tables(data, target, n_jobs=args.jobs, **arguments)
    text = results_json(res) if args.format == "json" else summary_text(res.summary(), args.format)
    try:
        if saved is not None and res.policy is not None:
            res.policy.save(saved)
    finally:
        sys.stdout.write(text)
    return 0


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


def _group(parser: argparse.ArgumentParser, title: str) -> Callable[..., None]:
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
