"""Working on the blocks of a large file side by side."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Result = TypeVar("_Result")
_MOST_THREADS = 4


def map_blocks(work: Callable[[bytes], _Result], blocks: Sequence[bytes]) -> list[_Result]:
    """The result for each block, in order. The work should mostly release the GIL."""
    threads = min(len(blocks), os.cpu_count() or 1, _MOST_THREADS)
    if threads < 2:
        return list(map(work, blocks))
    with ThreadPoolExecutor(threads, "read-table") as pool:
        return list(pool.map(work, blocks))
