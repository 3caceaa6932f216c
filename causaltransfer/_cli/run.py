"""`causaltransfer run`: everything that an analysis file asks for."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from .._exceptions import DataError
from .._parallel import WorkersLostError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments. None of them changes a number."""
    add = parser.add_argument
    add("file", metavar="FILE", help="the analysis, as TOML")
    add("--output", metavar="FOLDER", help="write here in place of the folder that the file names")
    add("--jobs", metavar="N", type=int, help="processes, or -1 for all cores (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="send parallel work to this Dask scheduler")
    add("--fresh", action="store_true", help="redo the steps that an earlier run finished")
    add("--check", action="store_true", help="check the analysis file, and do no work")


def run(args: argparse.Namespace) -> int:
    """Run the analysis and list its files. The status is 1 if some parts failed."""
    from .._batch.file import Analysis
    from .._batch.runner import Run
    from .._batch.scheduler import workers

    if args.jobs == 0:
        raise DataError("--jobs must be a number of processes, or -1 for all cores.")
    analysis = Analysis(args.file)
    if args.output is not None:
        analysis.folder = Path(os.path.expanduser(args.output))
    work = Run(analysis, args.jobs, args.fresh, lambda line: print(line, file=sys.stderr))
    if args.check:
        print(f"{args.file} is a valid analysis file. Its data were not read.")
        return 0
    try:
        with workers(args.scheduler):
            failures = work.complete()
    except WorkersLostError as error:
        raise DataError(f"{error} The finished steps are kept.") from error
    for name in [*sorted(work.store.files), "manifest.json"]:
        print(analysis.folder / name)
    for name, reason in failures.items():
        print(f"failed: {name}: {reason}", file=sys.stderr)
    return 1 if failures else 0
