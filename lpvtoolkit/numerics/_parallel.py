"""Independent work on many points or clusters, in threads or through joblib."""

import contextlib
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from lpvtoolkit.errors import LPVValueError
from lpvtoolkit.numerics._runtime import memory_size, progress, threads_for

Result = TypeVar("Result")
Task = tuple[str, tuple[Any, ...]]  # where it is, in words, and the function's arguments

SMALLEST_PARALLEL = 3e7  # tasks × size³, about a third of a second
_BATCHES_PER_WORKER = 4  # enough to even out the load, and few enough to keep the transfers cheap
_THREADED_FROM = 60  # rows; the work on a smaller matrix is mostly Python's, which needs the lock
_MOST_THREADS = 4  # a part of each task is Python's, so more would only wait for the lock
_BYTES_PER_ENTRY = 1000  # of one task's matrix: some thirty copies, in a quarter of the memory
_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=None)


@contextlib.contextmanager
def workers(n_jobs: int | None) -> Iterator[None]:
    """Use so many jobs within the block. None follows `joblib.parallel_config`, or threads."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise LPVValueError(f"n_jobs is {n_jobs!r}. Give a number of workers, or -1 for all cores.")
    token = _jobs.set(n_jobs)
    try:
        yield
    finally:
        _jobs.reset(token)


def _run_one(function: Callable[..., Result], task: Task) -> Result:
    place, arguments = task
    try:
        return function(*arguments)
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError(f"{error}, at {place}") from error
    except Exception as error:
        error.add_note(f"Raised at {place}.")
        raise


def _run_quietly(function: Callable[..., Result], task: Task) -> Result:
    with np.errstate(all="ignore"), workers(1):
        return _run_one(function, task)


def _run_batch(function: Callable[..., Result], tasks: Sequence[Task], size: int) -> list[Result]:
    with threads_for(size):
        return [_run_quietly(function, task) for task in tasks]


def _in_threads(
    function: Callable[..., Result], tasks: Sequence[Task], size: int, description: str
) -> list[Result]:
    """Threads need no start and no copies, and NumPy computes in several of them at once."""
    import joblib

    affordable = int(memory_size() / (_BYTES_PER_ENTRY * size**2))
    pool = ThreadPoolExecutor(max(min(joblib.cpu_count(), _MOST_THREADS, affordable), 1))
    with threads_for(0), warnings.catch_warnings():
        try:
            futures = [pool.submit(_run_quietly, function, task) for task in tasks]
            return [future.result() for future in progress(futures, description)]
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, only the running tasks are finished


def _has_chosen_back_end() -> bool:
    """Whether the caller has named a back end in `joblib.parallel_config`."""
    if "joblib" not in sys.modules:
        return False
    import joblib

    # joblib makes its default anew at each call, and gives its own workers a nested one.
    backend, _ = joblib.parallel.get_active_backend()
    return backend is joblib.parallel.get_active_backend()[0] and not backend.nesting_level


def run_tasks(
    function: Callable[..., Result], tasks: Sequence[Task], size: int, description: str
) -> list[Result]:
    """The results in order. `size` is that of the matrices which one task factorises."""
    jobs = 1
    asked = _jobs.get()
    is_chosen = _has_chosen_back_end()
    if len(tasks) > 1 and (is_chosen or len(tasks) * size**3 >= SMALLEST_PARALLEL):
        import joblib  # only large work pays for the import

        asked = asked or joblib.parallel.get_active_backend()[1] or (-1 if is_chosen else None)
        if asked is None and size >= _THREADED_FROM:
            return _in_threads(function, tasks, size, description)
        jobs = joblib.effective_n_jobs(asked)
    if jobs == 1:
        return [_run_one(function, task) for task in progress(tasks, description)]
    length = math.ceil(len(tasks) / (_BATCHES_PER_WORKER * jobs))
    batches = [tasks[start : start + length] for start in range(0, len(tasks), length)]
    backend, _ = joblib.parallel.get_active_backend()
    return_as = "generator" if backend.supports_return_generator else "list"
    parallel = joblib.Parallel(asked, return_as=return_as, max_nbytes=None, batch_size=1)
    calls = (joblib.delayed(_run_batch)(function, batch, size) for batch in batches)
    results: list[Result] = []
    # Threads share the BLAS limit and the warning filters, and would restore each other's.
    # Dask cancels the tasks whose data was on a worker that it lost. Those are done here.
    with threads_for(size), warnings.catch_warnings(), contextlib.suppress(CancelledError):
        for batch in progress(parallel(calls), description):
            results += batch
    return results + [_run_one(function, task) for task in tasks[len(results) :]]
