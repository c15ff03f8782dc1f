import os
import threading
import warnings

import joblib
import numpy as np
import psutil
import pytest

from lpvtoolkit.numerics import _parallel, _runtime


@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing", "loky"])
def test_every_back_end_gives_the_results_in_order(backend):
    matrices = np.random.default_rng(0).normal(size=(11, 3, 3))
    tasks = [(f"rho = {k}", (matrix,)) for k, matrix in enumerate(matrices)]
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = _parallel.run_tasks(np.linalg.inv, tasks, 3, "")
        with pytest.raises(np.linalg.LinAlgError, match="at the end"):
            _parallel.run_tasks(np.linalg.inv, [*tasks, ("the end", (np.zeros((3, 3)),))], 3, "")
    np.testing.assert_allclose(found, np.linalg.inv(matrices))
    assert warnings.filters == filters


def thread_names(size):
    tasks = [("here", ())] * 8
    return set(_parallel.run_tasks(lambda: threading.current_thread().name, tasks, size, ""))


@pytest.mark.parametrize("size", [2, 59, 60, 500])
def test_a_chosen_back_end_gets_the_work_at_any_size(size, monkeypatch):
    monkeypatch.setattr(_parallel, "_in_threads", None)
    monkeypatch.setattr("joblib._parallel_backends.cpu_count", lambda: 2)
    own = threading.current_thread().name
    with joblib.parallel_config(backend="threading"):
        assert own not in thread_names(size)
        with _parallel.workers(1):
            assert thread_names(size) == {own}
    with joblib.parallel_config(backend="sequential"):
        assert thread_names(size) == {own}


def test_small_work_stays_in_a_worker_of_the_callers_own_loop():
    def stays():
        return thread_names(2) == {threading.current_thread().name}

    assert all(joblib.Parallel(2, backend="threading")(joblib.delayed(stays)() for _ in range(2)))


def test_the_memory_is_known_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)  # as on Windows
    assert _runtime.memory_size.__wrapped__() == psutil.virtual_memory().total
