"""Run tasks through joblib with the same results on every backend, and limit BLAS threads."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils import check_random_state
from threadpoolctl import ThreadpoolController

from .progress import with_progress

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
_WIDE = 100  # columns; from here on a block's products are worth sharing among threads
_LOCK = threading.Lock()


def run_tasks(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[Task],
    *,
    n_jobs: int | None = None,
    verbose: int = 0,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``function(shared, task)`` for each task, in the order of the tasks.

    ``function`` must be importable and must not change ``shared``. It runs with one BLAS thread
    wherever it runs, so cores are not oversubscribed and rounding does not depend on ``n_jobs``.
    Abandoning the iterator, as Ctrl-C does, cancels the tasks that are left.
    """
    tasks = list(tasks)
    results: Generator[Result, None, None]
    if len(tasks) <= 1 or n_jobs == 1 or _count_workers(n_jobs) == 1:
        results = (_run_one(function, shared, task) for task in tasks)
    else:
        results = _run_in_parallel(function, shared, tasks, n_jobs)
    with closing(results):
        yield from with_progress(results, len(tasks), description) if verbose else results


def shared_seed(random_state: Any) -> int:
    """The one integer from which all tasks derive their random streams."""
    if not isinstance(random_state, Integral):
        random_state = check_random_state(random_state).randint(2**31 - 1)
    return int(random_state)


def _run_in_parallel(
    function: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: list[Task],
    n_jobs: int | None,
) -> Generator[Result, None, None]:
    client = _dask_client()
    # joblib would scatter the arrays to one worker, and lose them if that worker died. As the
    # result of a task they travel once too, and the scheduler can make them again.
    argument = shared if client is None else client.submit(_Parcel(shared).open, pure=False)
    calls = (delayed(_run_one)(function, argument, task) for task in tasks)
    # Some BLAS limits are per thread and some per process, so this thread sets one as well.
    with one_blas_thread():
        if not getattr(get_active_backend()[0], "supports_return_generator", False):
            yield from Parallel(n_jobs=n_jobs)(calls)
            return
        results = Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        try:
            for result in results:  # noqa: UP028 - "yield from" would close it before the filter
                yield result
        finally:
            with warnings.catch_warnings():
                # Stopping early is deliberate, so joblib's advice about unused tasks is noise.
                warnings.filterwarnings("ignore", message=r"\d+ tasks ", category=UserWarning)
                results.close()


def _count_workers(n_jobs: int | None) -> int:
    """With one, joblib runs the calls in the caller. A cluster that is yet to start has none."""
    client = _dask_client()
    return effective_n_jobs(n_jobs) if client is None else sum(client.nthreads().values())


def _dask_client() -> Any:
    """joblib has no public way to ask. Without it the data only travel with every task."""
    backend = get_active_backend()[0]
    return getattr(backend, "client", None) if "Dask" in type(backend).__name__ else None


class _Parcel:
    """Hides a value from dask, which would otherwise take containers and dataclasses apart."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def open(self) -> Any:
        return self._value


def _run_one(function: Callable[[Shared, Task], Result], shared: Shared, task: Task) -> Result:
    # Until it has freed one large block, glibc hands a fresh worker's arrays back to the system
    # after each task, and faulting them in again takes a fifth of a simulation's time.
    np.empty(2**21)
    with one_blas_thread():
        return function(shared, task)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # finding them takes milliseconds


@contextmanager
def one_blas_thread() -> Iterator[None]:
    libraries = _libraries()
    # A thread that saved another thread's limit, or half of it, would put it back for good.
    with _LOCK:
        is_limited = all(library["num_threads"] == 1 for library in libraries.info())
        limit = None if is_limited else libraries.limit(limits=1)
    try:
        yield
    finally:
        if limit is not None:
            with _LOCK:
                limit.restore_original_limits()


def blas_threads_for(n_columns: int) -> AbstractContextManager[Any]:
    """Narrow blocks fit in one core's cache, and a second thread only slows them."""
    return one_blas_thread() if n_columns < _WIDE else nullcontext()
