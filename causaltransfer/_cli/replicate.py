"""`causaltransfer replicate`: rerun the paper's experiments."""

from __future__ import annotations

import argparse
import os
import sys
from pathlib import Path

from .._batch.store import protect_inputs
from .._exceptions import DataError, check_count, listing

_EXPERIMENTS = {
    "table1": "the simulation of Table 1",
    "shift": "the figure over the degree of covariate shift",
    "treatment": "the figure over the probability of treatment",
    "crime": "Communities and Crime",
    "misspecified": "a wrong outcome model with good overlap",
}
_SEEDS = 2**32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    names = ", ".join(f"{name} ({meaning})" for name, meaning in _EXPERIMENTS.items())
    add = parser.add_argument
    add("name", metavar="NAME", choices=[*_EXPERIMENTS, "all"], help=f"{names}, or all")
    add("--runs", type=int, default=50, help="runs at each setting (default: 50)")
    add("--seed", type=int, default=0, help="the first run's seed; the rest count up (default: 0)")
    add(
        "--jobs", type=int, default=-1, help="processes; changes no number (default: -1, all cores)"
    )
    add("--data", metavar="FILE", help="the Communities and Crime file (default: download it)")
    add(
        "--output",
        metavar="FOLDER",
        default="replication",
        help="where the tables and figures go (default: replication)",
    )
    add("--force", action="store_true", help="replace the files of an earlier run")


def run(args: argparse.Namespace) -> int:
    """Run the experiments, print their tables and write their files."""
    names = list(_EXPERIMENTS) if args.name == "all" else [args.name]
    _check_options(args, names)

    from .._replicate.experiments import experiment
    from .._replicate.runs import files_of, replicate

    folder = Path(args.output).expanduser()
    outputs = [file for name in names for file in files_of(name, folder)]
    data = [] if args.data is None else [Path(args.data).expanduser()]
    protect_inputs(outputs, filter(os.path.exists, data))
    taken = [str(file) for file in outputs if os.path.exists(file)]
    if taken and not args.force:
        raise DataError(
            f"The results would replace {listing(taken, 4)}. Pass --force to allow that, or "
            "another --output folder."
        )
    experiments = {name: experiment(name, args.data) for name in names}
    _make_folder(folder)
    for name, design in experiments.items():
        print(replicate(name, design, folder, args.runs, args.seed, args.jobs), flush=True)
        written = ", ".join(file.name for file in files_of(name, folder) if file.exists())
        print(f"In {folder}: {written}", file=sys.stderr)
    return 0


def _check_options(args: argparse.Namespace, names: list[str]) -> None:
    check_count("--runs", args.runs, 1)
    check_count("--seed", args.seed, 0)
    if args.seed + args.runs > _SEEDS:
        raise DataError(f"--seed {args.seed} is too large. Keep every run's seed under {_SEEDS}.")
    if args.jobs == 0:
        raise DataError("--jobs cannot be 0. Give a number of processes, or -1 for all cores.")
    if args.data is not None and "crime" not in names:
        raise DataError(f"{args.name} simulates its data and reads no file. Leave out --data.")


def _make_folder(folder: Path) -> None:
    """Find out before the long run whether its results can be kept."""
    import tempfile

    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DataError(
            f"Cannot write in the folder {str(folder)!r}: {error.strerror}. Pass another --output."
        ) from error
