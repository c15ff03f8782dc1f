"""Progress bars, memory and BLAS threads for long work."""

import functools
import sys
import warnings
from collections.abc import Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from lpvtoolkit.errors import printable

Item = TypeVar("Item")

PROGRESS_DELAY = 1.0  # seconds before a bar appears, so that quick work shows none
_THREADS_PAY_FROM = 1500  # rows; on smaller matrices threads lose more time than they gain
_counter: ContextVar[Any] = ContextVar("counter", default=None)


def _is_watched() -> bool:
    return bool(getattr(sys.stderr, "isatty", lambda: False)() or "ipykernel" in sys.modules)


@contextmanager
def counting_steps(title: str) -> Iterator[None]:
    """For work made of many short loops: one line that counts their steps and names the latest."""
    if not _is_watched() or _counter.get() is not None:
        yield
        return
    from tqdm import tqdm

    layout = "{desc}: {n} steps in {elapsed}{postfix}"
    with tqdm(desc=title, bar_format=layout, leave=False, delay=PROGRESS_DELAY, miniters=1) as line:
        token = _counter.set(line)
        try:
            yield
        finally:
            _counter.reset(token)


def progress(items: Iterable[Item], description: str) -> Iterator[Item]:
    """Iterate, with a bar on a terminal or in a notebook once the work has taken a while."""
    if not _is_watched():
        return iter(items)
    from tqdm import tqdm

    label = printable(description, sys.stderr)
    if (line := _counter.get()) is not None:
        return _counted(items, label, line)
    return iter(tqdm(items, label, leave=False, delay=PROGRESS_DELAY))


def _counted(items: Iterable[Item], label: str, line: Any) -> Iterator[Item]:
    total = f" of {len(items)}" if isinstance(items, Sized) else ""
    for count, item in enumerate(items, 1):
        line.set_postfix_str(f"{label} {count}{total}", refresh=False)
        line.update()
        yield item


def affordable_count(count: int, up_to: int, nstates: int) -> int:
    """`count` for a model of up to so many states, and fewer for a larger one, but at least 4."""
    return max(4, int(count / max(1, nstates / up_to) ** 2))


@functools.cache
def memory_size() -> float:
    """The machine's memory in bytes."""
    import psutil

    return float(psutil.virtual_memory().total)


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def threads_for(size: int) -> AbstractContextManager[Any]:
    """Use one BLAS thread for small matrices, where the pools of NumPy and SciPy only contend."""
    if size >= _THREADS_PAY_FROM:
        return nullcontext()
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit


@contextmanager
def quietly() -> Iterator[None]:
    """Silence NumPy and SciPy, for trials whose outcome is measured before it is used."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # SciPy's LinAlgWarning is one
        yield
