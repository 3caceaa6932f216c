"""The one door to joblib, so that every long loop runs on whichever back end is active."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from multiprocessing import parent_process
from types import SimpleNamespace
from typing import Any, TypeVar

from ._exceptions import DataError

Task = TypeVar("Task")
Result = TypeVar("Result")

SCHEDULER_GONE = (
    "The Dask scheduler has gone away, or has cancelled the work. Start it, and try again."
)
_CRASHED = (
    "A task crashed the workers that ran it, most likely for lack of memory. Try again with fewer "
    "tasks at once."
)


class WorkersLostError(DataError):
    """The processes that do the work are gone, so no later task would fare better."""


def progress_bar(label: str, total: float, **options: Any) -> Any:
    """A bar on standard error, if someone is watching and the work outlasts two seconds."""
    if _in_notebook() and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm

    settings = {"delay": 2, "leave": False, "mininterval": 0.5, "disable": not is_watched()}
    return tqdm(desc=label, total=total, **settings | options)


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log file or nothing at all."""
    try:
        return sys.stderr is not None and (_in_notebook() or sys.stderr.isatty())
    except (AttributeError, ValueError):  # A stream that only writes, or one that is closed.
        return False


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """Stand in for the streams that a service or a windowed program does not have."""
    with contextlib.ExitStack() as stack:
        if sys.stdout is None or sys.stderr is None:
            nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
            os.set_inheritable(nowhere.fileno(), True)
            stack.enter_context(contextlib.redirect_stdout(sys.stdout or nowhere))
            stack.enter_context(contextlib.redirect_stderr(sys.stderr or nowhere))
        yield


def parallel_map(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: int | None,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield `function(task)` in the order of the tasks, with a progress bar if labelled."""
    run = functools.partial(_run_task, function, _whereabouts(), _sklearn_settings())
    results: Iterator[Result]
    if n_jobs == 1:
        results = map(run, tasks)
    elif (backend := _dask_backend()) is not None:
        results = _on_dask(backend, run, tasks)
    else:
        results = _on_joblib(run, tasks, n_jobs)
    if label is None:
        yield from results
        return
    with progress_bar(label, len(tasks)) as bar:
        for result in results:
            bar.update()
            yield result


def unclaimed_cores() -> int:
    """The cores that work may spread over unasked: one, if a back end or its caller has others."""
    from joblib import cpu_count, effective_n_jobs

    in_worker = threading.current_thread() is not threading.main_thread() or parent_process()
    if in_worker or _dask_backend() is not None or effective_n_jobs(None) > 1:
        return 1
    return int(cpu_count())


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold native libraries to one thread.

    Threaded linear algebra sums in another order, so the last digits would depend on the machine
    and on n_jobs. On tall, narrow matrices it is no faster, and on a busy machine much slower.
    """
    # A library that has a pool of its own, as LightGBM does, may be imported at any time.
    blas, openmp = _thread_pools(len(sys.modules))
    with _SHARED_LIMIT.held(blas), openmp.limit(limits=1):
        yield


class _SharedLimit:
    """BLAS has one setting for the process, so only the last thread to leave may restore it.

    So it is with the filters of `warnings`. scikit-learn and pandas swap the list for a while, and
    threads that overlap put each other's copy back, or write to the original.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0
        self._limits: dict[Any, Any] = {}
        self._filters, self._entries = warnings.filters, list(warnings.filters)
        self._threads: set[int] = set()

    @contextlib.contextmanager
    def held(self, pools: Any) -> Iterator[None]:
        with self._lock:
            if pools not in self._limits:
                self._limits[pools] = pools.limit(limits=1)
            if self._holders == 0:
                self._filters, self._entries = warnings.filters, list(warnings.filters)
                self._threads = set()
            self._threads.add(threading.get_ident())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0 and len(self._threads) > 1:
                    self._filters[:] = self._entries  # type: ignore[index]
                    warnings.filters = self._filters
                while self._limits and self._holders == 0:
                    self._limits.popitem()[1].restore_original_limits()


_SHARED_LIMIT = _SharedLimit()


def _on_joblib(
    run: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
) -> Iterator[Result]:
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects

    try:
        pool = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing back end gives its results all at once, and cannot send a lambda.
        calls = [wrap_non_picklable_objects(functools.partial(run, task)) for task in tasks]
        step = 4 * effective_n_jobs(n_jobs)
        with Parallel(n_jobs=n_jobs) as pool:
            for start in range(0, len(calls), step):
                yield from pool(delayed(call)() for call in calls[start : start + step])
        return
    try:
        with standard_streams():  # joblib cannot start a process without them.
            yield from pool(map(delayed(run), tasks))
    except BrokenExecutor as error:
        raise WorkersLostError(_CRASHED) from error


def _dask_backend() -> Any:
    """joblib's active back end, if it is Dask's. Should joblib hide its client, joblib is used."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client
    from joblib import parallel

    backend = parallel.get_active_backend()[0] if hasattr(parallel, "get_active_backend") else None
    return backend if isinstance(getattr(backend, "client", None), Client) else None


def _on_dask(
    backend: Any, run: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[Result]:
    """Use Dask's own client, since joblib waits for ever on a task that Dask has given up."""
    from distributed import KilledWorker

    client = backend.client
    options = {**getattr(backend, "submit_kwargs", {}), "pure": False}
    futures: collections.deque[Any] = collections.deque()
    try:
        # The data travel once, and not with each task. Dask does not look inside a lambda.
        shared = client.submit(lambda: run, **options)
        for task in tasks:
            # Dask sends a named tuple in a bare result as a plain one. A wrapped result is pickled.
            wrapped = lambda run, task=task: SimpleNamespace(value=run(task))  # noqa: E731
            futures.append(client.submit(wrapped, shared, **options))
        while futures:
            yield _result_of(futures[0], client).value
            futures.popleft()
    except KilledWorker as error:
        raise WorkersLostError(_CRASHED) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError):
            raise
        raise WorkersLostError(SCHEDULER_GONE) from error
    finally:
        for future in futures:
            future.release()


def _result_of(future: Any, client: Any) -> Any:
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if future.status == "error" or client.status != "running":
                raise


def _run_task(
    function: Callable[[Task], Result],
    caller: tuple[int, int],
    settings: dict[str, Any] | None,
    task: Task,
) -> Result:
    from joblib import parallel_config

    with contextlib.ExitStack() as stack:
        if caller != _whereabouts():
            # A worker that handed out tasks of its own could wait for ever, if the rest are busy.
            stack.enter_context(parallel_config("sequential"))
            if settings is not None:
                from sklearn import config_context

                stack.enter_context(config_context(**settings))
        with one_thread():
            return function(task)


def _sklearn_settings() -> dict[str, Any] | None:
    """Those that hold in this thread alone, if they change what a learner gets or gives."""
    settings: dict[str, Any] = getattr(sys.modules.get("sklearn"), "get_config", dict)()
    changed = settings.get("transform_output", "default") != "default"
    return settings if changed or settings.get("enable_metadata_routing") else None


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


def _whereabouts() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


@functools.lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> tuple[Any, Any]:
    """The pools of BLAS and of OpenMP. The search is slow, so it reruns only after an import."""
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    return pools.select(user_api="blas"), pools.select(user_api="openmp")
