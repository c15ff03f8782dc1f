"""Answers to tutorial 5."""

import control as ct
import numpy as np

import lpvtoolkit as lpv

s = ct.tf("s")
h = lpv.PGrid("h", np.geomspace(0.5, 4, 13), rate=0.02)
G = lpv.ss([[-0.5 / h**1.5, 1 / h], [0, -0.5]], [0, 0.5], [1, 0], 0)
P = lpv.augw(G, (0.6 * s + 0.2) / (s + 0.002), (1 / h) * (s / (s + 1)))


# 1. Within a few per cent of the frozen optimum, which no controller can beat.
def pid(kp, ki, kd):
    return kp + ki / s + kd * s / (0.2 * s + 1)


tuned = lpv.tune(P, pid, {"kp": 0.5, "ki": 0.05, "kd": 0.01}, nmeas=1, ncon=1, basis=2)
best = lpv.hinfsyn(P, nmeas=1, ncon=1, basis=2, max_pole=10).info.frozen_optimum
print(f"PID {tuned.gamma:.3f}, frozen optimum {best:.3f}")
assert best < tuned.gamma < 1.07 * best

# 2. It falls most of the way to the frozen peak. This is why classical gain scheduling asks for slow
# parameters.
loop = P.lft(0.25 * h + (0.125 / np.sqrt(h)) / s)
fast, slow = (lpv.l2_gain(loop.with_rate(h=rate), basis=2) for rate in (0.02, 0.002))
print(f"Bounds {fast.upper:.2f} and {slow.upper:.2f}, frozen {slow.lower:.2f}")
assert slow.upper < 1.5 * slow.lower < fast.upper / 3

# 3. No. The weight w1 nearly integrates the error. With the gain last, the controller's state is that
# same integral, and the loop keeps it small. With the gain first it is not, and the integral can drift
# as h moves. Yet tutorial 6 has a reason to put the gain first, which this linear model cannot see.
after = lpv.l2_gain(P.lft(0.25 * h + (0.125 / np.sqrt(h)) * (1 / s)), basis=2)
print(f"With the gain after the integrator: {after.upper:.2f}, frozen {after.lower:.2f}")
assert after.upper < 1.05 * after.lower
