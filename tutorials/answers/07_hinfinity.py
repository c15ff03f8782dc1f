"""Answers to tutorial 7."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

parts = [
    lpv.examples.missile(points=5),
    ct.tf(150, [1, 150], inputs="drive", outputs="fin"),
    ct.summing_junction(["reference", "-acceleration"], "error"),
    ct.ss([], [], [], [[1, 0.1]], inputs=["command", "fin_error"], outputs="drive"),
    ct.ss([], [], [], [[1, 0.2]], inputs=["pitch_rate", "noise"], outputs="gyro"),
    ct.tf([0.5, 3], [1, 0.03], inputs="error", outputs="z_error"),
    ct.tf(0.2, 1, inputs="command", outputs="z_command"),
]
P = lpv.interconnect(
    parts,
    inputs=["reference", "fin_error", "noise", "command"],
    outputs=["z_error", "z_command", "error", "gyro"],
)

# 1. The optimum rises above 1, so the weights cannot be met. In return the controller needs no rate,
# and the proof holds even if the Mach number jumps.
design = lpv.hinfsyn(P, nmeas=2, ncon=1, basis=0, backoff=1.2)
print(design)
assert design.info.optimum > 1
assert not any(E.any() for E in design.controller.E.values())

# 2. With the gyro, every frozen loop on the grid is stable. But away from its own point the controller
# misses the weights.
K, _, gamma, _ = ct.hinfsyn(P.at(alpha=10, mach=3), 2, 1)
loop = P.lft(K)
worst = max(ct.norm(system, "inf") for system in np.ravel(loop.systems))
print(f"gamma = {gamma:.2f} at that point, and {worst:.2f} at the worst")
assert loop.poles().real.max() < 0
assert gamma < 1 < worst
