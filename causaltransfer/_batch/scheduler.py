"""Sending joblib's work to the workers of a Dask scheduler."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from .. import __version__
from .._exceptions import DataError, import_extra
from .._parallel import SCHEDULER_GONE, WorkersLostError

_WAIT_SECONDS = 30


@contextlib.contextmanager
def workers(address: str | None) -> Iterator[None]:
    """Within the block, parallel work goes to the scheduler at this address, if there is one."""
    if address is None:
        yield
        return
    from joblib import parallel_config

    distributed = import_extra("distributed", "dask", "A scheduler")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DataError(
            f"No Dask scheduler answers at {address!r} ({error}). Check that it is running, or "
            "leave out --scheduler to work on this computer."
        ) from error
    with client:
        _check_workers(client, address)
        try:
            with parallel_config(backend="dask", client=client):
                yield
        except Exception as error:  # Between two tasks, Dask reports its loss in several ways.
            if client.status == "running" or isinstance(error, DataError):
                raise
            raise WorkersLostError(SCHEDULER_GONE) from error


def _check_workers(client: Any, address: str) -> None:
    """The manifest names one version, so every worker must have that one."""
    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
        versions = set(client.run(_version).values())
    except TimeoutError as error:
        raise DataError(f"The scheduler at {address!r} has no workers. Start some.") from error
    except Exception as error:  # Dask reports a failed import on a worker in several ways.
        raise DataError(
            f"The workers cannot load causaltransfer ({error}). Install it on each of them."
        ) from error
    if others := versions - {__version__}:
        raise DataError(
            f"Some workers have causaltransfer {min(others)}, and this computer has "
            f"{__version__}. Install the same version everywhere."
        )


def _version() -> str:
    return __version__
