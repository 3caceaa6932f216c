"""The threads of one search, with its clock, its progress bar and its stop signal."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

import numpy as np

from .._parallel import progress_bar

Task = TypeVar("Task")

_WORTH_A_THREAD = 1e6
_POLL_SECONDS = 0.05


class Crew:
    """Runs kernels in worker threads, so that the caller's thread can hear Ctrl-C."""

    def __init__(self, n_jobs: int | None, time_limit: float | None = None) -> None:
        self.stop = np.zeros(1, np.int64)
        """Kernels read this as they go, and return early once it is set."""
        self.done = 0.0
        """The share of the current stage that is finished."""
        self._n_jobs = n_jobs
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._pool: ThreadPoolExecutor | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    @property
    def threads(self) -> int:
        from joblib import cpu_count

        if self._n_jobs is not None and self._n_jobs > 0:
            return self._n_jobs
        return max(1, cpu_count() + 1 + (self._n_jobs or -1))

    def out_of_time(self) -> bool:
        if time.monotonic() >= self._deadline:
            self.stop[0] = 1
        return bool(self.stop[0])

    def each(
        self, do: Callable[[Task], None], tasks: Iterable[Task], work: float, finish: bool = False
    ) -> None:
        """Do the tasks, which take about `work` nanoseconds in all, starting them in order.

        Those not yet started when the time runs out are skipped, unless `finish` is set.
        """
        queue = iter(tasks)  # Taking an item from a list or a range is atomic.

        def drain() -> None:
            for task in queue:
                if not finish and self.out_of_time():
                    return
                do(task)

        if work < _WORTH_A_THREAD:
            return drain()
        threads = self.threads
        self._pool = self._pool or ThreadPoolExecutor(threads, "tree-search")
        running = {self._pool.submit(drain) for _ in range(threads)}
        while running:
            finished, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if running and not finish and not self.out_of_time():
                self._show_progress()

    def _show_progress(self) -> None:
        if self._bar is None:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = progress_bar("Searching trees", 1.0, bar_format=layout, miniters=0)
        self._bar.update(min(self.done, 1.0) - self._bar.n)
