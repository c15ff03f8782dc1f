"""Time and peak memory, as ratios to a peer in the same run.

Usage: python benchmarks/bench_speed.py [targets] [reduce] [floor] [bounded] [large] [scaling]
[simulate] [start] [pymor] [workers]
"""

import subprocess
import sys
import time
import warnings
from functools import partial

import control as ct
import numpy as np
from common import data_folder, isolated, load, reference_module, timed
from threadpoolctl import threadpool_limits

import lpvtoolkit as lpv


def cpu_time(function, *arguments, **options):
    """On one thread, which other work on the machine disturbs least."""
    with threadpool_limits(1):
        start = time.process_time()
        result = function(*arguments, **options)
        return time.process_time() - start, result


def eig_time(G):
    """The yardstick."""
    return cpu_time(np.linalg.eig, G.A)[0]


def model_named(model):
    if isinstance(model, str):
        return load(model)[1]
    return lpv.examples.benchmark(nstates=model[0], points=model[1])


def run_reduction(model, order, method):
    G = model_named(model)
    before = eig_time(G)
    seconds, result = cpu_time(lpv.reduce, G, order=order, method=method, n_jobs=1)
    return seconds, (before + eig_time(G)) / 2, float(result.gap)


def report(model, order, method="auto"):
    (seconds, yardstick, gap), memory = isolated(run_reduction, model, order, method)
    print(
        f"{model} → {order}, {method}: {seconds:.1f} s = {seconds / yardstick:.1f} × eig, "
        f"{memory:.2f} GB, ν-gap {gap:.4f}",
        flush=True,
    )
    return seconds, memory


def targets():
    """Each time is the least of three, since a shared processor varies by a half."""
    seconds = {}
    for model, order, method in (
        ("synthetic80", 22, "auto"),
        ((80, 400), 22, "auto"),
        ("synthetic80", 22, "modal"),
        ("iea15mw", 24, "auto"),
        ("iea15mw", 24, "hankel"),
    ):
        G = model_named(model)
        call = partial(lpv.reduce, G, order=order, method=method)
        runs = [(eig_time(G), cpu_time(call, n_jobs=1)[0], timed(call)[0]) for _ in range(3)]
        yardstick, seconds[method], on_the_clock = np.min(runs, axis=0)
        print(
            f"{model} → {order}, {method}: {seconds[method]:.1f} s = "
            f"{seconds[method] / yardstick:.1f} × eig on one thread, "
            f"{on_the_clock / yardstick:.1f} × by the clock with the default threads",
            flush=True,
        )
    print(f"hankel on the turbine: {seconds['hankel'] / seconds['auto']:.1f} × the default")


def reduce():
    for method in ("auto", "modal", "balanced"):
        report("synthetic80", 22, method)
    report((80, 400), 22)
    for seed in range(1, 4):
        report(f"seed{seed}", 22)
    report("compressor", 30)


def floor():
    """The factorisations alone that a ν-gap at every grid point and in every cell takes."""
    G = load("synthetic80")[1]
    small = lpv.reduce(G, order=22).model

    def with_middles(stack):
        return np.concatenate([stack, (stack[1:] + stack[:-1]) / 2])

    def factorise(A):
        vectors = np.linalg.eig(A).eigenvectors
        np.linalg.inv(vectors.real + vectors.imag)

    A, B, C = map(with_middles, (small.A, small.B, small.C))
    hamiltonians = np.block([[A, -B @ B.mT], [-C.mT @ C, -A.mT]])
    yardstick = eig_time(G)
    for label, function, stack in (
        ("the full models", factorise, with_middles(G.A)),
        ("the reduced models", factorise, A),
        ("their Hamiltonians, for each shift", np.linalg.eigvals, hamiltonians),
    ):
        print(f"floor, {label}: {cpu_time(function, stack)[0] / yardstick:.1f} × eig")


def bounded():
    """A model on which every moving basis jumps, in units of synthetic80's eig."""
    data = dict(np.load(data_folder() / "corpus" / "mj_humanoid_dt.npz"))
    G = reference_module("survey").grid_model(data)
    scale = data["input_scale"], data["output_scale"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpv.LPVWarning)
        seconds, result = cpu_time(lpv.reduce, G, tol=0.1, scale=scale, n_jobs=1)
    ratio = seconds / np.median([eig_time(load("synthetic80")[1]) for _ in range(5)])
    print(
        f"humanoid → {result.model.nstates}: {ratio:.0f} × eig, ν-gap "
        f"{float(result.scaled_gap):.4f}"
    )


