"""Answers to tutorial 6."""

import warnings

import control as ct
import numpy as np

import lpvtoolkit as lpv

tank = ct.nlsys(
    lambda t, x, u, _: [(x[1] - np.sqrt(x[0])) / x[0], (u[0] - x[1]) / 2],
    lambda t, x, u, _: x[0],
    states=2,
    inputs="pump",
    outputs="level",
)
h = lpv.PGrid("h", np.geomspace(0.5, 4, 13), rate=0.02)
G = lpv.GridLPV.from_nonlinear(h, tank, lambda h: ([h, np.sqrt(h)], [np.sqrt(h)]))
s = ct.tf("s")

# 1. With a = 1 / (2 sqrt(h)), the plant is 1 / ((h s + a)(2 s + 1)). The controller is
# kp + ki / s - a, where -a is the hidden coupling. Routh's test asks for (h + 2 a) kp > 2 h ki.
least = 2 * 0.04 / (2 + 1 / np.sqrt(2))
print(f"kp must exceed {least:.4f}")
warnings.filterwarnings("ignore", "There is hidden coupling")
for factor in (0.9, 1.1):
    loop = lpv.close_loop(tank, factor * least + (0.04 / h) / s, G, schedule={"h": "level"})
    assert (loop.linearized.at(h=2).poles().real.max() < 0) == (factor > 1)

# 2. No. The level stops at 1.9 squared, and the pump leaves its limit as soon as the reference falls.
K = 0.01 + (0.04 / h) / s
warnings.filterwarnings("ignore", "The trim input at h = 4 is outside the limits")
loop = lpv.close_loop(tank, K, G, schedule={"h": "level"}, form="velocity", limits=(0, 1.9))
t = np.linspace(0, 320, 321)
level, pump = ct.input_output_response(
    loop, t, np.where(t < 300, 3.9, 2), loop.trim(h=2)[0]
).outputs
assert abs(level[299] - 1.9**2) < 0.01
assert np.isclose(pump[299], 1.9)
assert pump[305] < 1.85
