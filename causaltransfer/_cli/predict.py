"""`causaltransfer predict`: a saved policy's decisions for a file of any size."""

from __future__ import annotations

import argparse
import sys

from .._exceptions import DataError
from .flags import add_file_flags, file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    parser.usage = "%(prog)s POLICY FILE [options]"
    add("policy", metavar="POLICY", help="a saved policy, such as policy.json")
    add("file", metavar="FILE", help="a table: CSV, Excel, Parquet, Stata, SPSS, SAS and more")
    add("--keep", metavar="COLUMN", nargs="*", help="the columns to copy (default: all)")
    add("--name", default="decision", help="the name of the new column (default: decision)")
    add("--output", metavar="FILE", help="write the CSV here in place of standard output")
    add_file_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Write each row with its decision as CSV. A file is written whole or not at all."""
    from .._batch.decisions import decision_csv
    from .._batch.store import output_file
    from .._io.atomic import replacing
    from .._io.formats import local_file
    from .._io.options import ReadOptions
    from .._policies.storage import load_policy

    if not args.name.strip():
        raise DataError("--name is empty. Give the new column a name.")
    saved, file = local_file(args.policy), local_file(args.file)
    options = ReadOptions.of(**file_options(args))
    parts = decision_csv(load_policy(saved), file, options, args.keep, args.name)
    if args.output is None:
        sys.stdout.writelines(parts)
        return 0
    with (
        replacing(output_file(args.output, [saved, file])) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as stream,
    ):
        stream.writelines(parts)
    return 0
