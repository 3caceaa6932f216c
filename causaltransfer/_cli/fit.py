"""`causaltransfer fit`: one analysis, given as flags."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .._batch.keys import read_toml, within
from .._batch.outputs import best_bet_policy, own_policy, recommended_policy
from .._batch.settings import arguments_of, fit_tables, margins_of
from .._batch.store import output_file
from .._batch.texts import SUMMARY_SUFFIXES, file_text, results_json, summary_text
from .._exceptions import DataError, listing
from .._io.atomic import write_text
from .._io.formats import local_file
from .._io.reading import read_table
from .._policies.policy import Policy
from .._results.results import TransportResults
from .flags import (
    add_file_flags,
    add_model_flags,
    add_policy_flags,
    file_options,
    flag_group,
    settings_of,
)

_FORMS = {f".{suffix}": form for form, suffix in SUMMARY_SUFFIXES.items()} | {".md": "markdown"}
_WRITERS: dict[str, Callable[[TransportResults[Any], Path], object]] = {
    "save_policy": lambda res, path: _save(own_policy(res), path),
    "save_recommended": lambda res, path: _save(recommended_policy(res), path),
    "save_best_bet": lambda res, path: _save(best_bet_policy(res), path),
    "table_one": lambda res, path: write_text(
        path, file_text(res.table_one(), _FORMS[path.suffix.lower()])
    ),
    "report": lambda res, path: res.report(path),
}
_SUFFIXES = {"table_one": tuple(_FORMS), "report": (".html", ".htm")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s FILE --formula F --treat A [--source G | --target FILE] [options]"
    parser.add_argument(
        "file", metavar="FILE", help="a table: CSV, Excel, Parquet, Stata, SPSS, SAS and more"
    )

    add = flag_group(parser, "the analysis")
    add("--target", "FILE", "the target's own file, in place of --source")
    add("--margins", "FILE", "or its published figures, as TOML: n, means, sds, medians, shares")
    add_model_flags(add)
    add("--jobs", "N", "processes, or -1 for all cores; changes no number", type=int)

    add_policy_flags(flag_group(parser, "the policy"))

    add = flag_group(parser, "the output")
    forms = ("text", "json", "csv", "html", "latex")
    add("--format", "FORMAT", f"{', '.join(forms)} (default: text)", choices=forms, default="text")
    add("--save-policy", "FILE", "write the policy as JSON, for the command predict")
    add("--save-best-bet", "FILE", "the same for the best bet, with which the Answer leads")
    add("--save-recommended", "FILE", "the same for what the data have shown to be best")
    add("--table-one", "FILE", f"write Table 1, in the format of the suffix: {' '.join(_FORMS)}")
    add("--report", "FILE", "write the whole analysis as one HTML page")

    add_file_flags(parser, note="For the target's file, write --target-sep and so on.")
    add_file_flags(parser, prefix="target_")


def run(args: argparse.Namespace) -> int:
    """Fit, print the results and write the files that were asked for."""
    if args.target is None and file_options(args, "target_"):
        raise DataError("The flags for the target's file need --target FILE.")
    if args.target is not None and args.margins is not None:
        raise DataError("--target and --margins both give the target. Leave one out.")
    arguments = arguments_of(settings_of(args), local_file, from_file=False)
    if args.margins is not None:
        with within(args.margins):
            figures = read_toml(local_file(args.margins))
            arguments["target"] = margins_of(figures.get("margins", figures))
    if args.save_policy is not None and arguments["policy"] is None:
        raise DataError("--save-policy needs a policy. Leave out --policy none.")
    outputs = _outputs(args)

    data = read_table(args.file, **file_options(args))
    res = fit_tables(data, _target_rows(args), n_jobs=args.jobs, **arguments)
    text = results_json(res) if args.format == "json" else summary_text(res.summary(), args.format)
    try:
        for name, path in outputs.items():
            _WRITERS[name](res, path)
    finally:
        sys.stdout.write(text)
    return 0


def _outputs(args: argparse.Namespace) -> dict[str, Path]:
    """The files to write, checked before the work that fills them."""
    named = (args.file, args.target, args.margins, args.policy_file)
    inputs = [local_file(name) for name in named if name is not None]
    given = (name for name in _WRITERS if getattr(args, name) is not None)
    outputs = {name: output_file(getattr(args, name), inputs) for name in given}
    if len(set(map(os.path.realpath, outputs.values()))) < len(outputs):
        raise DataError("Two flags would write the same file. Give each a name of its own.")
    for name, suffixes in _SUFFIXES.items():
        if name in outputs and outputs[name].suffix.lower() not in suffixes:
            flag = "--" + name.replace("_", "-")
            raise DataError(f"The name after {flag} must end in one of {listing(suffixes)}.")
    return outputs


def _save(policy: Policy | None, path: Path) -> None:
    if policy is None:
        raise DataError(f"The analysis gave no policy to write to {str(path)!r}. See its notes.")
    policy.save(path)


def _target_rows(args: argparse.Namespace) -> pd.DataFrame | None:
    if args.target is None:
        return None
    try:
        return read_table(args.target, **file_options(args, "target_"))
    except DataError as error:
        raise DataError(re.sub(r"\b([a-z_]+)=(?!=)", r"target_\1=", str(error))) from error
