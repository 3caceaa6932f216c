"""Parsing the command line, and turning warnings and errors into one line each."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from .._exceptions import CausalTransferError, suggest
from .._parallel import standard_streams
from . import demo, fit, predict, replicate, run

_COMMANDS = {
    "demo": (demo, "analyse a simulated study and print the summary"),
    "fit": (fit, "analyse a data file and print the results"),
    "run": (run, "run an analysis file and write its tables, figures and policy"),
    "predict": (predict, "apply a saved policy to the rows of a file"),
    "replicate": (replicate, "rerun one of the paper's experiments"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message.rstrip('.')}. See '{self.prog} --help'.\n")

    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 for success, 1 if some parts failed, and 2 for bad input."""
    if argv is None:
        # The process is ours. Searching its modules for garbage, on the way and at exit, would take
        # a fifth of a short command.
        gc.freeze()
        atexit.register(gc.freeze)
    with standard_streams():  # With no standard error, `print` would mix warnings with results.
        return _run_command(argv)


def _run_command(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        args, flags = _parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    def tell(kind: str, message: object) -> None:
        print(f"{kind}: {_with_flags(str(message), flags)}", file=sys.stderr)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        tell("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = _COMMANDS[args.command][0].run(args)
        sys.stdout.flush()
    except CausalTransferError as error:
        tell("error", error)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        tell("error", f"Cannot go on: {error}. Check the disk and where the output goes.")
        return 2
    return status


def _parse(argv: Sequence[str] | None) -> tuple[argparse.Namespace, list[str]]:
    """The arguments, and the flags that their command takes."""
    parser = _Parser(
        prog="causaltransfer",
        description="Carry a study's results to another population.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"causaltransfer {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {}
    for name, (module, purpose) in _COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        parsers[name] = commands.add_parser(
            name, help=purpose, description=description, allow_abbrev=False
        )
        module.add_arguments(parsers[name])
    args, unknown = parser.parse_known_args(argv)
    command = parsers[args.command]
    if unknown:
        flag = unknown[0].partition("=")[0]
        hint = (
            suggest(flag, command.flags()) if flag.startswith("-") else "Quote values with spaces."
        )
        command.exit(2, f"error: {flag!r} is not expected. {hint}\n")
    return args, command.flags()


def _with_flags(message: str, flags: Sequence[str]) -> str:
    """Add the flags for the Python arguments that a message names, such as `treated=`."""
    named = (f"--{name.replace('_', '-')}" for name in re.findall(r"\b([a-z_]+)=(?!=)", message))
    found = [flag for flag in dict.fromkeys(named) if flag in flags]
    return f"{message} (As a flag: {', '.join(found)}.)" if found else message
