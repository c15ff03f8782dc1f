"""Analysis and synthesis on both solvers, and a design for the turbine proved on the full plant.

If LPVTOOLKIT_EARLIER names a checkout of an earlier commit, its `ncfsyn` is timed too.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import control as ct
import numpy as np
from common import load, timed

import lpvtoolkit as lpv

# Run by each checkout in a process of its own, so it uses public names only.
TIMED_DESIGN = """
import sys, time
import lpvtoolkit as lpv
G = lpv.load(sys.argv[1])
start = time.process_time()
design = lpv.ncfsyn(G, basis=1)
print(time.process_time() - start, design)
"""
REPEATS = 3


def rotation_plant():
    """Wu, Yang, Packard and Becker (1996), with the inputs (f, d_r, d_n, u)."""
    p = lpv.PGrid("p", np.linspace(-np.pi, np.pi, 7), rate=5)
    c, n, two = np.cos(p), np.sin(p), np.eye(2)
    A = [[0.75, 2, c, n], [0, 0.5, -n, c], [0, 0, -10, 0], [0, 0, 0, -10]]
    G = lpv.ss(A, [[0, 0, 0], [3, 0, 0], [0, 10, 0], [0, 0, 10]], np.eye(2, 4), 0)
    f, reference, noise, u = np.split(np.eye(7), [1, 3, 5])
    parts = lpv.append(
        G, ct.ss(-0.2 * two, 20 * two, two, 0), ct.ss(-1000 * two, two, -9900 * two, 10 * two)
    )
    mix = np.kron([[0, 0, 0], [1, -1, 0], [1, -1, 1]], two)
    return mix * parts * np.vstack([f, u, reference, noise]) + np.eye(6, 2) @ u / 280, [c, n]


def gain_problem(n=20):
    rng, rho = np.random.default_rng(0), lpv.PGrid("rho", np.linspace(0, 1, 10), rate=0.1)
    A0, A1 = rng.standard_normal((2, n, n)) / np.sqrt(n)
    return lpv.ss(
        A0 - 1.5 * np.eye(n) + 0.4 * rho * A1,
        rng.standard_normal((n, 2)),
        rng.standard_normal((2, n)),
        0,
    )


def rotation_optimum(solver):
    """The chosen solver finds the optimum. The rest of the design is the same for both."""
    P, basis = rotation_plant()
    return lpv.hinfsyn(P, 2, 2, basis, backoff=1.4, solver=solver).info.optimum


def compare_solvers():
    problems = {
        "20-state gain": lambda solver: float(lpv.l2_gain(gain_problem(), solver=solver)),
        "rotation plant": rotation_optimum,
    }
    for name, solve in problems.items():
        (ours, gamma), (theirs, reference) = timed(solve, None), timed(solve, "cvxopt")
        print(
            f"{name}: built-in γ = {gamma:.4f} in {ours:.2f} s; CVXOPT γ = {reference:.4f} in "
            f"{theirs:.1f} s; ratio {theirs / ours:.0f}",
            flush=True,
        )


def timed_design(checkout, path):
    """The CPU seconds of `ncfsyn` on one thread, and its summary."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    settings = os.environ | threads | {"PYTHONPATH": str(checkout), "PYTHONUTF8": "1"}
    command = [sys.executable, "-c", TIMED_DESIGN, str(path)]
    output = subprocess.check_output(command, cwd=checkout, env=settings, encoding="utf-8")
    seconds, summary = output.strip().split(maxsplit=1)
    return float(seconds), summary


def compare_commits():
    """Torque and pitch to generator speed and platform pitch, reduced once for both checkouts."""
    checkouts = {"now": Path(lpv.__file__).parents[1]}
    if os.environ.get("LPVTOOLKIT_EARLIER"):
        checkouts["earlier"] = Path(os.environ["LPVTOOLKIT_EARLIER"]).resolve()
        if not (checkouts["earlier"] / "lpvtoolkit").is_dir():
            sys.exit("LPVTOOLKIT_EARLIER must name a folder that holds the package lpvtoolkit.")
    model = lpv.reduce(load("iea15mw")[1][:2, 1:3], order=20).model
    runs = {name: [] for name in checkouts}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "turbine.npz"
        lpv.save(model, path)
        for _ in range(REPEATS):
            for name, checkout in checkouts.items():
                runs[name].append(timed_design(checkout, path))
    best = {name: min(each) for name, each in runs.items()}
    print(f"ncfsyn on two channels of the turbine, 20 states; least CPU time of {REPEATS} runs")
    for name, (seconds, summary) in best.items():
        print(f"  {name}: {seconds:.2f} s, ratio {seconds / best['now'][0]:.2f}; {summary}")


def turbine():
    """Blade pitch holds the generator speed while the wind ramps from 14 to 22 m/s at its bound."""
    G = load("iea15mw")[1].regrid(rho=np.arange(14, 23))[0, 2].minreal()
    G.update_names(inputs="pitch", outputs="speed")
    result = lpv.reduce(G, order=8)
    seconds, design = timed(lpv.ncfsyn, result.model, w1=ct.tf([0.3, 0.015], [1, 0]), basis=1)
    K = design.controller
    K.update_names(inputs="error", outputs="pitch")
    print(f"turbine: {G.nstates} → 8 states, {result.gap}\n  {design}, in {seconds:.1f} s")
    print(" ", lpv.ncfmargin(result.model, K, gap=result.gap))
    parts = [G.to_nlsys(), K.to_nlsys(), ct.summing_junction(["reference", "-speed"], "error")]
    loop = ct.interconnect(parts, inputs=["reference", "rho", "rho_dot"], outputs="speed")
    t = np.linspace(0, 800, 801)
    wind = 14 + abs((0.2 * t + 8) % 16 - 8)
    speed = ct.input_output_response(loop, t, [1 + 0 * t, wind, np.gradient(wind, t)]).outputs[0]
    print(
        "  full plant, unit step in the reference: error over the last 200 s ≤ "
        f"{abs(speed[600:] - 1).max():.3f}, mean {np.mean(speed[640:] - 1):.4f}"
    )


if __name__ == "__main__":
    compare_commits()
    compare_solvers()
    turbine()