def workers():
    """The second core, in each way that it can be used."""
    import joblib
    from distributed import Client, LocalCluster

    for name, order in (("synthetic80", 22), ("compressor", 30)):
        G = load(name)[1]
        yardstick = eig_time(G)

        def run(label, G=G, name=name, order=order, yardstick=yardstick, **options):
            seconds = timed(lpv.reduce, G, order=order, **options)[0]
            print(f"{name}, {label}: {seconds / yardstick:.1f} × eig", flush=True)

        run("one core", n_jobs=1)
        run("default")
        with joblib.parallel_config(backend="threading"):
            run("threads for all work", n_jobs=2)
        run("two processes, with their start", n_jobs=2)
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            Client(cluster),
            joblib.parallel_config(backend="dask"),
        ):
            run("Dask with two workers")


def large():
    report((600, 10), 40)


def scaling():
    few, many = report((80, 100), 22), report((80, 1000), 22)
    print(
        f"ten times the points: {many[0] / few[0]:.1f} × the time, {many[1] / few[1]:.1f} × the "
        "memory"
    )


def simulate():
    """Beside the peer at three tolerances, so that equal accuracy can be read off."""
    G = lpv.reduce(lpv.examples.benchmark().regrid(rho=np.linspace(0.45, 0.55, 11)), order=22).model
    t = np.linspace(0, 50, 10_000)
    u, rho = np.array([np.sin(3 * t), np.sign(np.sin(0.7 * t))]), 0.5 + 0.04 * np.sin(t)
    exact = lpv.forced_response(G, t, u, schedule=rho, rtol=1e-11).outputs

    def error(outputs):
        return np.linalg.norm(outputs - exact) / np.linalg.norm(exact)

    runs = [timed(lpv.forced_response, G, t, u, schedule=rho) for _ in range(2)]
    seconds, ours = min(runs, key=lambda run: run[0])
    print(f"simulation: {seconds:.2f} s, error {error(ours.outputs):.0e}")
    for rtol in (1e-5, 1e-7, 1e-9):
        signals, options = [*u, rho, np.gradient(rho, t)], {"rtol": rtol, "atol": rtol / 100}
        theirs, peer = timed(
            ct.input_output_response, G.to_nlsys(), t, signals, solve_ivp_kwargs=options
        )
        print(
            f"  input_output_response at rtol {rtol:g}: error {error(peer.outputs):.0e}, "
            f"{theirs / seconds:.1f} × ours",
            flush=True,
        )


def start():
    ours, theirs = np.min(
        [
            [
                timed(subprocess.run, [sys.executable, "-c", f"import {name}"], check=True)[0]
                for name in ("lpvtoolkit", "control")
            ]
            for _ in range(5)
        ],
        axis=0,
    )
    print(f"import: {ours:.2f} s = {ours / theirs:.2f} × import control")


def pymor():
    """Frozen reductions alone: they give no LPV model and no check."""
    from pymor.core.logger import set_log_levels
    from pymor.models.iosys import LTIModel
    from pymor.reductors.bt import BTReductor, LQGBTReductor

    set_log_levels({"pymor": "ERROR"})
    for name, order, reductor in (
        ("synthetic80", 22, LQGBTReductor),
        ("compressor", 30, BTReductor),
    ):
        G = load(name)[1]
        models = [LTIModel.from_matrices(*each) for each in zip(G.A, G.B, G.C, strict=True)]
        with threadpool_limits(1):
            seconds = sum(timed(reductor(model).reduce, order)[0] for model in models)
        print(
            f"pyMOR {reductor.__name__} on {name}: {seconds:.1f} s = {seconds / eig_time(G):.1f} × "
            "eig"
        )


if __name__ == "__main__":
    parts = [
        "reduce",
        "floor",
        "bounded",
        "large",
        "scaling",
        "targets",  # after those that measure memory, since a child starts with our peak
        "simulate",
        "start",
        "pymor",
        "workers",
    ]
    for part in sys.argv[1:] or parts:
        globals()[part]()
