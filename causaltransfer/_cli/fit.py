"""`causaltransfer fit`: one analysis, given as flags."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from .._errors import DataError
from .analysis_flags import add_model_flags, add_policy_flags, flag_group, settings_of
from .file_flags import add_file_flags, file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = "%(prog)s FILE --formula F --treat A [--source G | --target FILE] [options]"
    parser.add_argument(
        "file", metavar="FILE", help="a table: CSV, Excel, Parquet, Stata, SPSS, SAS and more"
    )

    add = flag_group(parser, "the analysis")
    add("--target", "FILE", "the target's own file, in place of --source")
    add_model_flags(add)
    add("--jobs", "N", "processes, or -1 for all cores; changes no number", type=int)

    add_policy_flags(flag_group(parser, "the policy"))

    add = flag_group(parser, "the output")
    forms = ("text", "json", "csv", "html", "latex")
    add("--format", "FORMAT", f"{', '.join(forms)} (default: text)", choices=forms, default="text")
    add("--save-policy", "FILE", "write the policy as JSON, for the command predict")

    add_file_flags(parser, note="For the target's file, write --target-sep and so on.")
    add_file_flags(parser, prefix="target_")


def run(args: argparse.Namespace) -> int:
    """Fit, print the results and save the policy."""
    from .._batch.paths import output_file
    from .._batch.settings import arguments_of, fit_tables
    from .._batch.texts import results_json, summary_text
    from .._io.formats import local_file
    from .._io.reading import read_table

    if args.target is None and file_options(args, "target_"):
        raise DataError("The flags for the target's file need --target FILE.")
    arguments = arguments_of(settings_of(args), local_file, from_file=False)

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
