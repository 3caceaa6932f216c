"""`causaltransfer demo`: a first result that needs no data and writes nothing."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command has no arguments."""


def run(args: argparse.Namespace) -> int:
    """Print the default summary of a simulated study with good overlap."""
    from .._transport import transport
    from ..datasets._designs import good_overlap

    study = good_overlap()
    print(transport(study.formula, study.data, treat="a", source="g").summary())
    return 0
