"""One step of a controller: by `K.at` and NumPy, by `Runtime`, and in C. And the tables' size."""

import ctypes
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import control as ct
import numpy as np

import lpvtoolkit as lpv

STEPS = 2000
REPEATS = 100  # of all the steps, in C
DRIVER = """
#include "k.h"
void run(const double *errors, const double *points, double *outputs, int steps, int repeats)
{
    k_state state;
    while (repeats--) {
        k_reset(&state);
        for (int i = 0; i < steps; i++)
            k_step(&state, errors + i * K_INPUTS, points + i * K_PARAMETERS,
                   outputs + i * K_OUTPUTS);
    }
}
"""


def microseconds(run, *arguments):
    """For each step, in the best of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        run(*arguments)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / STEPS


def by_hand(K, errors, points):
    """With no limits."""
    x = np.zeros(K.nstates)
    outputs = []
    for e, point in zip(errors, points, strict=True):
        frozen = K.at(*point)
        outputs.append(frozen.C @ x + frozen.D @ e)
        x = frozen.A @ x + frozen.B @ e
    return outputs


def by_runtime(runtime, errors, points):
    """From a zero state."""
    runtime.reset()
    return [runtime.step(e, *point) for e, point in zip(errors, points, strict=True)]


def in_c(runtime, errors, points):
    """The time of a step, and the largest difference from `Runtime`."""
    if not shutil.which("cc"):
        return "no compiler"
    expected = np.array(by_runtime(runtime, errors, points))
    outputs = np.zeros_like(expected)
    with tempfile.TemporaryDirectory() as folder:
        runtime.export_c(Path(folder, "k.c"))
        Path(folder, "run.c").write_text(DRIVER)
        command = ["cc", "-std=c99", "-O2", "-shared", "-fPIC", "k.c", "run.c", "-o", "k.so"]
        subprocess.run(command, cwd=folder, check=True)
        run = ctypes.CDLL(str(Path(folder, "k.so"))).run
        arrays = (errors.ctypes, np.array(points).ctypes, outputs.ctypes)
        each = microseconds(run, *arrays, STEPS, REPEATS) / REPEATS
    return f"{each:.2f} µs, off by {abs(outputs - expected).max():.0e}"


def compare(name, K):
    """The limits are so tight that most steps saturate."""
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(STEPS, K.ninputs))
    points = np.column_stack([rng.uniform(*g.values[[0, -1]], STEPS) for g in K.grids]).tolist()
    peer = microseconds(by_hand, K, errors, points)
    print(f"{name}: K.at and the update take {peer:.0f} µs")
    for limits in (None, (-0.1, 0.1)):
        runtime = lpv.Runtime(K, limits)
        own = microseconds(by_runtime, runtime, errors, points)
        print(f"  {runtime}\n  {own:.1f} µs, {peer / own:.1f} times as fast")
        print(f"  in C: {in_c(runtime, errors, points)}", flush=True)


if __name__ == "__main__":
    options = {"backoff": 1.2, "rate_term": False, "max_pole": 50}
    k = lpv.PGrid("k", range(1, 10), rate=0.1)
    spring = lpv.ss([[0, 1], [-k, -0.2]], [0, 1], [1, 0], 0)
    a, b = lpv.PGrid("a", [0.5, 1, 2, 3], rate=0.1), lpv.PGrid("b", [1, 1.5, 2], rate=0.1)
    pair = lpv.ss([[-a, 0.5], [0, -b]], [[1, 0.6], [-0.5, 1]], np.eye(2), np.zeros((2, 2)))
    for name, G, weight in (("Spring", spring, [4, 1]), ("Two lags", pair, [1, 2])):
        design = lpv.ncfsyn(G, ct.tf(weight, [1, 0]), **options)
        compare(name, design.sample(0.02))
        thin = design.thin(gamma=1.1 * design.gamma)
        print(f"  γ = {design.gamma:.3f}, and thinned {thin.gamma:.3f}")
        print(f"  {lpv.Runtime(thin.sample(0.02), (-0.1, 0.1))}")
