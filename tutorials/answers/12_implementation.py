"""Answers to tutorial 12."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import lpvtoolkit as lpv

Ts = 0.002
wing = lpv.examples.wing()
design = lpv.ncfsyn(wing, w2=np.diag([10, 1]), backoff=1.2, rate_term=False, max_pole=2000)
design = design.reduce(order=3)
runtime = lpv.Runtime(design.sample(Ts), limits=(-np.radians(1), np.radians(1)))
sampled = lpv.examples.wing(points=21).sample(Ts)

# 1. Yes. That is more than `sample` checks, which is the frozen loops.
assert design.verify(sampled).stability


# 2. A gust of 0.1 rad/s dies out. One of 1 rad/s is too much.
def pitch_after(gust):
    plant = sampled.at(19)
    x = gust * np.eye(8)[wing.state_labels.index("pitch_rate")]
    runtime.reset()
    for _ in range(1500):
        x = plant.A @ x + plant.B @ runtime.step(-plant.C @ x, airspeed=19)
    return abs(x[1])


assert pitch_after(0.1) < 1e-3
assert pitch_after(1) > 1

# 3. They agree to rounding.
if shutil.which("cc"):
    with tempfile.TemporaryDirectory() as folder:
        runtime.export_c(Path(folder, "flutter.c"))
        command = ["cc", "-shared", "-fPIC", "flutter.c", "-o", "flutter.so"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "flutter.so")))
    state = np.zeros(64)  # more than enough room for a flutter_state
    flap = np.zeros(1)
    library.flutter_reset(state.ctypes)
    runtime.reset()
    random = np.random.default_rng(0)
    for _ in range(100):
        error, speed = random.normal(0, 1e-3, 2), random.uniform(5, 25, 1)
        library.flutter_step(state.ctypes, error.ctypes, speed.ctypes, flap.ctypes)
        assert np.allclose(flap, runtime.step(error, airspeed=speed[0]), rtol=0, atol=1e-12)
else:
    print("Exercise 3 was not checked: there is no C compiler.")
