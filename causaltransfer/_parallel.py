"""The one door to joblib, so that every long loop runs on whichever back end is active."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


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


def parallel_map(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    n_jobs: int | None,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield `function(task)` in the order of the tasks, with a progress bar if labelled."""
    from joblib import Parallel, delayed

    run = functools.partial(_run_task, function, _whereabouts())
    if n_jobs == 1:  # the Dask back end would ignore this, and send the tasks to its workers
        results = map(run, tasks)
    else:
        results = Parallel(n_jobs=n_jobs, return_as="generator")(map(delayed(run), tasks))
    if label is None:
        yield from results
        return
    with progress_bar(label, len(tasks)) as bar:
        for result in results:
            bar.update()
            yield result


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold native libraries to one thread.

    Threaded linear algebra sums in another order, so the last digits would depend on the machine
    and on n_jobs. On tall, narrow matrices it is no faster, and on a busy machine much slower.
    """
    with _thread_pools("sklearn" in sys.modules).limit(limits=1):
        yield


def _run_task(function: Callable[[Task], Result], caller: tuple[int, int], task: Task) -> Result:
    from joblib import parallel_config

    # A worker that handed out tasks of its own could wait for ever, if all the others are busy.
    at_home = caller == _whereabouts()
    with one_thread(), contextlib.nullcontext() if at_home else parallel_config("sequential"):
        return function(task)


def _in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


def _whereabouts() -> tuple[int, int]:
    return os.getpid(), threading.get_ident()


@functools.cache
def _thread_pools(sklearn_loaded: bool) -> Any:
    """The native thread pools. The search is slow, so it reruns only when scikit-learn adds one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
