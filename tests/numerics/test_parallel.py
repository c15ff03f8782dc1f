import threading
import time

import joblib
import numpy as np
import pytest
import scipy.sparse
from distributed import Client, LocalCluster, get_task_stream
from helpers import random_lpv

import lpvtoolkit as lpv
from lpvtoolkit.numerics import _parallel


@pytest.fixture(scope="module")
def model():
    return random_lpv(1, n=10, grids=(lpv.PGrid("rho", np.linspace(0, 1, 13), rate=0.1),))


@pytest.fixture
def everything_is_large(monkeypatch):
    monkeypatch.setattr(_parallel, "SMALLEST_PARALLEL", 0)


def assert_same(first, second):
    np.testing.assert_allclose(first.model.A, second.model.A, atol=1e-9)
    assert float(first.gap) == pytest.approx(float(second.gap), rel=1e-9)


def test_small_jobs_stay_serial(model, monkeypatch):
    monkeypatch.setattr(joblib, "Parallel", None)
    assert lpv.reduce(model, order=6, n_jobs=2).model.nstates == 6


@pytest.mark.usefixtures("everything_is_large")
def test_processes_give_the_serial_result(model):
    assert_same(
        lpv.reduce(model, order=6, method="modal", n_jobs=2),
        lpv.reduce(model, order=6, method="modal"),
    )


def test_a_dask_cluster_gets_a_large_model_and_may_lose_a_worker(monkeypatch):
    k = lpv.PGrid("k", np.linspace(1, 2, 5), rate=0.1)
    rod = np.eye(100, k=1) + np.eye(100, k=-1) - 2.1 * np.eye(100)
    model = lpv.ss(k * rod, np.eye(100, 1), np.eye(1, 100), 0)
    serial = lpv.reduce(model, order=2, method="coprime")
    few_entries = scipy.sparse.csr_array(rod)
    sparse = lpv.SparseLPV(k, A=lambda k: k * few_entries, B=np.eye(100, 1), C=np.eye(1, 100))
    sparse_gap = float(lpv.reduce(sparse, order=2).gap)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options, silence_logs=50) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        with get_task_stream(client) as stream:
            assert_same(lpv.reduce(model, order=2, method="coprime"), serial)
        assert len({task["worker"] for task in stream.data}) == 2

        with get_task_stream(client) as stream:
            shared = lpv.reduce(sparse, order=2)
        assert len({task["worker"] for task in stream.data}) == 2
        assert float(shared.gap) == pytest.approx(sparse_gap, rel=1e-6)

        matrices = [np.eye(2), np.eye(2), np.zeros((2, 2)), np.eye(2)]
        tasks = [(f"rho = {k}", (matrix,)) for k, matrix in enumerate(matrices)]
        with pytest.raises(np.linalg.LinAlgError, match="at rho = 2"):
            _parallel.run_tasks(np.linalg.inv, tasks, 2, "")

        # A worker goes while the results of a parallel step are coming in.
        victim, steps, progress = next(iter(cluster.workers.values())), [], _parallel.progress

        def stop_midway(items, description):
            for item in progress(items, description):
                steps.append(description)
                if len(steps) == 1:
                    cluster.sync(victim.close)
                yield item

        monkeypatch.setattr(_parallel, "progress", stop_midway)
        matrices = np.random.default_rng(0).normal(size=(16, 3, 3))
        found = _parallel.run_tasks(np.linalg.inv, [("", (each,)) for each in matrices], 3, "")
        np.testing.assert_allclose(found, np.linalg.inv(matrices))
        assert len(client.nthreads()) == 1


def test_ctrl_c_is_not_taken_for_a_failing_candidate(model, monkeypatch):
    def interrupt(system):
        raise KeyboardInterrupt

    monkeypatch.setattr("lpvtoolkit.reduction._local.riccati_pair", interrupt)
    with pytest.raises(KeyboardInterrupt):
        lpv.reduce(model, order=6)


def test_bad_n_jobs(model):
    with pytest.raises(lpv.LPVValueError, match="-1 for all cores"):
        lpv.reduce(model, order=6, n_jobs=0)


def test_threads_are_the_default_for_large_matrices_and_stop_on_ctrl_c(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    tasks = [(f"rho = {k}", (k,)) for k in range(40)]

    def where(k):
        return k, threading.current_thread() is threading.main_thread()

    assert _parallel.run_tasks(where, tasks, 200, "") == [(k, False) for k in range(40)]
    with _parallel.workers(1):
        assert _parallel.run_tasks(where, tasks, 200, "") == [(k, True) for k in range(40)]
    with joblib.parallel_config(n_jobs=1):
        assert _parallel.run_tasks(where, tasks, 200, "") == [(k, True) for k in range(40)]

    started = []

    def slow(k):
        started.append(k)
        time.sleep(0.05)

    def interrupt(items, description):
        raise KeyboardInterrupt

    monkeypatch.setattr(_parallel, "progress", interrupt)
    with pytest.raises(KeyboardInterrupt):
        _parallel.run_tasks(slow, tasks, 200, "")
    assert len(started) < len(tasks)
