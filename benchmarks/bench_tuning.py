"""A scheduled PI for the turbine: its γ, and the time of `tune` beside that of `reduce`.

Usage: python benchmarks/bench_tuning.py [above-rated | all-winds | large ...]
LPVTOOLKIT_EARLIER names a checkout of bdbc680, whose `reduce` is the yardstick. Without it, this
version's is.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import control as ct
import numpy as np
from common import data_folder

import lpvtoolkit as lpv

EACH_POINT_ALONE = 2.884  # the peak of the hardest point above rated wind, with its own best gains
TARGETS = 1.03, 3  # times that peak, and times the yardstick
TIMED_REDUCTION = """
import sys, time, numpy as np, lpvtoolkit as lpv
data = np.load(sys.argv[1])
grid = lpv.PGrid("rho", data["rho"], rate=float(data["rate"]))
G = lpv.GridLPV.from_arrays(grid, *(data[key] for key in "ABCD"))
start = time.process_time()
lpv.reduce(G, order=22)
print(time.process_time() - start)
"""
s = ct.tf("s")


def yardstick():
    """The seconds that `reduce` takes for synthetic80 → 22."""
    tree = os.environ.get("LPVTOOLKIT_EARLIER") or Path(lpv.__file__).parents[1]
    command = [sys.executable, "-c", TIMED_REDUCTION, data_folder() / "models" / "synthetic80.npz"]
    done = subprocess.run(command, cwd=tree, capture_output=True, text=True, check=True)
    return float(done.stdout)


def report(name, P, start):
    began = time.process_time()
    design = lpv.tune(P, lambda kp, ki: kp + ki / s, start, 1, 1, basis=2)
    seconds = time.process_time() - began
    print(
        f"{name}, {design.closed_loop.nstates} states in the loop: γ = {design.gamma:.4g} "
        f"({design.scope}), rate factor {design.rate_factor:.2g}, {seconds:.1f} s"
    )
    return design.gamma, seconds


def turbine(least_wind):
    G = lpv.load(data_folder() / "models" / "iea15mw.npz", grid="rho")
    winds = G.grids[0].values
    G = -G[["generator_speed"], ["blade_pitch"]].regrid(rho=winds[winds >= least_wind])
    P = lpv.augw(G, (0.5 * s + 0.1) / (s + 0.001), 0.2)
    return report(f"turbine from {least_wind} m/s", P, {"kp": 0.1, "ki": 0.01})


def above_rated():
    before = yardstick()
    gamma, seconds = turbine(11)
    reducing = (before + yardstick()) / 2  # the machine's speed drifts
    print(
        f"  {gamma / EACH_POINT_ALONE:.3f} times the hardest point alone (target {TARGETS[0]}), in "
        f"{seconds / reducing:.1f} reductions of {reducing:.1f} s (target {TARGETS[1]})"
    )


def large():
    """A rod of 200 slices, heated at one end, whose diffusivity varies."""
    n = 200
    diffusivity = lpv.PGrid("diffusivity", np.linspace(1, 3, 5), rate=0.05)
    A = n**2 * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n))
    G = lpv.ss(diffusivity * A, diffusivity * (n**2 * np.eye(n, 1)), np.eye(1, n, n // 2), 0)
    report("rod", lpv.augw(G, (0.5 * s + 10) / (s + 0.1), 0.1), {"kp": 0, "ki": 0})


if __name__ == "__main__":
    warnings.simplefilter("ignore", lpv.LPVWarning)
    cases = {"above-rated": above_rated, "all-winds": lambda: turbine(5), "large": large}
    for case in sys.argv[1:] or cases:
        cases[case]()
