"""`causaltransfer predict`: a saved policy's decisions for a file of any size."""

from __future__ import annotations

import argparse
import sys

from .._exceptions import DataError
from .flags import add_file_flags, file_options

_WITH_TABS = (".tsv", ".tab")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    parser.usage = "%(prog)s POLICY FILE [options]"
    add("policy", metavar="POLICY", help="a saved policy, such as policy.json")
    add("file", metavar="FILE", help="a table: CSV, Excel, Parquet, Stata, SPSS, SAS and more")
    add("--keep", metavar="COLUMN", nargs="*", help="the columns to copy (default: all)")
    add("--name", default="decision", help="the name of the new column (default: decision)")
    add("--output", metavar="FILE", help="a .csv or .tsv file, in place of standard output")
    add_file_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Write each row with its decision as CSV. A file is written whole or not at all."""
    from .._batch.decisions import decision_csv
    from .._batch.store import output_file
    from .._io.atomic import check_suffix, replacing
    from .._io.formats import local_file
    from .._io.options import ReadOptions
    from .._policies.storage import load_policy

    if not args.name.strip():
        raise DataError("--name is empty. Give the new column a name.")
    saved, file = local_file(args.policy), local_file(args.file)
    options = ReadOptions.of(**file_options(args))
    output = None if args.output is None else output_file(args.output, [saved, file])
    if output is not None:
        check_suffix(output, "CSV", [".csv", *_WITH_TABS])
    sep = "\t" if output is not None and output.suffix.lower() in _WITH_TABS else ","
    parts = decision_csv(load_policy(saved), file, options, args.keep, args.name, sep)
    if output is None:
        sys.stdout.writelines(parts)
        return 0
    with replacing(output) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines(parts)
    return 0
