"""The threads of one search, with its clock, its progress bar and its stop signal."""

from __future__ import annotations

import copy
import functools
import math
import multiprocessing
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Self, TypeVar

import numpy as np

from .._parallel import progress_bar

Task = TypeVar("Task")

_WORTH_A_THREAD = 2e6
_WORTH_WATCHING = 5e7
_POLL_SECONDS = 0.05


class Workers:
    """Runs kernels in worker threads, so that the caller's thread can hear Ctrl-C."""

    def __init__(self, n_jobs: int | None, time_limit: float | None = None) -> None:
        self.stop = np.zeros(1, np.int64)
        """Kernels read this as they go, and return early once it is set."""
        self.threaded = True
        self._n_jobs = n_jobs
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._pool: ThreadPoolExecutor | None = None
        self._bar: Any = None
        main_thread = threading.current_thread() is threading.main_thread()
        self._foreground = main_thread and multiprocessing.parent_process() is None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop[0] = 1
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    @functools.cached_property
    def threads(self) -> int:
        from joblib import cpu_count

        if self._n_jobs is not None and self._n_jobs > 0:
            return self._n_jobs
        return max(1, cpu_count() + 1 + (self._n_jobs or -1))

    def unthreaded(self) -> Workers:
        """For the work inside a task: the same clock and signal, and no further threads."""
        inner = copy.copy(self)
        inner.threaded = False
        return inner

    def out_of_time(self) -> bool:
        if time.monotonic() >= self._deadline:
            self.stop[0] = 1
        return bool(self.stop[0])

    def each(
        self,
        do: Callable[[Task], object],
        tasks: Sequence[Task],
        work: float,
        progress: Callable[[], float] | None = None,
        finish: bool = False,
    ) -> None:
        """Do the tasks, which take about `work` nanoseconds in all, starting them in order.

        Those not yet started when the time runs out are skipped, unless `finish` is set. The bar
        shows `progress()`, or else the share of the tasks that are done.
        """
        queue, done = deque(tasks), list[Task]()

        def drain() -> None:
            while finish or not self.out_of_time():
                try:
                    task = queue.popleft()
                except IndexError:
                    return
                do(task)
                done.append(task)

        if not self._needs_threads(work):
            return drain()
        self._pool = self._pool or ThreadPoolExecutor(self.threads, "tree-search")
        running = {self._pool.submit(drain) for _ in range(min(self.threads, len(tasks)))}
        try:
            while running:
                finished, running = wait(running, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if running and not finish and not self.out_of_time():
                    self._show(progress() if progress else len(done) / len(tasks))
        finally:
            queue.clear()

    def each_range(
        self, do: Callable[[int, int], object], count: int, work: float, finish: bool = False
    ) -> None:
        """Cover `range(count)` by calls of `do(start, stop)`: a single one, if the job is small."""
        if self._needs_threads(work):
            self.each(lambda i: do(i, i + 1), range(count), work, finish=finish)
        elif count > 0 and (finish or not self.out_of_time()):
            do(0, count)

    def _needs_threads(self, work: float) -> bool:
        """Even a lone thread is of use on a long job, since the caller can then stop it."""
        least = _WORTH_WATCHING if self._n_jobs == 1 else _WORTH_A_THREAD
        return self.threaded and work >= least

    def _show(self, share: float) -> None:
        # A search inside a worker leaves the bar to the loop that started it.
        if not self._foreground:
            return
        if self._bar is None:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = progress_bar("Searching trees", 1.0, bar_format=layout, miniters=0)
        self._bar.n = share
        self._bar.update(0)
